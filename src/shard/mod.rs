//! One worker's sessions: finds a datagram's participant, runs it through `wire`, `floor` and
//! `media`, and keeps what is to be sent.
//!
//! A shard opens no socket and reads no clock. Its driver calls, in a loop:
//!
//! 1. [`Shard::receive`] for each datagram, and the control calls for each command;
//! 2. [`Shard::expire`], which is cheap when nothing is due;
//! 3. [`Shard::transmit`], until [`Shard::has_output`] is false;
//!
//! and then sleeps until [`Shard::next_deadline`]. Only the control calls allocate.

mod backlog;
mod claims;
mod deadlines;
mod describe;
mod endpoints;
mod fan_out;
mod floor_calls;
mod identity;
mod ingress;
mod input;
mod journal;
mod learning;
mod ledger;
mod mcptt;
mod messages;
mod moderation;
mod negotiation;
mod outbox;
mod pairs;
mod participants;
mod plan;
mod poc;
mod rate;
mod relay;
mod reports;
mod restore;
mod rights;
mod roster;
mod routes;
mod saved;
mod scribe;
mod search;
mod session;
mod sessions;
mod stats;
mod taps;
mod transmit;
mod trigger;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use slab::Slab;

pub use floor_calls::FloorCall;
pub use journal::Changes;
pub use pairs::Supply;
pub use participants::JoinError;
pub use rate::Rate;
pub use restore::Unfit;
pub use saved::{Part, Record, Remainder, SavedSession};
pub use search::Search;
pub use stats::{Consumed, DropReason, Histogram, Stats};
pub use taps::{Kinship, TapId};

use crate::media::{Leg, Ssrcs, srtp};
use crate::model::{Event, Id};
use crate::reach::Reach;
use crate::time::Moment;
use crate::wire::NtpTime;
use backlog::Backlog;
use claims::Claims;
use deadlines::Deadlines;
use journal::Journal;
use outbox::Outbox;
use pairs::Pairs;
use routes::Routes;
use session::Session;
use taps::Taps;

/// The longest datagram that the shard writes for one that it received.
pub fn longest_version_of(len: usize) -> usize {
    len + srtp::MAX_OVERHEAD
}

#[derive(Debug, Clone)]
pub struct Settings {
    /// Shown in session documents.
    pub worker: usize,
    pub reach: Reach,
    pub ssrcs: Ssrcs,
    pub max_participants: usize,
    pub media_rate: Rate,
    pub floor_rate: Rate,
    /// A packet that has waited longer than this for its turn is shed.
    pub max_media_delay: Duration,
    /// The size of the buffer for speech that waits for its first listener.
    pub early_media_bytes: usize,
    /// For sessions that do not say; 0 is never.
    pub session_expiry_s: u32,
    /// The node has a store, and comes for the changes.
    pub keeps_journal: bool,
    /// How many receive buffers the driver has.
    pub buffers: usize,
    /// For the SSRCs of floor messages.
    pub seed: u64,
}

/// Names one of the driver's receive buffers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BufferId(pub u16);

/// A datagram in a receive buffer.
#[derive(Debug)]
pub struct Incoming<'a> {
    /// The local port.
    pub port: u16,
    pub from: SocketAddr,
    /// SRTP is decrypted in place.
    pub bytes: &'a mut [u8],
    pub buffer: BufferId,
    /// When it reached this host, as nearly as the driver knows.
    pub arrived_at: Moment,
}

/// The same, in the clear.
#[derive(Debug, Clone, Copy)]
struct Arrival<'a> {
    port: u16,
    from: SocketAddr,
    bytes: &'a [u8],
    buffer: BufferId,
}

/// What the shard wants done with a receive buffer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Lease {
    Done,
    /// Sends will refer to it, until [`Transmit::release`].
    Held,
}

