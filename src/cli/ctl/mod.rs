//! `talkburst ctl`: the operator's commands, each a few calls of the control API.

mod capture;
mod drain;

use std::io::Write;

use serde_json::Value;

use super::api::Api;
use super::api_access::ApiAccess;
use super::exit::Failure;
use super::safe_text;

#[derive(Debug, clap::Args)]
#[command(mut_args = |flag| flag.global(true))]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print JSON for scripts, one document a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: ApiAccess,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Write a session's packets as pcapng, for Wireshark
    Capture(capture::Capture),
    /// Keep new sessions off the node
    Drain(drain::Drain),
    /// Let the node take new sessions again
    Undrain,
}

/// What every command is given.
pub struct Ctl {
    api: Api,
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let api = arguments.access.open().map_err(Failure::input)?;
    let ctl = &Ctl { api, json: arguments.json };
    match &arguments.command {
        Command::Capture(capture) => capture::run(ctl, capture),
        Command::Drain(drain) => drain::start(ctl, drain),
        Command::Undrain => drain::end(ctl),
    }
}

impl Ctl {
    /// Prints `document` for a script, or `text` for a person. The text must be escaped already.
    fn print(&self, document: &Value, text: impl FnOnce() -> String) -> Result<(), Failure> {
        let text = if self.json { safe_text::json(document) } else { text() };
        writeln!(std::io::stdout(), "{text}").map_err(Failure::output)
    }
}
