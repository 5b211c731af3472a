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
mod deadlines;
mod floor_calls;
mod ingress;
mod outbox;
mod participants;
mod poc;
mod rate;
mod relay;
mod roster;
mod routes;
mod scribe;
mod session;
mod sessions;
mod stats;
mod transmit;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use slab::Slab;

pub use floor_calls::FloorCall;
pub use participants::JoinError;
pub use rate::Rate;
pub use stats::{Consumed, DropReason, Histogram, Stats};

use crate::media::Leg;
use crate::model::{Event, Id};
use crate::time::Moment;
use crate::wire::NtpTime;
use backlog::Backlog;
use deadlines::Deadlines;
use outbox::Outbox;
use routes::Routes;
use session::Session;

#[derive(Debug, Clone)]
pub struct Settings {
    /// Shown in session documents.
    pub worker: usize,
    /// The IP address in each participant's `local`.
    pub advertised_ip: IpAddr,
    pub max_participants: usize,
    pub media_rate: Rate,
    pub floor_rate: Rate,
    /// A packet that has waited longer than this for its turn is shed.
    pub max_media_delay: Duration,
    /// The size of the buffer for speech that waits for its first listener.
    pub early_media_bytes: usize,
    /// How many receive buffers the driver has.
    pub buffers: usize,
    /// For the server's SSRCs.
    pub seed: u64,
}

/// Names one of the driver's receive buffers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BufferId(pub u16);

/// A datagram in a receive buffer.
#[derive(Debug, Clone, Copy)]
pub struct Incoming<'a> {
    /// The local port.
    pub port: u16,
    pub from: SocketAddr,
    pub bytes: &'a [u8],
    pub buffer: BufferId,
    /// When it reached this host, as nearly as the driver knows.
    pub arrived_at: Moment,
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
    /// Sends the datagram in a held buffer, of `len` bytes, without copying it.
    fn forward(&mut self, leg: Leg, buffer: BufferId, len: usize);
    fn send(&mut self, leg: Leg, bytes: &[u8]);
    /// No send after those of this batch will refer to `buffer`.
    fn release(&mut self, buffer: BufferId);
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
    routes: Routes,
    deadlines: Deadlines,
    backlog: Backlog,
    desk: Desk,
    random: fastrand::Rng,
    /// Sessions that ended by themselves, each with the revision of its last PUT.
    ended: Vec<(Id, u64)>,
}

/// What every session writes to.
struct Desk {
    settings: Settings,
    outbox: Outbox,
    stats: Stats,
    /// The wall clock at `Moment::ZERO`. Only the timestamps in requests depend on it.
    epoch: NtpTime,
}

impl Shard {
    pub fn new(settings: Settings) -> Self {
        Self {
            sessions: Slab::new(),
            keys: BTreeMap::new(),
            routes: Routes::default(),
            deadlines: Deadlines::default(),
            backlog: Backlog::new(settings.buffers),
            random: fastrand::Rng::with_seed(settings.seed),
            ended: Vec::new(),
            desk: Desk {
                settings,
                outbox: Outbox::new(),
                stats: Stats::default(),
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
    pub fn add_ports(&mut self, pair: u16) {
        self.routes.add_pair(pair);
    }

    /// Gives up a pair that nobody is on. The first pair is never given up.
    pub fn take_unused_ports(&mut self) -> Option<u16> {
        self.routes.take_unused_pair()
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
