//! The participants of a session, by seat and by id.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::{Bound, Index, IndexMut};

use slab::Slab;

use super::learning::Learning;
use super::ledger::Ledger;
use super::mcptt::McpttState;
use super::rate::Allowance;
use super::relay::Link;
use super::trigger::Trigger;
use super::{DropReason, Settings, floor_port};
use crate::floor::Seat;
use crate::media::{Leg, Line, Reports};
use crate::model::{self, AUDIO_STREAM, Flow, Id, Protocol, SPEECH_FLOOR};
use crate::room::with_spare;
use crate::sdp::{Agreement, Dialog};
use crate::time::Moment;
use crate::wire::report::Reception;

#[derive(Debug)]
pub struct Participant {
    pub id: Id,
    /// With the addresses in use, wherever they came from.
    pub settings: model::Participant,
    pub extras: Option<Box<Extras>>,
    /// Present if it speaks MCPTT.
    pub mcptt: Option<Box<McpttState>>,
    /// The even port of its pair.
    pub pair: u16,
    pub interface: u8,
    /// The journal has an entry for it.
    pub noted: bool,
    /// Tells private talkers apart within the session; 0 until it asks for privacy.
    pub alias: u32,
    pub media_allowance: Allowance,
    pub floor_allowance: Allowance,
    /// The outbox's serial number of the last reply to it.
    pub last_reply: u64,
    pub reception: Option<Reception>,
    /// Present in a participating session.
    pub link: Option<Box<Link>>,
}

/// For a participant that needs more than its addresses.
#[derive(Debug)]
pub struct Extras {
    /// The document as GET shows it.
    pub given: model::Participant,
    pub dialog: Option<Dialog>,
    /// By stream.
    pub lines: Box<[Option<Line>]>,
    pub learning: Option<Learning>,
    pub trigger: Trigger,
}

// The allocator's next size is 384, which would cost a node of a million 64 MB.
const _: () = assert!(size_of::<Participant>() <= 320);

impl Participant {
    pub fn new(id: Id, settings: model::Participant) -> Self {
        Self {
            id,
            settings,
            extras: None,
            mcptt: None,
            pair: 0,
            interface: 0,
            noted: false,
            alias: 0,
            media_allowance: Allowance::default(),
            floor_allowance: Allowance::default(),
            last_reply: 0,
            reception: None,
            link: None,
        }
    }

    /// The join makes it, so this does not allocate later.
    pub fn link(&mut self) -> &mut Link {
        self.link.get_or_insert_default()
    }

    pub fn protocol(&self) -> Protocol {
        if self.mcptt.is_some() { Protocol::Mcptt } else { Protocol::Poc }
    }

    pub fn line(&self, stream: u8) -> Option<&Line> {
        self.extras.as_ref()?.lines.get(usize::from(stream))?.as_ref()
    }

    pub fn line_mut(&mut self, stream: u8) -> Option<&mut Line> {
        self.extras.as_mut()?.lines.get_mut(usize::from(stream))?.as_mut()
    }

    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.extras.iter().flat_map(|extras| extras.lines.iter().flatten())
    }

    /// The line whose keys protect a floor's messages: its first stream's, or else the audio's.
    pub fn line_of_floor(&mut self, floor: usize) -> Option<&mut Line> {
        let lines = &mut self.extras.as_mut()?.lines;
        let is_governed =
            |line: &Option<Line>| line.as_ref().is_some_and(|it| it.terms.floor == floor);
        let index = lines.iter().position(is_governed).unwrap_or(0);
        lines.get_mut(index)?.as_mut()
    }

    pub fn dialog(&self) -> Option<&Dialog> {
        self.extras.as_ref()?.dialog.as_ref()
    }

    pub fn agreement(&self) -> Option<&Agreement> {
        self.dialog()?.agreement()
    }

    pub fn learning(&self) -> Option<&Learning> {
        self.extras.as_ref()?.learning.as_ref()
    }

    pub fn address_of(&self, flow: Flow) -> Option<SocketAddr> {
        match flow {
            Flow::Rtp => self.settings.rtp,
            Flow::Floor => self.settings.floor,
            Flow::Rtcp => self.line(0)?.terms.reports.own_address(),
        }
    }

    pub fn set_address(&mut self, flow: Flow, address: SocketAddr) {
        match (flow, self.line_mut(0)) {
            (Flow::Rtp, _) => self.settings.rtp = Some(address),
            (Flow::Floor, _) => self.settings.floor = Some(address),
            (Flow::Rtcp, Some(line)) => line.terms.reports = Reports::At(address),
            (Flow::Rtcp, None) => {}
        }
    }

    /// All of its own addresses. Some may be there twice.
    pub fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        let model::Participant { rtp, floor, streams, floors, .. } = &self.settings;
        let given = rtp.iter().chain(floor).chain(streams.values()).chain(floors.values());
        given.copied().chain(self.lines().filter_map(|line| line.terms.reports.own_address()))
    }

    pub fn floor_leg(&self, floor: &str) -> Option<Leg> {
        leg(floor_port(self.pair), floor_address(&self.settings, floor)?)
    }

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

/// An address that is on hold, or has yet to be learned.
pub fn is_nowhere(address: SocketAddr) -> bool {
    address.ip().is_unspecified() || address.port() == 0
}

pub fn leg(port: u16, remote: SocketAddr) -> Option<Leg> {
    (!is_nowhere(remote)).then_some(Leg { port, remote })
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
    /// Each ledger lies beside the pointer that a packet follows anyway.
    seats: Slab<(Box<Participant>, Ledger)>,
    by_id: BTreeMap<Id, Seat>,
}

impl Roster {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn seat_of(&self, id: &str) -> Option<Seat> {
        self.by_id.get(id).copied()
    }

    pub fn is_taken(&self, seat: Seat) -> bool {
        self.seats.contains(seat.index())
    }

    pub fn get_mut(&mut self, seat: Seat) -> Option<&mut Participant> {
        self.seats.get_mut(seat.index()).map(|(participant, _)| &mut **participant)
    }

    pub fn ledger(&self, seat: Seat) -> &Ledger {
        &self.seats[seat.index()].1
    }

    pub fn ledger_mut(&mut self, seat: Seat) -> &mut Ledger {
        &mut self.seats[seat.index()].1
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

    pub fn insert(&mut self, participant: Participant) -> Seat {
        let id = participant.id.clone();
        if self.seats.len() == self.seats.capacity() {
            self.seats.reserve_exact(with_spare(self.seats.len() + 1) - self.seats.len());
        }
        let index = self.seats.insert((Box::new(participant), Ledger::default()));
        let seat = Seat(index.try_into().expect("the limit on participants is below 65,536"));
        self.by_id.insert(id, seat);
        seat
    }

    /// From here on the participant is neither counted nor reachable, but its seat still names it.
    pub fn start_leaving(&mut self, seat: Seat) {
        let (participant, _) = &mut self.seats[seat.index()];
        participant.settings.floor = None;
        participant.settings.floors = model::Named::default();
        self.by_id.remove(&participant.id);
    }

    pub fn finish_leaving(&mut self, seat: Seat) {
        self.seats.remove(seat.index());
    }
}

impl Index<Seat> for Roster {
    type Output = Participant;

    fn index(&self, seat: Seat) -> &Participant {
        &self.seats[seat.index()].0
    }
}

impl IndexMut<Seat> for Roster {
    fn index_mut(&mut self, seat: Seat) -> &mut Participant {
        &mut self.seats[seat.index()].0
    }
}
