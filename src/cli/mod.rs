//! The command line: one file a subcommand.

mod api;
mod check_config;
mod demo;
mod handset;
mod serve;
mod settings;

use std::error::Error;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// What a subcommand ends with. An error is shown to the user as one sentence.
type Outcome = Result<(), Box<dyn Error>>;

#[derive(Debug, Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the relay
    Serve(serve::Arguments),
    /// Play a short story with a server and three clients, and check every packet
    Demo(demo::Arguments),
    /// Check a configuration file without starting anything
    CheckConfig(check_config::Arguments),
}

/// Runs the command that this process was started with.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Serve(arguments) => serve::run(&arguments),
        Command::Demo(arguments) => demo::run(&arguments),
        Command::CheckConfig(arguments) => check_config::run(&arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("talkburst: {error}");
            ExitCode::FAILURE
        }
    }
}
