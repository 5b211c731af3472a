//! What the control API sees of a floor.

use super::queue::{Entry, Stage};
use super::{Floor, Seat, State};
use crate::model::{self, FloorState, Id, ParticipantState, QueueEntry, SessionStatus};
use crate::time::Moment;

impl Floor {
    pub fn summarize(&self, id_of: impl Fn(Seat) -> Id) -> SessionStatus {
        let state = match (&self.state, self.bursts.first()) {
            (State::Idle(_), _) => FloorState::Idle,
            (_, Some(burst)) if burst.revocation.is_some() => FloorState::PendingRevoke,
            (_, Some(burst)) if burst.awaited_sequence.is_none() => FloorState::Taken,
            _ => FloorState::PendingRelease,
        };
        let talkers = self.talkers().as_slice().iter().map(|&seat| id_of(seat)).collect();
        SessionStatus { state, talkers, queued: self.queue_len() }
    }

    pub fn state_of(&self, seat: Seat) -> ParticipantState {
        let burst = self.bursts.iter().find(|burst| burst.talker == seat);
        let request = self.queue.entries().iter().find(|entry| entry.seat == seat);
        let is_penalized = self.members.get(seat).is_some_and(|it| it.penalty_since.is_some());
        match (burst, request) {
            (Some(burst), _) if burst.revocation.is_some() => ParticipantState::Revoked,
            (Some(burst), _) if burst.awaited_sequence.is_none() => ParticipantState::Talking,
            _ if self.is_heard(seat) => ParticipantState::Releasing,
            (_, Some(request)) if request.is_approved() => ParticipantState::Queued,
            (_, Some(_)) => ParticipantState::AwaitingModerator,
            _ if is_penalized => ParticipantState::RetryAfter,
            _ => ParticipantState::Listening,
        }
    }

    pub fn describe(&self, now: Moment, id_of: impl Fn(Seat) -> Id) -> model::Floor {
        let SessionStatus { state, talkers, .. } = self.summarize(&id_of);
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
