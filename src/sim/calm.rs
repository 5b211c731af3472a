//! After the storm: with the faults gone the floor must free, all must agree, and it must work.

use std::time::Duration;

use super::address::{Person, id, person_of};
use super::coverage::Rare;
use super::network::Network;
use super::scenario::Profile;
use super::world::World;
use crate::client::{Request, State};
use crate::model::{self, Approval, CallKind, FloorState, Protocol, Rejection, millis};
use crate::shard::FloorCall;

/// Longer than any packet is held up.
const STRAGGLERS: Duration = Duration::from_secs(7);

/// Time for a full queue to be granted in turn to people who say nothing.
const SETTLING: Duration = Duration::from_secs(15);

/// Several round trips, and shorter than any timer that could stand in for a message.
const PROMPTLY: Duration = Duration::from_millis(60);

const PROBER: Person = 0;

impl World {
    pub fn calm(&mut self) {
        self.stormy = false;
        self.network = Network::default();
        // Each user lets go just once. The rest is up to the clients and the server.
        for (person, floor) in self.lines() {
            self.with_line(person, floor, |line, now| line.client.release(now));
        }
        self.run_for(STRAGGLERS);
        for person in 0..self.handsets.len() {
            if !self.oracle.is_present(person) {
                self.join(person);
            }
        }
        self.run_for(millis(1000));
        self.lift_restrictions();
        self.run_for(SETTLING);

        for floor in 0..self.scenario.floors {
            self.reject_the_undecided(floor);
        }
        self.run_for(millis(2000));
        for floor in 0..self.scenario.floors {
            self.expect_talker(floor, None);
            if self.listeners(floor).next().is_some() {
                self.try_floor(floor);
            }
        }
    }

    /// A broadcast ends, and whoever stopped its media wants it again.
    fn lift_restrictions(&mut self) {
        let settings = self.oracle.settings().clone();
        if settings.call_kind == CallKind::Broadcast {
            self.put_settings(model::Session { call_kind: CallKind::Normal, ..settings });
        }
        for (person, floor) in self.lines() {
            let Profile { protocol, floor_control, .. } = self.scenario.people[person];
            if protocol == Protocol::Mcptt && floor_control {
                self.with_line(person, floor, |line, now| {
                    line.client.set_media_flow(now, true).unwrap()
                });
            }
        }
    }

    fn lines(&self) -> Vec<(Person, usize)> {
        let people = self.scenario.people.iter().enumerate();
        people.flat_map(|(person, it)| (0..it.floors).map(move |floor| (person, floor))).collect()
    }

    fn listeners(&self, floor: usize) -> impl Iterator<Item = Person> + use<> {
        let lines = self.lines().into_iter();
        lines.filter(move |&(person, on)| on == floor && person != PROBER).map(|line| line.0)
    }

    /// Only a request that waits for a moderator may outlast the settling.
    fn reject_the_undecided(&mut self, floor: usize) {
        let is_alone = self.listeners(floor).next().is_none();
        // With T4 off, early speech waits for its first listener for ever.
        if is_alone && self.oracle.most_buffered() > 0 && self.oracle.settings().timers.t4_ms == 0 {
            self.call_floor(floor, &FloorCall::Revoke(None));
        }
        let document = self.floor_document(floor);
        assert_eq!(document.state, FloorState::Idle, "the floor does not free");
        for entry in document.queue.into_iter().chain(document.unconfirmed.unwrap_or_default()) {
            assert!(entry.approved == Some(false) || is_alone, "{entry:?} is never served");
            let call = match entry.approved {
                Some(_) => FloorCall::Reject(entry.participant, Rejection::default()),
                None => FloorCall::Dequeue(entry.participant),
            };
            self.call_floor(floor, &call);
        }
    }

    /// The server and every client that has floor control hold that `talker` talks, and none waits.
    fn expect_talker(&mut self, floor: usize, talker: Option<Person>) {
        let document = self.floor_document(floor);
        assert_eq!(document.talker.as_deref().map(person_of), talker, "the server's talker");
        assert_eq!(self.oracle.waiting(floor), [0; 0], "the server's queue");
        for person in self.listeners(floor).chain([PROBER]) {
            let handset = &self.handsets[person];
            let expected = match talker {
                _ if !handset.profile.floor_control => continue,
                Some(talker) if talker == person => (State::HasPermission, None),
                _ => (
                    State::NoPermission,
                    talker.map(|talker| self.oracle.shown_uri(talker, person)),
                ),
            };
            let line = &handset.lines[floor];
            let found = (line.client.state(), line.talker.as_deref());
            assert_eq!(found, expected, "unit-{person} disagrees about floor {floor}");
        }
    }

    /// A fresh request is granted, heard by all, and released.
    fn try_floor(&mut self, floor: usize) {
        self.update(PROBER, |document| document.max_priority = 1);
        self.with_line(PROBER, floor, |line, now| {
            line.client.request(now, Request::new()).unwrap()
        });
        self.run_for(PROMPTLY);
        if self.oracle.needs_approval(floor, PROBER) {
            self.call_floor(floor, &FloorCall::Approve(id(PROBER).into(), Approval::default()));
            self.run_for(PROMPTLY);
        }
        self.expect_talker(floor, Some(PROBER));

        for person in self.listeners(floor) {
            self.handsets[person].lines[floor].packets_heard = 0;
        }
        for word in [b"one", b"two"] {
            self.with_line(PROBER, floor, |line, now| {
                line.client.send_media(now, word, 8).unwrap()
            });
        }
        self.with_line(PROBER, floor, |line, now| line.client.release(now));
        self.run_for(PROMPTLY);
        for person in self.listeners(floor) {
            let heard = self.handsets[person].lines[floor].packets_heard;
            assert_eq!(heard, 2, "packets that unit-{person} heard");
        }
        self.expect_talker(floor, None);
        self.oracle.coverage.note(Rare::FloorTriedInCalm);
    }
}
