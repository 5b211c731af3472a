//! A floor as it is stored: the talker, the queue, and the few members that are not at rest.
//!
//! This is part of the stored format, with every type that it holds.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::members::{Awareness, Member, Offence};
use super::queue::Entry;
use super::speech::EndedBurst;
use super::{Closure, Floor, Idle, Repeat, Rights, Seat, State};
use crate::time::{Moment, Shift};

/// Stragglers of a burst that ended longer ago are not worth storing.
const RECENT: Duration = Duration::from_secs(60);

/// Whether saved state is the very last, or some of what followed it may have been lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    Exact,
    Stale,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedFloor {
    state: State,
    queue: Vec<(Entry, Vec<u8>)>,
    members: Vec<Standing>,
    closing: Vec<(u32, Closure, Repeat)>,
    last_ticket: u32,
    bursts: u16,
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
        self.state.talker().into_iter().chain(queued).chain(members)
    }
}

impl Repeat {
    fn shift(&mut self, shift: Shift) {
        shift.apply([&mut self.last_sent]);
    }
}

impl State {
    fn talker(&self) -> Option<Seat> {
        match self {
            Self::Idle(_) => None,
            Self::Taken(burst) => Some(burst.talker),
            Self::PlayingOut { talker, .. } => Some(*talker),
        }
    }

    fn moved(mut self, shift: Shift, seat_now: impl Fn(Seat) -> Option<Seat>) -> Option<Self> {
        match &mut self {
            Self::Idle(Idle { inactive_since, repeat }) => {
                shift.apply(inactive_since);
                repeat.iter_mut().for_each(|repeat| repeat.shift(shift));
            }
            Self::Taken(burst) => {
                burst.talker = seat_now(burst.talker)?;
                shift.apply(burst.speaking_since.iter_mut().chain([&mut burst.heard_at]));
                let repeats = burst.granted_repeat.iter_mut().chain(&mut burst.taken_repeat);
                repeats.for_each(|repeat| repeat.shift(shift));
                if let Some(revocation) = &mut burst.revocation {
                    shift.apply([&mut revocation.since, &mut revocation.repeat.last_sent]);
                }
            }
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
            bursts: self.bursts,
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
        let state = saved.state.moved(shift, seat_now);
        let talker_is_gone = state.is_none();
        self.state = state.unwrap_or(State::Idle(Idle { inactive_since: Some(now), repeat: None }));
        (self.last_ticket, self.bursts) = (saved.last_ticket, saved.bursts);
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

    pub fn excuse_silence(&mut self, now: Moment) {
        if let State::Taken(burst) = &mut self.state {
            burst.heard_at = now;
        }
    }

    /// Nobody could be heard while the node was away, and some may have missed the last Taken.
    fn allow_for_absence(&mut self, now: Moment) {
        match &mut self.state {
            State::Idle(idle) => {
                *idle = Idle { inactive_since: idle.inactive_since.and(Some(now)), repeat: None };
            }
            State::Taken(burst) => {
                burst.heard_at = now;
                self.announce_again();
            }
            State::PlayingOut { .. } => {}
        }
    }
}
