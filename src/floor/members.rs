//! Joining, leaving and changing rights, in every state (User Plane 6.4.5.1.1).

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::speech::EndedBurst;
use super::{Closure, Floor, Repeat, Seat, State, Turn};
use crate::model::{
    BurstEnd, DenyCause, DequeueCause, Hearing, Protocol, Rank, RevokeCause, Session,
};
use crate::room::extend_to;
use crate::time::Moment;

/// What was negotiated for a member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rights {
    pub protocol: Protocol,
    /// 0 is listen only.
    pub max_priority: u8,
    pub rank: Rank,
    /// It may be the overriding talker of a dual floor.
    pub overrides: bool,
    pub hears: Hearing,
    /// It is told of every talker of a multi-talker group, and not just of one.
    pub follows_all_talkers: bool,
    pub queuing: bool,
    pub timestamps: bool,
    pub request_for_others: bool,
    /// It sends and receives floor messages. Without them, it talks by an operator or by its audio.
    pub floor_control: bool,
}

#[derive(Debug, Clone)]
pub(super) struct Member {
    pub rights: Rights,
    /// When T9 started: the state `waiting MB_Revoke`.
    pub penalty_since: Option<Moment>,
    /// The state `not permitted but sends media`.
    pub offence: Option<Offence>,
    pub last_burst: Option<EndedBurst>,
    /// It asked for its place, and is told of changes until its request leaves the queue.
    pub watches_queue: bool,
    pub awareness: Awareness,
    /// The last round of bulletins that it needs nothing from.
    pub informed_in: u32,
}

/// What a member knows of the floor's present state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Awareness {
    Untold,
    Told,
    /// It has acknowledged the Taken of this burst.
    Acknowledged,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Offence {
    pub revoke: Repeat,
    /// Media has come since the last Revoke.
    pub continues: bool,
}

/// The members, by seat. Indexing an empty seat is a bug: seats come from the session's roster.
#[derive(Debug, Clone, Default)]
pub(super) struct Members {
    seats: Vec<Option<Member>>,
    count: usize,
}

impl Members {
    pub fn count(&self) -> usize {
        self.count
    }

    /// One past the highest seat.
    pub fn span(&self) -> usize {
        self.seats.len()
    }

    pub fn get(&self, seat: Seat) -> Option<&Member> {
        self.seats.get(seat.index())?.as_ref()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Member> {
        self.seats.iter_mut().flatten()
    }

    fn insert(&mut self, seat: Seat, member: Member) {
        extend_to(&mut self.seats, seat.index() + 1, None);
        self.seats[seat.index()] = Some(member);
        self.count += 1;
    }

    fn remove(&mut self, seat: Seat) {
        self.seats[seat.index()] = None;
        self.count -= 1;
    }
}

impl Index<Seat> for Members {
    type Output = Member;

    fn index(&self, seat: Seat) -> &Member {
        self.get(seat).expect("the seat is a member's")
    }
}

impl IndexMut<Seat> for Members {
    fn index_mut(&mut self, seat: Seat) -> &mut Member {
        self.seats[seat.index()].as_mut().expect("the seat is a member's")
    }
}

impl Floor {
    /// Makes room for as many talkers as the rules allow.
    pub fn reserve_talkers(&mut self, rules: &Session) {
        let most = usize::from(rules.max_talkers) + usize::from(rules.dual_floor);
        self.bursts.reserve_exact(most.saturating_sub(self.bursts.len()));
    }

    pub fn has_member(&self, seat: Seat) -> bool {
        self.members.get(seat).is_some()
    }

