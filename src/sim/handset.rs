//! A person's production clients, one for each floor, and the user who presses their buttons.

use std::time::Instant;

use fastrand::Rng;

use super::address::{Address, HANDSET_PORTS, Host, Person, node_address, ssrc};
use super::agenda::{Alarm, Happening};
use super::coverage::Rare;
use super::mischief::Rogue;
use super::network::Packet;
use super::scenario::{EPOCH, LONGEST_GRANT_MS, Profile, between, one_in, pick};
use super::world::World;
use crate::client::{Approval, Channel, Client, Config, Event, Request, Setup, State};
use crate::model::{Protocol, millis};
use crate::wire::NtpTime;
use crate::wire::moderation::Ticket;

pub struct Handset {
    pub profile: Profile,
    /// The first of its ports.
    pub address: Address,
    /// By floor, while it has a SIP session.
    pub lines: Vec<Line>,
    /// By floor: what the SIP answer that is on its way says.
    pub answer: Vec<Setup>,
    pub rogue: Rogue,
}

pub struct Line {
    pub client: Client,
    /// The URI that the display shows.
    pub talker: Option<String>,
    pub packets_heard: u64,
    protocol: Protocol,
    petitions: Vec<Ticket>,
    alarm: Alarm,
}

impl Handset {
    pub fn new(person: Person, profile: Profile) -> Self {
        let address = Address { host: Host::Handset, person, port: 5000 };
        Self { profile, address, lines: Vec::new(), answer: Vec::new(), rogue: Rogue::default() }
    }

    pub fn switch_on(&mut self, random: &mut Rng) {
        let line = |floor| {
            let mut config = Config::new(ssrc(self.address.person, floor));
            config.protocol = match self.profile.protocol {
                Protocol::Poc => crate::client::Protocol::Poc,
                Protocol::Mcptt => crate::client::Protocol::Mcptt,
            };
            config.ask_for_acks = random.bool();
            config.queuing = self.profile.queuing;
            config.first_sequence = pick(random, [0, 30_000, 65_530]);
            config.zero_position_is_unqueued = one_in(random, 8);
            (config.t10, config.t11, config.t13) = (millis(200), millis(200), millis(1000));
            (config.unused_grant, config.status_interval) = (millis(400), millis(600));
            config.implicit_request_tries = 10;
            config.revoke_grace = millis(pick(random, [0, 150]));
            config.auto_confirm = !one_in(random, 4);
            let (client, alarm) = (Client::new(config).unwrap(), Alarm::default());
            Line {
                client,
                protocol: self.profile.protocol,
                talker: None,
                packets_heard: 0,
                petitions: Vec::new(),
                alarm,
            }
        };
        self.lines = (0..self.profile.floors).map(line).collect();
    }

    pub fn move_to_other_ports(&mut self) {
        self.address.port += HANDSET_PORTS;
    }

    pub fn packet(&self, floor: usize, channel: Channel, bytes: Vec<u8>) -> Packet {
        let node = if self.profile.relayed { Host::Participating } else { Host::Controlling };
        let odd = usize::from(channel == Channel::Floor);
        let to = node_address(node, self.address.person).plus(odd);
        Packet { from: self.address.plus(2 * floor + odd), to, bytes }
    }
}

impl Line {
    fn show(&mut self, event: Event) {
        match event {
            Event::Taken(talker) => self.talker = Some(talker.uri),
            Event::Idle | Event::Granted { .. } | Event::Disconnected => self.talker = None,
            Event::Petition(petition) => self.petitions.push(petition.ticket),
            _ => {}
        }
    }

    /// A user presses buttons at the wrong time too, so refusals are ignored.
    fn use_buttons(&mut self, now: Instant, random: &mut Rng, request: Request, other: u32) {
        let is_mcptt = self.protocol == Protocol::Mcptt;
        let (client, roll) = (&mut self.client, random.u32(..100));
        let _ = match (client.state(), roll) {
            (State::HasPermission | State::PendingRevoke | State::LimitedSegment, ..92) => {
                client.send_media(now, &random.u64(..).to_be_bytes(), 480)
            }
            (State::NoPermission | State::PendingRelease, ..60) | (_, ..15) => {
                client.request(now, request)
            }
            (_, 60..62) if is_mcptt => client.set_media_flow(now, !one_in(random, 3)),
            (_, 62..65) if is_mcptt => client.cancel_all_requests(now),
            (_, 60..70) => client.request_for(now, other, request),
            (_, 70..80) => client.request_queue_status(),
            (_, 80..) => return client.release(now),
            _ => Ok(()),
        };
    }

