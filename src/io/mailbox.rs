//! A worker as the admin side knows it: a thread, and a way to have it run commands.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use crossbeam::channel::{self, Sender};

use super::bell::Bell;
use super::load::{Load, LoadGauge};
use super::reports::Reports;
use super::worker::{Worker, WorkerSettings};

const MAILBOX_CAPACITY: usize = 4096;

pub type Command = Box<dyn FnOnce(&mut Worker) + Send>;

/// The way to reach a worker.
#[derive(Debug, Clone)]
pub struct Mailbox {
    commands: Sender<Command>,
    pub(super) bell: Arc<Bell>,
    pub(super) load: Arc<LoadGauge>,
}

impl Mailbox {
    /// Has the worker run `command` between two batches, once it is awake. Returns whether there was
    /// room for it.
    pub fn post(&self, command: impl FnOnce(&mut Worker) + Send + 'static) -> bool {
        self.commands.try_send(Box::new(command)).is_ok()
    }

    pub fn wake(&self) {
        self.bell.ring();
    }

    pub fn is_full(&self) -> bool {
        self.commands.is_full()
    }

    /// Whether any command waits.
    pub fn has_mail(&self) -> bool {
        !self.commands.is_empty()
    }

    pub fn load(&self) -> Load {
        self.load.read(Instant::now())
    }
}

/// A running worker. Dropping this stops it, and waits until its sockets are closed.
#[derive(Debug)]
pub struct WorkerThread {
    pub mailbox: Mailbox,
    thread: Option<JoinHandle<()>>,
}

impl WorkerThread {
    /// Returns once the worker's back end is open.
    pub fn spawn(settings: WorkerSettings, reports: Arc<Reports>) -> io::Result<Self> {
        let (sender, commands) = channel::bounded(MAILBOX_CAPACITY);
        let mailbox = Mailbox {
            commands: sender,
            bell: Arc::new(Bell::new()?),
            load: Arc::new(LoadGauge::new(Instant::now())),
        };
        let (opened, outcome) = channel::bounded(1);
        let own_mailbox = mailbox.clone();
        let builder = std::thread::Builder::new().name(format!("worker-{}", settings.shard.worker));
        let thread = builder.spawn(move || match Worker::open(settings, own_mailbox, reports) {
            Ok(mut worker) => {
                let _ = opened.send(Ok(()));
                // A node with a dead worker would go on taking calls that nobody hears.
                worker.run(&commands).expect("the I/O back end works");
            }
            Err(error) => drop(opened.send(Err(error))),
        })?;
        outcome.recv().map_err(io::Error::other)??;
        Ok(Self { mailbox, thread: Some(thread) })
    }

    /// Does not wait for it.
    pub fn stop(&self) {
        let _ = self.mailbox.commands.send(Box::new(Worker::stop));
        self.mailbox.wake();
    }
}

impl Drop for WorkerThread {
    fn drop(&mut self) {
        self.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
