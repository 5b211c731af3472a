//! The event loop: it hands each happening to a node or a handset, and shows the oracle the result.

use std::fmt;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::address::{FLOORS, Host, person_of};
use super::agenda::{Agenda, Happening};
use super::coverage::Rare;
use super::handset::Handset;
use super::network::{Network, Packet};
use super::node::Node;
use super::oracle::{Oracle, RelayCheck, Stimulus};
use super::scenario::{SESSION, Scenario, between};
use crate::model::{self, EventKind, LeaveCause, Protocol, Role, Timers, millis};
use crate::shard::FloorCall;
use crate::time::Moment;

const STORM: Duration = Duration::from_secs(20);

/// Far more than any run needs. Past it, a timer spins or messages breed.
const MAX_EVENTS: u64 = 500_000;

pub struct World {
    pub now: Moment,
    pub events: u64,
    pub random: Rng,
    pub scenario: Scenario,
    pub agenda: Agenda,
    pub network: Network,
    pub controlling: Node,
    pub participating: Node,
    pub handsets: Vec<Handset>,
    pub oracle: Oracle,
    /// Users, rogues and the operator act only while this holds.
    pub stormy: bool,
    relay_check: RelayCheck,
    /// Clients use only differences of instants, so its value has no effect.
    origin: Instant,
    traced: bool,
}

impl World {
    pub fn new(seed: u64, traced: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let scenario = Scenario::draw(&mut random);
        let people = scenario.people.iter().enumerate();
        Self {
            now: Moment::ZERO,
            events: 0,
            agenda: Agenda::default(),
            network: Network::draw(&mut random),
            controlling: Node::new(Host::Controlling, seed),
            participating: Node::new(Host::Participating, !seed),
            handsets: people.map(|(person, &profile)| Handset::new(person, profile)).collect(),
            oracle: Oracle::new(scenario.floors),
            stormy: true,
            relay_check: RelayCheck::default(),
            origin: Instant::now(),
            traced,
            scenario,
            random,
        }
    }

    pub fn storm(&mut self) {
        self.trace(format_args!("{:?} {:?}", self.scenario, self.network));
        let timers =
            Timers { t15_ms: 150, t16_ms: 150, t55_ms: 150, t56_ms: 150, ..Timers::default() };
        let relay = model::Session { role: Role::Participating, timers, ..Default::default() };
        self.participating.shard.put_session(self.now, SESSION.into(), 0, relay).unwrap();
        self.put_session();
        for person in 0..self.handsets.len() {
            let profile = self.scenario.people[person];
            for floor in (0..profile.floors).filter(|_| profile.floor_control) {
                self.after(0, 500, Happening::User(person, floor));
            }
            if profile.rogue || !profile.floor_control {
                self.after(0, 500, Happening::Mischief(person));
            }
        }
        self.after(0, 0, Happening::Operator);
        self.run_for(STORM);
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some((at, happening)) = self.agenda.next_until(end) {
            self.now = self.now.max(at);
            self.events += 1;
            assert!(self.events < MAX_EVENTS, "the run never comes to rest");
            self.trace(format_args!("{happening:?}"));
            match happening {
                Happening::Arrival(packet) => self.deliver(packet),
                Happening::Turn(Host::Controlling) => self.turn_controlling(),
                Happening::Turn(_) => self.turn_participating(),
                Happening::SetUp(person) => self.finish_setup(person),
                Happening::ClientTimer(person, floor) => {
                    self.with_line(person, floor, |line, now| line.client.handle_timeout(now));
                }
                _ if !self.stormy => {}
                Happening::User(person, floor) => self.act_as_user(person, floor),
                Happening::Mischief(person) => self.make_mischief(person),
                Happening::Operator => self.operate(),
            }
        }
        self.now = end;
    }

    pub fn after(&mut self, least_ms: u32, most_ms: u32, happening: Happening) {
        self.agenda.add(self.now + between(&mut self.random, least_ms, most_ms), happening);
    }

    pub fn send(&mut self, packet: Packet) {
        self.trace(format_args!("  sends {packet:?}"));
        self.network.carry(&mut self.random, &mut self.agenda, self.now, packet);
    }

    pub fn instant(&self) -> Instant {
        self.origin + self.now.since(Moment::ZERO)
    }

    pub fn moment(&self, instant: Instant) -> Moment {
        Moment::ZERO + (instant - self.origin)
    }

    pub fn trace(&self, line: fmt::Arguments) {
        if self.traced {
            println!("{:10.6} {line}", self.now.since(Moment::ZERO).as_secs_f64());
        }
    }