    /// Adds a member and tells it the state. Originators, invitees, chat members and those who
    /// rejoin differ only in whether joining is an `implicit_request`.
    pub fn join(&mut self, turn: &mut Turn, seat: Seat, rights: Rights, implicit_request: bool) {
        self.add_member(seat, rights);
        self.reserve_talkers(turn.rules);

        // An originator may have been waiting for this first invitee (6.4.4.1.1).
        self.grant_waiting(turn);
        let asks = implicit_request && rights.floor_control;
        if let (1, State::Idle(idle)) = (self.members.count(), &mut self.state) {
            // T7 starts afresh for the first member, unless that waits for a grant.
            idle.repeat = (!asks).then_some(Repeat::first(turn.now));
        }
        if asks {
            // Joining never pre-empts (case 4 and its note).
            let priority = rights.max_priority.min(turn.rules.pre_emptive_priority() - 1);
            return self.implicit_request(turn, seat, priority);
        }
        self.tell_state(turn, seat);
    }

    pub(super) fn add_member(&mut self, seat: Seat, rights: Rights) {
        let member = Member {
            rights,
            penalty_since: None,
            offence: None,
            last_burst: None,
            watches_queue: false,
            awareness: Awareness::Untold,
            informed_in: self.round.number(),
        };
        self.round.widen((seat.index() + 1).saturating_sub(self.members.span()));
        self.members.insert(seat, member);
        self.queue.reserve(self.members.count());
        if let Some(moderation) = &mut self.moderation {
            moderation.reserve(self.members.span());
        }
    }

    pub fn leave(&mut self, turn: &mut Turn, seat: Seat) {
        self.dequeue(turn, seat, DequeueCause::Left, Closure::Cancelled);
        self.moderator_left(turn, seat);
        self.members.remove(seat);

        if self.members.count() == 1 {
            self.deny_queued(turn, DenyCause::Alone, |_, _| true);
        }
        if self.is_heard(seat) {
            self.end_burst(turn, seat, BurstEnd::Left);
        }
        if self.members.count() == 1 {
            self.revoke_all(turn, RevokeCause::Alone);
        }
    }

    /// Applies newly negotiated rights to whatever the member is doing.
    pub fn set_rights(&mut self, turn: &mut Turn, seat: Seat, rights: Rights) {
        if self.member(seat).rights != rights {
            self.take_rights(turn, seat, rights);
            self.fit_talkers(turn);
            self.deny_those_who_cannot_wait(turn);
            self.pre_empt_if_due(turn);
        }
    }

    /// The same for one of many, leaving who gives way to [`rules_changed`](Self::rules_changed).
    pub fn take_rights(&mut self, turn: &mut Turn, seat: Seat, rights: Rights) {
        let former = std::mem::replace(&mut self.members[seat].rights, rights);
        if former == rights {
            return;
        }
        if !rights.floor_control {
            self.members[seat].offence = None;
        }
        self.burst_of(seat).into_iter().for_each(|burst| burst.protocol = rights.protocol);
        let view = |it: Rights| (it.hears, it.follows_all_talkers);
        // The last Taken to one that followed every talker may name one who has since stopped.
        let may_be_misled =
            self.bursts.len() > 1 || (former.follows_all_talkers && !self.is_idle());
        if may_be_misled && view(rights) != view(former) {
            self.tell_state(turn, seat);
        }
        if rights.rank != former.rank {
            self.burst_of(seat).into_iter().for_each(|burst| burst.rank = rights.rank);
            if let Some(index) = self.queue.index_of(seat) {
                self.queue.update(index, |entry| entry.rank = rights.rank);
            }
        }
        if rights.max_priority == 0 {
            self.deny_queued(turn, DenyCause::ListenOnly, |entry, _| entry.seat == seat);
            return self.revoke(turn, seat, RevokeCause::NoPermission);
        }
        // Otherwise a priority above the maximum is one that somebody else gave, and it stands.
        if rights.max_priority < former.max_priority {
            if let Some(burst) = self.burst_of(seat) {
                burst.priority = burst.priority.min(rights.max_priority);
            }
            if self.cap_queued_priority(turn, seat, rights.max_priority) {
                return;
            }
        }
        if let Some(index) = self.queue.index_of(seat).filter(|_| rights.rank != former.rank) {
            self.report_place(turn, index);
        }
    }
}
