//! What the operator has told the controlling node, and what follows from it for each person.

use super::talkers::Voice;
use crate::model::{self, CallKind, Hearing, Protocol, Rank};
use crate::sim::address::{Address, FLOORS, MAX_PEOPLE, Person, VIDEO_STREAM, person_of};

#[derive(Default)]
pub struct Roll {
    pub session: model::Session,
    pub people: [Option<model::Participant>; MAX_PEOPLE],
    /// Who has asked not to be sent media.
    pub stopped: [bool; MAX_PEOPLE],
}

impl Roll {
    pub fn document(&self, person: Person) -> &model::Participant {
        self.people[person].as_ref().unwrap_or_else(|| panic!("unit-{person} is not there"))
    }

    pub fn members(&self, floor: usize) -> impl Iterator<Item = Person> {
        let is_on = move |it: &model::Participant| floor == 0 || !it.streams.is_empty();
        (0..MAX_PEOPLE).filter(move |&person| self.people[person].as_ref().is_some_and(is_on))
    }

    pub fn has_address(&self, address: Address) -> bool {
        let Some(document) = &self.people[address.person] else { return false };
        let signalled = match (address.floor(), address.is_for_media()) {
            (0, true) => document.rtp,
            (0, false) => document.floor,
            (_, true) => document.streams.get(VIDEO_STREAM).copied(),
            (_, false) => document.floors.get(FLOORS[1]).copied(),
        };
        signalled == Some(address.socket())
    }

    pub fn moderates(&self, floor: usize, person: Person) -> bool {
        self.session.moderator.as_deref().map(person_of) == Some(person)
            && self.members(floor).any(|member| member == person)
            && self.document(person).floor.is_some()
    }

    pub fn needs_approval(&self, floor: usize, sender: Person) -> bool {
        self.session.moderator.is_some() && !self.moderates(floor, sender)
    }

    pub fn protocol(&self, person: Person) -> Protocol {
        self.document(person).protocol.unwrap_or(self.session.protocol)
    }

    pub fn queues(&self, person: Person) -> bool {
        self.document(person).queuing == Some(true) && !self.session.audio_cut_in
    }

    /// The highest priority that it may have on the floor. 0 only listens.
    pub fn most(&self, person: Person) -> u8 {
        let is_originator = self.session.originator.as_deref().map(person_of) == Some(person);
        match self.document(person).max_priority {
            _ if self.session.call_kind == CallKind::Broadcast && !is_originator => 0,
            0 => 0,
            most => self.on_floor(person, most),
        }
    }

    pub fn on_floor(&self, person: Person, priority: u8) -> u8 {
        self.translate(priority, self.protocol(person), self.session.protocol)
    }

    pub fn as_told(&self, person: Person, priority: u8) -> u8 {
        self.translate(priority, self.session.protocol, self.protocol(person))
    }

    fn translate(&self, priority: u8, from: Protocol, to: Protocol) -> u8 {
        let top = self.session.mcptt.pre_emption_priority;
        let half = top.div_ceil(2);
        match (from, to, priority) {
            (Protocol::Poc, Protocol::Mcptt, ..2) => 1,
            (Protocol::Poc, Protocol::Mcptt, 2) => half,
            (Protocol::Poc, Protocol::Mcptt, _) => top,
            (Protocol::Mcptt, Protocol::Poc, _) => {
                1 + u8::from(priority >= half) + u8::from(priority >= top)
            }
            _ => priority,
        }
    }

    pub fn pre_emptive(&self) -> u8 {
        self.translate(3, Protocol::Poc, self.session.protocol)
    }

    pub fn outranks(&self, request: (Rank, u8), held: (Rank, u8)) -> bool {
        if request.0 != held.0 {
            return request.0 > held.0;
        }
        self.session.audio_cut_in || (request.1 > held.1 && request.1 >= self.pre_emptive())
    }

    pub fn is_extended(&self, person: Person) -> bool {
        let extended = self.document(person).mcptt().extended;
        self.protocol(person) == Protocol::Mcptt && extended.unwrap_or(self.session.max_talkers > 1)
    }

    pub fn hears(&self, person: Person, voice: Voice) -> bool {
        let document = self.document(person);
        let mixes = self.protocol(person) == Protocol::Mcptt
            && document.floor.is_some()
            && (self.session.max_talkers == 1 || self.is_extended(person));
        match document.mcptt().hears {
            Hearing::Overridden => !voice.overrides && (mixes || voice.is_first),
            Hearing::Both if mixes => true,
            _ => voice.overrides || (!voice.is_overridden && (mixes || voice.is_first)),
        }
    }
}
