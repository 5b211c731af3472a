//! One pinned thread with its own back end, sockets and shard.

use std::io;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::Receiver;
use rustix::thread::{CpuSet, sched_setaffinity, set_current_timer_slack};

use super::backend::{Backend, BackendKind, IoStats, Traffic};
use super::batch::Batch;
use super::buffers::{Buffers, Received};
use super::capture::{CaptureWriter, Captures};
use super::clock::{Clock, thread_cpu_time};
use super::load::Totals;
use super::mailbox::{Command, Mailbox};
use super::reports::Reports;
use super::sockets::{SocketPair, Sockets};
use super::window::Window;
use crate::model::Refusal;
use crate::shard::{
    self, Changes, DropReason, Incoming, Lease, Shard, Stats, is_floor_port, longest_version_of,
};
use crate::time::Moment;
use crate::wire::MAX_MESSAGE_LEN;

/// So that a flood of API calls does not hold up the packets.
const COMMANDS_PER_TURN: usize = 16;

/// A longer wait in a socket can only be a step of the wall clock, which the kernel stamps with.
const LONGEST_SOCKET_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub struct WorkerSettings {
    pub shard: shard::Settings,
    pub backend: BackendKind,
    pub core: Option<usize>,
    pub max_datagram_bytes: usize,
    pub batch_window: Duration,
}

/// A worker's figures at one moment.
#[derive(Debug, Clone)]
pub struct Snapshot {
    pub shard: Stats,
    pub io: IoStats,
    pub busy: Duration,
    pub kernel_drops: u64,
    pub free_buffers: usize,
    pub buffers: usize,
}

pub struct Worker {
    pub shard: Shard,
    clock: Clock,
    /// Before the sockets, so that it lets go of them first.
    backend: Box<dyn Backend>,
    sockets: Sockets,
    batch: Batch,
    received: Vec<Received>,
    captures: Captures,
    stats: IoStats,
    mailbox: Mailbox,
    reports: Arc<Reports>,
    measured: Totals,
    window: Window,
    /// The admin side has been told of the changes in the journal.
    has_announced_changes: bool,
    /// The admin side is to be woken for events, once the batch has left.
    has_unannounced_events: bool,
    /// Its sockets are, or may be, read by a successor.
    paused: bool,
    stopping: bool,
}

impl Worker {
    pub(super) fn open(
        settings: WorkerSettings,
        mailbox: Mailbox,
        reports: Arc<Reports>,
    ) -> io::Result<Self> {
        // First, so that the memory below comes from this core's NUMA node.
        if let Some(core) = settings.core {
            let mut cores = CpuSet::new();
            cores.set(core);
            if let Err(error) = sched_setaffinity(None, &cores) {
                tracing::warn!(
                    "worker {} is not pinned to core {core}: {error}",
                    settings.shard.worker
                );
            }
        }
        // Or each rest would last up to 50 us longer than the window.
        let _ = set_current_timer_slack(Some(NonZeroU64::MIN));
        let count = settings.shard.buffers;
        let buffers =
            Buffers::new(count.try_into().map_err(io::Error::other)?, settings.max_datagram_bytes)?;
        let (clock, mut shard) = (Clock::new(mailbox.load.origin()), Shard::new(settings.shard));
        shard.set_epoch(clock.epoch().into());
        Ok(Self {
            shard,
            clock,
            backend: settings.backend.open(buffers, Arc::clone(&mailbox.bell))?,
            sockets: Sockets::default(),
            batch: Batch::new(
                count,
                longest_version_of(settings.max_datagram_bytes).max(MAX_MESSAGE_LEN),
            ),
            received: Vec::with_capacity(count),
            captures: Captures::default(),
            stats: IoStats::default(),
            mailbox,
            reports,
            measured: Totals::default(),
            window: Window::new(settings.batch_window)?,
            has_announced_changes: false,
            has_unannounced_events: false,
            paused: false,
            stopping: false,
        })
    }

    pub fn now(&self) -> Moment {
        self.clock.now()
    }

