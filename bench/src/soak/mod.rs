//! `talkburst-bench soak`: a long, mixed load, after which the server must be as it was before.

mod churn;
mod holdings;
mod noise;
mod outcome;
mod phase;
mod steady;

use std::time::Duration;

use anyhow::{Context, Result};
use clap::{ArgAction, Args, ValueEnum};

use crate::compare::Contender;
use crate::compare::lab::Lab;
use crate::compare::node::{Node, Program};
use crate::{Verdict, args, interrupt};
use holdings::Holdings;
use outcome::Outcome;
use phase::Phase;

#[derive(Args)]
pub struct Options {
    /// The back ends. They run at the same time, each in network namespaces of its own
    #[arg(long, value_delimiter = ',', action = ArgAction::Set, default_value = "uring,mmsg,xdp")]
    io: Vec<Backend>,
    /// The length of the soak
    #[arg(long, default_value = "1200", value_parser = args::seconds)]
    seconds: Duration,
    /// How long the same load runs before the baseline of memory is taken
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = args::seconds)]
    warm_up_seconds: Duration,
    /// How long the server may take to let go of everything, once the load has ended
    #[arg(long, value_name = "SECONDS", default_value = "20", value_parser = args::seconds)]
    settle_seconds: Duration,
    /// Groups of ten that talk throughout
    #[arg(long, value_name = "N", default_value = "10", value_parser = args::at_least::<1>)]
    groups: usize,
    /// How far resident memory may end above its baseline
    #[arg(long, value_name = "MIB", default_value = "4")]
    memory_tolerance_mib: u32,
    /// Decides the malformed packets and the kinds of session that come and go
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    #[command(flatten)]
    server: Program,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Backend {
    Uring,
    Mmsg,
    Xdp,
}

impl Backend {
    fn name(self) -> &'static str {
        match self {
            Self::Uring => "uring",
            Self::Mmsg => "mmsg",
            Self::Xdp => "xdp",
        }
    }

    fn contender(self) -> Contender {
        match self {
            Self::Uring => Contender::Uring,
            Self::Mmsg => Contender::Mmsg,
            Self::Xdp => Contender::Xdp,
        }
    }
}

pub fn execute(options: &Options) -> Result<Verdict> {
    options.server.path()?;
    interrupt::watch()?;
    let results: Vec<_> = std::thread::scope(|scope| {
        let start = |&backend: &Backend| {
            // Said at once, because the other back ends go on.
            let report = move |error: &_| eprintln!("{}: stopped: {error:#}", backend.name());
            scope.spawn(move || soak(options, backend).inspect_err(report))
        };
        let threads: Vec<_> = options.io.iter().map(start).collect();
        threads
            .into_iter()
            .map(|it| it.join().ok().context("a back end's thread failed")?)
            .collect()
    });

    let finished: Vec<_> = results.iter().flatten().collect();
    if !finished.is_empty() {
        print!("{}", outcome::table(&finished));
    }
    let mut verdict = Verdict::Clean;
    for outcome in finished {
        for fault in outcome.faults() {
            println!("FAULT {}: {fault}", outcome.backend.name());
            verdict = Verdict::Faulty;
        }
    }
    results.into_iter().try_for_each(|result| result.map(drop)).map(|()| verdict)
}

fn soak(options: &Options, backend: Backend) -> Result<Outcome> {
    let lab = Lab::enter()?;
    let node = Node::start(&lab, &options.server, backend.contender(), &[lab.relay_core])?;
    let cold = Holdings::of(&node)?;
    let mut phase = Phase::new(options, backend, &node);

    let warm_up = phase.run("warm-up", options.warm_up_seconds)?;
    let warm = Holdings::once(&node, options.settle_seconds, |now| now.changes(&cold).is_empty())?;
    let memory_limit = warm.resident_bytes + (u64::from(options.memory_tolerance_mib) << 20);

    let load = phase.run("soak", options.seconds)?;
    let end = Holdings::once(&node, options.settle_seconds, |now| {
        now.changes(&cold).is_empty() && now.resident_bytes <= memory_limit
    })?;
    Ok(Outcome { backend, warm_up, load, cold, warm, end, memory_limit })
}
