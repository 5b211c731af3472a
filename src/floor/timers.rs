//! The floor's timers. Each is stored as the time it started and read against the current
//! settings, so restarting one is a store and a changed setting applies at once.

use super::burst::{Burst, Revocation};
use super::speech::NO_PERMISSION;
use super::{Floor, Idle, Repeat, Seat, State, Turn};
use crate::model::{BurstEnd, EventKind, Protocol, RevokeCause, Session, millis, optional_millis};
use crate::time::{Moment, earliest, is_due};

/// Multiples of T7 between the ten sends of Idle.
const IDLE_BACK_OFF: [u32; 9] = [1, 1, 2, 3, 5, 8, 13, 21, 34];

/// Sends of a Granted or Taken that T20 repeats, the first included.
const T20_SENDS: u8 = 4;

/// Sends of Revoke to a member that is never removed. Its next packet starts them again.
const REVOKES_WITHOUT_REMOVAL: u8 = 10;

impl Idle {
    fn t4(&self, rules: &Session) -> Option<Moment> {
        Some(self.inactive_since? + optional_millis(rules.timers.t4_ms)?)
    }

    fn t7(&self, rules: &Session) -> Option<Moment> {
        let is_spent =
            |it: &Repeat| rules.protocol == Protocol::Mcptt && it.sends >= rules.mcptt.c7;
        let repeat = self.repeat.filter(|repeat| !is_spent(repeat))?;
        let multiple = IDLE_BACK_OFF.get(usize::from(repeat.sends) - 1)?;
        Some(repeat.last_sent + optional_millis(rules.timers.t7_ms)? * *multiple)
    }
}

impl Burst {
    fn t1(&self, rules: &Session) -> Option<Moment> {
        let t1_ms = if self.overrides { rules.timers.t11_ms } else { rules.timers.t1_ms };
        // In MCPTT, media that follows a Revoke starts it again.
        let restarted =
            |it: Revocation| self.protocol == Protocol::Mcptt && self.heard_at > it.since;
        self.revocation.is_none_or(restarted).then(|| self.heard_at + millis(t1_ms))
    }

    fn t2(&self, rules: &Session) -> Option<Moment> {
        Some(self.speaking_since.filter(|_| self.revocation.is_none())? + self.limit(rules)?)
    }

    fn t3(&self, rules: &Session) -> Option<Moment> {
        Some(
            self.revocation?.since
                + millis(if rules.audio_cut_in { 0 } else { rules.timers.t3_ms }),
        )
    }

    /// A talker that has released has heard the Revoke.
    fn t8(&self, rules: &Session) -> Option<Moment> {
        let revocation = self.revocation.filter(|_| self.awaited_sequence.is_none())?;
        Some(revocation.repeat.last_sent + millis(rules.timers.t8_ms))
    }

    fn taken_t20(&self, rules: &Session) -> Option<Moment> {
        t20(self.taken_repeat.filter(|_| rules.acknowledge_taken), T20_SENDS, rules)
    }

    fn granted_t20(&self, rules: &Session) -> Option<Moment> {
        let sends = if self.protocol == Protocol::Mcptt { rules.mcptt.c20 } else { T20_SENDS };
        t20(self.granted_repeat, sends, rules)
    }

    fn next_deadline(&self, rules: &Session) -> Option<Moment> {
        let of_burst = [self.t1(rules), self.t2(rules), self.t3(rules), self.t8(rules)];
        earliest(of_burst.into_iter().chain([self.granted_t20(rules), self.taken_t20(rules)]))
    }
}

fn t20(repeat: Option<Repeat>, sends: u8, rules: &Session) -> Option<Moment> {
    let repeat = repeat.filter(|repeat| repeat.sends < sends)?;
    Some(repeat.last_sent + optional_millis(rules.timers.t20_ms)?)
}

fn sent_again(repeat: &mut Option<Repeat>, now: Moment) {
    repeat.iter_mut().for_each(|repeat| repeat.sent_again(now));
}

impl Floor {
    /// When [`expire`](Self::expire) is next needed. Calling it early does no harm.
    pub fn next_deadline(&self, rules: &Session) -> Option<Moment> {
        let of_state = match &self.state {
            State::Idle(idle) => earliest([idle.t4(rules), idle.t7(rules)]),
            State::Taken => earliest(self.bursts.iter().map(|burst| burst.next_deadline(rules))),
            State::PlayingOut { .. } => self.unheard_deadline(rules),
        };
        earliest([of_state, self.sweep_at])
    }