    /// Starts to serve on a pair of ports. It is closed again once nobody is on it, unless it is
    /// the worker's first on its interface.
    pub fn adopt(&mut self, pair: SocketPair) -> io::Result<()> {
        self.window.wake_for(pair.floor())?;
        let watched =
            pair.sockets().into_iter().try_for_each(|(port, s)| self.backend.watch(port, s));
        if watched.is_err() {
            self.unwatch(&pair);
            return watched;
        }
        // Off too, since a predecessor may have been capturing.
        pair.stamp_media(self.captures.is_on());
        self.shard.add_ports(pair.pair(), pair.interface());
        self.sockets.insert(pair);
        Ok(())
    }

    /// Follows any change of who is here: closes the ports that nobody is on, shows the load, and
    /// passes the events on.
    pub fn settle(&mut self) {
        while let Some(pair) = self.shard.take_unused_ports() {
            if let Some(pair) = self.sockets.remove(pair) {
                self.unwatch(&pair);
            }
        }
        self.mailbox.load.set_participants(self.population());
        self.report();
    }

    fn report(&mut self) {
        self.has_unannounced_events |= self.reports.collect(&mut self.shard, &self.clock);
    }

    pub fn pairs(&self) -> impl Iterator<Item = &SocketPair> {
        self.sockets.iter()
    }

    /// Copies the session's datagrams to `writer`, until the session or the reader has gone.
    pub fn capture(&mut self, session: &str, writer: CaptureWriter) -> Result<(), Refusal> {
        let place = (&mut self.shard, &self.sockets);
        self.captures.start(place, session, writer, self.backend.buffers())
    }

    pub fn take_changes(&mut self) -> Changes {
        self.has_announced_changes = false;
        self.shard.take_changes(self.now())
    }

    /// Stops receiving, and returns once all that was received has been sent on.
    pub fn pause(&mut self) -> io::Result<()> {
        self.paused = true;
        for (port, socket) in self.sockets.iter().flat_map(SocketPair::sockets) {
            self.backend.unwatch(port, socket, &mut self.received, &mut self.stats);
        }
        self.deliver_datagrams(self.now());
        while self.shard.has_output() {
            self.shard.transmit(
                self.now(),
                &mut self.batch.filler(&self.sockets, self.backend.buffers()),
            );
            self.exchange(Some(Duration::ZERO))?;
        }
        Ok(())
    }

    pub fn resume(&mut self) -> io::Result<()> {
        self.paused = false;
        for (port, socket) in self.sockets.iter().flat_map(SocketPair::sockets) {
            self.backend.watch(port, socket)?;
        }
        self.shard.excuse_silence(self.now());
        Ok(())
    }

