//! The general state machine's transitions: grant, revoke, and the end of a burst
//! (User Plane 6.4.3).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::queue::{Entry, Stage};
use super::speech::EndedBurst;
use super::{Closure, Floor, Idle, Notice, PRE_EMPTIVE_PRIORITY, Repeat, Seat, State, Turn};
use crate::model::{BurstEnd, EventKind, RevokeCause, Session, millis, optional_millis};
use crate::time::Moment;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Burst {
    pub talker: Seat,
    pub priority: u8,
    /// The longest burst, if not T2.
    pub limit_ms: Option<u32>,
    /// The moderator's ticket for the request, or 0.
    pub ticket: u32,
    /// When T1 last started.
    pub heard_at: Moment,
    /// When T2 started: with the first packet, since T1 bounds the wait for it.
    pub speaking_since: Option<Moment>,
    pub highest_sequence: Option<u16>,
    /// The packet that Release named and that has not come yet: `pending MB_Release`.
    pub awaited_sequence: Option<u16>,
    /// `pending MB_Revoke`.
    pub revocation: Option<Revocation>,
    /// T20.
    pub granted_repeat: Option<Repeat>,
    /// For members that owe an Ack.
    pub taken_repeat: Option<Repeat>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Revocation {
    pub cause: RevokeCause,
    /// When T3 started.
    pub since: Moment,
    /// T8.
    pub repeat: Repeat,
}

impl Burst {
    pub fn limit(&self, rules: &Session) -> Option<Duration> {
        optional_millis(self.limit_ms.unwrap_or(rules.timers.t2_ms))
    }

    /// What the talker is told, first and again.
    pub fn notice(&self, rules: &Session) -> Notice<'static> {
        let Some(Revocation { cause, .. }) = self.revocation else {
            return Notice::Granted { limit: self.limit(rules) };
        };
        // The client counts from Revoke and we from the end of the burst, up to T3 later.
        let retry_after = match optional_millis(rules.timers.t9_ms) {
            Some(t9) if cause == RevokeCause::TooLong => t9 + millis(rules.timers.t3_ms),
            _ => Duration::ZERO,
        };
        Notice::Revoke { cause, retry_after }
    }
}

/// Whether a Granted is what its receiver is waiting for right now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    /// The client repeats its Request until it hears, so Granted is sent once.
    Answer,
    /// Granted is repeated on T20.
    Unprompted,
    /// The same, and the time in the queue is recorded.
    FromQueue,
}

impl Floor {
    /// Enters `G: MB_Taken`.
    pub(super) fn grant(&mut self, turn: &mut Turn, request: Entry, occasion: Occasion) {
        let Entry { seat, mut priority, limit_ms, ticket, .. } = request;
        // An operator's choice ranks with the requests that it passes, or they would pre-empt it.
        if request.stage == Stage::Forced
            && let Some(passed) = self.queue.find(Entry::is_approved)
        {
            priority = priority.max(self.queue.entries()[passed].priority);
        }
        self.set_reason(seat, b"");
        let first_send = Repeat::first(turn.now);
        let member = &mut self.members[seat];
        (member.penalty_since, member.offence, member.watches_queue) = (None, None, false);
        let repeats = occasion != Occasion::Answer && member.rights.floor_control;
        let burst = Burst {
            talker: seat,
            priority,
            limit_ms,
            ticket,
            heard_at: turn.now,
            speaking_since: None,
            highest_sequence: None,
            awaited_sequence: None,
            revocation: None,
            granted_repeat: repeats.then_some(first_send),
            taken_repeat: turn.rules.acknowledge_taken.then_some(first_send),
        };
        turn.sink.tell(seat, burst.notice(turn.rules));
        self.state = State::Taken(burst);
        self.bursts = self.bursts.wrapping_add(1);
        self.announce_new_state(turn);

        let waited = request.waited(turn.now);
        turn.sink.granted((occasion == Occasion::FromQueue).then_some(waited));
        let waited_ms = request.waited_ms(turn.now);
        turn.sink.report(Some(seat), EventKind::Granted { priority, waited_ms });
        self.close_ticket(turn, ticket, Closure::Granted);
        self.deny_those_who_cannot_wait(turn);
    }

