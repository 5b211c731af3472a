//! One group's members: what they send on each tick, and what they make of what arrives.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::Result;
use talkburst::wire::poc::{Message, Release, Request, RevokeReason};
use talkburst::wire::{Datagram, MAX_MESSAGE_LEN, rtp};

use super::hearing::{Arrival, Hearing};
use super::packet::{MAX_LEN, Stamp};
use super::protection::{Keys, Protection};
use super::tally::LATE;
use super::turns::{Action, Turns};
use super::{Media, Script, Tally};
use crate::api::Ports;

pub struct Member {
    pub socket: UdpSocket,
    ports: Ports,
    last_sequence: Option<u16>,
    hearing: Hearing,
    /// When it last heard speech or spoke.
    last_sound: Option<Duration>,
    srtp: Option<Box<Protection>>,
}

impl Member {
    pub fn new(socket: UdpSocket, ports: Ports) -> Self {
        Self {
            socket,
            ports,
            last_sequence: None,
            hearing: Hearing::default(),
            last_sound: None,
            srtp: None,
        }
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
}

impl Group {
    pub fn new(id: usize, media: Media, members: Vec<Member>, script: Option<Script>) -> Self {
        let turns = script.map(|script| Turns::new(script, members.len(), id as u64));
        let (id, actions) = (id as u32, Vec::new());
        Self { media, members, id, turns, actions, next_number: 0, first_number: 0 }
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
                for message in packets.apps().filter_map(|app| Message::parse(&app).ok()?) {
                    self.obey(member, &message, at, tally);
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
    }

    fn obey(&mut self, member: usize, message: &Message, at: Duration, tally: &mut Tally) {
        let Some(turns) = &mut self.turns else { return };
        match message {
            Message::Granted(_) => turns.granted(member, at, tally, &mut self.actions),
            Message::Deny(_) => turns.denied(member, tally),
            Message::Revoke(revoke) => {
                let cut_short = turns.revoked(member, at, &mut self.actions);
                tally.pre_empted +=
                    u64::from(cut_short && revoke.reason == RevokeReason::PRE_EMPTED);
            }
            _ => {}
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
                    let request = Request { priority: Some(priority.into()), timestamp: None };
                    self.send_floor(member, Message::Request(request))
                }
                Action::Release(member) => {
                    let last_sequence = self.members[member].last_sequence;
                    self.send_floor(member, Message::Release(Release { last_sequence }))
                }
                Action::Abandon(member) => {
                    self.send_floor(member, Message::Release(Release::default()))
                }
            };
            tally.send_errors += u64::from(!sent);
        }
        self.actions = actions;
    }

    fn talk(&mut self, member: usize, due: Duration, tally: &mut Tally) -> bool {
        let late = super::now() > due + LATE;
        let sent = self.send_media(member, self.next_number, due);
        if sent {
            self.next_number += 1;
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

    fn send_floor(&mut self, member: usize, message: Message) -> bool {
        let sender = &mut self.members[member];
        let mut buffer = [0; MAX_MESSAGE_LEN];
        let len = message.encode(Stamp::ssrc(self.id, member as u32), &mut buffer);
        let len = len.expect("the buffer holds any message");
        sender.send(&buffer[..len], sender.ports.floor)
    }
}