    /// Buffered speech waits for a listener as long as an idle floor would: T4.
    fn unheard_deadline(&self, rules: &Session) -> Option<Moment> {
        match self.state {
            State::PlayingOut { since, .. } if !self.has_listeners() => {
                Some(since + optional_millis(rules.timers.t4_ms)?)
            }
            _ => None,
        }
    }

    /// Acts on the timers that are due.
    pub fn expire(&mut self, turn: &mut Turn) {
        match self.state {
            State::Idle(_) => self.expire_idle(turn),
            State::Taken => {
                self.talkers().as_slice().iter().for_each(|&it| self.expire_burst(turn, it))
            }
            State::PlayingOut { talker, .. }
                if is_due(self.unheard_deadline(turn.rules), turn.now) =>
            {
                self.end_burst(turn, talker, BurstEnd::Silence);
            }
            State::PlayingOut { .. } => {}
        }
        if is_due(self.sweep_at, turn.now) {
            self.sweep_at = None;
            for seat in Seat::first(self.members.span()) {
                if self.has_member(seat) {
                    self.expire_penalty(turn, seat);
                    self.expire_offence(turn, seat);
                }
            }
            self.expire_moderation(turn);
        }
    }

    /// The settings have changed, and with them perhaps any deadline or place.
    pub fn rules_changed(&mut self, turn: &mut Turn) {
        self.sweep_by(turn.now);
        self.queue.mark_all_changed();
        self.fit_talkers(turn);
        self.grant_waiting(turn);
        self.deny_those_who_cannot_wait(turn);
        self.pre_empt_if_due(turn);
    }

    fn expire_idle(&mut self, turn: &mut Turn) {
        let State::Idle(idle) = &mut self.state else { return };
        if is_due(idle.t4(turn.rules), turn.now) {
            idle.inactive_since = None;
            turn.sink.report(None, EventKind::Inactive);
        }
        if is_due(idle.t7(turn.rules), turn.now) {
            sent_again(&mut idle.repeat, turn.now);
            self.announce_again();
        }
    }

    fn expire_burst(&mut self, turn: &mut Turn, talker: Seat) {
        let Some(burst) = self.burst_of(talker) else { return };
        let (now, rules) = (turn.now, turn.rules);
        if is_due(burst.t3(rules), now) {
            return self.end_burst(turn, talker, BurstEnd::Revoked);
        }
        // If we are late for both, the one that was due first decides.
        let t2_first = burst.t2(rules).is_some_and(|t2| Some(t2) < burst.t1(rules));
        if t2_first && is_due(burst.t2(rules), now) {
            return self.revoke(turn, talker, RevokeCause::TooLong);
        }
        if is_due(burst.t1(rules), now) {
            let released = burst.awaited_sequence.is_some();
            return self.end_burst(
                turn,
                talker,
                if released { BurstEnd::Released } else { BurstEnd::Silence },
            );
        }
        if is_due(burst.t8(rules), now) || is_due(burst.granted_t20(rules), now) {
            sent_again(&mut burst.granted_repeat, now);
            burst.revocation.iter_mut().for_each(|revocation| revocation.repeat.sent_again(now));
            turn.sink.tell(burst.talker, burst.notice(rules, now));
        }
        if is_due(burst.taken_t20(rules), now) {
            sent_again(&mut burst.taken_repeat, now);
            self.announce_again();
        }
    }

    /// T9 (User Plane 6.4.4.5.3).
    fn expire_penalty(&mut self, turn: &mut Turn, seat: Seat) {
        let Some(since) = self.member(seat).penalty_since else { return };
        let deadline = since + millis(turn.rules.timers.t9_ms);
        if deadline > turn.now {
            return self.sweep_by(deadline);
        }
        self.members[seat].penalty_since = None;
        self.tell_state(turn, seat);
    }

    /// T8 for a member that sends media without permission (User Plane 6.4.4.6.2).
    fn expire_offence(&mut self, turn: &mut Turn, seat: Seat) {
        let t8 = millis(turn.rules.timers.t8_ms);
        let removes = turn.rules.max_revokes > 0;
        let sends = if removes { turn.rules.max_revokes } else { REVOKES_WITHOUT_REMOVAL };
        let member = &mut self.members[seat];
        let Some(offence) = &mut member.offence else { return };
        if offence.revoke.last_sent + t8 <= turn.now {
            if offence.revoke.sends >= sends {
                // One that has fallen silent did as it was told, even if its Release was lost.
                if offence.continues && removes {
                    turn.sink.expel(seat);
                }
                member.offence = None;
                return;
            }
            offence.revoke.sent_again(turn.now);
            offence.continues = false;
            turn.sink.tell(seat, NO_PERMISSION);
        }
        let deadline = offence.revoke.last_sent + t8;
        self.sweep_by(deadline);
    }
}
