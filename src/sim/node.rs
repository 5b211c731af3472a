//! A production shard with the buffers and batches of a worker round it, and the checks on both.

use std::net::Ipv4Addr;

use super::address::{Address, Host, MAX_PEOPLE, NODE_PAIR};
use super::agenda::Alarm;
use super::network::Packet;
use super::scenario::EPOCH;
use super::survival::Survival;
use crate::media::Leg;
use crate::media::Ssrcs;
use crate::model::millis;
use crate::reach::Reach;
use crate::shard::{BufferId, Incoming, Lease, Rate, Settings, Shard, Transmit};
use crate::time::Moment;

const BUFFERS: usize = 256;

pub struct Node {
    /// The pair that each person is on. To the network, all of them appear as `NODE_PAIR`.
    pub pairs: [u16; MAX_PEOPLE],
    pub shard: Shard,
    pub alarm: Alarm,
    pub survival: Survival,
    sockets: Sockets,
    received: u64,
}

struct Sockets {
    host: Host,
    room: usize,
    sent: Vec<Packet>,
    held: Vec<Option<Vec<u8>>>,
    /// The last one freed is used first, so a send from a released buffer shows as a wrong packet.
    free: Vec<BufferId>,
}

pub fn empty_shard(seed: u64) -> Shard {
    // The limits are out of reach, so that the oracle can insist on every packet.
    let mut shard = Shard::new(Settings {
        worker: 0,
        reach: Reach::from_ip(Ipv4Addr::LOCALHOST),
        ssrcs: Ssrcs::starting_at(1),
        max_participants: 100,
        media_rate: Rate::new(10_000, 10_000),
        floor_rate: Rate::new(10_000, 10_000),
        max_media_delay: millis(60_000),
        session_expiry_s: 0,
        keeps_journal: true,
        early_media_bytes: 1024,
        buffers: BUFFERS,
        seed,
    });
    (NODE_PAIR..).step_by(2).take(MAX_PEOPLE).for_each(|pair| shard.add_ports(pair, 0));
    shard.set_epoch(EPOCH);
    shard
}

impl Node {
    pub fn new(host: Host, seed: u64) -> Self {
        let free = (0..).take(BUFFERS).map(BufferId).collect();
        let sockets = Sockets { host, room: 0, sent: Vec::new(), held: vec![None; BUFFERS], free };
        Self {
            shard: empty_shard(seed),
            survival: Survival::new(seed),
            alarm: Alarm::default(),
            sockets,
            received: 0,
            pairs: [NODE_PAIR; MAX_PEOPLE],
        }
    }

    pub fn receive(&mut self, now: Moment, packet: &Packet) {
        let buffer = self.sockets.free.pop().expect("a receive buffer is free");
        let port = self.pairs[packet.to.person] + packet.to.port % 2;
        let (from, bytes) = (packet.from.socket(), &mut packet.bytes.clone()[..]);
        match self.shard.receive(now, Incoming { port, from, bytes, buffer, arrived_at: now }) {
            Ok(Lease::Done) | Err(_) => self.sockets.free.push(buffer),
            Ok(Lease::Held) => self.sockets.held[usize::from(buffer.0)] = Some(bytes.to_vec()),
        }
        self.received += 1;
    }

    pub fn send_batch(&mut self, now: Moment, room: usize) -> Vec<Packet> {
        self.sockets.room = room;
        self.shard.transmit(now, &mut self.sockets);
        std::mem::take(&mut self.sockets.sent)
    }

    /// Each datagram is counted once or still waits: in a buffer, or as one of `most_copied`.
    pub fn check_accounts(&self, most_copied: usize) {
        let (stats, held) = (self.shard.stats(), BUFFERS - self.sockets.free.len());
        assert!(held == 0 || self.shard.has_output(), "{held} buffers are held for nothing");
        assert_eq!(stats.packets_received, self.received, "datagrams received");
        let ends = stats.consumed.values().chain(stats.dropped.values());
        let known = stats.forwarded + ends.sum::<u64>() + held as u64;
        let possible = known..=known + most_copied as u64;
        assert!(possible.contains(&self.received), "{known} of {} accounted for", self.received);
        assert_eq!(stats.messages_lost, 0, "floor messages were lost in the node");
    }
}

impl Transmit for Sockets {
    fn room(&self) -> usize {
        self.room
    }

    fn read(&self, buffer: BufferId, len: usize) -> &[u8] {
        &self.held[usize::from(buffer.0)].as_ref().expect("the buffer is held")[..len]
    }

    fn forward(&mut self, leg: Leg, buffer: BufferId, len: usize) {
        let held = self.held[usize::from(buffer.0)].clone().expect("the buffer is held");
        self.send(leg, &held[..len]);
    }

    fn send(&mut self, leg: Leg, bytes: &[u8]) {
        self.room = self.room.checked_sub(1).expect("the batch has room");
        let to = Address::of(leg.remote);
        let from = Address { host: self.host, person: to.person, port: NODE_PAIR + leg.port % 2 };
        self.sent.push(Packet { from, to, bytes: bytes.to_vec() });
    }

    fn release(&mut self, buffer: BufferId) {
        self.held[usize::from(buffer.0)].take().expect("a buffer is released once");
        self.free.push(buffer);
    }
}
