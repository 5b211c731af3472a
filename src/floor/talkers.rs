//! Who has the floor when several may: a multi-talker group, or a dual floor (TS 24.380 clauses
//! 6.3.4.4.7a and 6.3.6). With one talker, each rule here is the plain one.

use super::burst::{Burst, Occasion};
use super::queue::{Entry, Stage};
use super::{Floor, Notice, Rights, Seat, State, Turn};
use crate::model::{
    BurstEnd, DenyCause, Hearing, MAX_TALKERS, Protocol, Rank, RevokeCause, Session,
};

/// What orders requests and bursts.
pub(super) type Precedence = (Rank, u8);

/// The seats that have the floor, in the order in which they got it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Talkers {
    seats: [Seat; MAX_TALKERS as usize + 1],
    len: usize,
}

impl Talkers {
    pub fn as_slice(&self) -> &[Seat] {
        &self.seats[..self.len]
    }
}

/// A talker's place among the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Voice {
    /// Tells its burst from those before and beside it.
    pub burst: u16,
    /// It is the one for listeners who take a single stream.
    pub leads: bool,
    pub overrides: bool,
    pub is_overridden: bool,
    /// It is the one for those who take a single stream and are not to hear an override.
    pub leads_the_rest: bool,
}

impl Floor {
    /// Whose speech a listener gets who takes one stream: the overriding talker's, or the first's.
    pub fn talker(&self) -> Option<Seat> {
        match self.state {
            State::PlayingOut { talker, .. } => Some(talker),
            _ => self.overriding().or(self.bursts.first()).map(|burst| burst.talker),
        }
    }

    pub fn talkers(&self) -> Talkers {
        let mut talkers = Talkers { seats: [Seat(0); _], len: 0 };
        let playing_out = self.talker().filter(|_| self.bursts.is_empty());
        let seats = self.bursts.iter().map(|burst| burst.talker).chain(playing_out);
        for (slot, seat) in talkers.seats.iter_mut().zip(seats) {
            (*slot, talkers.len) = (seat, talkers.len + 1);
        }
        talkers
    }

    /// Whether `seat` has permission to send. A talker whose burst is being played out has not.
    pub fn permits(&self, seat: Seat) -> bool {
        self.bursts.iter().any(|burst| burst.talker == seat)
    }

    /// Whether the listeners are being given its speech.
    pub(super) fn is_heard(&self, seat: Seat) -> bool {
        self.permits(seat) || self.talker() == Some(seat)
    }

    pub fn voice_of(&self, seat: Seat) -> Voice {
        let burst = self.bursts.iter().find(|burst| burst.talker == seat);
        Voice {
            burst: burst.map_or(self.grants, |burst| burst.number),
            leads: self.talker() == Some(seat),
            overrides: burst.is_some_and(|burst| burst.overrides),
            is_overridden: self.overriding().is_some_and(|other| other.talker != seat),
            leads_the_rest: self.regular().next().is_none_or(|first| first.talker == seat),
        }
    }

    pub(super) fn burst_of(&mut self, seat: Seat) -> Option<&mut Burst> {
        self.bursts.iter_mut().find(|burst| burst.talker == seat)
    }

    pub(super) fn overriding(&self) -> Option<&Burst> {
        self.bursts.iter().find(|burst| burst.overrides)
    }

    fn regular(&self) -> impl DoubleEndedIterator<Item = &Burst> {
        self.bursts.iter().filter(|burst| !burst.overrides)
    }

    /// Whether another talker can be granted. Speech that is being kept for later has room for no other.
    pub(super) fn has_room(&self, rules: &Session) -> bool {
        let most = if self.delayed { 1 } else { usize::from(rules.max_talkers) };
        !matches!(self.state, State::PlayingOut { .. }) && self.regular().count() < most
    }

    /// Whether `seat` may talk over those who have the floor.
    pub(super) fn can_override(&self, rules: &Session, seat: Seat) -> bool {
        let is_open = rules.dual_floor && !self.delayed && self.overriding().is_none();
        is_open && self.member(seat).rights.overrides
    }

    /// Each talker that can be pre-empted, latest first, and whether it is being revoked already.
    fn holders(&self) -> impl DoubleEndedIterator<Item = (Seat, Precedence, bool)> {
        let playing_out = match self.state {
            State::PlayingOut { talker, rank, priority, .. } => {
                Some((talker, (rank, priority), false))
            }
            _ => None,
        };
        let holder = |it: &Burst| (it.talker, (it.rank, it.priority), it.revocation.is_some());
        self.regular().rev().map(holder).chain(playing_out)
    }

    /// How many of the talkers a request does not wait for (User Plane 6.4.3.3.6).
    pub(super) fn outranked_by(&self, rules: &Session, request: Precedence) -> usize {
        self.holders().filter(|&(_, held, _)| outranks(rules, request, held)).count()
    }