    fn deliver(&mut self, packet: Packet) {
        match packet.to.host {
            Host::Handset => self.deliver_to_handset(&packet),
            Host::Participating => {
                self.participating.receive(self.now, &packet);
                self.relay_check.received(packet);
                self.wake_soon(Host::Participating);
            }
            Host::Controlling => {
                let stimulus = self.oracle.receiving(self.now, &packet);
                self.controlling.receive(self.now, &packet);
                self.judge(stimulus);
                self.wake_soon(Host::Controlling);
            }
        }
    }

    /// Shows the oracle what the controlling node has made of `stimulus`.
    pub fn judge(&mut self, stimulus: Stimulus) {
        let events: Vec<_> = std::iter::from_fn(|| self.controlling.shard.next_event()).collect();
        for event in &events {
            let model::Event { kind, participant, floor, .. } = event;
            self.trace(format_args!("  reports {kind:?} {participant:?} {floor:?}"));
        }
        self.oracle.judge(self.now, stimulus, &events);
        self.oracle.check_gauges(self.controlling.shard.stats());
        self.controlling.check_accounts(self.oracle.most_buffered());
        if self.scenario.reads_every_step || !self.stormy {
            for floor in 0..self.scenario.floors {
                let document = self.floor_document(floor);
                self.oracle.check_document(floor, &document);
            }
        }
        for event in events {
            if event.kind == (EventKind::Left { cause: LeaveCause::UnpermittedMedia }) {
                self.hang_up(person_of(&event.participant.unwrap()));
            }
        }
    }

    pub fn floor_document(&mut self, floor: usize) -> model::Floor {
        let shard = &mut self.controlling.shard;
        shard.call_floor(self.now, SESSION, FLOORS[floor], &FloorCall::Inspect).unwrap()
    }

    fn turn_controlling(&mut self) {
        self.controlling.shard.expire(self.now);
        self.judge(Stimulus::Time);
        for packet in self.controlling.send_batch(self.now, self.scenario.batch) {
            self.oracle.sent(&packet);
            self.send(packet);
        }
        if !self.controlling.shard.has_output() {
            self.oracle.all_sent();
        }
        self.put_survival_to_the_test(Host::Controlling);
        self.wake_when_needed(Host::Controlling);
    }

    fn turn_participating(&mut self) {
        self.participating.shard.expire(self.now);
        for packet in self.participating.send_batch(self.now, self.scenario.batch) {
            self.relay_check.sent(&packet, &mut self.oracle.coverage);
            self.send(packet);
        }
        while let Some(event) = self.participating.shard.next_event() {
            self.oracle.coverage.note_event(event.kind);
            if let EventKind::ConnectFailed { .. } = event.kind
                && let Some(person) = event.participant.as_deref().map(person_of)
                && self.scenario.people[person].protocol == Protocol::Mcptt
                && self.scenario.people[person].floor_control
            {
                // The node has released the call, and the signalling server follows it.
                self.oracle.coverage.note(Rare::McpttCallReleased);
                self.leave(person);
            }
        }
        if !self.participating.shard.has_output() {
            self.relay_check.all_sent();
        }
        self.participating.check_accounts(0);
        self.put_survival_to_the_test(Host::Participating);
        self.wake_when_needed(Host::Participating);
    }

    fn put_survival_to_the_test(&mut self, host: Host) {
        let (now, Node { shard, survival, .. }) = (self.now, self.node(host).0);
        let reached = [survival.check_store(now, shard), survival.advance_hand_over(now, shard)];
        for state in reached.into_iter().flatten() {
            self.trace(format_args!("  {state:?}"));
            self.oracle.coverage.note(state);
        }
    }

    fn node(&mut self, host: Host) -> (&mut Node, &mut Agenda) {
        let is_relay = host == Host::Participating;
        (if is_relay { &mut self.participating } else { &mut self.controlling }, &mut self.agenda)
    }

    pub fn wake_soon(&mut self, host: Host) {
        let lag = if self.stormy { self.scenario.lag_ms } else { 0 };
        let at = self.now + between(&mut self.random, 0, lag);
        let (node, agenda) = self.node(host);
        agenda.wake_by(&mut node.alarm, at, Happening::Turn(host));
    }

    fn wake_when_needed(&mut self, host: Host) {
        let next_batch = self.now + millis(1);
        let (node, agenda) = self.node(host);
        let busy = node.shard.has_output().then_some(next_batch);
        if let Some(at) = busy.or(node.shard.next_deadline()) {
            agenda.wake_by(&mut node.alarm, at, Happening::Turn(host));
        }
    }
}
