//! One group's members: what they send on each tick, and what they make of what arrives.

use std::net::UdpSocket;
use std::time::Duration;

use talkburst::wire::poc::{Message, Release, Request, RevokeReason};
use talkburst::wire::{Datagram, MAX_MESSAGE_LEN, rtp};

use super::hearing::{Arrival, Hearing};
use super::packet::{MAX_LEN, Stamp};
use super::tally::LATE;
use super::turns::{Action, Turns};
use super::{Media, Script, Tally};
use crate::api::Ports;

pub struct Member {
    pub socket: UdpSocket,
    ports: Ports,
    last_sequence: Option<u16>,
    hearing: Hearing,
}

impl Member {
    pub fn new(socket: UdpSocket, ports: Ports) -> Self {
        Self { socket, ports, last_sequence: None, hearing: Hearing::default() }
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

    pub(super) fn begin_run(&mut self) {
        self.first_number = self.next_number;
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
        let arrival = self.members[listener].hearing.note(stamp.number);
        if arrival == Arrival::Duplicate {
            tally.duplicated += 1;
            return;
        }
        tally.received += 1;
        tally.reordered += u64::from(arrival == Arrival::Reordered);
        tally.forwarding.record(stamp.due, at);
    }

    fn obey(&mut self, member: usize, message: &Message, at: Duration, tally: &mut Tally) {
        let Some(turns) = &mut self.turns else { return };
        match message {
            Message::Granted(_) => turns.granted(member, at, tally),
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
            tally.late_sends += u64::from(late);
            tally.expected += self.members.len() as u64 - 1;
        }
        sent
    }

    fn send_media(&mut self, member: usize, number: u32, due: Duration) -> bool {
        let stamp = Stamp { group: self.id, talker: member as u32, number, due };
        let Member { socket, ports, last_sequence, .. } = &mut self.members[member];
        let sequence = last_sequence.map_or(0, |last| last.wrapping_add(1));
        let mut buffer = [0; MAX_LEN];
        let sent =
            socket.send_to(stamp.write(self.media, sequence, &mut buffer), ports.rtp).is_ok();
        if sent {
            *last_sequence = Some(sequence);
        }
        sent
    }

    fn send_floor(&self, member: usize, message: Message) -> bool {
        let Member { socket, ports, .. } = &self.members[member];
        let mut buffer = [0; MAX_MESSAGE_LEN];
        let len = message.encode(Stamp::ssrc(self.id, member as u32), &mut buffer);
        let len = len.expect("the buffer holds any message");
        socket.send_to(&buffer[..len], ports.floor).is_ok()
    }
}
