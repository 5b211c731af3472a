//! What is to happen, in the order of time and then of scheduling.

use std::collections::BTreeMap;

use super::address::{Host, Person};
use super::network::Packet;
use crate::time::Moment;

#[derive(Debug)]
pub enum Happening {
    Arrival(Packet),
    /// One turn of a node's loop: timers, then a batch of sends.
    Turn(Host),
    /// The SIP answer reaches a handset.
    SetUp(Person),
    ClientTimer(Person, usize),
    User(Person, usize),
    Mischief(Person),
    Operator,
}

#[derive(Default)]
pub struct Agenda {
    entries: BTreeMap<(Moment, u64), Happening>,
    scheduled: u64,
}

/// The one entry on the agenda that wakes a node or a client.
#[derive(Default)]
pub struct Alarm(Option<(Moment, u64)>);

impl Agenda {
    pub fn add(&mut self, at: Moment, happening: Happening) {
        self.scheduled += 1;
        self.entries.insert((at, self.scheduled), happening);
    }

    /// Makes sure that `alarm` rings by `at`.
    pub fn wake_by(&mut self, alarm: &mut Alarm, at: Moment, happening: Happening) {
        if let Some(key) = alarm.0.filter(|key| self.entries.contains_key(key)) {
            if key.0 <= at {
                return;
            }
            self.entries.remove(&key);
        }
        self.add(at, happening);
        alarm.0 = Some((at, self.scheduled));
    }

    pub fn next_until(&mut self, end: Moment) -> Option<(Moment, Happening)> {
        let entry = self.entries.first_entry().filter(|entry| entry.key().0 <= end)?;
        Some((entry.key().0, entry.remove()))
    }
}
