//! What the control API sees of a floor and does to it.

use super::burst::Occasion;
use super::queue::{Entry, Stage};
use super::{Closure, Floor, NORMAL_PRIORITY, Notice, Seat, State, Turn};
use crate::model::{self, BurstEnd, DenyCause, DequeueCause, FloorState, Id, QueueEntry};
use crate::time::Moment;

impl Floor {
    /// Gives `seat` the floor, whatever the queue, the moderator and T9 say. A talker is revoked
    /// first and has its grace time.
    pub fn force_grant(
        &mut self,
        turn: &mut Turn,
        seat: Seat,
        limit_ms: Option<u32>,
    ) -> Result<(), DenyCause> {
        if self.member(seat).rights.max_priority == 0 {
            return Err(DenyCause::ListenOnly);
        } else if !self.has_listeners() {
            return Err(DenyCause::Alone);
        }
        if let Some(burst) = self.burst_of(seat)
            && burst.revocation.is_none()
            && burst.awaited_sequence.is_none()
        {
            if limit_ms.is_some() {
                burst.limit_ms = limit_ms;
                turn.sink.tell(seat, burst.notice(turn.rules, turn.now));
            }
            return Ok(());
        }

        // The operator's latest word counts.
        self.deny_queued(turn, DenyCause::Taken, |e, _| e.stage == Stage::Forced && e.seat != seat);
        let queued = self.queue.index_of(seat).map(|index| self.queue.remove(index));
        let precedence = (self.member(seat).rights.rank, NORMAL_PRIORITY);
        let request = queued.unwrap_or(Entry::new(seat, Stage::Forced, precedence, turn.now));
        let request =
            Entry { stage: Stage::Forced, limit_ms: limit_ms.or(request.limit_ms), ..request };
        if !self.permits(seat) && (self.has_room(turn.rules) || self.can_override(turn.rules, seat))
        {
            let occasion =
                if queued.is_some() { Occasion::FromQueue } else { Occasion::Unprompted };
            self.grant(turn, request, occasion);
        } else {
            self.members[seat].offence = None;
            self.queue.insert(request);
            if self.burst_of(seat).is_some() {
                self.end_burst(turn, seat, BurstEnd::Released);
            }
            self.pre_empt_if_due(turn);
        }
        Ok(())
    }

    /// Takes the request of `seat` out of the queue. Returns whether there was one.
    pub fn remove_request(&mut self, turn: &mut Turn, seat: Seat) -> bool {
        let removed = self.dequeue(turn, seat, DequeueCause::Operator, Closure::Rejected);
        if removed {
            self.tell_of_removal(turn, seat);
        }
        removed
    }

    pub(super) fn tell_of_removal(&self, turn: &mut Turn, seat: Seat) {
        if self.member(seat).rights.queuing {
            turn.sink.tell(seat, Notice::QueueStatus(None));
        }
        // A queued client leaves that state on Deny, but need not on Queue Status (6.2.1.6).
        turn.sink.tell(seat, Notice::Deny { cause: DenyCause::Rejected, phrase: b"" });
    }

    pub fn queue_len(&self) -> usize {
        self.queue.entries().len()
    }

    pub fn describe(&self, now: Moment, id_of: impl Fn(Seat) -> Id) -> model::Floor {
        let state = match (&self.state, self.bursts.first()) {
            (State::Idle(_), _) => FloorState::Idle,
            (_, Some(burst)) if burst.revocation.is_some() => FloorState::PendingRevoke,
            (_, Some(burst)) if burst.awaited_sequence.is_none() => FloorState::Taken,
            _ => FloorState::PendingRelease,
        };
        let talkers: Vec<_> = self.talkers().as_slice().iter().map(|&seat| id_of(seat)).collect();
        let moderation = self.moderation.as_deref();
        let describe = |entries: &[Entry]| -> Vec<QueueEntry> {
            let describe_one = |(index, entry): (usize, &Entry)| QueueEntry {
                participant: id_of(entry.seat),
                priority: entry.priority,
                position: index + 1,
                waiting_ms: entry.waited_ms(now),
                approved: moderation.map(|_| entry.is_approved()),
                reason: moderation
                    .map(|moderation| moderation.reason(entry.seat))
                    .filter(|reason| !reason.is_empty())
                    .map(|reason| String::from_utf8_lossy(reason).into_owned()),
            };
            entries.iter().enumerate().map(describe_one).collect()
        };
        let entries = self.queue.entries();
        let (queue, unconfirmed) =
            entries.split_at(entries.partition_point(|entry| entry.stage != Stage::Unconfirmed));
        model::Floor {
            state,
            talker: talkers.first().cloned(),
            talkers,
            overriding: self.overriding().map(|burst| id_of(burst.talker)),
            queue: describe(queue),
            unconfirmed: moderation.map(|_| describe(unconfirmed)),
        }
    }
}
