//! Messages to many members: Taken, Idle, and changes of place in the queue.
//!
//! They are not stored. The floor remembers only whom it has yet to visit and tells each what is
//! true by then, so a bulletin is never stale and a backlog of them takes no memory.

use super::{Floor, Notice, Seat, State, Turn};
use crate::model::{QueueUpdates, Session};

/// A visit to every seat.
#[derive(Debug, Clone, Default)]
pub(super) struct Round {
    number: u32,
    next_seat: usize,
    remaining: usize,
}

impl Round {
    pub fn number(&self) -> u32 {
        self.number
    }

    /// A round that interrupts another starts where that one stood, so no seat is starved.
    fn start(&mut self, span: usize) {
        let next_seat = if self.remaining == 0 { 0 } else { self.next_seat };
        *self = Self { number: self.number.wrapping_add(1), next_seat, remaining: span };
    }

    fn next(&mut self, span: usize) -> Option<Seat> {
        self.remaining = self.remaining.checked_sub(1)?;
        let seat = self.next_seat % span;
        self.next_seat = seat + 1;
        u16::try_from(seat).ok().map(Seat)
    }

    /// Seats were added, and a round that has wrapped must pass over them.
    pub fn widen(&mut self, added: usize) {
        if self.remaining > 0 {
            self.remaining += added;
        }
    }
}

impl Floor {
    pub fn has_bulletins(&self) -> bool {
        self.round.remaining > 0 || self.queue.has_changes()
    }

    pub fn next_bulletin(&mut self, rules: &Session) -> Option<(Seat, Notice<'static>)> {
        while let Some(seat) = self.round.next(self.members.span()) {
            let Some(member) = self.members.get(seat) else { continue };
            let needs_none = member.informed_in == self.round.number
                || member.acknowledged
                || !member.rights.floor_control;
            if !needs_none && let Some(notice) = self.state_for(seat) {
                return Some((seat, notice));
            }
        }
        while let Some(index) = self.queue.next_change() {
            let place = self.queue.place(index, rules.queue.positions);
            let entry = self.queue.entry_mut(index);
            let member = &self.members[entry.seat];
            let wanted = member.watches_queue || rules.queue.updates == QueueUpdates::All;
            if wanted && member.rights.queuing && entry.told.is_some() && entry.told != place {
                entry.told = place;
                return Some((entry.seat, Notice::QueueStatus(place)));
            }
        }
        None
    }

    pub(super) fn announce_new_state(&mut self, turn: &mut Turn) {
        self.members.iter_mut().for_each(|member| member.acknowledged = false);
        self.announce_again();
        turn.sink.state_changed();
    }

    pub(super) fn announce_again(&mut self) {
        self.round.start(self.members.span());
    }

    /// Tells one member at once whether the floor is idle or taken.
    pub(super) fn tell_state(&mut self, turn: &mut Turn, seat: Seat) {
        if let Some(notice) = self.state_for(seat) {
            self.members[seat].informed_in = self.round.number;
            turn.sink.tell(seat, notice);
        }
    }

    /// Tells a member that has moved to another address all that it may have missed.
    pub fn brief(&mut self, turn: &mut Turn, seat: Seat) {
        match self.burst_of(seat) {
            Some(burst) if burst.awaited_sequence.is_some() => {}
            Some(burst) => turn.sink.tell(seat, burst.notice(turn.rules)),
            None => self.tell_state(turn, seat),
        }
    }

    fn state_for(&self, seat: Seat) -> Option<Notice<'static>> {
        match (self.talker(), &self.state) {
            (Some(talker), _) if talker != seat => Some(Notice::Taken { talker }),
            (_, State::Taken(_)) => None,
            // Idle would invite a request that can only be denied.
            _ => self.member(seat).penalty_since.is_none().then_some(Notice::Idle),
        }
    }
}
