//! A floor as it is stored: the talker, the queue, and the few members that are not at rest.
//!
//! This is part of the stored format, with every type that it holds.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::burst::Burst;
use super::members::{Awareness, Member, Offence};
use super::queue::Entry;
use super::speech::EndedBurst;
use super::{Closure, Floor, Idle, Repeat, Rights, Seat, State};
use crate::model::{Session, millis};
use crate::time::{Moment, Shift};

/// Stragglers of a burst that ended longer ago are not worth storing.
const RECENT: Duration = Duration::from_secs(60);

/// More Taken and Idle than are sent without the floor being saved, so that their numbers go forward.
const UNSAVED_MESSAGES: u16 = 8192;

/// Long enough for a packet of the longest usual length, once a balancer has turned to this node.
const BENEFIT_OF_THE_DOUBT: Duration = Duration::from_millis(300);

/// Whether saved state is the very last, or some of what followed it may have been lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    Exact,
    Stale,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedFloor {
    state: State,
    bursts: Vec<Burst>,
    queue: Vec<(Entry, Vec<u8>)>,
    members: Vec<Standing>,
    closing: Vec<(u32, Closure, Repeat)>,
    last_ticket: u32,
    grants: u16,
    sequence: u16,
    delayed: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Standing {
    seat: Seat,
    penalty_since: Option<Moment>,
    offence: Option<Offence>,
    last_burst: Option<EndedBurst>,
    watches_queue: bool,
}

impl SavedFloor {
    /// Every seat that it refers to.
    pub fn seats(&self) -> impl Iterator<Item = Seat> {
        let queued = self.queue.iter().map(|(entry, _)| entry.seat);
        let members = self.members.iter().map(|member| member.seat);
        let playing_out = match self.state {
            State::PlayingOut { talker, .. } => Some(talker),
            _ => None,
        };
        self.bursts.iter().map(|burst| burst.talker).chain(playing_out).chain(queued).chain(members)
    }
}

impl Repeat {
    fn shift(&mut self, shift: Shift) {
        shift.apply([&mut self.last_sent]);
    }
}

impl Burst {
    fn moved(mut self, shift: Shift, talker: Seat) -> Self {
        shift.apply(
            self.speaking_since.iter_mut().chain([&mut self.granted_at, &mut self.heard_at]),
        );
        let repeats = self.granted_repeat.iter_mut().chain(&mut self.taken_repeat);
        repeats.for_each(|repeat| repeat.shift(shift));
        if let Some(revocation) = &mut self.revocation {
            shift.apply([&mut revocation.since, &mut revocation.repeat.last_sent]);
        }
        Self { talker, ..self }
    }
}

impl State {
    fn moved(mut self, shift: Shift, seat_now: impl Fn(Seat) -> Option<Seat>) -> Option<Self> {
        match &mut self {
            Self::Idle(Idle { inactive_since, repeat }) => {
                shift.apply(inactive_since);
                repeat.iter_mut().for_each(|repeat| repeat.shift(shift));
            }
            Self::Taken => {}
            Self::PlayingOut { talker, since, .. } => {
                *talker = seat_now(*talker)?;
                shift.apply([since]);
            }
        }
        Some(self)
    }
}

impl Floor {
    pub fn save(&self, now: Moment) -> SavedFloor {
        let standing = |seat| {
            let &Member { penalty_since, offence, last_burst, watches_queue, .. } =
                self.members.get(seat)?;
            let last_burst = last_burst.filter(|burst| now.since(burst.at) < RECENT);
            let stands_out = penalty_since.is_some()
                || offence.is_some()
                || last_burst.is_some()
                || watches_queue;
            stands_out.then_some(Standing {
                seat,
                penalty_since,
                offence,
                last_burst,
                watches_queue,
            })
        };
        let moderation = self.moderation.as_deref();
        let reason = |seat| moderation.map_or(Vec::new(), |it| it.reason(seat).to_vec());
        SavedFloor {
            state: self.state.clone(),
            queue: self.queue.entries().iter().map(|&entry| (entry, reason(entry.seat))).collect(),
            members: Seat::first(self.members.span()).filter_map(standing).collect(),
            closing: moderation.map_or(Vec::new(), |it| it.closing.clone()),
            last_ticket: self.last_ticket,
            bursts: self.bursts.to_vec(),
            grants: self.grants,
            sequence: self.sequence,
            delayed: self.delayed,
        }
    }

    /// A floor whose members all know its state, and which has yet to [`resume`](Self::resume).
    pub fn with_members(now: Moment, members: impl Iterator<Item = (Seat, Rights)>) -> Self {
        let mut floor = Self::new(now);
        for (seat, rights) in members {
            floor.add_member(seat, rights);
            floor.members[seat].awareness = Awareness::Told;
        }
        floor
    }

    /// Carries on from `saved`, without whoever has no seat now. The moderator must have been set.
    pub fn resume(
        &mut self,
        saved: SavedFloor,
        (now, shift, freshness): (Moment, Shift, Freshness),
        seat_now: impl Fn(Seat) -> Option<Seat>,
    ) {
        let members = self.members.clone();
        let seat_now = |seat| seat_now(seat).filter(|&seat| members.get(seat).is_some());
        let talkers = saved.bursts.len();
        let moved = |burst: Burst| seat_now(burst.talker).map(|talker| burst.moved(shift, talker));
        self.bursts.extend(saved.bursts.into_iter().filter_map(moved));
        let state =
            saved.state.moved(shift, seat_now).filter(|_| talkers == 0 || !self.bursts.is_empty());
        let talker_is_gone = state.is_none() || self.bursts.len() < talkers;
        self.state = state.unwrap_or(State::Idle(Idle { inactive_since: Some(now), repeat: None }));
        (self.last_ticket, self.grants, self.sequence) =
            (saved.last_ticket, saved.grants, saved.sequence);
        self.delayed = saved.delayed && !talker_is_gone;

        for (mut entry, reason) in saved.queue {
            let Some(seat) = seat_now(entry.seat) else { continue };
            shift.apply([&mut entry.asked_at, &mut entry.arrived_at]);
            entry.referral.iter_mut().for_each(|repeat| repeat.shift(shift));
            self.queue.insert(Entry { seat, ..entry });
            self.set_reason(seat, &reason);
        }
        for mut standing in saved.members {
            let Some(seat) = seat_now(standing.seat) else { continue };
            shift.apply(&mut standing.penalty_since);
            shift.apply(standing.offence.as_mut().map(|offence| &mut offence.revoke.last_sent));
            shift.apply(standing.last_burst.as_mut().map(|burst| &mut burst.at));
            let Standing { penalty_since, offence, last_burst, watches_queue, .. } = standing;
            let member = &mut self.members[seat];
            *member = Member { penalty_since, offence, last_burst, watches_queue, ..*member };
        }
        if let Some(moderation) = &mut self.moderation {
            moderation.closing.extend(saved.closing);
            moderation.closing.iter_mut().for_each(|(.., repeat)| repeat.shift(shift));
        }
        self.sweep_by(now);
        if freshness == Freshness::Stale {
            self.allow_for_absence(now);
        }
        if talker_is_gone {
            self.announce_again();
        }
    }

    /// After a stale restore, a talker may be one that had finished. Unless it is soon heard, T20
    /// sends it Granted, which its client gives back. Otherwise everyone would wait for T1.
    pub fn doubt_talkers(&mut self, now: Moment, rules: &Session) {
        let last_sent = now + BENEFIT_OF_THE_DOUBT - millis(rules.timers.t20_ms);
        for burst in self.bursts.iter_mut().filter(|burst| burst.revocation.is_none()) {
            let can_answer = self.members[burst.talker].rights.floor_control;
            let may_be_talking = can_answer && burst.awaited_sequence.is_none();
            burst.granted_repeat = may_be_talking.then_some(Repeat::first(last_sent));
        }
    }

    pub fn excuse_silence(&mut self, now: Moment) {
        self.bursts.iter_mut().for_each(|burst| burst.heard_at = now);
    }

    /// Nobody could be heard while the node was away, and some may have missed the last Taken.
    fn allow_for_absence(&mut self, now: Moment) {
        self.sequence = self.sequence.wrapping_add(UNSAVED_MESSAGES);
        match &mut self.state {
            State::Idle(idle) => {
                *idle = Idle { inactive_since: idle.inactive_since.and(Some(now)), repeat: None };
            }
            State::Taken => {
                self.excuse_silence(now);
                self.announce_again();
            }
            State::PlayingOut { .. } => {}
        }
    }
}
