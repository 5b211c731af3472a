//! The moderator's side of a moderated session (System Description 5.23.1).

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::Client;
use crate::client::input::{check_priority, check_reason};
use crate::client::timer::Timer;
use crate::client::{Approval, Error, Event, Petition};
use crate::wire::NtpTime;
use crate::wire::moderation::{Decision, GrantedConfirm, Message, Outcome, Request, Ticket};

/// More than a session has participants. Further requests go unanswered until some close.
const MAX_OPEN: usize = 8192;

/// How many closed tickets are remembered. The highest alone would not do, since requests close in
/// any order and a lower one may not have arrived yet.
const MAX_CLOSED: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Desk {
    open: BTreeMap<Ticket, Case>,
    closed: VecDeque<Ticket>,
}

#[derive(Debug)]
struct Case {
    uri: Box<[u8]>,
    priority: u8,
    timestamp: Option<NtpTime>,
    stage: Stage,
}

#[derive(Debug)]
enum Stage {
    Shown,
    Confirmed,
    Approving(Approval),
    Approved,
    Rejecting(Box<str>),
}

impl Case {
    /// What the moderator has to say about the request so far.
    fn answer(&self, ticket: Ticket) -> Option<Message<'_>> {
        let about = Decision { ticket, uri: &self.uri, ..Decision::default() };
        match &self.stage {
            Stage::Shown | Stage::Approved => None,
            Stage::Confirmed => Some(Message::RequestConfirm(Decision {
                priority: Some(self.priority),
                timestamp: self.timestamp,
                ..about
            })),
            Stage::Approving(terms) => Some(Message::Granted(Decision {
                priority: terms.priority,
                timestamp: terms.timestamp,
                max_duration_ms: (terms.max_duration)
                    .map(|limit| limit.as_millis().clamp(1, u32::MAX.into()) as u32),
                ..about
            })),
            Stage::Rejecting(reason) => {
                Some(Message::Reject(Decision { reason: reason.as_bytes(), ..about }))
            }
        }
    }

    fn awaits_server(&self) -> bool {
        matches!(self.stage, Stage::Approving(_) | Stage::Rejecting(_))
    }
}

impl Client {
    /// As moderator, lets a request wait in the queue without deciding on it. Needed only when
    /// [`auto_confirm`](crate::client::Config::auto_confirm) is off.
    pub fn confirm(&mut self, ticket: Ticket) -> Result<(), Error> {
        let case = self.open_case(ticket)?;
        if let Stage::Shown = case.stage {
            case.stage = Stage::Confirmed;
            self.send_answer(ticket);
        }
        Ok(())
    }

    /// As moderator, approves a request, and repeats that until the server answers.
    pub fn approve(&mut self, now: Instant, ticket: Ticket, terms: Approval) -> Result<(), Error> {
        check_priority(terms.priority)?;
        self.decide(now, ticket, Stage::Approving(terms))
    }

    /// As moderator, refuses a request, even an approved one that still waits, and repeats that
    /// until the server closes it. `reason` is for the requester: at most 255 bytes, or empty.
    pub fn reject(&mut self, now: Instant, ticket: Ticket, reason: &str) -> Result<(), Error> {
        check_reason(reason)?;
        self.decide(now, ticket, Stage::Rejecting(reason.into()))
    }

    fn open_case(&mut self, ticket: Ticket) -> Result<&mut Case, Error> {
        let case = self.desk.open.get_mut(&ticket);
        case.filter(|case| !matches!(case.stage, Stage::Rejecting(_))).ok_or(Error::UnknownTicket)
    }

    fn decide(&mut self, now: Instant, ticket: Ticket, decision: Stage) -> Result<(), Error> {
        self.open_case(ticket)?.stage = decision;
        self.send_answer(ticket);
        if !self.timers.is_running(Timer::Decision) {
            self.timers.start(Timer::Decision, now, self.config.t11);
        }
        Ok(())
    }

    fn send_answer(&mut self, ticket: Ticket) {
        if let Some(answer) = self.desk.open.get(&ticket).and_then(|case| case.answer(ticket)) {
            self.outbox.push_moderation(self.config.ssrc, answer);
        }
    }

    pub(super) fn on_decision_timer(&mut self, now: Instant) {
        let unanswered = self.desk.open.iter().filter(|(_, case)| case.awaits_server());
        for answer in unanswered.filter_map(|(&ticket, case)| case.answer(ticket)) {
            self.outbox.push_moderation(self.config.ssrc, answer);
            self.timers.start(Timer::Decision, now, self.config.t11);
        }
    }

    pub(super) fn on_moderation(&mut self, message: Message) {
        match message {
            Message::Request(request) => self.on_petition(&request),
            Message::GrantedConfirm(GrantedConfirm { ticket, position, .. }) => {
                if let Some(case) = self.desk.open.get_mut(&ticket)
                    && let Stage::Approving(_) = case.stage
                {
                    case.stage = Stage::Approved;
                    self.emit(Event::PetitionApproved { ticket, position });
                }
            }
            Message::Closed(ticket, outcome) => self.on_closed(ticket, outcome),
            // Only a client sends the rest.
            _ => {}
        }
    }

    fn on_petition(&mut self, request: &Request) {
        let Request { ticket, uri, priority, timestamp, .. } = *request;
        if let Some(case) = self.desk.open.get_mut(&ticket) {
            // The Confirm echoes these, and must not undo a change by the requester.
            (case.priority, case.timestamp) = (priority, timestamp);
        } else if self.desk.open.len() < MAX_OPEN && !self.desk.closed.contains(&ticket) {
            let stage = if self.config.auto_confirm { Stage::Confirmed } else { Stage::Shown };
            self.desk.open.insert(ticket, Case { uri: uri.into(), priority, timestamp, stage });
            self.emit(Event::Petition(Petition::new(request)));
        }
        self.send_answer(ticket);
    }

    fn on_closed(&mut self, ticket: Ticket, outcome: Outcome) {
        self.outbox.push_moderation(self.config.ssrc, Message::ClosedConfirm(ticket));
        if !self.desk.closed.contains(&ticket) {
            if self.desk.closed.len() == MAX_CLOSED {
                self.desk.closed.pop_front();
            }
            self.desk.closed.push_back(ticket);
        }
        if self.desk.open.remove(&ticket).is_some() {
            self.emit(Event::PetitionClosed { ticket, outcome });
        }
    }
}
