//! What a broken handset sends besides what its client does. One without floor control sends its
//! media this way too.

use fastrand::Rng;

use super::address::{Person, ssrc};
use super::agenda::Happening;
use super::handset::Handset;
use super::network::Packet;
use super::scenario::{one_in, pick};
use super::world::World;
use crate::client::Channel;
use crate::model::Protocol;
use crate::wire::{mcptt, poc, rtp};

const REMEMBERED: usize = 32;

#[derive(Default)]
pub struct Rogue {
    /// Packets of a monologue that heeds neither permission nor Revoke.
    packets_left: u32,
    floor: usize,
    sequence: u16,
    past: Vec<Packet>,
}

impl Handset {
    pub fn remember(&mut self, packet: &Packet) {
        if self.profile.rogue {
            let past = &mut self.rogue.past;
            past.drain(..past.len().saturating_sub(REMEMBERED));
            past.push(packet.clone());
        }
    }

    fn misbehave(&mut self, random: &mut Rng) -> Option<Packet> {
        if self.rogue.packets_left == 0 {
            self.rogue.floor = random.usize(..self.profile.floors);
        }
        let floor = self.rogue.floor;
        let ssrc = ssrc(self.address.person, floor);
        if self.rogue.packets_left > 0 {
            self.rogue.packets_left -= 1;
            self.rogue.sequence = self.rogue.sequence.wrapping_add(1);
            let sequence = self.rogue.sequence;
            let header =
                rtp::Header { marker: false, payload_type: 0, sequence, timestamp: 0, ssrc };
            let payload = random.u64(..).to_be_bytes();
            let payload = if one_in(random, 10) { &[][..] } else { &payload };
            return Some(self.packet(floor, Channel::Media, header.to_vec(payload).unwrap()));
        }
        let channel = pick(random, [Channel::Floor, Channel::Floor, Channel::Media]);
        match random.u32(..6) {
            0 => {
                self.rogue.packets_left = pick(random, [1, 5, 40]);
                None
            }
            1 => {
                let noise = (0..random.usize(..11)).map(|_| random.u8(..)).collect();
                Some(self.packet(floor, channel, noise))
            }
            2 => Some(self.packet(
                floor,
                channel,
                arbitrary_message(random, self.profile.protocol, ssrc),
            )),
            3 => {
                let mut packet = random.choice(&self.rogue.past)?.clone();
                packet.bytes.truncate(random.usize(..packet.bytes.len()));
                Some(packet)
            }
            _ => random.choice(&self.rogue.past).cloned(),
        }
    }
}

/// A well-framed floor message of any subtype, with a body of noise.
fn arbitrary_message(random: &mut Rng, protocol: Protocol, ssrc: u32) -> Vec<u8> {
    let words = random.u8(..3);
    let (name, subtypes) = match protocol {
        Protocol::Poc => (poc::NAME, 20),
        Protocol::Mcptt => (mcptt::NAME, 32),
    };
    let mut bytes = vec![0x80 | random.u8(..subtypes), 204, 0, 2 + words];
    bytes.extend(ssrc.to_be_bytes());
    bytes.extend(name);
    bytes.extend((0..4 * words).map(|_| if random.bool() { 0 } else { random.u8(..) }));
    bytes
}

impl World {
    pub fn make_mischief(&mut self, person: Person) {
        if let Some(packet) = self.handsets[person].misbehave(&mut self.random) {
            self.send(packet);
        }
        let most_ms = if self.handsets[person].rogue.packets_left > 0 { 80 } else { 600 };
        self.after(20, most_ms, Happening::Mischief(person));
    }
}