    /// The petition may have closed meanwhile, so refusals are ignored.
    fn moderate(&mut self, now: Instant, random: &mut Rng) {
        while !self.petitions.is_empty() && !one_in(random, 4) {
            let ticket = self.petitions.swap_remove(random.usize(..self.petitions.len()));
            let terms = Approval::new();
            let _ = match random.u32(..8) {
                0 => self.client.reject(now, ticket, "not now"),
                1 => self.client.confirm(ticket),
                2 => self.client.approve(now, ticket, terms.priority(random.u8(1..=3))),
                3 => {
                    let limit = between(random, 100, LONGEST_GRANT_MS);
                    self.client.approve(now, ticket, terms.max_duration(limit))
                }
                _ => self.client.approve(now, ticket, terms),
            };
        }
    }
}

impl World {
    /// Does something to a client, if there is one, and carries out what follows from it.
    pub fn with_line(
        &mut self,
        person: Person,
        floor: usize,
        act: impl FnOnce(&mut Line, Instant),
    ) {
        let now = self.instant();
        let Some(line) = self.handsets[person].lines.get_mut(floor) else { return };
        act(line, now);
        while let Some(event) = self.handsets[person].lines[floor].client.poll_event() {
            self.trace(format_args!("  unit-{person} floor {floor} shows {event:?}"));
            self.oracle.coverage.note_client_event(&event);
            self.handsets[person].lines[floor].show(event);
        }
        while let Some(sent) = self.handsets[person].lines[floor].client.poll_transmit() {
            let (channel, bytes) = (sent.channel, sent.bytes.to_vec());
            let packet = self.handsets[person].packet(floor, channel, bytes);
            self.handsets[person].remember(&packet);
            self.send(packet);
        }
        if let Some(deadline) = self.handsets[person].lines[floor].client.poll_timeout() {
            let at = self.moment(deadline);
            let alarm = &mut self.handsets[person].lines[floor].alarm;
            self.agenda.wake_by(alarm, at, Happening::ClientTimer(person, floor));
        }
    }

    pub fn deliver_to_handset(&mut self, packet: &Packet) {
        let Address { person, port, .. } = packet.to;
        if port - port % HANDSET_PORTS != self.handsets[person].address.port {
            return;
        }
        self.with_line(person, packet.to.floor(), |line, now| {
            let media = line.client.handle_datagram(now, &packet.bytes);
            line.packets_heard += u64::from(media.expect("nodes send no garbage").is_some());
        });
    }

    pub fn finish_setup(&mut self, person: Person) {
        let answer = std::mem::take(&mut self.handsets[person].answer);
        for (floor, setup) in answer.into_iter().enumerate() {
            // In a pre-established session the client may be busy with the call already.
            self.with_line(person, floor, |line, now| _ = line.client.handle_setup(now, setup));
        }
    }

    pub fn act_as_user(&mut self, person: Person, floor: usize) {
        let request = self.draw_request(person);
        let other = ssrc(self.random.usize(..=self.handsets.len()), floor);
        let (mut random, mut state) = (self.random.fork(), State::Start);
        self.with_line(person, floor, |line, now| {
            line.moderate(now, &mut random);
            line.use_buttons(now, &mut random, request, other);
            state = line.client.state();
        });
        self.oracle.coverage.note_if(Rare::ClientHeldSegment, state == State::LimitedSegment);
        let most_ms = match state {
            State::HasPermission | State::PendingRevoke | State::LimitedSegment => 80,
            State::PendingRequest => 300,
            _ => self.scenario.user_pause_ms,
        };
        self.after(20, most_ms, Happening::User(person, floor));
    }

    fn draw_request(&mut self, person: Person) -> Request {
        let mut request = Request::new();
        if let Some(level) = pick(&mut self.random, [None, None, Some(1), Some(2), Some(3)]) {
            let protocol = self.handsets[person].profile.protocol;
            request = request.priority(self.scenario.priority(&mut self.random, protocol, level));
        }
        if !one_in(&mut self.random, 3) {
            let error = self.handsets[person].profile.clock_error_s << 32;
            let elapsed = (i128::from(self.now.as_nanos()) << 32) / 1_000_000_000;
            request =
                request.timestamp(NtpTime(EPOCH.0.wrapping_add_signed(error + elapsed as i64)));
        }
        if one_in(&mut self.random, 4) { request.reason("road blocked") } else { request }
    }
}
