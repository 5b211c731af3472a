//! What a worker needs from the kernel, whichever way it gets it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use enum_map::{Enum, EnumMap};
use socket2::Socket;
use strum::IntoStaticStr;

use super::batch::Batch;
use super::bell::Bell;
use super::buffers::{Buffers, Received};
use super::mmsg::Mmsg;
use super::uring::Uring;
use super::xdp::{Xdp, XdpSettings};
use crate::shard::{BufferId, is_floor_port};

#[derive(Debug, Clone, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum BackendKind {
    Uring,
    Mmsg,
    Xdp(XdpSettings),
}

impl BackendKind {
    /// It must be used on the thread that opens it.
    pub(super) fn open(&self, buffers: Buffers, bell: Arc<Bell>) -> io::Result<Box<dyn Backend>> {
        Ok(match self {
            Self::Uring => Box::new(Uring::open(buffers, bell)?),
            Self::Mmsg => Box::new(Mmsg::open(buffers, bell)?),
            Self::Xdp(settings) => Box::new(Xdp::open(settings, buffers, bell)?),
        })
    }
}

pub trait Backend {
    fn buffers(&self) -> &Buffers;

    fn buffers_mut(&mut self) -> &mut Buffers;

    /// How many buffers are ready to be received into.
    fn free_buffers(&self) -> usize;

    /// Takes back a buffer that `exchange` gave out.
    fn recycle(&mut self, buffer: BufferId);

    /// Starts receiving on `socket`, which stays open until it is unwatched.
    fn watch(&mut self, port: u16, socket: &Socket) -> io::Result<()>;

    /// Lets go of `socket`, so that closing it frees the port at once. Datagrams that arrive on any
    /// port meanwhile may be added to `received`, and a ring of the bell may be used up.
    fn unwatch(
        &mut self,
        port: u16,
        socket: &Socket,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    );

    /// Sends the batch, then waits up to `timeout` for a datagram or the bell, and adds what has
    /// arrived to `received`. An error means that the back end is beyond use.
    fn exchange(
        &mut self,
        batch: &Batch,
        timeout: Option<Duration>,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) -> io::Result<()>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Traffic {
    Media,
    Floor,
}

impl Traffic {
    pub(super) fn of(port: u16) -> Self {
        if is_floor_port(port) { Self::Floor } else { Self::Media }
    }
}

/// Why the kernel refused a send.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum SendError {
    BufferFull,
    Unreachable,
    /// By a firewall.
    Forbidden,
    Other,
}

/// Why media went by the socket and not through AF_XDP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Fallback {
    /// It leaves from another address than the first in `media-ip`.
    OtherSource,
    /// The path to this destination is still being looked up.
    Unresolved,
    NoNeighbour,
    NoRoute,
    OtherInterface,
    LocalAddress,
    TooLarge,
    RingFull,
    /// The process that was taken over from has yet to let go of the queue.
    QueueBusy,
}

#[derive(Debug, Clone, Copy, Default)]
struct Volume {
    packets: u64,
    bytes: u64,
}

#[derive(Debug, Clone, Default)]
pub struct IoStats {
    attempted: EnumMap<Traffic, Volume>,
    failed: EnumMap<Traffic, Volume>,
    pub send_errors: EnumMap<SendError, u64>,
    /// Times that a socket had data while no buffer was free. The data waits in the socket.
    pub starvations: u64,
    pub receive_errors: u64,
    pub xdp_packets: u64,
    pub xdp_fallbacks: EnumMap<Fallback, u64>,
}

impl IoStats {
    pub fn packets_sent(&self, traffic: Traffic) -> u64 {
        self.attempted[traffic].packets - self.failed[traffic].packets
    }

    pub fn bytes_sent(&self, traffic: Traffic) -> u64 {
        self.attempted[traffic].bytes - self.failed[traffic].bytes
    }

    pub(super) fn count_attempt(&mut self, traffic: Traffic, len: usize) {
        self.attempted[traffic].add(len);
    }

    pub(super) fn count_failure(&mut self, traffic: Traffic, len: usize, errno: i32) {
        self.failed[traffic].add(len);
        let error = match errno {
            libc::EAGAIN | libc::ENOBUFS | libc::ENOMEM => SendError::BufferFull,
            libc::ENETUNREACH | libc::EHOSTUNREACH | libc::ENETDOWN => SendError::Unreachable,
            libc::EPERM | libc::EACCES => SendError::Forbidden,
            _ => SendError::Other,
        };
        self.send_errors[error] += 1;
    }
}

impl Volume {
    fn add(&mut self, len: usize) {
        self.packets += 1;
        self.bytes += len as u64;
    }
}
