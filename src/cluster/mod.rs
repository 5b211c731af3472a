//! This process as one of several that share a Redis. It holds one slot, or stands by for one.
//!
//! Nodes agree on nothing among themselves: each decision is one script in Redis.

mod events;
mod follower;
mod hook;
mod lease;
mod routing;
mod slots;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Semaphore;

pub use follower::{Follower, News};

use crate::config::{Config, RedisUrl};
use crate::model::{Refusal, millis};
use crate::node::StartError;
use crate::store::StoreError;
use crate::store::redis::{Endpoint, Identity, Link, Slot, Tenure, View};

/// For all but renewals. Below the time for which a call waits for its change to be stored.
const REDIS_TIMEOUT: Duration = Duration::from_secs(2);

/// The connections that calls to the API share.
const POOL_SIZE: usize = 8;

pub struct Cluster {
    identity: Identity,
    endpoint: Arc<Endpoint>,
    /// A standby has none.
    tenure: Mutex<Option<Arc<Tenure>>>,
    /// From the last renewal.
    contact: Mutex<Contact>,
    idle_links: Mutex<Vec<Link>>,
    link_permits: Arc<Semaphore>,
    placements: routing::Placements,
    tail: follower::Tail,
    takeovers: AtomicU64,
    stand_downs: AtomicU64,
    forwarded: AtomicU64,
}

#[derive(Debug, Default)]
struct Contact {
    view: View,
    failure: Option<StoreError>,
}

#[derive(Debug, Clone, Copy)]
pub struct ClusterFigures {
    /// Of the slot that this process holds.
    pub epoch: Option<u64>,
    pub takeovers: u64,
    pub stand_downs: u64,
    pub forwarded: u64,
    pub standbys: usize,
    pub unheld_slots: usize,
}

impl Cluster {
    /// Fails if Redis cannot be used. `admin` is where the API listens.
    pub fn connect(config: &Config, url: &RedisUrl, admin: SocketAddr) -> Result<Self, StartError> {
        let endpoint = Endpoint::new(config, url)?;
        let mut link = endpoint.link(REDIS_TIMEOUT);
        let view = link.view()?;
        link.risks().iter().for_each(|risk| tracing::warn!("{risk}"));
        Ok(Self::new(config, admin, endpoint, Contact { view, failure: None }))
    }

    fn new(config: &Config, admin: SocketAddr, endpoint: Arc<Endpoint>, contact: Contact) -> Self {
        let peer_url = config.peer_url_at(admin);
        let node = config.node_name(&peer_url);
        Self {
            identity: Identity { node, peer_url, lease: millis(config.lease_ms) },
            endpoint,
            tenure: Mutex::default(),
            contact: Mutex::new(contact),
            idle_links: Mutex::default(),
            link_permits: Arc::new(Semaphore::new(POOL_SIZE)),
            placements: routing::Placements::default(),
            tail: follower::Tail::default(),
            takeovers: AtomicU64::new(0),
            stand_downs: AtomicU64::new(0),
            forwarded: AtomicU64::new(0),
        }
    }

    pub fn node_name(&self) -> &str {
        &self.identity.node
    }

    pub fn holds(&self, slot: &str) -> bool {
        self.tenure().is_some_and(|tenure| tenure.slot == slot)
    }

    /// Fails while Redis does.
    pub fn check_contact(&self) -> Result<(), Refusal> {
        lock(&self.contact).failure.clone().map_or(Ok(()), |error| Err(error.into()))
    }

    /// As Redis last gave them.
    pub fn last_known_slots(&self) -> Vec<Slot> {
        lock(&self.contact).view.slots.clone()
    }

    pub fn count_forwarded(&self) {
        self.forwarded.fetch_add(1, Relaxed);
    }

    pub fn figures(&self) -> ClusterFigures {
        let epoch = self.tenure().map(|tenure| tenure.epoch());
        let view = &lock(&self.contact).view;
        ClusterFigures {
            epoch,
            takeovers: self.takeovers.load(Relaxed),
            stand_downs: self.stand_downs.load(Relaxed),
            forwarded: self.forwarded.load(Relaxed),
            standbys: view.standbys.len(),
            unheld_slots: view.slots.iter().filter(|slot| !slot.is_held()).count(),
        }
    }

    fn tenure(&self) -> Option<Arc<Tenure>> {
        lock(&self.tenure).clone()
    }

    fn new_link(&self) -> Link {
        self.endpoint.link(REDIS_TIMEOUT)
    }

    /// Calls Redis from the thread that serves the API, without blocking that.
    async fn ask<T: Send + 'static>(
        self: &Arc<Self>,
        call: impl FnOnce(&mut Link) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Refusal> {
        let permit = Arc::clone(&self.link_permits).acquire_owned().await;
        // Behind the wait, so that a queue of calls does not run into the time limit one by one.
        self.check_contact()?;
        let cluster = Arc::clone(self);
        let task = tokio::task::spawn_blocking(move || {
            let mut link = lock(&cluster.idle_links).pop().unwrap_or_else(|| cluster.new_link());
            let outcome = call(&mut link);
            lock(&cluster.idle_links).push(link);
            drop(permit);
            outcome
        });
        Ok(task.await.map_err(Refusal::unavailable)??)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
