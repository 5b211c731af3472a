//! The store that a cluster shares. `docs/cluster.md` lists its keys.

mod link;
mod scripts;
mod stream;
mod tenure;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use link::{Endpoint, Link};
pub use stream::{EventBatch, Position, Reading};
pub use tenure::{Identity, Tenure, Vitals, with_commas};
pub use view::{Slot, View, Whereabouts};

use super::{Batch, Contents, Receipt, Store, StoreError};
use crate::model::Id;

/// Reading goes in steps, so that other nodes' renewals get a turn in between.
const IDS_PER_SCAN: usize = 2048;
const SESSIONS_PER_READ: usize = 128;

/// The sessions of one slot.
pub struct SlotStore {
    pub link: Link,
    pub tenure: Arc<Tenure>,
}

impl Store for SlotStore {
    fn load(&mut self) -> Result<Contents, StoreError> {
        let mut sessions = Vec::new();
        for ids in self.session_ids()?.chunks(SESSIONS_PER_READ) {
            let mut reads = redis::pipe();
            for id in ids {
                reads.hgetall(self.link.key(format_args!("session:{id}")));
            }
            let found: Vec<BTreeMap<String, Vec<u8>>> = self.link.call(|it| reads.query(it))?;
            sessions.extend(ids.iter().cloned().zip(found.into_iter().map(Vec::from_iter)));
        }
        let (mut reads, slot) = (redis::pipe(), &self.tenure.slot);
        reads.hget(self.link.key(format_args!("slot:{slot}")), "unused_serial");
        reads.llen(self.link.key(format_args!("damaged:{slot}")));
        let (unused_serial, set_aside) = self.link.call(|it| reads.query(it))?;
        Ok(Contents { sessions, unused_serial, set_aside })
    }

    fn session_ids(&mut self) -> Result<Vec<Id>, StoreError> {
        let key = self.link.key(format_args!("sessions:{}", self.tenure.slot));
        // A scan may return an id twice.
        let (mut ids, mut cursor) = (BTreeSet::new(), 0);
        loop {
            let mut scan = redis::cmd("SSCAN");
            scan.arg((&key, cursor, "COUNT", IDS_PER_SCAN));
            let (next, found): (u64, Vec<String>) = self.link.call(|it| scan.query(it))?;
            ids.extend(found.into_iter().map(Id::from));
            if next == 0 {
                return Ok(Vec::from_iter(ids));
            }
            cursor = next;
        }
    }

    fn write(&mut self, batch: &Batch) -> Result<Receipt, StoreError> {
        const NOTHING: &[u8] = &[];
        let set_aside =
            batch.set_aside.iter().map(|(id, name)| ("set_aside", id, &**name, NOTHING));
        let ended = batch.ended.iter().map(|id| ("end", id, "", NOTHING));
        let records = batch.records.iter().map(|(id, name, bytes)| match bytes {
            Some(bytes) => ("put", id, &**name, &bytes[..]),
            None => ("delete", id, &**name, NOTHING),
        });
        let changes = set_aside.chain(ended).chain(records);
        let changes: Vec<_> =
            changes.map(|(action, id, name, bytes)| (action, &**id, name, bytes)).collect();
        let foreign = self.tenure.write(&mut self.link, (batch.unused_serial, changes))?;
        let foreign = foreign.into_iter().map(Id::from).collect();
        Ok(Receipt { foreign, has_gaps: self.tenure.take_gaps() })
    }
}
