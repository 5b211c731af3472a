//! One group's members: what they send on each tick, and what they make of what arrives.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::Result;
use talkburst::client::Protocol;
use talkburst::wire::{Datagram, MAX_MESSAGE_LEN, rtp};

use super::floor::{Order, Say};
use super::hearing::{Arrival, Hearing};
use super::packet::{MAX_LEN, Stamp};
use super::protection::{Keys, Protection};
use super::tally::LATE;
use super::turns::{Action, Turns};
use super::{Media, Script, Tally};
use crate::api::Ports;

pub struct Member {
    pub socket: UdpSocket,
    pub ports: Ports,
    protocol: Protocol,
    last_sequence: Option<u16>,
    hearing: Hearing,
    /// When it last heard speech or spoke.
    last_sound: Option<Duration>,
    srtp: Option<Box<Protection>>,
}

impl Member {
    pub fn new(socket: UdpSocket, ports: Ports) -> Self {
        let (protocol, hearing) = (Protocol::Poc, Hearing::default());
        Self { socket, ports, protocol, last_sequence: None, hearing, last_sound: None, srtp: None }
    }

    pub fn speaking(self, protocol: Protocol) -> Self {
        Self { protocol, ..self }
    }

    fn send(&mut self, bytes: &[u8], to: SocketAddr) -> bool {
        let send = |bytes: &[u8]| self.socket.send_to(bytes, to).is_ok();
        match &mut self.srtp {
            Some(srtp) => srtp.seal(bytes).is_some_and(|sealed| send(sealed.as_ref())),
            None => send(bytes),
        }
    }
}

pub struct Group {
    pub media: Media,
    pub members: Vec<Member>,
    id: u32,
    /// Without turns, the first member has the floor already and talks throughout.
    turns: Option<Turns>,
    actions: Vec<Action>,
    next_number: u32,
    /// Packets below this number belong to an earlier run.
    first_number: u32,
    /// Nobody has heard the latest packet yet.
    is_in_flight: bool,
    /// MCPTT's Release names no packet for the server to wait for, and could overtake the last one.
    /// This member's is therefore held until somebody has heard that.
    held_release: Option<usize>,
}

impl Group {
    pub fn new(id: usize, media: Media, members: Vec<Member>, script: Option<Script>) -> Self {
        let turns = script.map(|script| Turns::new(script, members.len(), id as u64));
        let (id, actions) = (id as u32, Vec::new());
        Self {
            media,
            members,
            id,
            turns,
            actions,
            next_number: 0,
            first_number: 0,
            is_in_flight: false,
            held_release: None,
        }
    }

    /// `keys` are those of the members in order, or none at all without SRTP.
    pub fn with_keys(mut self, keys: &[Keys]) -> Result<Self> {
        Keys::check_distinct(keys)?;
        for (member, keys) in self.members.iter_mut().zip(keys) {
            member.srtp = Some(Box::new(Protection::new(keys)?));
        }
        Ok(self)
    }

    pub(super) fn begin_run(&mut self) {
        self.first_number = self.next_number;
        self.members.iter_mut().for_each(|member| member.last_sound = None);
    }

    /// Counts the silence of those whose audio never came back.
    pub(super) fn end_run(&mut self, end: Duration, tally: &mut Tally) {
        self.members.iter_mut().for_each(|member| tally.gaps.note(&mut member.last_sound, end));
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.turns.as_ref().is_none_or(Turns::is_at_rest)
    }

    pub(super) fn tick(&mut self, due: Duration, tally: &mut Tally) {
        match &mut self.turns {
            Some(turns) => turns.tick(due, tally, &mut self.actions),
            None => self.actions.push(Action::Talk(0)),
        }
        self.act(due, tally);
    }

    pub(super) fn wind_down(&mut self, due: Duration, tally: &mut Tally) {
        if let Some(turns) = &mut self.turns {
            turns.wind_down(due, tally, &mut self.actions);
            self.act(due, tally);
        }
    }

    pub(super) fn receive(&mut self, member: usize, bytes: &[u8], at: Duration, tally: &mut Tally) {
        match self.members[member].srtp.as_mut().map(|srtp| srtp.open(bytes)) {
            None => self.read(member, bytes, at, tally),
            Some(Some(plain)) => self.read(member, plain.as_ref(), at, tally),
            Some(None) => tally.corrupt += 1,
        }
    }

