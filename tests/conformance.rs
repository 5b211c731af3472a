//! Keeps docs/conformance.md true to the tests that it names.

use std::path::Path;

const PAGE: &str = include_str!("../docs/conformance.md");

/// A test is a `#[test]` function, a row of `transitions!`, or run once for each back end.
fn defines_test(source: &str, name: &str) -> bool {
    let lines: Vec<_> = source.lines().map(str::trim).collect();
    let is_plain =
        |pair: &[&str]| pair[0] == "#[test]" && pair[1].starts_with(&format!("fn {name}("));
    let is_row = |line: &&str| line.starts_with(&format!("{name}:"));
    let takes_back_end = source.contains(&format!("fn {name}(io: &str)"));
    lines.windows(2).any(is_plain)
        || (source.contains("transitions!") && lines.iter().any(is_row))
        || (takes_back_end && source.matches(name).count() > 1)
}

/// Each `path::name` in backquotes.
fn tests_named_in(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split('`').skip(1).step_by(2).filter_map(|quoted| quoted.split_once("::"))
}

#[test]
fn every_test_that_the_page_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let is_missing = |&(path, name): &(&str, &str)| {
        !std::fs::read_to_string(root.join(path)).is_ok_and(|source| defines_test(&source, name))
    };
    assert_eq!(tests_named_in(PAGE).filter(is_missing).collect::<Vec<_>>(), []);
}

#[test]
fn every_row_with_a_test_column_names_a_test() {
    let tables = PAGE.split("\n\n").filter(|block| block.contains("| Test |\n"));
    let rows: Vec<_> = tables.flat_map(|table| table.lines().skip(2)).collect();
    assert!(rows.len() > 100, "only {} rows were found", rows.len());
    let untested = |row: &&str| tests_named_in(row).next().is_none() && !row.ends_with("| None |");
    assert_eq!(rows.into_iter().filter(untested).collect::<Vec<_>>(), [""; 0]);
}
