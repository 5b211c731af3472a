//! Requests while they wait: telling of their places, and taking them out without a grant.

use super::denial::deny;
use super::queue::{Entry, Stage};
use super::{Closure, Floor, Notice, Seat, Turn};
use crate::model::{DenyCause, DequeueCause, EventKind, Protocol};

impl Floor {
    pub fn queue_len(&self) -> usize {
        self.queue.entries().len()
    }

    /// Who waits, from the head of the queue.
    pub fn queued(&self, index: usize) -> Option<Seat> {
        self.queue.entries().get(index).map(|entry| entry.seat)
    }

    pub fn is_queued(&self, seat: Seat) -> bool {
        self.queue.index_of(seat).is_some()
    }

    /// The entry at `index` has just entered the queue or changed its priority.
    pub(super) fn report_queued(&mut self, turn: &mut Turn, index: usize) {
        self.report_place(turn, index);
        if self.member(self.queue.entries()[index].seat).rights.queuing {
            self.tell_place(turn, index);
        }
    }

    /// The same without a word to the member.
    pub(super) fn report_place(&self, turn: &mut Turn, index: usize) {
        let Entry { seat, priority, stage, .. } = self.queue.entries()[index];
        if stage != Stage::Unconfirmed {
            turn.sink.report(Some(seat), EventKind::Queued { priority, position: index + 1 });
        }
    }

    pub(super) fn tell_place(&mut self, turn: &mut Turn, index: usize) {
        let place = self.queue.place(index, turn.rules.queue.positions);
        let entry = self.queue.entry_mut(index);
        entry.told = place;
        turn.sink.tell(entry.seat, Notice::QueueStatus(place));
    }

    pub fn queue_status_request(&mut self, turn: &mut Turn, seat: Seat) {
        self.members[seat].watches_queue = true;
        match self.queue.index_of(seat) {
            Some(index) => self.tell_place(turn, index),
            None => turn.sink.tell(seat, Notice::QueueStatus(None)),
        }
    }

    /// One member cancels the request of another, or its own. Returns whether there was one.
    pub fn cancel_request(&mut self, turn: &mut Turn, by: Seat, seat: Seat) -> bool {
        let cancelled = self.dequeue(turn, seat, DequeueCause::Cancelled, Closure::Cancelled);
        if cancelled && seat != by {
            match self.member(seat).rights.protocol {
                Protocol::Mcptt => turn.sink.tell(seat, Notice::Cancelled),
                Protocol::Poc => self.tell_of_removal(turn, seat),
            }
        }
        cancelled
    }

    pub(super) fn tell_of_removal(&self, turn: &mut Turn, seat: Seat) {
        if self.member(seat).rights.queuing {
            turn.sink.tell(seat, Notice::QueueStatus(None));
        }
        // A queued client leaves that state on Deny, but need not on Queue Status (6.2.1.6).
        turn.sink.tell(seat, Notice::Deny { cause: DenyCause::Rejected, phrase: b"" });
    }

    /// Takes the member's request out of the queue, if it has one. The member is not told.
    pub(super) fn dequeue(
        &mut self,
        turn: &mut Turn,
        seat: Seat,
        cause: DequeueCause,
        closure: Closure,
    ) -> bool {
        let Some(index) = self.queue.index_of(seat) else { return false };
        let entry = self.queue.remove(index);
        self.members[seat].watches_queue = false;
        self.set_reason(seat, b"");
        turn.sink.report(Some(seat), EventKind::Dequeued { cause });
        self.close_ticket(turn, entry.ticket, closure);
        true
    }

    /// Dequeues and denies each request that `doomed` picks.
    pub(super) fn deny_queued(
        &mut self,
        turn: &mut Turn,
        cause: DenyCause,
        doomed: impl Fn(&Entry, &Self) -> bool,
    ) {
        while let Some(index) = self.queue.find(|entry| doomed(entry, self)) {
            let seat = self.queue.entries()[index].seat;
            self.dequeue(turn, seat, DequeueCause::Denied, Closure::Rejected);
            deny(turn, seat, cause, b"");
        }
    }

    /// A member without queuing waits for a talker only while that talker is being pre-empted.
    pub(super) fn deny_those_who_cannot_wait(&mut self, turn: &mut Turn) {
        let rules = turn.rules;
        if self.has_room(rules) {
            return;
        }
        self.deny_queued(turn, DenyCause::Taken, |entry, floor| {
            let can_wait = floor.member(entry.seat).rights.queuing || entry.stage == Stage::Forced;
            !can_wait && floor.outranked_by(rules, entry.precedence()) == 0
        });
    }

    /// Returns whether `seat` has a request that was above `max_priority`.
    pub(super) fn cap_queued_priority(
        &mut self,
        turn: &mut Turn,
        seat: Seat,
        max_priority: u8,
    ) -> bool {
        let above_cap = |entry: &Entry| entry.seat == seat && entry.priority > max_priority;
        let Some(index) = self.queue.find(above_cap) else { return false };
        let index = self.queue.update(index, |entry| {
            entry.priority = max_priority;
            entry.requested_priority = entry.requested_priority.min(max_priority);
        });
        if self.queue.entries()[index].stage != Stage::Unconfirmed {
            self.report_queued(turn, index);
        }
        true
    }
}