/// The driver's sending side.
pub trait Transmit {
    /// How many more sends it takes in this batch.
    fn room(&self) -> usize;
    /// The first `len` bytes of the datagram in a held buffer.
    fn read(&self, buffer: BufferId, len: usize) -> &[u8];
    /// Sends the datagram in a held buffer, of `len` bytes, without copying it.
    fn forward(&mut self, leg: Leg, buffer: BufferId, len: usize);
    fn send(&mut self, leg: Leg, bytes: &[u8]);
    /// No send after those of this batch will refer to `buffer`.
    fn release(&mut self, buffer: BufferId);
    /// The sends that follow are of one session, which has `tap` if it is being captured.
    fn attribute(&mut self, _tap: Option<TapId>) {}
}

/// Media uses the even port of a pair, which also names the pair, and floor control the odd one.
pub fn floor_port(pair: u16) -> u16 {
    pair | 1
}

pub fn pair_of(port: u16) -> u16 {
    port & !1
}

pub fn is_floor_port(port: u16) -> bool {
    port == floor_port(port)
}

/// A session's index in its shard. It is reused after the session ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct SessionKey(u32);

impl SessionKey {
    fn index(self) -> usize {
        self.0 as usize
    }
}

pub struct Shard {
    /// Boxed, so that growing the slab moves little and does not hold up the packets.
    sessions: Slab<Box<Session>>,
    keys: BTreeMap<Id, SessionKey>,
    pairs: Pairs,
    routes: Routes,
    claims: Claims,
    deadlines: Deadlines,
    backlog: Backlog,
    taps: Taps,
    desk: Desk,
    random: fastrand::Rng,
    /// Sessions that ended by themselves, each with the revision of its last PUT.
    ended: Vec<(Id, u64)>,
}

/// What every session writes to.
struct Desk {
    settings: Settings,
    outbox: Outbox,
    journal: Journal,
    stats: Stats,
    /// Where a listener's own version of a packet is written.
    scratch: Box<[u8]>,
    /// The wall clock at `Moment::ZERO`. Only the timestamps in requests depend on it.
    epoch: NtpTime,
}

impl Shard {
    pub fn new(settings: Settings) -> Self {
        Self {
            sessions: Slab::new(),
            keys: BTreeMap::new(),
            pairs: Pairs::default(),
            routes: Routes::default(),
            claims: Claims::default(),
            deadlines: Deadlines::default(),
            backlog: Backlog::new(settings.buffers),
            taps: Taps::default(),
            random: fastrand::Rng::with_seed(settings.seed),
            ended: Vec::new(),
            desk: Desk {
                settings,
                outbox: Outbox::new(),
                journal: Journal::default(),
                stats: Stats::default(),
                scratch: vec![0; longest_version_of(u16::MAX.into())].into(),
                epoch: NtpTime(0),
            },
        }
    }

    /// Says what the wall clock read at `Moment::ZERO`, as judged from what it reads now.
    pub fn set_epoch(&mut self, epoch: NtpTime) {
        self.desk.epoch = epoch;
    }

    pub fn stats(&self) -> &Stats {
        &self.desk.stats
    }

    /// Lets participants be placed on the pair of ports that starts at `pair`.
    pub fn add_ports(&mut self, pair: u16, interface: usize) {
        self.pairs.add(pair, interface);
    }

    pub fn has_ports_on(&self, interface: usize) -> bool {
        self.pairs.has_permanent(interface)
    }

    /// Gives up a pair that nobody is on. The first pair of each interface is never given up.
    pub fn take_unused_ports(&mut self) -> Option<u16> {
        self.pairs.take_unused()
    }

    pub fn next_event(&mut self) -> Option<Event<Moment>> {
        self.desk.outbox.next_event()
    }

    /// How many events there was no room for since the last call.
    pub fn take_lost_events(&mut self) -> u64 {
        self.desk.outbox.take_lost_events()
    }

    /// A session that ended by itself, and the revision of its last PUT.
    pub fn next_ended_session(&mut self) -> Option<(Id, u64)> {
        self.ended.pop()
    }

    pub fn next_deadline(&self) -> Option<Moment> {
        self.deadlines.first().map(|(deadline, _)| deadline)
    }
}
