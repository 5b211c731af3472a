//! A network that loses, duplicates, delays and reorders, and cuts people off for a while.

use std::fmt;

use fastrand::Rng;

use super::address::{Address, MAX_PEOPLE, Person};
use super::agenda::{Agenda, Happening};
use super::scenario::{between, pick};
use crate::model::millis;
use crate::time::Moment;
use crate::wire::rtcp::App;
use crate::wire::{Datagram, ParseError, mcptt, moderation, poc};

#[derive(Clone, PartialEq)]
pub struct Packet {
    pub from: Address,
    pub to: Address,
    pub bytes: Vec<u8>,
}

impl Packet {
    /// No datagram of the simulation has more than one message of a protocol.
    fn message<'a, T>(
        &'a self,
        parse: impl Fn(&App<'a>) -> Result<Option<T>, ParseError>,
    ) -> Option<T> {
        let Ok(Datagram::Rtcp(packets)) = Datagram::parse(&self.bytes) else { return None };
        packets.apps().find_map(|app| parse(&app).ok()?)
    }

    pub fn poc(&self) -> Option<poc::Message<'_>> {
        self.message(poc::Message::parse)
    }

    pub fn mcptt(&self) -> Option<mcptt::Message<'_>> {
        self.message(mcptt::Message::parse)
    }

    pub fn call_control(&self) -> Option<mcptt::call::Message<'_>> {
        self.message(mcptt::call::Message::parse)
    }

    pub fn moderation(&self) -> Option<moderation::Message<'_>> {
        self.message(moderation::Message::parse)
    }

    /// The sequence number, if this is RTP with something to hear.
    pub fn speech(&self) -> Option<u16> {
        let Ok(Datagram::Rtp(packet)) = Datagram::parse(&self.bytes) else { return None };
        (!packet.payload.is_empty()).then_some(packet.header.sequence)
    }
}

impl fmt::Debug for Packet {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { from, to, bytes } = self;
        write!(out, "unit-{} {:?}:{}", from.person, from.host, from.port)?;
        write!(out, " > {:?}:{} ", to.host, to.port)?;
        if let Some(message) = self.mcptt() {
            write!(out, "MCPT {:?} ", message.kind)?;
        }
        match (self.speech(), self.poc(), self.moderation()) {
            (Some(sequence), ..) => write!(out, "RTP {sequence}"),
            (_, Some(message), _) => write!(out, "{message:?}"),
            (.., Some(message)) => write!(out, "{message:?}"),
            _ => write!(out, "{}", hex::encode(bytes)),
        }
    }
}

/// The default has no faults.
#[derive(Debug, Default)]
pub struct Network {
    loss: f32,
    duplication: f32,
    jitter_ms: u32,
    /// The share of packets that are held up for seconds.
    straggling: f32,
    /// By person: when the uplink works again, and the downlink.
    dark_until: [[Moment; 2]; MAX_PEOPLE],
}

impl Network {
    pub fn draw(random: &mut Rng) -> Self {
        Self {
            loss: pick(random, [0.0, 0.02, 0.1, 0.3]),
            duplication: pick(random, [0.0, 0.02, 0.2]),
            jitter_ms: pick(random, [0, 20, 150, 400]),
            straggling: pick(random, [0.0, 0.01, 0.05]),
            ..Self::default()
        }
    }

    pub fn black_out(&mut self, random: &mut Rng, person: Person, now: Moment) {
        let until = now + between(random, 200, 4000);
        self.dark_until[person] = pick(random, [[until, until], [until, now], [now, until]]);
    }

    pub fn carry(&self, random: &mut Rng, agenda: &mut Agenda, now: Moment, packet: Packet) {
        let is_downlink = (packet.to.host as u8) < packet.from.host as u8;
        let is_dark = now < self.dark_until[packet.to.person][usize::from(is_downlink)];
        if is_dark || random.f32() < self.loss {
            return;
        }
        let copy = (random.f32() < self.duplication).then(|| packet.clone());
        for packet in copy.into_iter().chain([packet]) {
            let most_ms = if random.f32() < self.straggling { 3000 } else { self.jitter_ms };
            agenda.add(now + millis(2) + between(random, 0, most_ms), Happening::Arrival(packet));
        }
    }
}
