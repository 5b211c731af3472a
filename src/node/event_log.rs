//! The node's latest events, numbered, which each reader takes at its own pace.

use std::collections::VecDeque;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::model::Event;

/// How far a reader may fall behind, or how much it may be away for, before it misses events.
const KEPT_EVENTS: usize = 16_384;

/// Names one run of numbers. It lasts through a hand-over, but not through a restart or a takeover.
pub type Life = u64;

/// The first event has the number 1, so 0 is the place before it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EventLog {
    pub life: Life,
    /// In a cluster: the last event that Redis has acknowledged.
    pub published: u64,
    #[serde(skip)]
    pub is_inherited: bool,
    last: u64,
    events: VecDeque<Event<SystemTime>>,
}

impl EventLog {
    pub fn new() -> Self {
        let events = VecDeque::with_capacity(KEPT_EVENTS);
        Self { life: fastrand::u64(..), published: 0, is_inherited: false, last: 0, events }
    }

    pub fn last(&self) -> u64 {
        self.last
    }

    /// The events up to this one are gone.
    pub fn forgotten(&self) -> u64 {
        self.last.saturating_sub(self.events.len() as u64)
    }

    /// Those behind `number` that are still here, each with its own.
    pub fn after(&self, number: u64) -> impl Iterator<Item = (u64, &Event<SystemTime>)> {
        let start = number.clamp(self.forgotten(), self.last);
        (start + 1..).zip(self.events.range((start - self.forgotten()) as usize..))
    }

    pub fn push(&mut self, event: Event<SystemTime>) {
        if self.events.len() == KEPT_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
        self.last += 1;
    }

    /// Takes the place of a predecessor's log.
    pub fn carry_on(&mut self, former: Self) {
        (self.life, self.published, self.is_inherited) = (former.life, former.published, true);
        self.last = former.forgotten();
        former.events.into_iter().for_each(|event| self.push(event));
    }
}
