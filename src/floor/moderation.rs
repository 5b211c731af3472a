//! Moderated floors (System Description 5.23.1): a request gets the floor only once approved.
//!
//! A request is referred to the moderator, enters the queue when the moderator confirms it, and may
//! be granted when the moderator approves it. If the moderator is absent or does not answer, it
//! enters the queue unapproved, where an operator can still decide on it until it times out.

use std::time::Duration;

use arrayvec::ArrayVec;

use super::denial::deny;
use super::queue::{Entry, Stage};
use super::{Closure, Floor, ModeratorNotice, NORMAL_PRIORITY, Notice, Repeat, Seat, Turn};
use crate::model::{
    DenyCause, DequeueCause, EventKind, ModerationTimeout, Session, TimeoutAction, millis,
    optional_millis,
};
use crate::room::extend_to;
use crate::time::{Moment, earliest, is_due};

/// Sends of a message to the moderator before it counts as silent.
const MAX_SENDS: u8 = 6;

/// A timestamp that was echoed through NTP's units comes back no further off than this.
const ROUNDING: Duration = Duration::from_micros(1);

type Reason = ArrayVec<u8, 255>;

#[derive(Debug, Default)]
pub(super) struct Moderation {
    /// The moderator, while it is a member with floor control.
    seat: Option<Seat>,
    /// By seat: the reason given with the member's waiting request.
    reasons: Vec<Reason>,
    /// Ends of requests that the moderator has yet to confirm. When full, the oldest gives way.
    pub closing: Vec<(u32, Closure, Repeat)>,
}

impl Moderation {
    pub fn reserve(&mut self, seats: usize) {
        extend_to(&mut self.reasons, seats, Reason::new());
        self.closing.reserve((2 * seats).saturating_sub(self.closing.len()));
    }

    pub fn reason(&self, seat: Seat) -> &[u8] {
        &self.reasons[seat.index()]
    }

    fn tell(&self, turn: &mut Turn, notice: ModeratorNotice) {
        if let Some(moderator) = self.seat {
            turn.sink.tell(moderator, Notice::Moderator(notice));
        }
    }

    fn tell_request(&self, turn: &mut Turn, entry: &Entry) {
        let Entry { ticket, seat: requester, priority, asked_at, .. } = *entry;
        let reason = self.reason(requester);
        self.tell(turn, ModeratorNotice::Request { ticket, requester, priority, asked_at, reason });
    }
}

/// What a moderator says about a request.
#[derive(Debug, Clone, Copy)]
pub struct Decision<'a> {
    pub verdict: Verdict<'a>,
    pub priority: Option<u8>,
    pub timestamp: Option<Moment>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict<'a> {
    Confirm,
    Approve { limit_ms: Option<u32> },
    Reject { phrase: &'a [u8] },
}

impl<'a> From<Verdict<'a>> for Decision<'a> {
    fn from(verdict: Verdict<'a>) -> Self {
        Self { verdict, priority: None, timestamp: None }
    }
}

fn decision_deadline(entry: &Entry, rules: &Session) -> Option<Moment> {
    let timeout = optional_millis(rules.moderation.timeout_ms).filter(|_| !entry.is_approved());
    Some(entry.arrived_at + timeout?)
}

/// An approval, from whoever it came, leaves nothing to ask the moderator.
fn referral_deadline(entry: &Entry, rules: &Session) -> Option<Moment> {
    Some(repeat_deadline(entry.referral.filter(|_| !entry.is_approved())?, rules))
}

fn repeat_deadline(repeat: Repeat, rules: &Session) -> Moment {
    repeat.last_sent + millis(rules.moderation.repeat_ms)
}

impl Floor {
    pub fn is_moderator(&self, seat: Seat) -> bool {
        self.moderation.as_ref().is_some_and(|moderation| moderation.seat == Some(seat))
    }

    /// Whether the requests that `sender` makes wait for approval.
    pub(super) fn needs_approval(&self, sender: Seat) -> bool {
        self.moderation.is_some() && !self.is_moderator(sender)
    }

    pub(super) fn set_reason(&mut self, seat: Seat, reason: &[u8]) {
        let Some(moderation) = &mut self.moderation else { return };
        let stored = &mut moderation.reasons[seat.index()];
        *stored = reason.iter().copied().take(stored.capacity()).collect();
    }

    /// Follows the session's settings. `moderator` is its seat, if it has joined or is about to.
    pub fn set_moderator(&mut self, turn: &mut Turn, moderator: Option<Seat>) {
        let moderated = turn.rules.moderator.is_some();
        let current = self.moderation.as_ref().map(|moderation| moderation.seat);
        if current == moderated.then_some(moderator) {
            return;
        }
        self.withdraw_tickets(turn);
        if !moderated {
            self.moderation = None;
            while let Some(index) = self.queue.find(|entry| !entry.is_approved()) {
                self.decide_on(turn, index, Verdict::Approve { limit_ms: None }.into());
            }
            return;
        }
        self.start_moderation(moderator);
        let unreferred = |entry: &Entry| match moderator {
            Some(_) => !entry.is_approved() && entry.ticket == 0,
            None => entry.stage == Stage::Unconfirmed,
        };
        while let Some(index) = self.queue.find(unreferred) {
            if Some(self.queue.entries()[index].seat) == moderator {
                self.decide_on(turn, index, Verdict::Approve { limit_ms: None }.into());
            } else {
                self.refer(turn, index);
            }
        }
    }

