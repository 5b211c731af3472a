//! `talkburst ctl`: the operator's commands, each a few calls of the control API.

mod capture;
mod cells;
mod cluster;
mod document;
mod drain;
mod feed;
mod floor;
mod participants;
mod sessions;
mod show;
mod table;
mod top;
mod watch;

use std::io::Write;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::Value;

use super::api::{self, Api};
use super::api_access::ApiAccess;
use super::exit::Failure;
use super::{note, safe_text};

const AFTER_HELP: &str = "\
Examples:
  talkburst ctl list --participant ann
  talkburst ctl show crew
  talkburst ctl watch crew --type denied,revoked
  talkburst ctl drain --wait --timeout 10m

Exit codes:
  0  done
  1  the server cannot be reached, refuses the token, or is unavailable
  2  a bad flag, file or field
  3  the floor call does not fit the state of the floor
  4  --timeout ran out
  5  no such session, participant, floor or request
  6  the session exists already, is full, or does not allow the change

Variables, which the flags beat:
  TALKBURST_SERVER, TALKBURST_ADMIN_TOKEN, TALKBURST_ADMIN_TOKEN_FILE,
  TALKBURST_TLS_CA, TALKBURST_TLS_CERT, TALKBURST_TLS_KEY";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP, mut_args = |flag| flag.global(true))]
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
    /// List the sessions, or search them
    List(sessions::List),
    /// Show a session with its floor, participants and recent history, or one participant
    Show(show::Subject),
    /// Print all that a session remembers of its events
    History(show::Subject),
    /// Print events as they happen
    Watch(watch::Watch),
    /// Show the node's load, packet rates, drops and talkers, live
    Top(top::Top),
    /// Create a session, unless it exists
    Create(sessions::Settings),
    /// Change some of a session's settings, and keep the others
    Update(sessions::Settings),
    /// End a session, with all its participants
    Delete(SessionId),
    /// Add a participant to a session, or replace its settings
    Join(participants::Join),
    /// Remove a participant from a session
    Leave(participants::Member),
    #[command(flatten)]
    Floor(floor::Command),
    /// Write a session's packets as pcapng, for Wireshark
    Capture(capture::Capture),
    /// Keep new sessions off the node
    Drain(drain::Drain),
    /// Let the node take new sessions again
    Undrain,
    /// Show the slots and standbys of the cluster
    Cluster,
}

#[derive(Debug, clap::Args)]
pub struct SessionId {
    /// The session's id
    #[arg(value_name = "SESSION", value_parser = api::id)]
    id: String,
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
        Command::List(list) => sessions::list(ctl, list),
        Command::Show(subject) => show::show(ctl, subject),
        Command::History(subject) => show::history(ctl, subject),
        Command::Watch(watch) => watch::run(ctl, watch),
        Command::Top(top) => top::run(ctl, top),
        Command::Create(settings) => sessions::create(ctl, settings),
        Command::Update(settings) => sessions::update(ctl, settings),
        Command::Delete(session) => sessions::delete(ctl, session),
        Command::Join(join) => participants::join(ctl, join),
        Command::Leave(member) => participants::leave(ctl, member),
        Command::Floor(command) => floor::run(ctl, command),
        Command::Cluster => cluster::run(ctl),
        Command::Capture(capture) => capture::run(ctl, capture),
        Command::Drain(drain) => drain::start(ctl, drain),
        Command::Undrain => drain::end(ctl),
    }
}

impl Ctl {
    /// Prints `document` for a script, or `text` for a person. The text must be escaped already.
    fn print(&self, document: &Value, text: impl FnOnce() -> String) -> Result<(), Failure> {
        self.say(&if self.json { safe_text::json(document) } else { text() })
    }

    fn say(&self, text: &str) -> Result<(), Failure> {
        writeln!(std::io::stdout(), "{text}").map_err(Failure::output)
    }
}

/// Fails as a write would if standard output is a pipe that nobody reads any more.
fn check_reader() -> Result<(), Failure> {
    let stdout = std::io::stdout();
    let mut output = [PollFd::new(&stdout, PollFlags::empty())];
    match poll(&mut output, Some(&Timespec::default())) {
        Ok(1..) => Err(Failure::output(std::io::ErrorKind::BrokenPipe.into())),
        _ => Ok(()),
    }
}

fn count(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&count| count > 0).ok_or("must be a whole number from 1")
}
