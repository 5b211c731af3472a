//! The page that is written from a comparison's results.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::{Outcome, bench, finish};

const PAGE: &str =
    "Before\n<!-- talkburst-bench: begin -->\nstale\n<!-- talkburst-bench: end -->\nAfter\n";

fn cell(contender: &str, costs: &[f64], rejected: &[&str]) -> Value {
    let run = |cost| {
        json!({"packets": 1, "core_us_per_packet": cost, "process_us_per_packet": cost,
               "core_load": 0.5, "stolen_share": 0, "late_send_share": 0})
    };
    json!({"contender": contender, "shape": {"groups": 100, "listeners": 20},
           "runs": costs.iter().map(run).collect::<Vec<_>>(), "rejected": rejected})
}

fn report(folder: &Path, page: &str) -> Outcome {
    let cells = [
        cell("uring", &[9.0, 4.0, 5.0], &[]),
        cell("xdp", &[], &["short"]),
        cell("rtpengine", &[10.0], &[]),
        cell("bare", &[4.0], &[]),
    ];
    let conditions = json!({"date": "2026-01-01", "machine": "Abacus", "kernel": "6.1",
                            "versions": [], "seconds": 1, "rounds": 3, "extra_flags": ""});
    let cpu = json!({"conditions": conditions, "figures": {"idle_load": 0, "cells": cells}});
    fs::write(folder.join("results.json"), json!({"cpu": cpu}).to_string()).unwrap();
    fs::write(folder.join("page.md"), page).unwrap();
    finish(bench("report --json results.json --page page.md").current_dir(folder))
}

#[test]
fn medians_and_verdicts_replace_what_is_between_the_markers() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(report(folder.path(), PAGE).status, Some(0));
    let page = fs::read_to_string(folder.path().join("page.md")).unwrap();
    assert!(page.starts_with("Before\n") && page.ends_with("\nAfter\n") && !page.contains("stale"));
    let expected = [
        "| 5.00 | 4.00 to 9.00 |",
        "| 2.00 times less | yes |",
        "| +25.0% | **no** |",
        "| 0 (1 rejected) |",
        "Abacus, Linux 6.1",
        "(page.svg)",
    ];
    for text in expected {
        assert!(page.contains(text), "no {text} in {page}");
    }
    let chart = fs::read_to_string(folder.path().join("page.svg")).unwrap();
    assert!(chart.contains("5.00 µs") && chart.contains("no valid run"));
}

#[test]
fn a_page_without_markers_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    assert!(report(folder.path(), "Prose\n").text.contains("needs the lines"));
    assert_eq!(fs::read_to_string(folder.path().join("page.md")).unwrap(), "Prose\n");
}
