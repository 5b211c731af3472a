//! A worker's counters. They are plain numbers that a scrape asks the worker for a copy of, so
//! counting costs no atomic operation.

use std::time::Duration;

use enum_map::{Enum, EnumMap};
use strum::IntoStaticStr;

/// Why a datagram was dropped. The names are the values of the `reason` label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum DropReason {
    TooLarge,
    UnknownSource,
    Malformed,
    /// SRTP that the participant's keys did not protect.
    Authentication,
    Replay,
    /// One that the participant's SDP did not agree to.
    PayloadType,
    /// RTP from a participant's floor address, or a floor message from its media address.
    WrongAddress,
    UnknownMessage,
    /// A message that only a server or a moderator sends.
    UnexpectedMessage,
    NotPermitted,
    Late,
    /// It came to a participating session, for a client that is in no call.
    NoCall,
    MediaRate,
    FloorRate,
    Overload,
    EarlyMediaFull,
    /// It was waiting to be sent when its session ended, or its delayed burst was cut short.
    Abandoned,
}

/// A datagram that was meant for the server itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Consumed {
    Floor,
    Rtcp,
    KeepAlive,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Received {
    Request,
    RequestForOther,
    Release,
    Ack,
    QueueStatusRequest,
    MediaFlowControl,
    QueuedRequests,
    Moderation,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Sent {
    Granted,
    Taken,
    Deny,
    Idle,
    Revoke,
    QueueStatus,
    ReleaseMultiTalker,
    QueuedRequests,
    Moderation,
    Connect,
    Disconnect,
    Ack,
}

#[derive(Debug, Clone)]
pub struct Stats {
    pub packets_received: u64,
    pub bytes_received: u64,
    /// Each received datagram ends in one of these three.
    pub forwarded: u64,
    pub consumed: EnumMap<Consumed, u64>,
    pub dropped: EnumMap<DropReason, u64>,
    pub messages_received: EnumMap<Received, u64>,
    pub messages_sent: EnumMap<Sent, u64>,
    /// Floor messages that there was no room to keep until they could be sent.
    pub messages_lost: u64,
    pub addresses_learned: u64,
    pub sessions: usize,
    pub participants: usize,
    pub queue_depth: usize,
    pub grant_latency: Histogram,
    pub queue_wait: Histogram,
    pub listener_loss: Histogram,
    pub listener_jitter: Histogram,
}

impl Stats {
    pub fn count_received(&mut self, len: usize) {
        self.packets_received += 1;
        self.bytes_received += len as u64;
    }

    /// `accepted` is whether the outbox had room for it.
    pub fn count_reply(&mut self, kind: Sent, accepted: bool) {
        self.messages_sent[kind] += u64::from(accepted);
        self.messages_lost += u64::from(!accepted);
    }
}

impl Default for Stats {
    fn default() -> Self {
        Self {
            packets_received: 0,
            bytes_received: 0,
            forwarded: 0,
            consumed: EnumMap::default(),
            dropped: EnumMap::default(),
            messages_received: EnumMap::default(),
            messages_sent: EnumMap::default(),
            messages_lost: 0,
            addresses_learned: 0,
            sessions: 0,
            participants: 0,
            queue_depth: 0,
            grant_latency: Histogram::new(&[
                25e-6, 50e-6, 100e-6, 250e-6, 500e-6, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.3,
            ]),
            queue_wait: Histogram::new(&[
                0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0,
            ]),
            listener_loss: Histogram::new(&[
                0.0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 0.75,
            ]),
            listener_jitter: Histogram::new(&[
                1e-3, 2.5e-3, 5e-3, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.2, 0.5, 1.0,
            ]),
        }
    }
}

const BUCKETS: usize = 12;

#[derive(Debug, Clone)]
pub struct Histogram {
    pub upper_bounds: &'static [f64; BUCKETS],
    /// Cumulative, as Prometheus has them.
    pub buckets: [u64; BUCKETS],
    pub count: u64,
    pub sum: f64,
}

impl Histogram {
    fn new(upper_bounds: &'static [f64; BUCKETS]) -> Self {
        Self { upper_bounds, buckets: [0; BUCKETS], count: 0, sum: 0.0 }
    }

    pub fn observe(&mut self, duration: Duration) {
        self.observe_value(duration.as_secs_f64());
    }

    pub fn observe_value(&mut self, value: f64) {
        for (bucket, &bound) in self.buckets.iter_mut().zip(self.upper_bounds) {
            *bucket += u64::from(value <= bound);
        }
        self.count += 1;
        self.sum += value;
    }
}
