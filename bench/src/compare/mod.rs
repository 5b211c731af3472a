//! `talkburst-bench compare`: the measurements behind `docs/performance.md`.

pub mod bare;
mod contender;
mod cpu_time;
pub mod lab;
pub mod node;
pub mod parts;
mod process;
mod results;
mod roster;
mod rtpengine;

pub use contender::{Contender, Shape};
pub use cpu_time::Basis;
pub use results::{Conditions, Results};

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{ArgAction, Args, ValueEnum};

use crate::{Verdict, args, interrupt, report};
use lab::Lab;
use node::Program;
use parts::{cpu, delivery, grant, overload, recovery, scale, spread, srtp};

#[derive(Args)]
pub struct Options {
    /// What to measure
    #[arg(long, value_delimiter = ',', action = ArgAction::Set)]
    #[arg(default_value = "cpu,delivery,srtp,grant,scale,overload,spread,recovery")]
    parts: Vec<Part>,
    /// The relays. The parts after cpu and delivery use talkburst's first back end in this list
    #[arg(long, value_delimiter = ',', action = ArgAction::Set)]
    #[arg(default_value = "uring,uring-no-window,mmsg,xdp,xdp-window,rtpengine,bare")]
    contenders: Vec<Contender>,
    /// The loads of cpu and delivery, each as GROUPSxLISTENERS. srtp takes the first
    #[arg(long, value_delimiter = ',', action = ArgAction::Set)]
    #[arg(default_value = "100x20,10x200,500x1")]
    shapes: Vec<Shape>,
    /// The length of one run
    #[arg(long, default_value = "3", value_parser = args::seconds)]
    seconds: Duration,
    /// Runs of each case in cpu, srtp and grant, and kills in recovery
    #[arg(long, value_name = "N", default_value = "3", value_parser = args::at_least::<1>)]
    rounds: usize,
    /// The size of the node in scale, and up to 100000 in recovery
    #[arg(long, value_name = "N", default_value = "1000000", value_parser = args::at_least::<1000>)]
    participants: usize,
    #[command(flatten)]
    server: Program,
    /// Further flags for rtpengine, in one argument
    #[arg(long, value_name = "FLAGS", default_value = "", hide_default_value = true)]
    #[arg(allow_hyphen_values = true)]
    rtpengine_flags: String,
    /// Write the results to this file, keeping the other parts that it holds
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Put all the results in --json into this Markdown page, and a chart beside it
    #[arg(long, value_name = "FILE", requires = "json")]
    page: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// CPU time for each delivered packet
    Cpu,
    /// What real listeners receive from each relay
    Delivery,
    /// Both of those with SRTP, for each suite
    Srtp,
    /// Request to Granted, unloaded and under load
    Grant,
    /// Memory, idle CPU and API speed of a very large node
    Scale,
    /// Twice the load that a worker can carry
    Overload,
    /// Unequal groups over two workers
    Spread,
    /// A hand-over in mid-burst, and restoring from the store after a kill
    Recovery,
}

impl Options {
    fn subject(&self) -> Result<Contender> {
        let ours = self.contenders.iter().find(|relay| relay.talkburst_settings().is_some());
        ours.copied().context("these parts need one of talkburst's back ends in --contenders")
    }

    /// Finds now what would otherwise fail after minutes of measuring.
    fn check(&self) -> Result<()> {
        let most = lab::SINKS / 2;
        ensure!(self.participants <= most, "--participants must be at most {most}");
        if self.parts.iter().any(|part| !matches!(part, Part::Cpu | Part::Delivery)) {
            self.subject()?;
        }
        if let Some(json) = &self.json {
            Results::default().merge_into(json)?;
        }
        self.page.as_deref().map_or(Ok(()), report::check_page)
    }
}

pub fn execute(options: &Options) -> Result<Verdict> {
    options.check()?;
    let conditions = Conditions::observe(options)?;
    if cfg!(debug_assertions) {
        eprintln!("warning: this is a debug build, so its figures mean nothing");
    }
    interrupt::watch()?;
    let lab = &Lab::enter()?;
    let mut results = Results::default();
    for part in &options.parts {
        match part {
            Part::Cpu => results.cpu = conditions.of(cpu::measure(lab, options)?),
            Part::Delivery => results.delivery = conditions.of(delivery::measure(lab, options)?),
            Part::Srtp => results.srtp = conditions.of(srtp::measure(lab, options)?),
            Part::Grant => results.grant = conditions.of(grant::measure(lab, options)?),
            Part::Scale => results.scale = conditions.of(scale::measure(lab, options)?),
            Part::Overload => results.overload = conditions.of(overload::measure(lab, options)?),
            Part::Spread => results.spread = conditions.of(spread::measure(lab, options)?),
            Part::Recovery => results.recovery = conditions.of(recovery::measure(lab, options)?),
        }
        if let Some(json) = &options.json {
            results.merge_into(json)?;
        }
    }
    print!("{}", report::tables(&results, None));
    if let (Some(json), Some(page)) = (&options.json, &options.page) {
        report::write_page(&Results::load(json)?, page)?;
    }
    Ok(if results.has_faults() { Verdict::Faulty } else { Verdict::Clean })
}

/// Not a number if there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        len => values[(len - 1) / 2].midpoint(values[len / 2]),
    }
}
