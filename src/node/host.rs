//! What lasts as long as the process. The node does not: it is handed to a successor, and a standby
//! has none.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokio::sync::{RwLock, watch};

use super::{Node, StartError};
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
        }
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
        let node = match self.open_store()? {
            Some(store) => Node::restore(&self.config, store)?,
            None => Node::start(&self.config)?,
        };
        self.node.send_replace(Some(Arc::new(node)));
        Ok(())
    }

    /// Takes up the store for a node that is already running: after a hand-over, or a failed one.
    pub fn resume_store(&self) -> Result<(), StartError> {
        if let (Some(store), Ok(node)) = (self.open_store()?, self.node()) {
            node.use_store(store);
        }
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

    fn open_store(&self) -> Result<Option<Box<dyn Store>>, StartError> {
        Ok(match &self.config.store {
            StoreSetting::Memory => None,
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
            tokio::select! {
                error = work => return error,
                _ = nodes.changed() => {}
            }
        }
    }

    /// The last thing before the process ends.
    pub async fn stop(&self) {
        let Ok(node) = self.node() else { return };
        if let Err(refusal) = node.save().await {
            tracing::warn!("the last changes are not stored: {}", refusal.cause);
        }
    }
}
