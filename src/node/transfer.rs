//! The node's part in a hand-over, on either side. These calls block, so they are for a thread of
//! their own.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::os::fd::OwnedFd;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{EventLog, Node, StartError};
use crate::io::{SocketPair, Worker};
use crate::model::{Event, Id};
use crate::shard::{Remainder, SavedSession};

/// A pair of ports, its interface, and its sockets.
pub type Sockets = (u16, usize, [OwnedFd; 3]);

/// The events of some sessions, oldest first within each.
pub type Histories = Vec<Event<SystemTime>>;

/// What the successor lacks of the events, once every worker has moved.
#[derive(Debug, Serialize, Deserialize)]
pub struct EventRemainder {
    log: EventLog,
    /// What each history has gained since its copy.
    histories: Histories,
    last_loss: Option<SystemTime>,
}

/// The predecessor's side.
impl Node {
    pub fn ssrc_serial(&self) -> u32 {
        self.ssrcs.serial()
    }

    pub fn copy_sockets(&self, worker: usize) -> Result<Vec<Sockets>, StartError> {
        let copies = self.wait_for(worker, |worker| {
            let copy = |it: &SocketPair| Ok((it.pair(), it.interface(), it.duplicate()?));
            worker.pairs().map(copy).collect::<io::Result<_>>()
        });
        copies?.map_err(StartError::because("cannot copy the sockets"))
    }

    pub fn copy_page(
        &self,
        worker: usize,
        after: Option<Id>,
    ) -> Result<Vec<SavedSession>, StartError> {
        self.wait_for(worker, move |worker| worker.shard.copy_page(worker.now(), after.as_deref()))
    }

    /// From here on, the further events of these sessions are kept for the remainder.
    pub fn copy_histories(&self, page: &[SavedSession]) -> Histories {
        self.histories().copy(page.iter().map(|session| &session.id))
    }

    pub fn event_remainder(&self) -> EventRemainder {
        let mut histories = self.histories();
        let log = self.chronicle.log.borrow().clone();
        EventRemainder { log, histories: histories.end_copy(), last_loss: histories.last_loss }
    }

    /// After a hand-over that failed.
    pub fn forget_copy(&self) {
        self.histories().end_copy();
    }

    /// From here on the worker's datagrams wait in its sockets.
    pub fn pause(&self, worker: usize, copied: Vec<Id>) -> Result<Remainder, StartError> {
        let paused = self.wait_for(worker, |worker| {
            worker.pause().map(|()| worker.shard.remainder(worker.now(), copied))
        });
        paused?.map_err(StartError::because("cannot pause a worker"))
    }

    /// Undoes that, once the successor can no longer read the sockets.
    pub fn resume(&self, worker: usize) -> Result<(), StartError> {
        let resumed = self.wait_for(worker, |worker: &mut Worker| {
            worker.shard.renew_streams();
            worker.resume()
        });
        resumed?.map_err(StartError::because("cannot receive on the media ports"))
    }

    /// Keeps clear of the SSRCs that a successor may have made.
    pub fn skip_ssrcs(&self, count: u32) {
        self.ssrcs.skip(count);
        // Or a few such leaps would pass all that the store has on record as reserved.
        self.rewrite_store();
    }
}

/// The successor's side.
impl Node {
    pub fn inherit_sockets(&self, sockets: Vec<Sockets>) -> Result<Vec<SocketPair>, StartError> {
        let by_pair: BTreeMap<_, _> =
            sockets.into_iter().map(|(pair, at, fds)| (pair, (at, fds))).collect();
        self.ports.inherit(by_pair).map_err(StartError::because("cannot use the sockets"))
    }

    /// The histories of `page`, whose ids they come to share.
    pub fn inherit_histories(&self, page: &[SavedSession], events: Histories) {
        let members = page.iter().flat_map(|session| &session.participants).map(|it| &it.id);
        let ids: HashSet<&Id> = page.iter().map(|session| &session.id).chain(members).collect();
        let share = |id: Id| ids.get(&id).map_or(id, |&known| known.clone());
        let mut histories = self.chronicle.histories();
        for event in events {
            let (session, participant) = (event.session.map(share), event.participant.map(share));
            histories.record(&Event { session, participant, ..event });
        }
    }

    /// This node's own first events have yet to be taken from its workers, so they follow these.
    pub fn inherit_events(&self, remainder: EventRemainder) {
        self.inherit_histories(&[], remainder.histories);
        self.chronicle.histories().last_loss = remainder.last_loss;
        self.chronicle.log.send_modify(|log| log.carry_on(remainder.log));
    }

    pub fn complete(&self, worker: usize, remainder: Remainder) -> Result<(), StartError> {
        remainder.ended.iter().for_each(|id| self.directory().remove(id));
        let unfit =
            self.wait_for(worker, |worker| worker.shard.apply_remainder(worker.now(), remainder))?;
        unfit.first().map_or(Ok(()), |unfit| Err(StartError::new(unfit)))
    }

    /// Starts to receive on `pairs`, and wakes the sessions that are on them.
    pub fn go_live(
        &self,
        worker: usize,
        pairs: Vec<SocketPair>,
        sessions: Vec<Id>,
    ) -> Result<(), StartError> {
        let adopted = self.wait_for(worker, move |worker| {
            pairs.into_iter().try_for_each(|pair| worker.adopt(pair))?;
            worker.shard.wake(worker.now(), &sessions);
            Ok(())
        });
        adopted?.map_err(StartError::because("cannot receive on the media ports"))
    }
}
