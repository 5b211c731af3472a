//! Runs the client from a list of commands.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::arguments::Arguments;
use super::audio::Library;
use super::command::Command;
use super::station::Station;
use crate::cli::exit::Failure;
use crate::cli::handset::{Kind, Report};
use crate::client::{Protocol, State};
use crate::text_file;

pub struct Script(Vec<Step>);

struct Step {
    /// Such as `night.txt line 3`.
    place: String,
    command: Command,
}

impl Script {
    /// Checks every command, and opens the audio that they name. `None` if no script is given.
    pub fn load(arguments: &Arguments, library: &mut Library) -> Result<Option<Self>, Failure> {
        let (source, lines) = match &arguments.script {
            Some(path) => {
                let text = text_file::read(path).map_err(Failure::input)?;
                (format!("{} line", path.display()), text.lines().map(str::to_owned).collect())
            }
            None if arguments.commands.is_empty() => return Ok(None),
            None => ("command".to_owned(), arguments.commands.clone()),
        };
        let mut steps = Vec::new();
        for (line, number) in lines.iter().zip(1..) {
            let place = format!("{source} {number}");
            let refuse = |cause| Failure::input(cause).at(&place);
            let Some(command) = Command::from_line(line).map_err(refuse)? else { continue };
            if let Command::Talk { file, .. } = &command {
                library.prepare(file.as_deref()).map_err(refuse)?;
            }
            steps.push(Step { place, command });
        }
        if steps.is_empty() {
            return Err(Failure::input("the script holds no command"));
        }
        Ok(Some(Self(steps)))
    }

    /// The rest of the checks, once the protocol is known.
    pub fn check(&self, protocol: Protocol) -> Result<(), Failure> {
        self.0.iter().try_for_each(|Step { place, command }| {
            command.check(protocol).map_err(|cause| Failure::input(cause).at(place))
        })
    }

    pub fn run(&self, station: &mut Station) -> Result<(), Failure> {
        for step in self.0.iter().take_while(|step| step.command != Command::Quit) {
            perform(&step.command, station).map_err(|failure| failure.at(&step.place))?;
        }
        Ok(())
    }
}

fn perform(command: &Command, station: &mut Station) -> Result<(), Failure> {
    station.execute(command)?;
    match command {
        Command::Talk { .. } => finish_talk(station),
        Command::Mute | Command::Unmute => {
            await_answer(station, Kind::MediaFlow, |fields| fields["acknowledged"] == true)
        }
        Command::Cancel { .. } => await_answer(station, Kind::CancelResult, |fields| {
            fields["outcome"] != "not_authorized" && fields["outcome"] != "timed_out"
        }),
        Command::Wait { events, timeout } => wait(station, events, *timeout),
        Command::Sleep { time } => {
            until(station, Some(Instant::now() + *time), |_| false).map(drop)
        }
        _ => Ok(()),
    }
}

fn finish_talk(station: &mut Station) -> Result<(), Failure> {
    use Kind::{Cancelled, Denied, Disconnected, Lapsed, Revoked, TimedOut, Unqueued};
    let mut cause = "the floor was lost".to_owned();
    let sent = until(station, None, |report| {
        let ends = [Denied, TimedOut, Unqueued, Cancelled, Revoked, Lapsed, Disconnected];
        if ends.contains(&report.kind) {
            cause.clone_from(&report.text);
        }
        report.kind == Kind::Sent
    })?;
    let is_complete = sent.is_some_and(|sent| sent.fields["complete"] == true);
    if is_complete { Ok(()) } else { Err(Failure::floor(cause)) }
}

/// The client gives an event of `kind` even if the server is silent, unless the call ends first.
fn await_answer(
    station: &mut Station,
    kind: Kind,
    is_success: impl Fn(&Value) -> bool,
) -> Result<(), Failure> {
    match until(station, None, |report| [kind, Kind::Disconnected].contains(&report.kind))? {
        Some(report) if report.kind != kind || !is_success(&report.fields) => {
            Err(Failure::other(report.text))
        }
        _ => Ok(()),
    }
}

fn wait(station: &mut Station, kinds: &[Kind], limit: Duration) -> Result<(), Failure> {
    // These two ask for action, so it does not matter that they came during an earlier command.
    if kinds.contains(&Kind::Granted) && station.handset.state() == State::HasPermission
        || kinds.contains(&Kind::Petition) && station.has_undecided_petition()
    {
        return Ok(());
    }
    match until(station, Some(Instant::now() + limit), |report| kinds.contains(&report.kind))? {
        Some(_) => Ok(()),
        None => {
            let names = Vec::from_iter(kinds.iter().map(<&str>::from)).join(" or ");
            let limit = humantime::format_duration(limit);
            Err(Failure::timeout(format!("no {names} event came within {limit}")))
        }
    }
}

/// Runs the client up to the first event that `is_last` picks, or to the deadline.
fn until(
    station: &mut Station,
    deadline: Option<Instant>,
    mut is_last: impl FnMut(&Report) -> bool,
) -> Result<Option<Report>, Failure> {
    while deadline.is_none_or(|deadline| Instant::now() < deadline) {
        if let Some(signal) = station.signal() {
            return Err(Failure::interrupted(signal));
        }
        if let Some(report) = station.step(deadline)?.filter(&mut is_last) {
            return Ok(Some(report));
        }
    }
    Ok(None)
}