    pub fn start_moderation(&mut self, moderator: Option<Seat>) {
        let moderation = self.moderation.get_or_insert_default();
        moderation.seat = moderator;
        moderation.reserve(self.members.span());
    }

    pub(super) fn moderator_left(&mut self, turn: &mut Turn, seat: Seat) {
        if self.is_moderator(seat) {
            self.set_moderator(turn, None);
        }
    }

    /// Tells the moderator, once, that the requests are no longer its own.
    fn withdraw_tickets(&mut self, turn: &mut Turn) {
        let Some(moderation) = &mut self.moderation else { return };
        moderation.closing.clear();
        for index in 0..self.queue.entries().len() {
            let entry = self.queue.entry_mut(index);
            entry.referral = None;
            if let ticket @ 1.. = std::mem::take(&mut entry.ticket) {
                let closure = Closure::Transferred;
                moderation.tell(turn, ModeratorNotice::Closed { ticket, closure });
            }
        }
    }

    /// Puts the request at `index` to the moderator, or queues it if there is none to ask.
    pub(super) fn refer(&mut self, turn: &mut Turn, index: usize) {
        let Some(moderation) = &mut self.moderation else { return };
        let entry = self.queue.entry_mut(index);
        if moderation.seat.is_some() {
            self.last_ticket = self.last_ticket.wrapping_add(1).max(1);
            entry.ticket = self.last_ticket;
            entry.referral = Some(Repeat::first(turn.now));
            moderation.tell_request(turn, entry);
        } else {
            self.decide_on(turn, index, Verdict::Confirm.into());
        }
        self.sweep_by(turn.now);
    }

    /// Tells the moderator that the request with `ticket`, if not 0, no longer waits.
    pub(super) fn close_ticket(&mut self, turn: &mut Turn, ticket: u32, closure: Closure) {
        let Some(moderation) = self.moderation.as_mut().filter(|_| ticket != 0) else { return };
        moderation.tell(turn, ModeratorNotice::Closed { ticket, closure });
        if moderation.closing.len() == moderation.closing.capacity() {
            moderation.closing.remove(0);
        }
        let repeat = Repeat::first(turn.now);
        moderation.closing.push((ticket, closure, repeat));
        self.sweep_by(repeat_deadline(repeat, turn.rules));
    }

    pub fn confirm_closed(&mut self, ticket: u32) {
        if let Some(moderation) = &mut self.moderation {
            moderation.closing.retain(|&(closing, ..)| closing != ticket);
        }
    }

    /// A decision from the moderator's client. A repeat gets the same answer and changes nothing.
    pub fn decide(&mut self, turn: &mut Turn, ticket: u32, decision: Decision) {
        let waiting = |floor: &Self| floor.queue.find(|e| e.ticket == ticket && ticket != 0);
        let was_waiting = waiting(self).inspect(|&index| {
            self.queue.entry_mut(index).referral = None;
            self.take_decision(turn, index, decision);
        });
        let Some(moderation) = &self.moderation else { return };
        let queued = waiting(self).map(|index| (self.queue.entries()[index].seat, index + 1));
        let granted = self.bursts.iter().find(|burst| burst.ticket == ticket && ticket != 0);
        let standing = queued.or(granted.map(|burst| (burst.talker, 0)));
        match (decision.verdict, standing) {
            (Verdict::Confirm, _) => {}
            (Verdict::Approve { .. }, Some((requester, position))) => {
                let position = position.try_into().unwrap_or(u16::MAX);
                let confirm = ModeratorNotice::GrantedConfirm { ticket, requester, position };
                moderation.tell(turn, confirm);
            }
            // Closing it has just told the moderator.
            _ if was_waiting.is_some() => {}
            _ => {
                let known = moderation.closing.iter().find(|&&(closing, ..)| closing == ticket);
                let closure = known.map_or(Closure::Unknown, |&(_, closure, _)| closure);
                moderation.tell(turn, ModeratorNotice::Closed { ticket, closure });
            }
        }
    }

    /// A decision on the request of `seat`, from the API. Returns whether there is such a request.
    pub fn decide_for(&mut self, turn: &mut Turn, seat: Seat, decision: Decision) -> bool {
        self.queue.index_of(seat).map(|index| self.take_decision(turn, index, decision)).is_some()
    }

