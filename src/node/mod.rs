//! The node: starts the workers, places sessions on them, and passes the API's calls on.

mod calls;
mod capture;
mod directory;
mod event_log;
mod events;
mod history;
mod host;
mod keeper;
mod listing;
mod placement;
mod ports;
mod restore;
mod start;
mod transfer;
mod vitals;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Semaphore, oneshot};

pub use calls::Allowed;
pub use capture::Capture;
pub use event_log::{EventLog, Life};
pub use host::{Host, Phase};
pub use listing::Filter;
pub use placement::SESSION_WEIGHT;
pub use start::StartError;
pub use transfer::{EventRemainder, Histories};
pub use vitals::Pulse;

use crate::config::Config;
use crate::io::{Reports, Snapshot, Worker, WorkerThread};
use crate::media::Ssrcs;
use crate::model::Refusal;
use directory::Directory;
use events::Chronicle;
use keeper::Keeper;
use placement::Capacity;
use ports::PortPool;

/// A worker answers within milliseconds, however loaded. One that has not by now is stuck.
const REPLY_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Node {
    config: Config,
    workers: Vec<WorkerThread>,
    backend: &'static str,
    /// Only the admin side takes this lock.
    directory: Mutex<Directory>,
    capacity: Capacity,
    ports: PortPool,
    reports: Arc<Reports>,
    chronicle: Chronicle,
    ssrcs: Ssrcs,
    captures: Arc<Semaphore>,
    /// Absent if there is no store.
    keeper: Option<Keeper>,
}

/// A command that is in a worker's mailbox. It runs whether or not anyone waits for it.
struct Pending<T>(oneshot::Receiver<T>);

impl<T> Pending<T> {
    async fn reply(self) -> Result<T, Refusal> {
        let reply = tokio::time::timeout(REPLY_TIMEOUT, self.0).await.ok().and_then(Result::ok);
        reply.ok_or_else(|| {
            Refusal::unavailable("a worker does not answer; the call may yet take effect")
        })
    }
}

impl Node {
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Passes events and changes on, for as long as the node runs. It ends only with an error.
    async fn run(&self) -> std::io::Error {
        let store = async {
            match &self.keeper {
                Some(keeper) => self.keep_store(keeper).await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            Err(error) = self.relay_reports() => error,
            error = store => error,
        }
    }

    pub fn backend(&self) -> &'static str {
        self.backend
    }

    pub fn worker_count(&self) -> usize {
        self.workers.len()
    }

    pub fn session_count(&self) -> usize {
        let directory = self.directory();
        (0..self.workers.len()).map(|worker| directory.sessions_on(worker)).sum()
    }

    pub fn free_port_pairs(&self) -> usize {
        self.ports.free()
    }

    pub async fn snapshots(&self) -> Result<Vec<Snapshot>, Refusal> {
        self.ask_all(|_| |worker: &mut Worker| worker.snapshot()).await
    }

    /// Succeeds if every worker's loop is turning.
    pub async fn check_workers(&self) -> Result<(), Refusal> {
        self.ask_all(|_| |_: &mut Worker| ()).await.map(drop)
    }

    fn post<T: Send + 'static>(
        &self,
        worker: usize,
        command: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Result<Pending<T>, Refusal> {
        let (sender, receiver) = oneshot::channel();
        let mailbox = &self.workers[worker].mailbox;
        let posted = mailbox.post(|worker| {
            let reply = command(worker);
            // First, so that the caller's next request finds the ports that this one gave up.
            worker.settle();
            let _ = sender.send(reply);
        });
        // Behind the other requests that are ready, so that one wake-up serves them all.
        let mailbox = mailbox.clone();
        tokio::spawn(async move { mailbox.has_mail().then(|| mailbox.wake()) });
        let full = || Refusal::unavailable("the session's worker has too many calls waiting");
        posted.then_some(Pending(receiver)).ok_or_else(full)
    }

    async fn ask<T: Send + 'static>(
        &self,
        worker: usize,
        command: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        self.post(worker, command)?.reply().await
    }

    /// The same for a thread that may block.
    fn wait_for<T: Send + 'static>(
        &self,
        worker: usize,
        command: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Result<T, StartError> {
        let (sender, outcome) = std::sync::mpsc::channel();
        let mailbox = &self.workers[worker].mailbox;
        mailbox.post(move |worker| {
            let reply = command(worker);
            worker.settle();
            let _ = sender.send(reply);
        });
        mailbox.wake();
        outcome.recv().map_err(|_| StartError::new("a worker has too many calls waiting"))
    }

    /// Runs a command on every worker, side by side.
    async fn ask_all<T, C>(&self, command_for: impl FnMut(usize) -> C) -> Result<Vec<T>, Refusal>
    where
        T: Send + 'static,
        C: FnOnce(&mut Worker) -> T + Send + 'static,
    {
        let commands = (0..self.workers.len()).map(command_for).enumerate();
        let posted = commands.map(|(worker, command)| self.post(worker, command));
        let mut replies = Vec::new();
        for pending in posted.collect::<Result<Vec<_>, _>>()? {
            replies.push(pending.reply().await?);
        }
        Ok(replies)
    }

    /// The directory, without the sessions that have ended by themselves.
    fn directory(&self) -> MutexGuard<'_, Directory> {
        let mut directory = self.directory.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some((id, revision)) = self.reports.ended_sessions.pop() {
            directory.remove_revision(&id, revision);
        }
        directory
    }
}
