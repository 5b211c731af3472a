//! The order in which requests ought to stand: rank, then priority, then timestamp, then arrival.

use std::cmp::Reverse;

use super::Ask;
use crate::model::Rank;
use crate::sim::address::Person;
use crate::time::Moment;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    ChosenByOperator,
    Queued,
    Unconfirmed,
}

#[derive(Debug, Clone, Copy)]
pub struct Request {
    pub person: Person,
    pub section: Section,
    pub approved: bool,
    pub rank: Rank,
    pub priority: u8,
    pub asked_priority: u8,
    time: Moment,
    /// Counts up as requests come to their class.
    arrival: u64,
}

impl Request {
    pub fn precedence(&self) -> (Rank, u8) {
        (self.rank, self.priority)
    }

    fn class(&self) -> (Section, Reverse<(Rank, u8)>) {
        (self.section, Reverse(self.precedence()))
    }
}

#[derive(Debug, Default)]
pub struct QueueModel {
    requests: Vec<Request>,
    arrivals: u64,
}

impl QueueModel {
    pub fn requests(&self) -> &[Request] {
        &self.requests
    }

    pub fn index_of(&self, person: Person) -> Option<usize> {
        self.requests.iter().position(|request| request.person == person)
    }

    pub fn get(&self, person: Person) -> Option<&Request> {
        self.requests.iter().find(|request| request.person == person)
    }

    pub fn first_approved(&self) -> Option<&Request> {
        self.requests.iter().find(|request| request.approved)
    }

    pub fn remove(&mut self, person: Person) -> Option<Request> {
        self.index_of(person).map(|index| self.requests.remove(index))
    }

    pub fn add(&mut self, now: Moment, ask: Ask, approved: bool) {
        let Ask { target: person, rank, priority, timestamp, .. } = ask;
        if let Some(earlier) = self.remove(person) {
            assert_ne!(earlier.asked_priority, priority, "unit-{person}'s repeat was queued anew");
        }
        let section = if approved { Section::Queued } else { Section::Unconfirmed };
        // Without a timestamp it goes behind all of its class, whatever their clocks say.
        let equals =
            self.requests.iter().filter(|it| it.class() == (section, Reverse((rank, priority))));
        let time = timestamp.unwrap_or_else(|| equals.map(|it| it.time).fold(now, Moment::max));
        self.arrivals += 1;
        let (asked_priority, arrival) = (priority, self.arrivals);
        let request =
            Request { person, section, approved, rank, priority, asked_priority, time, arrival };
        self.requests.push(request);
        self.sort();
    }

    pub fn change(&mut self, person: Person, change: impl FnOnce(&mut Request)) {
        let index = self.index_of(person).unwrap_or_else(|| panic!("unit-{person} never asked"));
        let request = &mut self.requests[index];
        let class = request.class();
        change(request);
        if request.class() != class {
            self.arrivals += 1;
            request.arrival = self.arrivals;
            self.sort();
        }
    }

    fn sort(&mut self) {
        self.requests.sort_by_key(|request| (request.class(), request.time, request.arrival));
    }
}