    /// A decision that somebody made, where `decide_on` also serves those that stand in for one.
    fn take_decision(&mut self, turn: &mut Turn, index: usize, decision: Decision) {
        let Entry { seat, stage, .. } = self.queue.entries()[index];
        if decision.verdict == Verdict::Confirm && stage == Stage::Unconfirmed {
            turn.sink.report(Some(seat), EventKind::Confirmed);
        }
        self.decide_on(turn, index, decision);
    }

    fn decide_on(&mut self, turn: &mut Turn, index: usize, decision: Decision) {
        let before = self.queue.entries()[index];
        let (stage, limit_ms) = match decision.verdict {
            Verdict::Reject { phrase } => {
                self.dequeue(turn, before.seat, DequeueCause::Denied, Closure::Rejected);
                return deny(turn, before.seat, DenyCause::Rejected, phrase);
            }
            // A delayed Confirm must not undo what the approval set.
            Verdict::Confirm if before.is_approved() => return,
            Verdict::Confirm => (Stage::Confirmed, None),
            Verdict::Approve { limit_ms } => (Stage::Approved, limit_ms.filter(|&ms| ms > 0)),
        };
        let index = self.queue.update(index, |entry| {
            entry.stage = entry.stage.max(stage);
            entry.limit_ms = limit_ms.or(entry.limit_ms);
            let levels = NORMAL_PRIORITY..=turn.rules.protocol.highest_priority();
            entry.priority =
                decision.priority.filter(|p| levels.contains(p)).unwrap_or(entry.priority);
            let echoed = entry.asked_at - ROUNDING..=entry.asked_at + ROUNDING;
            entry.asked_at =
                decision.timestamp.filter(|t| !echoed.contains(t)).unwrap_or(entry.asked_at);
        });

        let after = self.queue.entries()[index];
        let granted_at_once =
            after.is_approved() && self.has_room(turn.rules) && self.has_listeners();
        let moved = before.stage == Stage::Unconfirmed || before.priority != after.priority;
        if moved && !granted_at_once {
            self.report_queued(turn, index);
        } else if before.asked_at != after.asked_at && !granted_at_once {
            self.report_place(turn, index);
        }
        if after.is_approved() && !before.is_approved() {
            turn.sink.report(Some(after.seat), EventKind::Approved);
        }
        self.grant_waiting(turn);
        self.deny_those_who_cannot_wait(turn);
        self.pre_empt_if_due(turn);
    }

    pub(super) fn expire_moderation(&mut self, turn: &mut Turn) {
        if self.moderation.is_none() {
            return;
        }
        let (now, rules) = (turn.now, turn.rules);
        while let Some(index) = self.queue.find(|e| is_due(decision_deadline(e, rules), now)) {
            self.time_out(turn, index);
        }
        while let Some(index) = self.queue.find(|e| is_due(referral_deadline(e, rules), now)) {
            self.refer_again(turn, index);
        }

        let Some(moderation) = &mut self.moderation else { return };
        let mut closing = std::mem::take(&mut moderation.closing);
        closing.retain_mut(|&mut (ticket, closure, ref mut repeat)| {
            if repeat_deadline(*repeat, rules) <= now {
                repeat.sent_again(now);
                moderation.tell(turn, ModeratorNotice::Closed { ticket, closure });
            }
            repeat.sends < MAX_SENDS
        });
        moderation.closing = closing;

        let closings = moderation.closing.iter().map(|c| Some(repeat_deadline(c.2, rules)));
        let requests = self.queue.entries().iter();
        let requests =
            requests.flat_map(|e| [decision_deadline(e, rules), referral_deadline(e, rules)]);
        if let Some(deadline) = earliest(closings.chain(requests)) {
            self.sweep_by(deadline);
        }
    }

    fn time_out(&mut self, turn: &mut Turn, index: usize) {
        let seat = self.queue.entries()[index].seat;
        let cause = ModerationTimeout::NoDecision;
        turn.sink.report(Some(seat), EventKind::ModerationTimedOut { cause });
        match turn.rules.moderation.on_timeout {
            TimeoutAction::Approve => {
                self.decide_on(turn, index, Verdict::Approve { limit_ms: None }.into());
            }
            TimeoutAction::Reject => {
                self.dequeue(turn, seat, DequeueCause::Denied, Closure::TimedOut);
                deny(turn, seat, DenyCause::ModeratorTimeout, b"");
            }
        }
    }

    fn refer_again(&mut self, turn: &mut Turn, index: usize) {
        let entry = self.queue.entry_mut(index);
        match (&mut entry.referral, &self.moderation) {
            (Some(repeat), Some(moderation)) if repeat.sends < MAX_SENDS => {
                repeat.sent_again(turn.now);
                moderation.tell_request(turn, entry);
            }
            _ => {
                entry.referral = None;
                let cause = ModerationTimeout::NoAnswer;
                turn.sink.report(Some(entry.seat), EventKind::ModerationTimedOut { cause });
                self.decide_on(turn, index, Verdict::Confirm.into());
            }
        }
    }
}
