//! The running client: a handset, with its audio, its output and the moderator's list.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::audio::{Library, Recordings};
use super::command::Command;
use super::connect::Connection;
use super::output::Output;
use super::signals::Signals;
use crate::cli::exit::Failure;
use crate::cli::handset::{Handset, Happening, Kind, Membership, Report};
use crate::client::{Approval, Event, Petition, Protocol, State};
use crate::wire::moderation::Ticket;

/// The longest wait, before leaving, for the server to answer a Release or a decision.
const ANSWER_TIME: Duration = Duration::from_millis(1500);
/// Idle can overtake the last packets of a burst, so a recording runs on for this long.
const TAIL_TIME: Duration = Duration::from_millis(200);

pub struct Station {
    pub handset: Handset,
    pub output: Output,
    membership: Option<Membership>,
    library: Library,
    recordings: Recordings,
    signals: Signals,
    petitions: BTreeMap<Ticket, (Petition, Stage)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Stage {
    Undecided,
    /// The server has not answered the decision yet.
    Decided,
    Approved,
}

impl Station {
    pub fn open(
        Connection { handset, membership, joined }: Connection,
        library: Library,
        mut recordings: Recordings,
        mut output: Output,
        signals: Signals,
    ) -> io::Result<Self> {
        signals.wake(handset.waker());
        output.show(&joined)?;
        if let (Some(whole), Protocol::Mcptt) = (&mut recordings.whole, handset.protocol()) {
            whole.expect_overlap();
        }
        let petitions = BTreeMap::new();
        Ok(Self { handset, output, membership, library, recordings, signals, petitions })
    }

    /// The signal that has asked the client to stop, if one has.
    pub fn signal(&self) -> Option<u8> {
        self.signals.received()
    }

    pub fn has_undecided_petition(&self) -> bool {
        self.any_petition(Stage::Undecided)
    }

    /// Runs until something happens, and shows and returns it if it is an event.
    pub fn step(&mut self, deadline: Option<Instant>) -> io::Result<Option<Report>> {
        let report = match self.handset.next(deadline)? {
            Happening::Floor(event) => {
                self.follow_petitions(&event);
                if let (Some(whole), Event::Idle) = (&mut self.recordings.whole, &event) {
                    whole.flush()?;
                }
                Some(Report::of(&event))
            }
            Happening::Sent { packets, complete } => Some(Report::sent(packets, complete)),
            Happening::Heard(header, payload) => self.recordings.hear(&header, &payload)?,
            Happening::Nothing => None,
        };
        report.iter().try_for_each(|report| self.output.show(report))?;
        Ok(report)
    }

    /// Starts what `command` asks for. Waiting and quitting are the caller's part.
    pub fn execute(&mut self, command: &Command) -> Result<(), Failure> {
        match command {
            Command::Talk { file, ask } => {
                let speech = self.library.speech(file.as_deref()).map_err(Failure::input)?;
                self.handset.talk(speech, ask.to_request())?;
            }
            Command::Request { ask, other } => self.handset.request(ask.to_request(), *other)?,
            Command::Release => self.handset.release(),
            Command::Status => self.handset.client().request_queue_status()?,
            Command::Cancel { all: true, .. } => {
                self.handset.client().cancel_all_requests(Instant::now())?;
            }
            Command::Cancel { users, .. } => {
                let users = Vec::from_iter(users.iter().map(String::as_str));
                self.handset.client().cancel_requests(Instant::now(), &users)?;
            }
            Command::Mute | Command::Unmute => {
                self.handset
                    .client()
                    .set_media_flow(Instant::now(), *command == Command::Unmute)?;
            }
            Command::List => self.output.show(&self.list())?,
            Command::Approve { who, max_duration, priority } => {
                let terms =
                    max_duration.iter().copied().fold(Approval::new(), Approval::max_duration);
                let terms = priority.iter().copied().fold(terms, Approval::priority);
                let ticket = self.find_petition(who.as_deref())?;
                self.handset.client().approve(Instant::now(), ticket, terms)?;
                self.set_stage(ticket, Stage::Decided);
            }
            Command::Reject { who, reason } => {
                let (ticket, reason) = (self.find_petition(who.as_deref())?, reason.as_deref());
                self.handset.client().reject(Instant::now(), ticket, reason.unwrap_or(""))?;
                self.set_stage(ticket, Stage::Decided);
            }
            Command::Wait { .. } | Command::Sleep { .. } | Command::Quit => {}
        }
        Ok(())
    }

    /// Gives up the floor, leaves the session and completes the recording. A step that fails does
    /// not prevent the next.
    pub fn close(mut self) -> Result<(), Failure> {
        let settled = self.settle().map_err(Failure::other);
        let left = self.membership.as_mut().map_or(Ok(()), Membership::leave);
        let recorded = self.recordings.finish();
        settled?;
        left.map_err(|error| Failure::other(format!("cannot leave the session: {error}")))?;
        recorded?;
        Ok(self.output.show(&Report::new(Kind::Left, "left", json!({})))?)
    }

    fn settle(&mut self) -> io::Result<()> {
        self.handset.release();
        let began = Instant::now();
        let least = if self.recordings.is_on() { TAIL_TIME } else { Duration::ZERO };
        self.handset.flush()?;
        loop {
            let awaits_answer = self.handset.state() == State::PendingRelease
                || self.handset.is_pressed()
                || self.any_petition(Stage::Decided);
            let deadline = began + if awaits_answer { ANSWER_TIME } else { least };
            if Instant::now() >= deadline {
                return Ok(());
            }
            self.step(Some(deadline))?;
        }
    }

    fn follow_petitions(&mut self, event: &Event) {
        match event {
            Event::Petition(petition) => {
                self.petitions.insert(petition.ticket, (petition.clone(), Stage::Undecided));
            }
            Event::PetitionApproved { ticket, .. } => self.set_stage(*ticket, Stage::Approved),
            Event::PetitionClosed { ticket, .. } => drop(self.petitions.remove(ticket)),
            Event::Disconnected => self.petitions.clear(),
            _ => {}
        }
    }

    fn any_petition(&self, wanted: Stage) -> bool {
        self.petitions.values().any(|(_, stage)| *stage == wanted)
    }

    fn set_stage(&mut self, ticket: Ticket, stage: Stage) {
        self.petitions.entry(ticket).and_modify(|entry| entry.1 = stage);
    }

    /// By its ticket or its sender's URI, or else the oldest that is undecided.
    fn find_petition(&self, who: Option<&str>) -> Result<Ticket, Failure> {
        let found = self.petitions.iter().find(|(ticket, (petition, stage))| match who {
            Some(who) => who == petition.uri || who.parse() == Ok(ticket.0),
            None => *stage == Stage::Undecided,
        });
        found.map(|(&ticket, _)| ticket).ok_or_else(|| match who {
            Some(who) => Failure::other(format!("no open request has the ticket or URI {who}")),
            None => Failure::other("no request waits for a decision"),
        })
    }

    fn list(&self) -> Report {
        let mut lines = vec![format!("open requests: {}", self.petitions.len())];
        let mut items: Vec<Value> = Vec::new();
        for (petition, stage) in self.petitions.values() {
            let Report { text, mut fields, .. } = Report::petition(petition);
            let is_approved = *stage == Stage::Approved;
            lines.push(format!("{text}{}", if is_approved { " (approved)" } else { "" }));
            fields["approved"] = is_approved.into();
            items.push(fields);
        }
        Report { kind: Kind::Petitions, text: lines.join("\n"), fields: json!({"items": items}) }
    }
}
