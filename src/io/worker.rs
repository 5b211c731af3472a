//! One pinned thread with its own back end, sockets and shard.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender};
use rustix::thread::{CpuSet, sched_setaffinity};

use super::backend::{Backend, BackendKind, IoStats};
use super::batch::Batch;
use super::bell::Bell;
use super::buffers::{Buffers, Received};
use super::clock::{Clock, thread_cpu_time};
use super::reports::Reports;
use super::sockets::{SocketPair, Sockets};
use crate::shard::{self, Incoming, Lease, Shard, Stats, is_floor_port};
use crate::time::Moment;
use crate::wire::MAX_MESSAGE_LEN;

const MAILBOX_CAPACITY: usize = 4096;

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
}

type Command = Box<dyn FnOnce(&mut Worker) + Send>;

/// The way to reach a worker.
#[derive(Debug, Clone)]
pub struct Mailbox {
    commands: Sender<Command>,
    bell: Arc<Bell>,
    participants: Arc<AtomicUsize>,
}

impl Mailbox {
    /// Has the worker run `command` between two batches. Returns whether there was room for it.
    pub fn post(&self, command: impl FnOnce(&mut Worker) + Send + 'static) -> bool {
        let posted = self.commands.try_send(Box::new(command)).is_ok();
        self.bell.ring();
        posted
    }

    /// As of the worker's last command.
    pub fn participants(&self) -> usize {
        self.participants.load(Ordering::Relaxed)
    }
}

/// A running worker. Dropping this stops it, and waits until its sockets are closed.
#[derive(Debug)]
pub struct WorkerThread {
    pub mailbox: Mailbox,
    thread: Option<JoinHandle<()>>,
}

impl WorkerThread {
    /// Returns once the worker's back end is open.
    pub fn spawn(settings: WorkerSettings, reports: Arc<Reports>) -> io::Result<Self> {
        let (sender, commands) = channel::bounded(MAILBOX_CAPACITY);
        let mailbox = Mailbox {
            commands: sender,
            bell: Arc::new(Bell::new()?),
            participants: Arc::default(),
        };
        let (opened, outcome) = channel::bounded(1);
        let own_mailbox = mailbox.clone();
        let builder = std::thread::Builder::new().name(format!("worker-{}", settings.shard.worker));
        let thread = builder.spawn(move || match Worker::open(settings, own_mailbox, reports) {
            Ok(mut worker) => {
                let _ = opened.send(Ok(()));
                // A node with a dead worker would go on taking calls that nobody hears.
                worker.run(&commands).expect("the I/O back end works");
            }
            Err(error) => drop(opened.send(Err(error))),
        })?;
        outcome.recv().map_err(io::Error::other)??;
        Ok(Self { mailbox, thread: Some(thread) })
    }
}

impl Drop for WorkerThread {
    fn drop(&mut self) {
        let _ = self.mailbox.commands.send(Box::new(|worker| worker.stopping = true));
        self.mailbox.bell.ring();
        let _ = self.thread.take().map(JoinHandle::join);
    }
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
    stats: IoStats,
    mailbox: Mailbox,
    reports: Arc<Reports>,
    stopping: bool,
}

impl Worker {
    fn open(settings: WorkerSettings, mailbox: Mailbox, reports: Arc<Reports>) -> io::Result<Self> {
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
        let count = settings.shard.buffers;
        let buffers =
            Buffers::new(count.try_into().map_err(io::Error::other)?, settings.max_datagram_bytes)?;
        let (clock, mut shard) = (Clock::new(), Shard::new(settings.shard));
        shard.set_epoch(clock.epoch().into());
        Ok(Self {
            shard,
            clock,
            backend: settings.backend.open(buffers, Arc::clone(&mailbox.bell))?,
            sockets: Sockets::default(),
            batch: Batch::new(count, settings.max_datagram_bytes.max(MAX_MESSAGE_LEN)),
            received: Vec::with_capacity(count),
            stats: IoStats::default(),
            mailbox,
            reports,
            stopping: false,
        })
    }

    pub fn now(&self) -> Moment {
        self.clock.now()
    }

    /// Starts to serve on a pair of ports. It is closed again once nobody is on it, unless it is
    /// the worker's first.
    pub fn adopt(&mut self, pair: SocketPair) -> io::Result<()> {
        let watched =
            pair.sockets().into_iter().try_for_each(|(port, s)| self.backend.watch(port, s));
        if watched.is_err() {
            self.unwatch(&pair);
            return watched;
        }
        self.shard.add_ports(pair.pair());
        self.sockets.insert(pair);
        Ok(())
    }

    /// Follows any change of who is here: closes the ports that nobody is on, and shows the load.
    pub fn settle(&mut self) {
        while let Some(pair) = self.shard.take_unused_ports() {
            if let Some(pair) = self.sockets.remove(pair) {
                self.unwatch(&pair);
            }
        }
        self.mailbox.participants.store(self.population(), Ordering::Relaxed);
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

    fn run(&mut self, commands: &Receiver<Command>) -> io::Result<()> {
        while !self.stopping {
            let now = self.clock.now();
            if self.clock.follow_wall_clock(now) {
                self.shard.set_epoch(self.clock.epoch().into());
            }
            self.hand_over_datagrams(now);
            commands.try_iter().take(COMMANDS_PER_TURN).for_each(|command| command(self));

            let (now, population) = (self.clock.now(), self.population());
            self.shard.expire(now);
            if population != self.population() {
                self.settle();
            }
            self.reports.collect(&mut self.shard, &self.clock);
            self.shard.transmit(now, &mut self.batch.filler(&self.sockets));

            let has_input = !commands.is_empty() || !self.received.is_empty();
            let busy = has_input || self.shard.has_output() || self.stopping;
            let deadline = if busy { Some(now) } else { self.shard.next_deadline() };
            self.exchange(deadline.map(|deadline| deadline.since(now)))?;
        }
        Ok(())
    }

    fn exchange(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        for send in &self.batch.sends {
            self.stats.count_attempt(send.traffic, send.len());
        }
        self.backend.exchange(&self.batch, timeout, &mut self.received, &mut self.stats)?;
        self.batch.clear_sends();
        self.batch.released.drain(..).for_each(|buffer| self.backend.recycle(buffer));
        Ok(())
    }

    /// Media ports go first, so that a Release does not overtake the packets sent before it. That
    /// costs floor control nothing, since sending starts only after all are handled.
    fn hand_over_datagrams(&mut self, now: Moment) {
        for floor_pass in [false, true] {
            for received in self.received.iter().filter(|r| is_floor_port(r.port) == floor_pass) {
                let buffers = self.backend.buffers();
                let lease = match buffers.payload(received).zip(buffers.source(received)) {
                    Some((bytes, from)) => {
                        let waited = buffers.timestamp(received).and_then(|at| at.elapsed().ok());
                        let waited = waited.filter(|&waited| waited < LONGEST_SOCKET_WAIT);
                        let arrived_at = waited.map_or(now, |waited| self.clock.now() - waited);
                        let Received { port, buffer, .. } = *received;
                        self.shard.receive(now, Incoming { port, from, bytes, buffer, arrived_at })
                    }
                    None => {
                        self.shard.receive_too_large(received.len);
                        Lease::Done
                    }
                };
                if lease == Lease::Done {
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
