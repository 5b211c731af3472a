//! Damaged datagrams, from strangers and from the sockets of the groups that talk.

use std::iter::repeat_with;
use std::net::UdpSocket;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use talkburst::client::Protocol;
use talkburst::wire::{Datagram, MAX_MESSAGE_LEN};

use crate::api::Ports;
use crate::compare::lab;
use crate::load::{self, Group, MAX_LEN, Media, Say, Stamp};

/// From members, and as many again from a stranger.
const EACH_ROUND: usize = 12;

pub struct Noise {
    members: Vec<(UdpSocket, Ports)>,
    pub sent: u64,
}

impl Noise {
    pub fn among(groups: &[Group]) -> Result<Self> {
        let members = groups.iter().flat_map(|group| &group.members);
        let members = members.map(|member| Ok((member.socket.try_clone()?, member.ports)));
        Ok(Self { members: members.collect::<Result<_>>()?, sent: 0 })
    }

    /// The server must drop every one of these.
    pub fn round(&mut self, random: &mut Rng) -> Result<()> {
        let stranger = load::bind(lab::stranger(random.u16(..)))?;
        for _ in 0..EACH_ROUND {
            let (member, ports) = &self.members[random.usize(..self.members.len())];
            let port = if random.bool() { ports.rtp } else { ports.floor };
            // What still parses could be a talker's speech or Release, and would spoil the count.
            member.send_to(&unparsable(random), port)?;
            stranger.send_to(&damaged(random), port)?;
            self.sent += 2;
        }
        Ok(())
    }
}

pub fn speech(sequence: u16) -> Vec<u8> {
    let stamp = Stamp { group: 0, talker: 0, number: sequence.into(), due: Duration::ZERO };
    stamp.write(Media::G711, sequence, &mut [0; MAX_LEN]).to_vec()
}

pub fn message(say: Say, protocol: Protocol) -> Vec<u8> {
    let mut buffer = [0; MAX_MESSAGE_LEN];
    let len = say.encode(protocol, Stamp::ssrc(0, 0), &mut buffer);
    buffer[..len.expect("the buffer holds any message")].to_vec()
}

/// Speech or a floor message with some harm done to it, which may leave it valid.
pub fn damaged(random: &mut Rng) -> Vec<u8> {
    let protocol = if random.bool() { Protocol::Poc } else { Protocol::Mcptt };
    let mut bytes = match random.u8(..3) {
        0 => speech(random.u16(..)),
        1 => message(Say::Request(random.u8(1..=3)), protocol),
        _ => message(Say::Release { last_sequence: Some(random.u16(..)) }, protocol),
    };
    // The headers and their lengths are at the front.
    let place = random.usize(..bytes.len().min(20));
    match random.u8(..6) {
        0 => bytes.truncate(place),
        1 => bytes[place] ^= 1 << random.u8(..8),
        2 => bytes[place] = random.u8(..),
        3 => random.fill(&mut bytes[place..]),
        4 => bytes.extend_from_within(..place),
        _ => bytes.resize(random.usize(..2 * MAX_LEN), random.u8(..)),
    }
    bytes
}

fn unparsable(random: &mut Rng) -> Vec<u8> {
    let mut candidates = repeat_with(|| damaged(random));
    candidates.find(|bytes| Datagram::parse(bytes).is_err()).expect("the candidates have no end")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_gives_the_same_mix_of_valid_broken_and_oversized_datagrams() {
        let series = |seed| {
            let mut random = Rng::with_seed(seed);
            repeat_with(|| damaged(&mut random)).take(1000).collect::<Vec<_>>()
        };
        let datagrams = series(1);
        assert!(datagrams == series(1) && datagrams != series(2));
        let broken = datagrams.iter().filter(|bytes| Datagram::parse(bytes).is_err()).count();
        assert!((200..800).contains(&broken), "{broken}");
        assert!(datagrams.iter().any(|bytes| bytes.len() > MAX_LEN));
    }
}