    fn read(&mut self, member: usize, bytes: &[u8], at: Duration, tally: &mut Tally) {
        match Datagram::parse(bytes) {
            Ok(Datagram::Rtp(packet)) => self.hear(member, &packet, at, tally),
            Ok(Datagram::Rtcp(packets)) => {
                let protocol = self.members[member].protocol;
                for order in packets.apps().filter_map(|app| Order::read(protocol, &app)) {
                    self.obey(member, order, at, tally);
                }
            }
            Ok(_) => {}
            Err(_) => tally.corrupt += 1,
        }
    }

    fn hear(&mut self, listener: usize, packet: &rtp::Packet, at: Duration, tally: &mut Tally) {
        let Some(stamp) = Stamp::read(self.media, packet.payload) else {
            tally.corrupt += 1;
            return;
        };
        let permitted = stamp.group == self.id && stamp.number < self.next_number;
        if !permitted || stamp.talker as usize == listener {
            tally.wrong_talker += 1;
            return;
        }
        if stamp.number < self.first_number {
            return;
        }
        let arrival = self.members[listener].hearing.note(stamp.number, stamp.talker);
        if arrival == Arrival::Duplicate {
            tally.duplicated += 1;
            return;
        }
        tally.received += 1;
        tally.reordered += u64::from(arrival != Arrival::InOrder);
        tally.overlapping += u64::from(arrival == Arrival::Overlapping);
        tally.gaps.note(&mut self.members[listener].last_sound, at);
        tally.forwarding.record(stamp.due, at);
        if stamp.number + 1 == self.next_number {
            self.is_in_flight = false;
            if let Some(member) = self.held_release {
                self.actions.push(Action::Abandon(member));
                self.act(at, tally);
            }
        }
    }

    fn obey(&mut self, member: usize, order: Order, at: Duration, tally: &mut Tally) {
        let Some(turns) = &mut self.turns else { return };
        match order {
            Order::Granted => turns.granted(member, at, tally, &mut self.actions),
            Order::Denied => turns.denied(member, tally),
            Order::Revoked { pre_empted } => {
                let cut_short = turns.revoked(member, at, &mut self.actions);
                tally.pre_empted += u64::from(cut_short && pre_empted);
            }
        }
        self.act(at, tally);
    }

    fn act(&mut self, due: Duration, tally: &mut Tally) {
        let mut actions = std::mem::take(&mut self.actions);
        for action in actions.drain(..) {
            let sent = match action {
                Action::Talk(member) => self.talk(member, due, tally),
                Action::Intrude(member) => self.send_media(member, Stamp::UNPERMITTED, due),
                Action::Request { member, priority } => {
                    self.send_floor(member, Say::Request(priority))
                }
                Action::Release(member) => self.release(member),
                Action::Abandon(member) => {
                    self.held_release.take_if(|held| *held == member);
                    self.send_floor(member, Say::Release { last_sequence: None })
                }
            };
            tally.send_errors += u64::from(!sent);
        }
        self.actions = actions;
    }

    fn release(&mut self, member: usize) -> bool {
        let Member { protocol, last_sequence, .. } = self.members[member];
        if protocol == Protocol::Mcptt && self.is_in_flight {
            self.held_release = Some(member);
            return true;
        }
        self.send_floor(member, Say::Release { last_sequence })
    }

    fn talk(&mut self, member: usize, due: Duration, tally: &mut Tally) -> bool {
        let late = super::now() > due + LATE;
        let sent = self.send_media(member, self.next_number, due);
        if sent {
            self.next_number += 1;
            self.is_in_flight = true;
            tally.sent += 1;
            self.members[member].last_sound = Some(due);
            tally.late_sends += u64::from(late);
            tally.expected += self.members.len() as u64 - 1;
        }
        sent
    }

    fn send_media(&mut self, member: usize, number: u32, due: Duration) -> bool {
        let stamp = Stamp { group: self.id, talker: member as u32, number, due };
        let sender = &mut self.members[member];
        let sequence = sender.last_sequence.map_or(0, |last| last.wrapping_add(1));
        let mut buffer = [0; MAX_LEN];
        let sent = sender.send(stamp.write(self.media, sequence, &mut buffer), sender.ports.rtp);
        if sent {
            sender.last_sequence = Some(sequence);
        }
        sent
    }

    fn send_floor(&mut self, member: usize, say: Say) -> bool {
        let sender = &mut self.members[member];
        let mut buffer = [0; MAX_MESSAGE_LEN];
        let len = say.encode(sender.protocol, Stamp::ssrc(self.id, member as u32), &mut buffer);
        let len = len.expect("the buffer holds any message");
        sender.send(&buffer[..len], sender.ports.floor)
    }
}
