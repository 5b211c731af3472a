//! The AF_XDP back end: media leaves as frames of our own making, past the kernel's UDP, IP and
//! queuing layers. Receiving, floor control, and whatever cannot go that way stay on io_uring.

mod binding;
mod frame;
mod paths;
mod queue;
mod resolver;
mod tables;

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;
use socket2::Socket;

use super::backend::{Backend, Fallback, IoStats, Traffic};
use super::batch::{Batch, MAX_SENDS, Outgoing};
use super::bell::Bell;
use super::buffers::{Buffers, Received};
use super::sockets::default_hop_limit;
use super::uring::Uring;
use crate::shard::BufferId;
use binding::Binding;
use frame::{Digest, Origin};
use paths::Paths;
use queue::Queue;
use resolver::Resolver;
use tables::{Monitor, Tables};

/// How soon a driver that had no room is tried again.
const RETRY: Duration = Duration::from_micros(200);

#[derive(Debug, Clone)]
pub struct XdpSettings {
    pub source: IpAddr,
    /// By default the one that has `source`.
    pub interface: Option<String>,
    pub queue: u32,
    pub zero_copy: bool,
    pub dscp: u8,
    pub send_buffer: usize,
    /// The process that is being taken over from may still have the queue.
    pub has_predecessor: bool,
}

pub struct Xdp {
    uring: Uring,
    binding: Binding,
    paths: Paths,
    origin: Origin,
}

/// The sends of a batch that go by the socket and have not been submitted yet.
type BySocket<'a> = ArrayVec<&'a Outgoing, MAX_SENDS>;

impl Xdp {
    pub fn open(settings: &XdpSettings, buffers: Buffers, bell: Arc<Bell>) -> io::Result<Self> {
        let (monitor, mut tables) = (Monitor::open()?, Tables::open()?);
        let link = match &settings.interface {
            Some(name) => tables.link_named(name)?,
            None => tables.link_with_address(settings.source)?,
        };
        if link.mac.is_none() {
            let cause = format!(
                "{} is not an Ethernet interface; set media-ip or xdp-interface",
                link.name
            );
            return Err(io::Error::other(cause));
        }
        let uring = Uring::open(buffers, Arc::clone(&bell))
            .map_err(|error| io::Error::other(format!("it receives through io_uring: {error}")))?;
        let binding = Binding::open(&link, settings)?;

        let hop_limit = default_hop_limit(settings.source)?;
        let origin = Origin { ip: settings.source, dscp: settings.dscp, hop_limit };
        let paths =
            Paths::start(|shared| Resolver::new((tables, monitor), origin, link, shared, bell))?;
        Ok(Self { uring, binding, paths, origin })
    }

    /// Sends a run of media, apart from what it adds to `by_socket`.
    fn send_media<'a>(
        &mut self,
        batch: &Batch,
        run: &'a [Outgoing],
        by_socket: &mut BySocket<'a>,
        stats: &mut IoStats,
    ) {
        let Some(queue) = self.binding.queue() else {
            stats.xdp_fallbacks[Fallback::QueueBusy] += run.len() as u64;
            return by_socket.extend(run);
        };
        for copies in run.chunk_by(Outgoing::has_same_payload) {
            let payload = batch.payload(&copies[0], self.uring.buffers());
            let (digest, packet_len) = (Digest::of(payload), self.origin.packet_len(payload.len()));
            // In a loop of their own, the lookups' cache misses overlap.
            let path_of = |send: &Outgoing| match send.from_first_ip {
                true => self.paths.to(send.leg.remote.ip(), packet_len),
                false => Err(Fallback::OtherSource),
            };
            let paths: ArrayVec<_, MAX_SENDS> = copies.iter().map(path_of).collect();
            for (send, path) in copies.iter().zip(paths) {
                let to = send.leg.remote;
                let staged = path.and_then(|hop| {
                    let headers = self.origin.headers(&hop, send.leg.port, to, digest);
                    let headers = headers.ok_or(Fallback::TooLarge)?;
                    queue.stage(&headers, payload).then_some(()).ok_or(Fallback::RingFull)
                });
                match staged {
                    Ok(()) => stats.xdp_packets += 1,
                    Err(reason) => {
                        stats.xdp_fallbacks[reason] += 1;
                        by_socket.push(send);
                    }
                }
            }
        }
        self.flush(stats);
    }

    fn flush(&mut self, stats: &mut IoStats) {
        for _ in 0..self.binding.queue().map_or(0, Queue::flush) {
            // The kernel does not say which frame it was, so its bytes stay counted as sent.
            stats.count_failure(Traffic::Media, 0, libc::ENOBUFS);
        }
    }
}

impl Backend for Xdp {
    fn buffers(&self) -> &Buffers {
        self.uring.buffers()
    }

    fn buffers_mut(&mut self) -> &mut Buffers {
        self.uring.buffers_mut()
    }

    fn free_buffers(&self) -> usize {
        self.uring.free_buffers()
    }

    fn recycle(&mut self, buffer: BufferId) {
        self.uring.recycle(buffer);
    }

    fn watch(&mut self, port: u16, socket: &Socket) -> io::Result<()> {
        self.uring.watch(port, socket)
    }

    fn unwatch(
        &mut self,
        port: u16,
        socket: &Socket,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) {
        self.uring.unwatch(port, socket, received, stats);
    }

    fn exchange(
        &mut self,
        batch: &Batch,
        mut timeout: Option<Duration>,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) -> io::Result<()> {
        let mut shorten = |limit: Duration| timeout = Some(timeout.map_or(limit, |t| t.min(limit)));
        if self.paths.update() {
            shorten(Duration::ZERO);
        }
        self.flush(stats);

        // Floor messages keep their place among the media: Taken before a burst, and Idle behind it.
        let mut by_socket = BySocket::new();
        for run in batch.sends.chunk_by(|a, b| a.traffic() == b.traffic()) {
            if run[0].traffic() == Traffic::Floor {
                by_socket.extend(run);
                continue;
            }
            if !by_socket.is_empty() {
                self.uring.exchange_some(
                    batch,
                    by_socket.drain(..),
                    Some(Duration::ZERO),
                    received,
                    stats,
                )?;
                // That may have used up a ring of the bell, or brought datagrams.
                shorten(Duration::ZERO);
            }
            self.send_media(batch, run, &mut by_socket, stats);
        }
        self.paths.send_questions();
        if self.binding.queue().is_some_and(|queue| queue.backed_up) {
            shorten(RETRY);
        }
        self.uring.exchange_some(batch, by_socket, timeout, received, stats)
    }
}
