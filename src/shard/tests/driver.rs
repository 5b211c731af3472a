//! Stands in for a worker's loop: a clock, a pool of receive buffers, and batches of bounded size.

use std::net::SocketAddr;

use crate::media::Leg;
use crate::shard::{BufferId, Incoming, Lease, Settings, Shard, Transmit};
use crate::time::{Moment, is_due};

/// The sends in one batch.
pub const BATCH: usize = 64;

/// More rounds than this at one moment mean that a timer or a lane spins.
const MAX_ROUNDS: usize = 100_000;

pub struct Driver {
    pub shard: Shard,
    pub now: Moment,
    pub received: u64,
    pub sent: Vec<(Leg, Vec<u8>)>,
    /// By buffer: the datagram, while the shard holds it.
    held: Vec<Option<Vec<u8>>>,
    /// The last one freed is used first, so a send from a released buffer shows as a wrong packet.
    free: Vec<BufferId>,
}

impl Driver {
    pub fn new(settings: Settings) -> Self {
        Self {
            now: Moment::ZERO,
            received: 0,
            sent: Vec::new(),
            held: vec![None; settings.buffers],
            free: (0..).take(settings.buffers).map(BufferId).collect(),
            shard: Shard::new(settings),
        }
    }

    pub fn held_buffers(&self) -> usize {
        self.held.len() - self.free.len()
    }

    pub fn receive(&mut self, port: u16, from: SocketAddr, bytes: &[u8]) {
        let buffer = self.free.pop().expect("a receive buffer is free");
        let bytes = &mut bytes.to_vec()[..];
        let incoming = Incoming { port, from, bytes, buffer, arrived_at: self.now };
        let mut lease = Ok(Lease::Done);
        without_allocating(|| lease = self.shard.receive(self.now, incoming));
        match lease {
            Ok(Lease::Done) | Err(_) => self.free.push(buffer),
            Ok(Lease::Held) => self.held[usize::from(buffer.0)] = Some(bytes.to_vec()),
        }
        self.received += 1;
    }

    /// One turn of the loop.
    pub fn batch(&mut self) {
        let mut batch = Batch { held: &self.held, sent: Vec::new(), released: Vec::new() };
        without_allocating(|| {
            self.shard.expire(self.now);
            self.shard.transmit(self.now, &mut batch);
        });
        let Batch { sent, released, .. } = batch;
        assert!(sent.len() <= BATCH, "{} sends in one batch", sent.len());
        self.sent.extend(sent);
        for buffer in released {
            let was_held = self.held[usize::from(buffer.0)].take().is_some();
            assert!(was_held, "{buffer:?} was released, but is not held");
            self.free.push(buffer);
        }
    }

    pub fn run(&mut self) {
        for _ in 0..MAX_ROUNDS {
            if !self.shard.has_output() && !is_due(self.shard.next_deadline(), self.now) {
                return;
            }
            self.batch();
        }
        panic!("the shard never comes to rest");
    }
}

fn without_allocating(work: impl FnOnce()) {
    assert_eq!(allocation_counter::measure(work).count_total, 0, "the packet path allocated");
}

struct Batch<'a> {
    held: &'a [Option<Vec<u8>>],
    sent: Vec<(Leg, Vec<u8>)>,
    released: Vec<BufferId>,
}

impl Transmit for Batch<'_> {
    fn room(&self) -> usize {
        BATCH.saturating_sub(self.sent.len())
    }

    fn read(&self, buffer: BufferId, len: usize) -> &[u8] {
        &self.held[usize::from(buffer.0)].as_ref().expect("the buffer is held")[..len]
    }

    fn forward(&mut self, leg: Leg, buffer: BufferId, len: usize) {
        let bytes = self.held[usize::from(buffer.0)].as_ref().expect("the buffer is held");
        self.send(leg, &bytes[..len]);
    }

    fn send(&mut self, leg: Leg, bytes: &[u8]) {
        allocation_counter::opt_out(|| self.sent.push((leg, bytes.to_vec())));
    }

    fn release(&mut self, buffer: BufferId) {
        allocation_counter::opt_out(|| self.released.push(buffer));
    }
}
