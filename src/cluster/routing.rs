//! Which slot has a session, and which gets a new one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::{Cluster, lock};
use crate::model::{Id, Refusal};
use crate::node::SESSION_WEIGHT;
use crate::store::redis::{Slot, View, Whereabouts};

/// For each slot, the creations that this node has sent there and that Redis may not count yet.
#[derive(Debug, Default)]
pub struct Placements(Mutex<HashMap<String, u64>>);

/// Counts against its slot until it is dropped.
pub struct Placement<'a> {
    pub slot: Slot,
    placements: &'a Placements,
}

impl Drop for Placement<'_> {
    fn drop(&mut self) {
        let mut under_way = lock(&self.placements.0);
        if let Some(count @ 2..) = under_way.remove(&self.slot.name) {
            under_way.insert(self.slot.name.clone(), count - 1);
        }
    }
}

impl Cluster {
    pub async fn view(self: &Arc<Self>) -> Result<View, Refusal> {
        self.ask(|link| link.view()).await
    }

    pub async fn locate(self: &Arc<Self>, session: Id) -> Result<Whereabouts, Refusal> {
        self.ask(move |link| link.locate(&session)).await
    }

    /// The least loaded of `slots`. One that takes no sessions comes last: that may have just
    /// changed, and otherwise it says why.
    pub fn place(&self, slots: impl Iterator<Item = Slot>) -> Option<Placement<'_>> {
        let mut under_way = lock(&self.placements.0);
        let slot = slots.filter(Slot::is_held).min_by_key(|slot| {
            let sessions = slot.sessions + under_way.get(&slot.name).unwrap_or(&0);
            let score = slot.load.saturating_add(SESSION_WEIGHT * sessions);
            // Among equals its own, which saves a hop, and keeps nodes from all choosing the same.
            (!slot.takes_sessions, score, !self.holds(&slot.name))
        })?;
        *under_way.entry(slot.name.clone()).or_default() += 1;
        Some(Placement { slot, placements: &self.placements })
    }

    /// Whether this node, and no other, may create the session.
    pub async fn claim(self: &Arc<Self>, session: Id) -> Result<bool, Refusal> {
        let Some(tenure) = self.tenure() else { return Ok(false) };
        self.ask(move |link| tenure.claim(link, &session)).await
    }

    /// If this fails, the claim runs out by itself.
    pub async fn unclaim(self: &Arc<Self>, session: Id) {
        if let Some(tenure) = self.tenure() {
            let _ = self.ask(move |link| tenure.unclaim(link, &session)).await;
        }
    }
}
