//! What lasts as long as the process. The node does not: it is handed to a successor, and a standby
//! has none.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use tokio::sync::{RwLock, watch};

use super::{Node, StartError};
use crate::cluster::Cluster;
use crate::config::{Config, StoreSetting};
use crate::model::Refusal;
use crate::store::{Disk, Store};

/// How far the process is on its way out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Serving,
    /// A successor has the node, and gets the calls that still arrive here.
    Succeeded,
    Stopping,
}

pub struct Host {
    pub config: Config,
    pub node: watch::Sender<Option<Arc<Node>>>,
    pub phase: watch::Sender<Phase>,
    /// Each open connection holds a receiver, so that the process can wait for the last to close.
    pub visitors: watch::Sender<()>,
    pub is_draining: AtomicBool,
    /// A call that creates, changes or deletes a session or participant reads this while it runs,
    /// and a hand-over holds it throughout.
    pub membership: RwLock<()>,
    /// The same for every call, and for the moment in which the workers move.
    pub calls: RwLock<()>,
    cluster: OnceLock<Arc<Cluster>>,
    /// Before that, having no node does not make this a standby.
    is_started: AtomicBool,
}

impl Host {
    pub fn new(config: Config) -> Self {
        Self {
            config,
            node: watch::Sender::new(None),
            phase: watch::Sender::new(Phase::Serving),
            visitors: watch::Sender::new(()),
            is_draining: AtomicBool::new(false),
            membership: RwLock::new(()),
            calls: RwLock::new(()),
            cluster: OnceLock::new(),
            is_started: AtomicBool::new(false),
        }
    }

    /// Does nothing unless the store is Redis. `admin` is where the API listens.
    pub fn join_cluster(self: &Arc<Self>, admin: SocketAddr) -> Result<(), StartError> {
        let StoreSetting::Redis(url) = &self.config.store else { return Ok(()) };
        let cluster = Arc::new(Cluster::connect(&self.config, url, admin)?);
        self.cluster.get_or_init(|| cluster).keep_watch(Arc::downgrade(self))
    }

    pub fn cluster(&self) -> Option<&Arc<Cluster>> {
        self.cluster.get()
    }

    pub fn is_started(&self) -> bool {
        self.is_started.load(SeqCst)
    }

    /// Whether it is on its way out, and has no node any more.
    pub fn has_gone(&self) -> bool {
        *self.phase.borrow() >= Phase::Succeeded && self.node().is_err()
    }

    /// Fails while the store does. For a standby that means that it cannot forward calls.
    pub fn check_store(&self) -> Result<(), Refusal> {
        self.cluster().map_or(Ok(()), |cluster| cluster.check_contact())?;
        self.node().map_or(Ok(()), |node| node.check_store())
    }

    pub fn node(&self) -> Result<Arc<Node>, Refusal> {
        self.node.borrow().clone().ok_or_else(|| Refusal::unavailable("this node has no workers"))
    }

    /// Succeeds if every worker's loop is turning, or there are none.
    pub async fn check_health(&self) -> Result<(), Refusal> {
        let Ok(node) = self.node() else { return Ok(()) };
        node.check_workers().await
    }

    /// Starts with no predecessor.
    pub fn start(&self) -> Result<(), StartError> {
        if let Some(cluster) = self.cluster() {
            cluster.start(self)?;
        } else {
            let node = match self.open_disk()? {
                Some(store) => Node::restore(&self.config, store)?,
                None => Node::start(&self.config)?,
            };
            self.node.send_replace(Some(Arc::new(node)));
        }
        self.is_started.store(true, SeqCst);
        Ok(())
    }

    /// Takes up the store for a node that is already running: after a hand-over, or a failed one.
    pub fn resume_store(&self) -> Result<(), StartError> {
        match (self.node(), self.cluster()) {
            (Ok(node), Some(cluster)) => node.use_store(cluster.resume(self, &node)?),
            (Ok(node), None) => self.open_disk()?.into_iter().for_each(|it| node.use_store(it)),
            (Err(_), Some(_)) => {}
            (Err(_), None) => return Err(StartError::new("a standby needs a store in Redis")),
        }
        self.is_started.store(true, SeqCst);
        Ok(())
    }

    /// After a failed hand-over. The disk may be full, or the successor may not have let go yet, so
    /// the file is left for the node to open, which keeps trying.
    pub fn reclaim_store(&self) -> Result<(), StartError> {
        let StoreSetting::Directory(directory) = &self.config.store else {
            return self.resume_store();
        };
        self.node().iter().for_each(|node| node.use_store(Box::new(Disk::at(directory))));
        Ok(())
    }

    /// Lets go of the store, so that a successor can take it up.
    pub fn release_store(&self) {
        self.node().iter().for_each(|node| node.close_store());
    }

    fn open_disk(&self) -> Result<Option<Box<dyn Store>>, StartError> {
        Ok(match &self.config.store {
            StoreSetting::Memory | StoreSetting::Redis(_) => None,
            StoreSetting::Directory(directory) => Some(Box::new(Disk::open(directory)?)),
        })
    }

    pub async fn reaches(&self, phase: Phase) {
        // The sender is ours, so it is not dropped.
        let _ = self.phase.subscribe().wait_for(|&present| present >= phase).await;
    }

    /// Does the background work of whichever node there is. It ends only with an error.
    pub async fn run(&self) -> std::io::Error {
        let mut nodes = self.node.subscribe();
        loop {
            let node = nodes.borrow_and_update().clone();
            let work = async {
                match &node {
                    Some(node) => node.run().await,
                    None => std::future::pending().await,
                }
            };
            let publish = async {
                if let (Some(node), Some(cluster)) = (&node, self.cluster()) {
                    cluster.publish_events(node).await;
                }
                std::future::pending().await
            };
            tokio::select! {
                error = work => return error,
                error = publish => return error,
                _ = nodes.changed() => {}
            }
        }
    }

    /// The last thing before the process ends.
    pub async fn stop(self: &Arc<Self>) {
        // A takeover that is under way must end first, or its slot would be left to lapse.
        let _membership = match self.cluster() {
            Some(_) => Some(self.membership.write().await),
            None => None,
        };
        let Ok(node) = self.node() else { return };
        if let Err(refusal) = node.save().await {
            tracing::warn!("the last changes are not stored: {}", refusal.cause);
        }
        if let Some(cluster) = self.cluster() {
            node.flush_events().await;
            let (cluster, host) = (Arc::clone(cluster), Arc::clone(self));
            let _ = tokio::task::spawn_blocking(move || cluster.leave(&host)).await;
        }
    }
}
