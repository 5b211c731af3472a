//! Turns the results of `compare` into Markdown tables and a chart.

mod chart;
mod tables;
mod targets;

pub use tables::tables;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use crate::compare::Results;

const BEGIN: &str = "<!-- talkburst-bench: begin -->";
const END: &str = "<!-- talkburst-bench: end -->";

#[derive(Args)]
pub struct Options {
    /// The results of `compare`
    #[arg(long, value_name = "FILE")]
    json: PathBuf,
    /// Put them into this Markdown page, and a chart beside it, instead of printing them
    #[arg(long, value_name = "FILE")]
    page: Option<PathBuf>,
}

pub fn execute(options: &Options) -> Result<()> {
    let results = Results::load(&options.json)?;
    if let Some(page) = &options.page {
        return write_page(&results, page);
    }
    print!("{}", tables(&results, None));
    Ok(())
}

pub fn check_page(page: &Path) -> Result<()> {
    around_markers(page).map(drop)
}

/// Replaces what is between the page's markers.
pub fn write_page(results: &Results, page: &Path) -> Result<()> {
    let write = |path: &Path, text: String| {
        std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
    };
    let (before, after) = around_markers(page)?;
    let chart_path = page.with_extension("svg");
    if let Some(cpu) = &results.cpu {
        write(&chart_path, chart::svg(&cpu.figures))?;
    }
    let tables = tables(results, chart_path.file_name().and_then(|name| name.to_str()));
    write(page, format!("{before}{BEGIN}\n\n{tables}{END}{after}"))
}

fn around_markers(page: &Path) -> Result<(String, String)> {
    let text = std::fs::read_to_string(page);
    let text = text.with_context(|| format!("cannot read {}", page.display()))?;
    let parts = text
        .split_once(BEGIN)
        .and_then(|(before, rest)| Some((before.to_owned(), rest.split_once(END)?.1.to_owned())));
    parts.with_context(|| format!("{} needs the lines {BEGIN} and {END}", page.display()))
}

/// A rounded count with thousands separators.
fn count(value: f64) -> String {
    indicatif::HumanCount(value.round() as u64).to_string()
}

fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

fn milliseconds(microseconds: f64) -> String {
    format!("{:.2} ms", microseconds / 1000.0)
}
