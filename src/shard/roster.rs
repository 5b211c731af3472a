//! The participants of a session, by seat and by id.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::{Bound, Index, IndexMut};

use slab::Slab;

use super::rate::Allowance;
use super::relay::Link;
use super::{DropReason, Settings};
use crate::floor::Seat;
use crate::model::{self, AUDIO_STREAM, Id, SPEECH_FLOOR};
use crate::time::Moment;

#[derive(Debug)]
pub struct Participant {
    pub id: Id,
    pub settings: model::Participant,
    /// The even port of its pair.
    pub pair: u16,
    /// Tells private talkers apart within the session; 0 until it asks for privacy.
    pub alias: u32,
    pub media_allowance: Allowance,
    pub floor_allowance: Allowance,
    /// The outbox's serial number of the last reply to it.
    pub last_reply: u64,
    /// Only in a participating session.
    pub link: Link,
}

// The allocator's next size is 384, which would cost a node of a million 64 MB.
const _: () = assert!(size_of::<Participant>() <= 320);

impl Participant {
    /// Charges one datagram's `messages` to the floor rate, and its `others` to the media rate.
    pub fn charge_floor_traffic(
        &mut self,
        now: Moment,
        limits: &Settings,
        messages: u32,
        others: u32,
    ) -> Result<(), DropReason> {
        let conforms = self.floor_allowance.take(now, limits.floor_rate, messages)
            && self.media_allowance.take(now, limits.media_rate, others);
        conforms.then_some(()).ok_or(DropReason::FloorRate)
    }
}

pub fn stream_address(settings: &model::Participant, stream: &str) -> Option<SocketAddr> {
    if stream == AUDIO_STREAM { settings.rtp } else { settings.streams.get(stream).copied() }
}

pub fn floor_address(settings: &model::Participant, floor: &str) -> Option<SocketAddr> {
    if floor == SPEECH_FLOOR { settings.floor } else { settings.floors.get(floor).copied() }
}

/// Indexing an empty seat is a bug: routes and floors give up a seat before the roster does.
#[derive(Debug, Default)]
pub struct Roster {
    seats: Slab<Box<Participant>>,
    by_id: BTreeMap<Id, Seat>,
}

impl Roster {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn seat_of(&self, id: &str) -> Option<Seat> {
        self.by_id.get(id).copied()
    }

    pub fn get_mut(&mut self, seat: Seat) -> Option<&mut Participant> {
        self.seats.get_mut(seat.index()).map(Box::as_mut)
    }

    /// Every seat that may be taken, without borrowing the roster.
    pub fn all_seats(&self) -> impl Iterator<Item = Seat> + use<> {
        Seat::first(self.seats.capacity())
    }

    /// The seats in the order of their ids, starting behind `after`.
    pub fn seats_after(&self, after: Option<&str>) -> impl Iterator<Item = Seat> {
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        self.by_id.range::<str, _>((start, Bound::Unbounded)).map(|(_, &seat)| seat)
    }

    pub fn insert(&mut self, id: Id, settings: model::Participant, pair: u16) -> Seat {
        let participant = Participant {
            id: id.clone(),
            settings,
            pair,
            alias: 0,
            media_allowance: Allowance::default(),
            floor_allowance: Allowance::default(),
            last_reply: 0,
            link: Link::default(),
        };
        let index = self.seats.insert(Box::new(participant));
        let seat = Seat(index.try_into().expect("the limit on participants is below 65,536"));
        self.by_id.insert(id, seat);
        seat
    }

    /// From here on the participant is neither counted nor reachable, but its seat still names it.
    pub fn start_leaving(&mut self, seat: Seat) {
        let participant = &mut self.seats[seat.index()];
        participant.settings.floor = None;
        participant.settings.floors.clear();
        self.by_id.remove(&participant.id);
    }

    pub fn finish_leaving(&mut self, seat: Seat) {
        self.seats.remove(seat.index());
    }
}

impl Index<Seat> for Roster {
    type Output = Participant;

    fn index(&self, seat: Seat) -> &Participant {
        &self.seats[seat.index()]
    }
}

impl IndexMut<Seat> for Roster {
    fn index_mut(&mut self, seat: Seat) -> &mut Participant {
        &mut self.seats[seat.index()]
    }
}
