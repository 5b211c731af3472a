//! Sessions as they are stored, and as they are handed to a successor.
//!
//! This is the stored format, with every type that it holds. A field that is added needs a default;
//! any other change needs a new version in `store::record`, and a migration.

use std::ops::Bound::{Excluded, Unbounded};

use serde::{Deserialize, Serialize};

use super::journal::Touched;
use super::learning::Learning;
use super::relay::Link;
use super::roster::Participant;
use super::session::{NamedFloor, Session};
use super::trigger::Trigger;
use super::{Desk, Shard};
use crate::floor::{Freshness, SavedFloor, Seat};
use crate::media::{DelayedPacket, SavedLine};
use crate::model::{self, Id};
use crate::sdp::Dialog;
use crate::time::{Moment, Shift};
use crate::wire::NtpTime;

/// Names a record within its session.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Part {
    Head,
    Floors,
    Participant(Id),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    Head(Box<Head>),
    Floors(SavedFloors),
    Participant(Box<SavedParticipant>),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedSession {
    pub id: Id,
    pub head: Box<Head>,
    pub participants: Vec<SavedParticipant>,
    pub floors: Option<SavedFloors>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Head {
    pub(super) settings: model::Session,
    pub(super) ssrc: u32,
    pub(super) last_alias: u32,
}

/// A worker's clock and the wall clock, when a record was made.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Clocks {
    now: Moment,
    /// The wall clock at `Moment::ZERO`, in NTP's format.
    epoch: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedParticipant {
    pub id: Id,
    pub pair: u16,
    pub interface: u8,
    pub(super) clocks: Clocks,
    pub(super) settings: model::Participant,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) extras: Option<Box<SavedExtras>>,
    pub(super) alias: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) link: Option<Link>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedExtras {
    pub given: model::Participant,
    pub dialog: Option<Dialog>,
    pub lines: Vec<Option<SavedLine>>,
    pub learning: Option<Learning>,
    pub trigger: Trigger,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedFloors {
    pub(super) clocks: Clocks,
    /// For a successor, so that upgrades do not put off the session's expiry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) active_at: Option<Moment>,
    /// Seats are given anew when a session is restored.
    pub(super) seats: Vec<(Seat, Id)>,
    pub(super) floors: Vec<SavedNamedFloor>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedNamedFloor {
    pub name: Id,
    pub floor: SavedFloor,
    pub ssrcs: Vec<(Seat, u32)>,
    pub delayed: Vec<DelayedPacket>,
}

/// What a successor lacks of the sessions that were copied for it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Remainder {
    pub ended: Vec<Id>,
    pub replaced: Vec<SavedSession>,
    pub floors: Vec<(Id, SavedFloors)>,
}

impl Clocks {
    /// From the saved clock to this one. The time in between counts, unless it seems to be negative.
    pub fn shift_to(self, present: Self) -> Shift {
        let by_wall_clock = NtpTime(self.epoch).nanos_since(NtpTime(present.epoch));
        Shift(by_wall_clock.min(present.now.as_nanos().saturating_sub(self.now.as_nanos())))
    }
}

impl Desk {
    pub(super) fn clocks(&self, now: Moment) -> Clocks {
        Clocks { now, epoch: self.epoch.0 }
    }
}

impl SavedSession {
    pub fn into_records(self) -> impl Iterator<Item = (Part, Record)> {
        let participant = |it: SavedParticipant| {
            (Part::Participant(it.id.clone()), Record::Participant(Box::new(it)))
        };
        let floors = self.floors.map(|floors| (Part::Floors, Record::Floors(floors)));
        let head = (Part::Head, Record::Head(self.head));
        [head].into_iter().chain(floors).chain(self.participants.into_iter().map(participant))
    }
}

impl Participant {
    pub fn save(&self, clocks: Clocks) -> SavedParticipant {
        let extras = self.extras.as_deref().map(|extras| SavedExtras {
            given: extras.given.clone(),
            dialog: extras.dialog.clone(),
            lines: extras.lines.iter().map(|line| line.as_ref().map(|line| line.save())).collect(),
            learning: extras.learning.clone(),
            trigger: extras.trigger,
        });
        SavedParticipant {
            id: self.id.clone(),
            pair: self.pair,
            interface: self.interface,
            clocks,
            settings: self.settings.clone(),
            extras: extras.map(Box::new),
            alias: self.alias,
            link: Some(self.link).filter(|link| *link != Link::default()),
        }
    }
}

impl Session {
    pub fn save_head(&self) -> Head {
        Head { settings: self.settings.clone(), ssrc: self.ssrc, last_alias: self.last_alias }
    }

    /// A store does without the buffered speech and the SSRCs of those who are not talking.
    pub fn save_floors(&self, clocks: Clocks, freshness: Freshness) -> SavedFloors {
        let is_exact = freshness == Freshness::Exact;
        let save = |NamedFloor { name, floor, ssrcs, delay, .. }: &NamedFloor| {
            let is_wanted =
                |&seat: &Seat| floor.has_member(seat) && (is_exact || floor.permits(seat));
            let seats = Seat::first(ssrcs.len()).filter(is_wanted);
            SavedNamedFloor {
                name: name.clone(),
                floor: floor.save(clocks.now),
                ssrcs: seats.filter_map(|seat| Some((seat, ssrcs[seat.index()]?))).collect(),
                delayed: delay.as_ref().filter(|_| is_exact).map_or(Vec::new(), |line| line.save()),
            }
        };
        let floors: Vec<_> = self.floors.iter().map(save).collect();
        let named = floors
            .iter()
            .flat_map(|it| it.floor.seats().chain(it.ssrcs.iter().map(|(seat, _)| *seat)));
        let mut seats: Vec<_> = named.collect();
        seats.sort_unstable();
        seats.dedup();
        let seats = seats.into_iter().map(|seat| (seat, self.roster[seat].id.clone())).collect();
        SavedFloors { clocks, active_at: is_exact.then_some(self.active_at), seats, floors }
    }

    fn save(&self, clocks: Clocks, freshness: Freshness) -> SavedSession {
        SavedSession {
            id: self.id.clone(),
            head: Box::new(self.save_head()),
            participants: self
                .roster
                .seats_after(None)
                .map(|it| self.roster[it].save(clocks))
                .collect(),
            floors: Some(self.save_floors(clocks, freshness)),
        }
    }

    /// Whether packets change more of it than its floors.
    fn numbers_packets(&self) -> bool {
        let mut participants = self.roster.seats_after(None).map(|seat| &self.roster[seat]);
        self.relays()
            || participants
                .any(|it| it.settings.talk_on_audio || it.lines().any(|line| line.ssrc().is_some()))
    }
}

/// The records that one call copies, unless one session has more, so that packets wait only briefly.
const PAGE: usize = 500;

impl Shard {
    /// The next sessions in the order of their ids. None are left once this is empty.
    pub fn save_page(
        &self,
        now: Moment,
        after: Option<&str>,
        freshness: Freshness,
    ) -> Vec<SavedSession> {
        let keys = self.keys.range::<str, _>((after.map_or(Unbounded, Excluded), Unbounded));
        let mut records = 0;
        let sessions = keys.map(|(_, key)| &self.sessions[key.index()]).take_while(|session| {
            let had_room = records < PAGE;
            records += 2 + session.roster.len();
            had_room
        });
        sessions.map(|session| session.save(self.desk.clocks(now), freshness)).collect()
    }

    /// The same for a successor, which gets what changes from here on with the remainder.
    pub fn copy_page(&mut self, now: Moment, after: Option<&str>) -> Vec<SavedSession> {
        let page = self.save_page(now, after, Freshness::Exact);
        for key in page.iter().filter_map(|saved| self.keys.get(&saved.id)) {
            self.sessions[key.index()].touched = Touched::Nothing;
        }
        page
    }

    /// `copied` has the ids in the order of their pages.
    pub fn remainder(&self, now: Moment, copied: Vec<Id>) -> Remainder {
        let (mut remainder, clocks) = (Remainder::default(), self.desk.clocks(now));
        if copied.len() != self.keys.len() {
            remainder.ended = copied.into_iter().filter(|id| !self.keys.contains_key(id)).collect();
        }
        for (_, session) in &self.sessions {
            match session.touched {
                Touched::Nothing => {}
                Touched::Floors if !session.numbers_packets() => {
                    let floors = session.save_floors(clocks, Freshness::Exact);
                    remainder.floors.push((session.id.clone(), floors));
                }
                _ => remainder.replaced.push(session.save(clocks, Freshness::Exact)),
            }
        }
        remainder
    }
}