    /// Grants the first approved request, if there is one and someone to hear it.
    fn grant_next(&mut self, turn: &mut Turn) -> bool {
        let next = self.queue.find(Entry::is_approved).filter(|_| self.members.count() > 1);
        let Some(index) = next else { return false };
        let request = self.queue.remove(index);
        self.grant(turn, request, Occasion::FromQueue);
        true
    }

    pub fn grant_next_if_idle(&mut self, turn: &mut Turn) {
        if self.holder().is_none() {
            self.grant_next(turn);
        }
    }

    /// Whether a request of `priority` outranks the talker (User Plane 6.4.3.3.6).
    pub(super) fn outranks_talker(&self, priority: u8) -> bool {
        priority == PRE_EMPTIVE_PRIORITY && self.holder().is_some_and(|(_, held)| held < priority)
    }

    /// Revokes the talker if the next request in line does not wait for it.
    pub(super) fn pre_empt_if_due(&mut self, turn: &mut Turn) {
        let Some(index) = self.queue.find(Entry::is_approved) else { return };
        let next = &self.queue.entries()[index];
        if next.stage == Stage::Forced {
            self.revoke(turn, RevokeCause::Operator);
        } else if self.outranks_talker(next.priority) {
            self.revoke(turn, RevokeCause::PreEmpted);
        }
    }

    /// Enters `G: pending MB_Revoke`, unless the floor is idle or there already.
    pub fn revoke(&mut self, turn: &mut Turn, cause: RevokeCause) {
        let burst = match &mut self.state {
            State::Taken(burst) if burst.revocation.is_none() => burst,
            State::PlayingOut { .. } => return self.end_burst(turn, BurstEnd::Revoked),
            _ => return,
        };
        let talker = burst.talker;
        burst.revocation =
            Some(Revocation { cause, since: turn.now, repeat: Repeat::first(turn.now) });
        burst.granted_repeat = None;
        turn.sink.tell(talker, burst.notice(turn.rules));
        turn.sink.report(Some(talker), EventKind::Revoked { cause });
        // The grace time is for a talker that can hear Revoke.
        if !self.member(talker).rights.floor_control {
            self.end_burst(turn, BurstEnd::Revoked);
        }
    }

    /// Ends the burst, or cuts its play-out short, and passes the floor on.
    pub(super) fn end_burst(&mut self, turn: &mut Turn, end: BurstEnd) {
        if let State::Taken(burst) = &self.state {
            let (talker, priority) = (burst.talker, burst.priority);
            let revoked_for = burst.revocation.map(|revocation| revocation.cause);
            let too_long = revoked_for == Some(RevokeCause::TooLong);
            let cause = if revoked_for.is_some() && end != BurstEnd::Left {
                BurstEnd::Revoked
            } else {
                end
            };
            turn.sink.report(Some(talker), EventKind::BurstEnded { cause });

            if end != BurstEnd::Left {
                self.members[talker].last_burst = Some(EndedBurst::of(burst, end, turn.now));
                if let Some(t9) = optional_millis(turn.rules.timers.t9_ms).filter(|_| too_long) {
                    self.members[talker].penalty_since = Some(turn.now);
                    self.sweep_by(turn.now + t9);
                }
                if self.delayed && (revoked_for.is_none() || too_long) {
                    self.state = State::PlayingOut { talker, priority, since: turn.now };
                    self.tell_state(turn, talker);
                    return self.pre_empt_if_due(turn);
                }
            }
        }
        self.delayed = false;
        // No Idle comes between two talkers (User Plane 6.4.3.3.2).
        if !self.grant_next(turn) {
            let repeat = Some(Repeat::first(turn.now));
            self.state = State::Idle(Idle { inactive_since: Some(turn.now), repeat });
            self.announce_new_state(turn);
            turn.sink.report(None, EventKind::Idle);
        }
    }
}
