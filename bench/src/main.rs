//! A load generator for talkburst, and its comparison with other relays. See `docs/benchmark.md`.

mod api;
mod args;
mod compare;
mod interrupt;
mod load;
mod report;
mod run;
mod soak;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Load generator for talkburst, and its comparison with other relays
#[derive(Parser)]
#[command(version, args_override_self = true)]
enum Command {
    /// Put load on a running server, and check what its members hear
    Run(run::Options),
    /// Measure talkburst, rtpengine and a bare socket loop in private network namespaces
    Compare(compare::Options),
    /// Write the tables and the chart from the results of `compare`
    Report(report::Options),
    /// Keep a server under churn and malformed packets, and check that it loses and leaks nothing
    Soak(soak::Options),
    #[command(hide = true)]
    BareRelay,
}

/// What a measurement that ran to its end found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Clean,
    Faulty,
}

fn main() -> ExitCode {
    match execute(Command::parse()) {
        Ok(Verdict::Clean) => ExitCode::SUCCESS,
        Ok(Verdict::Faulty) => ExitCode::FAILURE,
        Err(_) if interrupt::raised() => {
            eprintln!("interrupted");
            interrupt::EXIT_STATUS.into()
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

fn execute(command: Command) -> Result<Verdict> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })?;
    match command {
        Command::Run(options) => run::execute(&options),
        Command::Compare(options) => compare::execute(&options),
        Command::Report(options) => report::execute(&options).map(|()| Verdict::Clean),
        Command::Soak(options) => soak::execute(&options),
        Command::BareRelay => compare::bare::serve().map(|()| Verdict::Clean),
    }
}
