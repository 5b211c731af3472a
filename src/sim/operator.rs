//! The signalling server and the dispatcher: joins, leaves, updates and calls on a floor.

use super::address::{FLOORS, Host, Person, id, node_address};
use super::agenda::Happening;
use super::oracle::Stimulus;
use super::scenario::{LONGEST_GRANT_MS, SESSION, one_in, pick};
use super::world::World;
use crate::client::Setup;
use crate::model::{self, Approval, Confirmation, Controlling, Grant, Rejection};
use crate::shard::FloorCall;
use crate::shard::Supply;

impl World {
    pub fn operate(&mut self) {
        let person = self.random.usize(..self.handsets.len());
        let present = self.oracle.present();
        if !self.oracle.is_present(person) {
            self.join(person);
        } else {
            match self.random.u32(..40) {
                0..4 => self.leave(person),
                // An empty session is the only way to an originator's states.
                4 => (0..self.handsets.len()).for_each(|person| self.leave(person)),
                5..9 => self.update(person, |_| {}),
                9..11 => {
                    self.handsets[person].move_to_other_ports();
                    self.update(person, |_| {});
                }
                11..13 => self.put_session(),
                13..18 => self.network.black_out(&mut self.random, person, self.now),
                _ => self.dispatch(person),
            }
        }
        let is_filling = present > 0 && 2 * present <= self.handsets.len();
        let most_ms = if is_filling { 200 } else { self.scenario.operator_pause_ms };
        self.after(0, most_ms, Happening::Operator);
    }

    pub fn put_session(&mut self) {
        let settings = self.scenario.session(&mut self.random);
        self.put_settings(settings);
    }

    pub fn put_settings(&mut self, settings: model::Session) {
        self.trace(format_args!("  puts {settings:?}"));
        self.controlling.shard.put_session(self.now, SESSION.into(), 0, settings.clone()).unwrap();
        self.oracle.put_session(settings);
        self.judge_call(Stimulus::Settings);
    }

    pub fn join(&mut self, person: Person) {
        if self.handsets[person].lines.is_empty() {
            self.handsets[person].switch_on(&mut self.random);
        }
        let mut asks_for = None;
        self.update(person, |document| {
            let floor = usize::from(document.implicit_floor.is_some());
            asks_for = document.implicit_request.then_some(floor);
        });
        let setup = |floor| match self.random.u32(..3) {
            _ if asks_for != Some(floor) => Setup::Listen,
            0 if self.oracle.talks(floor, person) => Setup::Granted,
            1 => Setup::LimitedSegment(200),
            _ => Setup::ImplicitRequest,
        };
        self.handsets[person].answer =
            (0..self.scenario.people[person].floors).map(setup).collect();
        self.after(0, 200, Happening::SetUp(person));
    }

    /// PUTs the participant with new rights, which `adjust` may see and change.
    pub fn update(&mut self, person: Person, adjust: impl FnOnce(&mut model::Participant)) {
        let profile = self.scenario.people[person];
        let relay = node_address(Host::Participating, person);
        let address = if profile.relayed { relay } else { self.handsets[person].address };
        let mut document = self.scenario.participant(&mut self.random, address);
        adjust(&mut document);
        self.trace(format_args!("  puts {document:?}"));
        let shard = &mut self.controlling.shard;
        shard
            .put_participant(self.now, SESSION, id(person).into(), document.clone(), Supply::NoMore)
            .unwrap();
        let stimulus = self.oracle.put_participant(person, document);
        self.judge_call(stimulus);
        if profile.relayed {
            self.put_on_relay(person, true);
        }
    }

    fn put_on_relay(&mut self, person: Person, in_call: bool) {
        let (handset, node) = (&self.handsets[person], node_address(Host::Controlling, person));
        let controlling = Controlling { rtp: node.socket(), floor: node.plus(1).socket() };
        let document = model::Participant {
            controlling: in_call.then(|| controlling.into()),
            pre_established: handset.profile.pre_established,
            ..handset.profile.addressed(handset.address)
        };
        let shard = &mut self.participating.shard;
        let (_, joined) = shard
            .put_participant(self.now, SESSION, id(person).into(), document, Supply::NoMore)
            .unwrap();
        self.participating.pairs[person] = joined.local.unwrap().rtp.port();
        self.wake_soon(Host::Participating);
    }

    pub fn leave(&mut self, person: Person) {
        if self.oracle.is_present(person) {
            self.controlling.shard.delete_participant(self.now, SESSION, &id(person)).unwrap();
            self.judge_call(Stimulus::Settings);
            self.hang_up(person);
        }
    }

    /// The person's call is over. Only a pre-established session outlives it.
    pub fn hang_up(&mut self, person: Person) {
        let profile = self.scenario.people[person];
        if profile.pre_established {
            return self.put_on_relay(person, false);
        }
        self.handsets[person].lines.clear();
        if profile.relayed {
            self.participating.shard.delete_participant(self.now, SESSION, &id(person)).unwrap();
        }
    }

    fn dispatch(&mut self, anyone: Person) {
        let random = &mut self.random;
        let floor = random.usize(..self.scenario.floors);
        let waiting = random.choice(self.oracle.waiting(floor)).unwrap_or(anyone);
        let level = pick(random, [None, None, Some(1), Some(2), Some(3)]);
        let priority = level.map(|it| self.scenario.priority(random, self.scenario.protocol, it));
        let max_duration_ms = one_in(random, 3).then(|| random.u32(100..=LONGEST_GRANT_MS));
        let subject = id(waiting).into();
        let call = match random.u32(..if self.scenario.moderated { 12 } else { 4 }) {
            0 => FloorCall::Grant(Grant { participant: id(anyone).into(), max_duration_ms }),
            1 => FloorCall::Grant(Grant { participant: subject, max_duration_ms }),
            2 => FloorCall::Revoke(random.bool().then(|| id(anyone).into())),
            3 => FloorCall::Dequeue(subject),
            4 => FloorCall::Confirm(subject, Confirmation { priority }),
            5 => FloorCall::Reject(subject, Rejection::default()),
            _ => FloorCall::Approve(subject, Approval { priority, max_duration_ms }),
        };
        self.call_floor(floor, &call);
    }

    pub fn call_floor(&mut self, floor: usize, call: &FloorCall) {
        let result = self.controlling.shard.call_floor(self.now, SESSION, FLOORS[floor], call);
        self.trace(format_args!("  calls floor {floor} {call:?}: {result:?}"));
        let stimulus = match result {
            Ok(_) => self.oracle.called(self.now, floor, call),
            Err(_) => Stimulus::Other,
        };
        self.judge_call(stimulus);
    }

    fn judge_call(&mut self, stimulus: Stimulus) {
        self.judge(stimulus);
        self.wake_soon(Host::Controlling);
    }
}
