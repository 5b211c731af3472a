//! The requests that wait, by rank, then priority, then timestamp, then arrival (User Plane 6.4.4.1.3).

use std::cmp::Reverse;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::talkers::Precedence;
use super::{Place, Repeat, Seat};
use crate::model::{QueuePositions, Rank};
use crate::room::make_room;
use crate::time::Moment;

/// How far a request has come. Without a moderator, every request starts as approved.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Stage {
    /// The moderator has not answered yet, so for the requester it is not queued.
    Unconfirmed,
    Confirmed,
    Approved,
    /// An operator granted it: it goes first, and waits only for the talker to stop.
    Forced,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Entry {
    pub seat: Seat,
    pub stage: Stage,
    pub rank: Rank,
    pub priority: u8,
    /// What the member asked for. A moderator may have changed `priority` since.
    pub requested_priority: u8,
    /// Orders requests of one priority.
    pub asked_at: Moment,
    pub arrived_at: Moment,
    /// The longest burst, if not T2.
    pub limit_ms: Option<u32>,
    /// What the member believes.
    pub told: Option<Place>,
    /// Names the request to the moderator; 0 if no moderator was told of it.
    pub ticket: u32,
    /// Set until the moderator answers.
    pub referral: Option<Repeat>,
}

impl Entry {
    pub fn new(seat: Seat, stage: Stage, (rank, priority): Precedence, now: Moment) -> Self {
        Self {
            seat,
            stage,
            rank,
            priority,
            requested_priority: priority,
            asked_at: now,
            arrived_at: now,
            limit_ms: None,
            told: None,
            ticket: 0,
            referral: None,
        }
    }

    pub fn precedence(&self) -> Precedence {
        (self.rank, self.priority)
    }

    pub fn is_approved(&self) -> bool {
        self.stage >= Stage::Approved
    }

    pub fn waited(&self, now: Moment) -> Duration {
        now.since(self.arrived_at)
    }

    pub fn waited_ms(&self, now: Moment) -> u64 {
        now.millis_since(self.arrived_at)
    }

    /// Entries of a lower class are ahead.
    fn class(&self) -> (u8, Reverse<Precedence>) {
        let section = match self.stage {
            Stage::Forced => 0,
            Stage::Approved | Stage::Confirmed => 1,
            Stage::Unconfirmed => 2,
        };
        (section, Reverse(self.precedence()))
    }
}

/// A member has at most one entry, so room for all of them is reserved as they join.
#[derive(Debug, Default)]
pub(super) struct Queue {
    entries: Vec<Entry>,
    /// Places before this index are as their members were last told.
    unchanged: usize,
}

impl Queue {
    pub fn reserve(&mut self, members: usize) {
        make_room(&mut self.entries, members);
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// For changes that leave the order as it is.
    pub fn entry_mut(&mut self, index: usize) -> &mut Entry {
        &mut self.entries[index]
    }

    pub fn find(&self, wanted: impl Fn(&Entry) -> bool) -> Option<usize> {
        self.entries.iter().position(wanted)
    }

    pub fn index_of(&self, seat: Seat) -> Option<usize> {
        self.find(|entry| entry.seat == seat)
    }

    /// Puts `entry` where its `asked_at` belongs, behind any equal, and returns the index.
    pub fn insert(&mut self, entry: Entry) -> usize {
        let key = |entry: &Entry| (entry.class(), entry.asked_at);
        let index = self.entries.partition_point(|other| key(other) <= key(&entry));
        self.entries.insert(index, entry);
        self.unchanged = self.unchanged.min(index);
        index
    }

    /// Puts `entry` behind all of its priority, even those whose timestamps lie in the future.
    pub fn append(&mut self, mut entry: Entry) -> usize {
        if let Some(last) = self.entries.iter().rfind(|other| other.class() == entry.class()) {
            entry.asked_at = entry.asked_at.max(last.asked_at);
        }
        self.insert(entry)
    }

    pub fn remove(&mut self, index: usize) -> Entry {
        self.unchanged = self.unchanged.min(index);
        self.entries.remove(index)
    }

    /// Changes an entry, moves it if that changes its rank, and returns its index.
    pub fn update(&mut self, index: usize, change: impl FnOnce(&mut Entry)) -> usize {
        let before = self.entries[index];
        let entry = &mut self.entries[index];
        change(entry);
        if (entry.class(), entry.asked_at) == (before.class(), before.asked_at) {
            return index;
        }
        let entry = self.remove(index);
        self.insert(entry)
    }

    /// What Queue Status says of the entry at `index`.
    pub fn place(&self, index: usize, positions: QueuePositions) -> Option<Place> {
        let entry = &self.entries[index];
        let position = match positions {
            QueuePositions::FromOne => u16::try_from(index + 1).ok(),
            QueuePositions::Literal => u16::try_from(index).ok(),
            QueuePositions::Withheld => None,
        };
        (entry.stage != Stage::Unconfirmed).then_some(Place { priority: entry.priority, position })
    }

    pub fn has_changes(&self) -> bool {
        self.unchanged < self.entries.len()
    }

    /// The index of the next entry whose place may have changed.
    pub fn next_change(&mut self) -> Option<usize> {
        self.has_changes().then(|| {
            self.unchanged += 1;
            self.unchanged - 1
        })
    }

    pub fn mark_all_changed(&mut self) {
        self.unchanged = 0;
    }
}
