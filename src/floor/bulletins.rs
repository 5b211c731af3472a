//! Messages to many members: Taken, Idle, and changes of place in the queue.
//!
//! They are not stored. The floor remembers only whom it has yet to visit and tells each what is
//! true by then, so a bulletin is never stale and a backlog of them takes no memory.

use super::members::Awareness;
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
                || member.awareness == Awareness::Acknowledged
                || !member.rights.floor_control;
            if !needs_none && let Some(notice) = self.state_for(seat) {
                self.mark_informed(seat);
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
        self.members.iter_mut().for_each(|member| member.awareness = Awareness::Untold);
        self.announce_again();
        turn.sink.state_changed();
    }

    pub(super) fn announce_again(&mut self) {
        self.round.start(self.members.span());
    }

    /// Tells one member whether the floor is idle or taken.
    pub(super) fn tell_state(&mut self, turn: &mut Turn, seat: Seat) {
        let everyone_waits = self.round.remaining == self.members.span();
        if self.holder().is_none() && everyone_waits && turn.sink.holds_bulletins() {
            // Sent now, Idle would overtake the last of the burst. The round will bring it.
            self.members[seat].informed_in = self.round.number.wrapping_sub(1);
        } else if let Some(notice) = self.state_for(seat) {
            self.mark_informed(seat);
            turn.sink.tell(seat, notice);
        }
    }

    /// The member is being told the present state, so this round can pass it by.
    pub(super) fn mark_informed(&mut self, seat: Seat) {
        let member = &mut self.members[seat];
        member.informed_in = self.round.number;
        member.awareness = member.awareness.max(Awareness::Told);
    }

    /// An Ack from a member that has not been sent this Taken yet is for an earlier one.
    pub fn acknowledge_taken(&mut self, seat: Seat) {
        if self.holder().is_some() && self.member(seat).awareness == Awareness::Told {
            self.members[seat].awareness = Awareness::Acknowledged;
        }
    }

    /// Tells a member that has moved to another address all that it may have missed.
    pub fn brief(&mut self, turn: &mut Turn, seat: Seat) {
        match self.burst_of(seat) {
            Some(burst) if burst.awaited_sequence.is_some() => {}
            Some(burst) => turn.sink.tell(seat, burst.notice(turn.rules)),
            None => self.tell_state(turn, seat),
        }
        let told_of = self.queue.find(|entry| entry.seat == seat && entry.told.is_some());
        if let Some(index) = told_of.filter(|_| self.member(seat).rights.queuing) {
            self.tell_place(turn, index);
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
