//! `ctl top`: the node's load, and who talks.

mod sampler;
mod screen;
mod view;

use std::io::IsTerminal;
use std::time::Duration;

use self::sampler::Sampler;
use super::Ctl;
use crate::cli::exit::Failure;
use crate::cli::terminal;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);
const LONGEST_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(Debug, clap::Args)]
pub struct Top {
    /// The time between two reports, over which the rates are taken
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
    /// Print this many reports one below the other [default: 1, unless this is a terminal]
    #[arg(long, value_name = "N", value_parser = super::count)]
    count: Option<usize>,
}

pub fn run(ctl: &Ctl, top: &Top) -> Result<(), Failure> {
    let mut sampler = Sampler::start(&ctl.api, top.interval)?;
    let has_screen = std::io::stdout().is_terminal()
        && terminal::controlling().is_some()
        && std::env::var_os("TERM").is_some_and(|name| name != "dumb");
    if has_screen && !ctl.json && top.count.is_none() {
        return screen::run(sampler);
    }
    (0..top.count.unwrap_or(1)).try_for_each(|index| {
        let report = sampler.next()?;
        let gap = if index > 0 { "\n" } else { "" };
        ctl.print(&report, || gap.to_owned() + &view::render(&report, usize::MAX))
    })
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let interval = humantime::parse_duration(text).ok();
    let interval = interval.filter(|time| (SHORTEST_INTERVAL..=LONGEST_INTERVAL).contains(time));
    interval.ok_or("must be a time from 50ms to 1h, such as 2s")
}
