//! The command line: one file a subcommand.

mod api;
mod api_access;
mod api_tls;
mod check_config;
mod client;
mod ctl;
mod demo;
mod exit;
mod handset;
mod logging;
mod manuals;
mod reload;
mod safe_text;
mod serve;
mod settings;
mod terminal;
mod variables;

use std::error::Error;
use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub use self::api_tls::ApiTls;
use self::exit::Failure;
use self::safe_text::escape;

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
    /// Have a running relay start its successor and hand over to it
    Reload(reload::Arguments),
    /// Play a short story with a server and three clients, and check every packet
    Demo(demo::Arguments),
    /// Talk and listen in a session, from the keyboard or a script
    Client(Box<client::Arguments>),
    /// Look at a running relay, and act on its sessions
    Ctl(Box<ctl::Arguments>),
    /// Check a configuration file without starting anything
    CheckConfig(check_config::Arguments),
    /// Print a script that completes these commands in a shell
    Completions(manuals::Completions),
    /// Print a manual page, or write them all
    Man(manuals::Man),
}

/// Runs the command that this process was started with.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    // The server puts them in its log, and a shell that is starting up should not be disturbed.
    if !matches!(command, Command::Serve(_) | Command::Completions(_)) {
        variables::warnings().iter().for_each(|warning| note(warning));
    }
    let outcome = match command {
        Command::Serve(arguments) => serve::run(&arguments),
        Command::Reload(arguments) => reload::run(&arguments),
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Client(arguments) => client::run(&arguments).map_err(Into::into),
        Command::Ctl(arguments) => ctl::run(&arguments).map_err(Into::into),
        Command::CheckConfig(arguments) => check_config::run(&arguments),
        Command::Completions(arguments) => manuals::completions(&arguments).map_err(Into::into),
        Command::Man(arguments) => manuals::man(&arguments).map_err(Into::into),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let message = error.to_string();
    if !message.is_empty() {
        note(&message);
    }
    error.downcast_ref::<Failure>().map_or(1, |failure| failure.code).into()
}

/// One line on standard error. The text may quote a server or a file, and the terminal may be gone.
fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "talkburst: {}", escape(text));
}
