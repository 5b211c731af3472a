//! The manual's tables of settings and metrics say what the binary does.

use std::collections::BTreeSet;

use crate::support::{Relay, talkburst};

/// The words in backquotes in the first column of the table that starts behind `heading`.
fn first_column<'a>(page: &'a str, heading: &str) -> BTreeSet<&'a str> {
    let lines = page.split_once(heading).unwrap().1.lines();
    let rows =
        lines.skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2)).collect()
}

#[test]
fn every_setting_is_documented_with_its_default() {
    let page = include_str!("../../docs/configuration.md");
    let help = talkburst().args(["check-config", "--help"]).output().unwrap().stdout;
    let help = String::from_utf8(help).unwrap().split_whitespace().collect::<Vec<_>>().join(" ");

    let mut flags = BTreeSet::new();
    for option in help.split(" --").skip(1).filter(|option| option.contains("[env: ")) {
        let key = option.split(' ').next().unwrap();
        let default =
            option.split_once("[default: ").map(|(_, rest)| rest.split(']').next().unwrap());
        let row = format!(
            "| `{key}` | {}|",
            default.map_or(String::new(), |value| format!("`{value}` "))
        );
        assert!(page.contains(&row), "no row starts with {row}");
        flags.insert(key);
    }
    assert_eq!(flags, first_column(page, "## Settings"));
}

#[test]
fn every_metric_and_label_value_is_documented() {
    let page = include_str!("../../docs/metrics.md");
    let text = Relay::start("mmsg").get("/metrics").text;
    let names =
        text.lines().filter_map(|line| line.strip_prefix("# TYPE talkburst_")?.split(' ').next());
    assert_eq!(names.collect::<BTreeSet<_>>(), first_column(page, "# Metrics"));

    let pages = [page, include_str!("../../docs/xdp.md")].concat();
    for label in ["{reason=\"", "{kind=\"", "{type=\""] {
        for value in text.split(label).skip(1).map(|rest| rest.split('"').next().unwrap()) {
            assert!(pages.contains(&format!("`{value}`")), "{label}{value} is not documented");
        }
    }
}
