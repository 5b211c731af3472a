//! What a store and a successor get of a node, tried at random moments.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::coverage::Rare;
use super::node::empty_shard;
use super::scenario::{SESSION, one_in};
use crate::floor::Freshness;
use crate::shard::{Record, SavedSession, Shard};
use crate::store;
use crate::time::Moment;

/// Each happens in about one of this many of a node's turns.
const TURNS_A_COMPARISON: u32 = 100;
const TURNS_A_COPY: u32 = 60;
const TURNS_A_MOVE: u32 = 3;

pub struct Survival {
    /// Its own, so that a seed gives the same scenario with these checks as without.
    random: Rng,
    /// Only in some runs, since waking a restored session would hide a timer that was lost.
    is_on: bool,
    /// The session's records, by name.
    stored: BTreeMap<String, Record>,
    /// It has its copy, and has yet to get the remainder.
    successor: Option<Shard>,
}

impl Survival {
    pub fn new(seed: u64) -> Self {
        let is_on = seed.min(!seed) % 2 == 1;
        Self { random: Rng::with_seed(seed), is_on, stored: BTreeMap::new(), successor: None }
    }

    /// Takes every change, so that one that was not noted is not covered by an earlier note.
    pub fn check_store(&mut self, now: Moment, shard: &mut Shard) -> Option<Rare> {
        for (_, part, record) in shard.take_changes(now).records {
            match record {
                Some(record) => self.stored.insert(store::name_of(&part), record),
                None => self.stored.remove(&store::name_of(&part)),
            };
        }
        if !(self.is_on && one_in(&mut self.random, TURNS_A_COMPARISON)) {
            return None;
        }
        let entries = self.stored.iter().map(|(name, it)| (name.clone(), store::encode(it)));
        let (stored, damage) =
            store::decode_all(vec![(SESSION.into(), entries.collect())]).unwrap();
        assert!(damage.is_empty(), "{damage:?}");
        // Reading the live shard's own documents would rearm its timers.
        let [stored, live] = [stored, shard.save_page(now, None, Freshness::Stale)]
            .map(|sessions| restored(now, sessions, Freshness::Stale).documents(now));
        let [stored, live] = [&stored, &live].map(|documents| documents.as_array().unwrap());
        stored.iter().zip(live).for_each(|(stored, live)| assert_eq!(stored, live, "stored, live"));
        assert_eq!(stored.len(), live.len());
        Some(Rare::StoreCompared)
    }

    pub fn advance_hand_over(&mut self, now: Moment, shard: &mut Shard) -> Option<Rare> {
        if self.is_on && self.successor.is_none() && one_in(&mut self.random, TURNS_A_COPY) {
            let copy = through_json(&shard.copy_page(now, None));
            self.successor = Some(restored(now, copy, Freshness::Exact));
        }
        let is_due = !shard.has_output() && one_in(&mut self.random, TURNS_A_MOVE);
        let mut successor = self.successor.take_if(|_| is_due)?;
        let remainder = through_json(&shard.remainder(now, vec![SESSION.into()]));
        let reached = match (remainder.replaced.len(), remainder.floors.len()) {
            (0, 0) => Rare::HandedOverUntouched,
            (0, _) => Rare::HandedOverWithFloors,
            _ => Rare::HandedOverReplaced,
        };
        assert!(successor.apply_remainder(now, remainder).is_empty());
        successor.wake(now, &[SESSION.into()]);
        assert_eq!(successor.documents(now), shard.documents(now));
        successor.take_counters_of(shard);
        *shard = successor;
        Some(reached)
    }
}

fn through_json<T: Serialize + DeserializeOwned>(value: &T) -> T {
    serde_json::from_slice(&serde_json::to_vec(value).unwrap()).unwrap()
}

fn restored(now: Moment, sessions: Vec<SavedSession>, freshness: Freshness) -> Shard {
    let mut shard = empty_shard(0);
    for saved in sessions {
        let unfit = shard.restore(now, saved, 0, freshness);
        assert!(unfit.is_empty(), "{unfit:?}");
    }
    shard
}
