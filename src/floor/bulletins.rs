//! Messages to many members: Taken, Idle, and changes of place in the queue.
//!
//! They are not stored. The floor remembers only whom it has yet to visit and tells each what is
//! true by then, so a bulletin is never stale and a backlog of them takes no memory.

use super::burst::Burst;
use super::members::Awareness;
use super::{Floor, Notice, Seat, State, Taken, Turn};
use crate::model::{Hearing, Protocol, QueueUpdates, Session};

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
            if !needs_none && let Some(notice) = self.state_for(rules, seat) {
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

    /// One of several talkers has stopped. Taken is for that one, and for those who follow only the
    /// lead, if that has changed.
    pub(super) fn announce_fewer_talkers(
        &mut self,
        turn: &mut Turn,
        gone: Seat,
        lead_changed: bool,
    ) {
        let former_round = self.round.number;
        let is_under_way = self.round.remaining > 0;
        self.announce_again();
        for seat in Seat::first(self.members.span()).filter(|&seat| seat != gone) {
            let Some(member) = self.members.get(seat) else { continue };
            let knew = !is_under_way || member.informed_in == former_round;
            if knew && (member.rights.follows_all_talkers || !lead_changed) {
                self.mark_informed(seat);
            } else {
                self.members[seat].awareness = Awareness::Untold;
            }
        }
        if self.has_member(gone) {
            self.members[gone].awareness = Awareness::Untold;
        }
        turn.sink.state_changed();
    }

    /// What the messages say of the call has changed, so everyone is told the state anew.
    pub fn announce_call(&mut self, turn: &mut Turn) {
        let is_granted =
            |burst: &&Burst| burst.revocation.is_none() && burst.protocol == Protocol::Mcptt;
        for burst in self.bursts.iter().filter(is_granted) {
            turn.sink.tell(burst.talker, burst.notice(turn.rules, turn.now));
        }
        self.announce_new_state(turn);
    }

    pub(super) fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }

    pub(super) fn announce_again(&mut self) {
        self.next_sequence();
        self.round.start(self.members.span());
    }

    /// Tells one member whether the floor is idle or taken.
    pub(super) fn tell_state(&mut self, turn: &mut Turn, seat: Seat) {
        let everyone_waits = self.round.remaining == self.members.span();
        if self.is_idle() && everyone_waits && turn.sink.holds_bulletins() {
            // Sent now, Idle would overtake the last of the burst. The round will bring it.
            self.members[seat].informed_in = self.round.number.wrapping_sub(1);
            return;
        }
        self.next_sequence();
        if let Some(notice) = self.state_for(turn.rules, seat) {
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
        if !self.is_idle() && self.member(seat).awareness == Awareness::Told {
            self.members[seat].awareness = Awareness::Acknowledged;
        }
    }

    /// Tells a member that has moved to another address all that it may have missed.
    pub fn brief(&mut self, turn: &mut Turn, seat: Seat) {
        match self.burst_of(seat) {
            Some(burst) if burst.awaited_sequence.is_some() => {}
            Some(burst) => turn.sink.tell(seat, burst.notice(turn.rules, turn.now)),
            None => self.tell_state(turn, seat),
        }
        let told_of = self.queue.find(|entry| entry.seat == seat && entry.told.is_some());
        if let Some(index) = told_of.filter(|_| self.member(seat).rights.queuing) {
            self.tell_place(turn, index);
        }
    }

    fn state_for(&self, rules: &Session, seat: Seat) -> Option<Notice<'static>> {
        let member = self.member(seat);
        let rights = member.rights;
        let mut regular = self.bursts.iter().filter(|it| !it.overrides).map(|it| it.talker);
        let overriding = self.overriding().map(|burst| burst.talker);
        let overriding = overriding.filter(|_| rights.hears != Hearing::Overridden);
        let follows_all = rights.follows_all_talkers && rules.max_talkers > 1;
        let talker = match self.state {
            State::Idle(_) => None,
            State::PlayingOut { talker, .. } => Some(talker).filter(|&talker| talker != seat),
            State::Taken => {
                let talker = overriding.or(if follows_all {
                    regular.next_back()
                } else {
                    regular.next()
                })?;
                // To any other talker, Taken would say that its own burst is over.
                let can_take_it =
                    follows_all || (overriding.is_some() && rights.protocol == Protocol::Mcptt);
                Some(
                    Some(talker)
                        .filter(|&talker| talker != seat && (can_take_it || !self.permits(seat)))?,
                )
            }
        };
        match talker {
            Some(talker) => Some(self.taken(seat, talker)),
            // Idle would invite a request that can only be denied.
            None if member.penalty_since.is_some() => None,
            None => Some(Notice::Idle { sequence: self.sequence, of_override: false }),
        }
    }

    pub(super) fn taken(&self, seat: Seat, talker: Seat) -> Notice<'static> {
        Notice::Taken(Taken {
            talker,
            overrides: self.voice_of(talker).overrides,
            talkers: self.talkers(),
            sequence: self.sequence,
            may_request: self.member(seat).rights.max_priority > 0,
        })
    }
}