    pub(super) fn stop(&mut self) {
        self.stopping = true;
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            shard: self.shard.stats().clone(),
            io: self.stats.clone(),
            busy: thread_cpu_time(),
            kernel_drops: self.sockets.kernel_drops(),
            free_buffers: self.backend.free_buffers(),
            buffers: self.backend.buffers().count().into(),
        }
    }

    pub(super) fn run(&mut self, commands: &Receiver<Command>) -> io::Result<()> {
        while !self.stopping {
            let now = self.clock.now();
            if self.clock.follow_wall_clock(now) {
                self.shard.set_epoch(self.clock.epoch().into());
            }
            if !self.received.is_empty() {
                self.window.datagrams_arrived(now);
            }
            self.deliver_datagrams(now);
            commands.try_iter().take(COMMANDS_PER_TURN).for_each(|command| command(self));

            if self.paused {
                self.report();
                self.exchange((self.stopping || !commands.is_empty()).then_some(Duration::ZERO))?;
                continue;
            }

            let (now, population) = (self.clock.now(), self.population());
            self.shard.expire(now);
            if population != self.population() {
                self.settle();
            }
            self.report();
            if self.shard.has_changes() && !std::mem::replace(&mut self.has_announced_changes, true)
            {
                self.reports.announce_changes();
            }
            self.shard.transmit(now, &mut self.batch.filler(&self.sockets, self.backend.buffers()));

            self.measure_load(now);

            let has_input = !commands.is_empty() || !self.received.is_empty();
            if has_input || self.shard.has_output() || self.stopping {
                self.exchange(Some(Duration::ZERO))?;
            } else if let Some(end) = self.window.take_end() {
                self.rest(end)?;
            } else {
                self.exchange(self.shard.next_deadline().map(|deadline| deadline.since(now)))?;
            }
        }
        Ok(())
    }

    /// Sends the batch, and lets media gather until `end`.
    fn rest(&mut self, end: Moment) -> io::Result<()> {
        self.exchange(Some(Duration::ZERO))?;
        if self.received.iter().any(|received| is_floor_port(received.port)) {
            return Ok(());
        }
        self.window.rest(end.since(self.clock.now()));
        self.exchange(Some(Duration::ZERO))
    }

    fn measure_load(&mut self, now: Moment) {
        let (at, stats) = (now.since(Moment::ZERO), self.shard.stats());
        if !self.measured.are_stale(at) {
            return;
        }
        let totals = Totals {
            at,
            busy: thread_cpu_time(),
            received: stats.packets_received,
            // A flurry of Idle or Taken says nothing of the load to come.
            sent: self.stats.packets_sent(Traffic::Media),
            shed: stats.dropped[DropReason::Overload],
        };
        let last = std::mem::replace(&mut self.measured, totals);
        self.window.follow_rate(self.mailbox.load.measure(last, totals));
    }

    fn exchange(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        for send in &self.batch.sends {
            self.stats.count_attempt(send.traffic(), send.len());
        }
        if self.captures.is_on() {
            let place = (&self.shard, &self.sockets);
            self.captures.copy_sent(place, &self.batch, self.backend.buffers());
            self.captures.sweep(&mut self.shard, &self.sockets);
        }
        // The admin thread may share this core, and must not get it ahead of a Granted.
        let announces = std::mem::take(&mut self.has_unannounced_events);
        let timeout = if announces { Some(Duration::ZERO) } else { timeout };
        self.backend.exchange(&self.batch, timeout, &mut self.received, &mut self.stats)?;
        if announces {
            self.reports.announce_events();
        }
        self.batch.clear_sends();
        self.batch.released.drain(..).for_each(|buffer| self.backend.recycle(buffer));
        Ok(())
    }

    /// Media ports go first, so that a Release does not overtake the packets sent before it. That
    /// costs floor control nothing, since sending starts only after all are handled.
    fn deliver_datagrams(&mut self, now: Moment) {
        for floor_pass in [false, true] {
            for received in self.received.iter().filter(|r| is_floor_port(r.port) == floor_pass) {
                let (buffers, is_captured) = (self.backend.buffers_mut(), self.captures.is_on());
                if is_captured {
                    self.captures.keep_original(received, buffers);
                }
                let (from, stamped) = (buffers.source(received), buffers.timestamp(received));
                let outcome = match buffers.payload(received).zip(from) {
                    Some((bytes, from)) => {
                        let waited = stamped.and_then(|at| at.elapsed().ok());
                        let waited = waited.filter(|&waited| waited < LONGEST_SOCKET_WAIT);
                        let arrived_at = waited.map_or(now, |waited| self.clock.now() - waited);
                        let Received { port, buffer, .. } = *received;
                        let incoming = Incoming { port, from, bytes, buffer, arrived_at };
                        self.shard.receive(now, incoming)
                    }
                    None => {
                        self.shard.receive_too_large(now, received.port, from, received.len);
                        Err(DropReason::TooLarge)
                    }
                };
                if is_captured {
                    let place = (&self.shard, &self.sockets);
                    self.captures.copy_received(place, received, buffers, outcome.err());
                }
                if outcome != Ok(Lease::Held) {
                    self.backend.recycle(received.buffer);
                }
            }
        }
        self.received.clear();
    }

    fn population(&self) -> usize {
        self.shard.stats().participants
    }

    fn unwatch(&mut self, pair: &SocketPair) {
        for (port, socket) in pair.sockets() {
            self.backend.unwatch(port, socket, &mut self.received, &mut self.stats);
        }
    }
}
