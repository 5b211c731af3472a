//! What the operator has told the controlling node.

use crate::model;
use crate::sim::address::{Address, FLOORS, MAX_PEOPLE, Person, VIDEO_STREAM, person_of};

#[derive(Default)]
pub struct Roll {
    pub session: model::Session,
    pub people: [Option<model::Participant>; MAX_PEOPLE],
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
}