    /// Revokes a talker for each request at the head of the queue that does not wait.
    pub(super) fn pre_empt_if_due(&mut self, turn: &mut Turn) {
        while let Some((talker, cause)) = self.next_to_give_way(turn.rules) {
            self.revoke(turn, talker, cause);
        }
    }

    fn next_to_give_way(&self, rules: &Session) -> Option<(Seat, RevokeCause)> {
        let leaving = self.holders().filter(|&(.., is_revoked)| is_revoked).count();
        let next: &Entry =
            self.queue.entries().iter().filter(|it| it.is_approved()).nth(leaving)?;
        let staying = self.holders().filter(|&(.., is_revoked)| !is_revoked);
        // Cutting in replaces whoever has talked longest; otherwise the newest of equals gives way.
        let (talker, held, _) = match rules.audio_cut_in {
            true => staying.rev().min_by_key(|&(_, (rank, _), _)| rank),
            false => staying.min_by_key(|&(_, held, _)| held),
        }?;
        if next.stage == Stage::Forced {
            return Some((talker, RevokeCause::Operator));
        }
        outranks(rules, next.precedence(), held).then_some((talker, RevokeCause::PreEmpted))
    }

    /// A talker has stopped where there can be several. Messages say so to those who follow them all.
    pub(super) fn announce_departure(&mut self, turn: &mut Turn, gone: &Burst) {
        let notice = match gone.overrides {
            true => Notice::Idle { sequence: self.next_sequence(), of_override: true },
            false if turn.rules.max_talkers > 1 => Notice::TalkerLeft { talker: gone.talker },
            false => return,
        };
        for seat in Seat::first(self.members.span()) {
            let is_for = |rights: Rights| match gone.overrides {
                true => {
                    let knew_of_it = rights.hears != Hearing::Overridden || seat == gone.talker;
                    knew_of_it && rights.protocol == Protocol::Mcptt
                }
                false => rights.follows_all_talkers,
            };
            if self.members.get(seat).is_some_and(|it| it.rights.floor_control && is_for(it.rights))
            {
                turn.sink.tell(seat, notice);
            }
        }
    }

    /// The room that a request has made by pre-empting `gone` is not the overriding talker's to take.
    pub(super) fn grant_pre_emptor(&mut self, turn: &mut Turn, gone: &Burst) {
        let (rules, held) = (turn.rules, (gone.rank, gone.priority));
        let pre_empts =
            |it: &Entry| it.stage == Stage::Forced || outranks(rules, it.precedence(), held);
        if self.overriding().is_some()
            && self.has_room(rules)
            && let Some(index) = self.queue.find(Entry::is_approved)
            && pre_empts(&self.queue.entries()[index])
        {
            let request = self.queue.remove(index);
            self.grant(turn, request, Occasion::FromQueue);
        }
    }

    /// Leaves no more talkers than the rules allow. Those who are too many get no grace time, since
    /// listeners may no longer be able to mix them.
    pub(super) fn fit_talkers(&mut self, turn: &mut Turn) {
        while self.regular().count() > usize::from(turn.rules.max_talkers)
            && let Some((talker, ..)) =
                self.holders().min_by_key(|&(_, held, is_revoked)| (!is_revoked, held))
        {
            self.revoke(turn, talker, RevokeCause::Operator);
            if self.permits(talker) {
                self.end_burst(turn, talker, BurstEnd::Revoked);
            }
        }
        if self.end_override(turn.rules) {
            self.announce_new_state(turn);
        }
        if let Some(talker) = self.overriding().map(|burst| burst.talker)
            && !(turn.rules.dual_floor && self.member(talker).rights.overrides)
        {
            self.revoke(turn, talker, RevokeCause::Operator);
        }
    }

    /// A cut-in group has no queue, and those who were waiting did not ask to cut each other off.
    pub fn begin_cut_in(&mut self, turn: &mut Turn) {
        if !self.is_idle() {
            self.deny_queued(turn, DenyCause::Taken, |entry, _| entry.stage == Stage::Approved);
        }
    }

    /// An overriding talker becomes an ordinary one when there is room. Returns whether one did.
    pub(super) fn end_override(&mut self, rules: &Session) -> bool {
        let has_room = self.has_room(rules);
        let overriding = self.bursts.iter_mut().find(|burst| burst.overrides && has_room);
        overriding.map(|burst| burst.overrides = false).is_some()
    }
}

fn outranks(rules: &Session, request: Precedence, held: Precedence) -> bool {
    let ((rank, priority), (held_rank, held_priority)) = (request, held);
    let is_pre_emptive = priority >= rules.pre_emptive_priority() && priority > held_priority;
    rank > held_rank || (rank == held_rank && (is_pre_emptive || rules.audio_cut_in))
}
