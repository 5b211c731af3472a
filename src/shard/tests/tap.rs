//! A [`Rig`] that hands over the bytes that were sent, for when they are not simply the talker's.

use super::*;
use crate::wire::{Datagram, rtp};

pub struct Tap {
    pub rig: Rig,
    /// Media and reports that no test has taken yet, with the port that they left from.
    unread: Vec<(u16, SocketAddr, Vec<u8>)>,
}

impl Tap {
    pub fn new(session: Value, members: &[(&str, Value)]) -> Self {
        let mut tap = Self { rig: Rig::new(session), unread: Vec::new() };
        tap.rig.pause();
        members.iter().for_each(|(name, fields)| drop(tap.put(name, fields.clone())));
        tap
    }

    pub fn put(&mut self, name: &str, fields: Value) -> model::Participant {
        self.act(|rig| rig.try_put(name, fields).unwrap())
    }

    pub fn send(&mut self, name: &str, message: impl Encode) {
        self.act(|rig| rig.send(name, message));
    }

    pub fn send_media(&mut self, name: &str, packet: impl Encode) {
        self.act(|rig| rig.send_media(name, packet));
    }

    /// Does something with the rig, and collects what that sends.
    pub fn act<R>(&mut self, action: impl FnOnce(&mut Rig) -> R) -> R {
        let result = action(&mut self.rig);
        self.rig.driver.run();
        for (leg, bytes) in std::mem::take(&mut self.rig.driver.sent) {
            match Datagram::parse(&bytes).unwrap() {
                Datagram::Rtcp(packets) if packets.apps().next().is_some() => {
                    self.rig.transcript.floor_messages += 1;
                }
                _ => self.unread.push((leg.port, leg.remote, bytes)),
            }
        }
        result
    }

    pub fn wait(&mut self, ms: u32) {
        (0..ms).for_each(|_| self.act(|rig| rig.wait(1)));
    }

    /// What went from `port` to `address`.
    pub fn take(&mut self, port: u16, address: SocketAddr) -> Vec<Vec<u8>> {
        let taken = self.unread.extract_if(.., |(from, to, _)| (*from, *to) == (port, address));
        taken.map(|(.., bytes)| bytes).collect()
    }

    pub fn media(&mut self, name: &str) -> Vec<Vec<u8>> {
        let address = self.rig.media_address(name);
        self.take(FIRST_PAIR, address)
    }

    pub fn headers(&mut self, name: &str) -> Vec<rtp::Header> {
        self.media(name).iter().map(|bytes| rtp::Packet::parse(bytes).unwrap().header).collect()
    }

    /// The reports that came to its floor address.
    pub fn reports(&mut self, name: &str) -> Vec<Vec<u8>> {
        let address = self.rig.floor_address(name);
        self.take(floor_port(FIRST_PAIR), address)
    }
}

/// An RTP packet with a timestamp of the test's choosing.
pub struct At(pub u32, pub Rtp);

impl Encode for At {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        let mut bytes = self.1.bytes(ssrc);
        bytes[4..8].copy_from_slice(&self.0.to_be_bytes());
        bytes
    }
}
