//! The general state machine's transitions: grant, revoke, and the end of a burst
//! (User Plane 6.4.3).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::queue::{Entry, Stage};
use super::speech::EndedBurst;
use super::{Closure, Floor, Idle, Notice, Repeat, Seat, State, Turn};
use crate::model::{
    BurstEnd, EventKind, Protocol, Rank, RevokeCause, Session, millis, optional_millis,
};
use crate::time::Moment;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Burst {
    pub talker: Seat,
    pub protocol: Protocol,
    pub number: u16,
    pub rank: Rank,
    pub priority: u8,
    /// It talks over the others, on a dual floor.
    pub overrides: bool,
    /// The longest burst, if not T2.
    pub limit_ms: Option<u32>,
    /// The moderator's ticket for the request, or 0.
    pub ticket: u32,
    #[serde(default)]
    pub granted_at: Moment,
    /// From the request to the grant.
    #[serde(default)]
    pub waited_ms: u32,
    /// The RTP packets that were let through.
    #[serde(default)]
    pub packets: u32,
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
        let t2_ms = if self.overrides { rules.timers.t12_ms } else { rules.timers.t2_ms };
        optional_millis(self.limit_ms.unwrap_or(t2_ms))
    }

    /// What the talker is told, first and again.
    pub fn notice(&self, rules: &Session, now: Moment) -> Notice<'static> {
        let Self { priority, overrides, .. } = *self;
        let Some(Revocation { cause, .. }) = self.revocation else {
            let used = self.speaking_since.map_or(Duration::ZERO, |since| now.since(since));
            return Notice::Granted { limit: self.limit(rules), used, priority, overrides };
        };
        // The client counts from Revoke and we from the end of the burst, up to T3 later.
        let retry_after = self.penalty(rules).map(|t9| t9 + millis(rules.timers.t3_ms));
        Notice::Revoke {
            cause,
            retry_after: retry_after.unwrap_or_default(),
            of_override: overrides,
        }
    }

    fn record(&self, end: BurstEnd, now: Moment) -> EventKind {
        let revoke_cause = self.revocation.map(|revocation| revocation.cause);
        let is_gone = matches!(end, BurstEnd::Left | BurstEnd::SessionEnded);
        EventKind::BurstEnded {
            cause: if revoke_cause.is_some() && !is_gone { BurstEnd::Revoked } else { end },
            revoke_cause,
            duration_ms: now.millis_since(self.granted_at),
            waited_ms: self.waited_ms,
            packets: self.packets,
        }
    }

    /// T9, which MCPTT has no way to announce.
    fn penalty(&self, rules: &Session) -> Option<Duration> {
        let too_long = self.revocation.is_some_and(|it| it.cause == RevokeCause::TooLong);
        optional_millis(rules.timers.t9_ms).filter(|_| too_long && self.protocol == Protocol::Poc)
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
    /// Enters `G: MB_Taken`. If there is no room, the new talker overrides.
    pub(super) fn grant(&mut self, turn: &mut Turn, request: Entry, occasion: Occasion) {
        let Entry { seat, mut rank, mut priority, limit_ms, ticket, .. } = request;
        // An operator's choice ranks with the requests that it passes, or they would pre-empt it.
        if request.stage == Stage::Forced
            && let Some(passed) = self.queue.find(Entry::is_approved)
        {
            (rank, priority) = self.queue.entries()[passed].precedence().max((rank, priority));
        }
        self.set_reason(seat, b"");
        let first_send = Repeat::first(turn.now);
        let overrides = !self.bursts.is_empty() && !self.has_room(turn.rules);
        self.grants = self.grants.wrapping_add(1);
        let member = &mut self.members[seat];
        (member.penalty_since, member.offence, member.watches_queue) = (None, None, false);
        let repeats = occasion != Occasion::Answer && member.rights.floor_control;
        let waited_ms = request.waited_ms(turn.now);
        let burst = Burst {
            talker: seat,
            protocol: member.rights.protocol,
            number: self.grants,
            rank,
            priority,
            overrides,
            limit_ms,
            ticket,
            granted_at: turn.now,
            waited_ms: waited_ms.try_into().unwrap_or(u32::MAX),
            packets: 0,
            heard_at: turn.now,
            speaking_since: None,
            highest_sequence: None,
            awaited_sequence: None,
            revocation: None,
            granted_repeat: repeats.then_some(first_send),
            taken_repeat: turn.rules.acknowledge_taken.then_some(first_send),
        };
        turn.sink.tell(seat, burst.notice(turn.rules, turn.now));
        self.state = State::Taken;
        self.bursts.push(burst);
        self.announce_new_state(turn);

        let waited = request.waited(turn.now);
        turn.sink.granted((occasion == Occasion::FromQueue).then_some(waited));
        turn.sink.report(Some(seat), EventKind::Granted { priority, waited_ms });
        self.close_ticket(turn, ticket, Closure::Granted);
        self.deny_those_who_cannot_wait(turn);
    }

    /// Grants approved requests for as long as there is room, and someone to hear them.
    pub fn grant_waiting(&mut self, turn: &mut Turn) {
        while self.has_room(turn.rules)
            && self.has_listeners()
            && let Some(index) = self.queue.find(Entry::is_approved)
        {
            let request = self.queue.remove(index);
            self.grant(turn, request, Occasion::FromQueue);
        }
    }

    pub fn revoke_all(&mut self, turn: &mut Turn, cause: RevokeCause) {
        self.talkers().as_slice().iter().for_each(|&talker| self.revoke(turn, talker, cause));
    }

    /// Enters `G: pending MB_Revoke`, unless `talker` is none, or is there already.
    pub fn revoke(&mut self, turn: &mut Turn, talker: Seat, cause: RevokeCause) {
        let is_heard = self.is_heard(talker);
        let burst = match self.burst_of(talker) {
            Some(burst) if burst.revocation.is_none() => burst,
            None if is_heard => return self.end_burst(turn, talker, BurstEnd::Revoked),
            _ => return,
        };
        burst.revocation =
            Some(Revocation { cause, since: turn.now, repeat: Repeat::first(turn.now) });
        burst.granted_repeat = None;
        turn.sink.tell(talker, burst.notice(turn.rules, turn.now));
        turn.sink.report(Some(talker), EventKind::Revoked { cause });
        // The grace time is for a talker that can hear Revoke.
        if turn.rules.audio_cut_in || !self.member(talker).rights.floor_control {
            self.end_burst(turn, talker, BurstEnd::Revoked);
        }
    }

    /// The record of each burst that the end of the session cuts short.
    pub fn last_records(&self, now: Moment) -> impl Iterator<Item = (Seat, EventKind)> {
        self.bursts.iter().map(move |it| (it.talker, it.record(BurstEnd::SessionEnded, now)))
    }

    /// Ends the burst of `talker`, or cuts its play-out short, and passes the floor on.
    pub(super) fn end_burst(&mut self, turn: &mut Turn, talker: Seat, end: BurstEnd) {
        let (lead, grants) = (self.talker(), self.grants);
        let index = self.bursts.iter().position(|burst| burst.talker == talker);
        let ended = index.map(|index| self.bursts.remove(index));
        if let Some(burst) = &ended {
            let revoked_for = burst.revocation.map(|revocation| revocation.cause);
            turn.sink.report(Some(talker), burst.record(end, turn.now));

            if end != BurstEnd::Left {
                self.members[talker].last_burst = Some(EndedBurst::of(burst, end, turn.now));
                if let Some(t9) = burst.penalty(turn.rules) {
                    self.members[talker].penalty_since = Some(turn.now);
                    self.sweep_by(turn.now + t9);
                }
                if self.delayed && revoked_for.is_none_or(|cause| cause == RevokeCause::TooLong) {
                    let Burst { rank, priority, .. } = *burst;
                    self.state = State::PlayingOut { talker, rank, priority, since: turn.now };
                    self.tell_state(turn, talker);
                    return self.pre_empt_if_due(turn);
                }
            }
            self.announce_departure(turn, burst);
            self.grant_pre_emptor(turn, burst);
        }
        self.delayed = false;
        if self.bursts.is_empty() {
            let repeat = Some(Repeat::first(turn.now));
            self.state = State::Idle(Idle { inactive_since: Some(turn.now), repeat });
        }
        let override_ended = self.end_override(turn.rules) || ended.is_some_and(|it| it.overrides);
        // No Idle comes between two talkers (User Plane 6.4.3.3.2).
        self.grant_waiting(turn);
        if self.is_idle() {
            self.announce_new_state(turn);
            turn.sink.report(None, EventKind::Idle);
        } else if self.grants == grants && override_ended {
            self.announce_new_state(turn);
        } else if self.grants == grants {
            self.announce_fewer_talkers(turn, talker, lead != self.talker());
        }
        // A talker that no longer overrides can be pre-empted.
        self.deny_those_who_cannot_wait(turn);
        self.pre_empt_if_due(turn);
    }
}
