//! Which worker has which session.
//!
//! A call that creates or deletes a session is posted to the worker while the directory is locked,
//! so both see such calls in the same order, even if the caller hangs up.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::model::Id;

#[derive(Debug, Clone, Copy)]
pub struct Placement {
    pub worker: usize,
    /// Numbers the last PUT. A session that ends by itself is removed only if no PUT came since,
    /// because such a PUT creates it anew.
    pub revision: u64,
}

#[derive(Debug)]
pub struct Directory {
    sessions: BTreeMap<Id, Placement>,
    per_worker: Vec<usize>,
    last_revision: u64,
}

impl Directory {
    pub fn new(workers: usize) -> Self {
        Self { sessions: BTreeMap::new(), per_worker: vec![0; workers], last_revision: 0 }
    }

    pub fn worker_of(&self, id: &str) -> Option<usize> {
        self.sessions.get(id).map(|placement| placement.worker)
    }

    pub fn sessions_on(&self, worker: usize) -> usize {
        self.per_worker[worker]
    }

    pub fn next_revision(&mut self) -> u64 {
        self.last_revision += 1;
        self.last_revision
    }

    pub fn insert(&mut self, id: Id, placement: Placement) {
        if self.sessions.insert(id, placement).is_none() {
            self.per_worker[placement.worker] += 1;
        }
    }

    pub fn remove(&mut self, id: &str) {
        if let Some(placement) = self.sessions.remove(id) {
            self.per_worker[placement.worker] -= 1;
        }
    }

    pub fn remove_revision(&mut self, id: &str, revision: u64) {
        if self.sessions.get(id).is_some_and(|placement| placement.revision == revision) {
            self.remove(id);
        }
    }

    /// Each id with its worker, in order, starting behind `after`.
    pub fn after(&self, after: Option<&str>) -> impl Iterator<Item = (&Id, usize)> {
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        let sessions = self.sessions.range::<str, _>((start, Bound::Unbounded));
        sessions.map(|(id, placement)| (id, placement.worker))
    }
}
