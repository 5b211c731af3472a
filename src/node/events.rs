//! Takes the workers' events and gives each to every reader, at that reader's own pace.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use tokio::sync::broadcast::{self, error::RecvError};

use super::Node;
use crate::io::Reports;
use crate::model::{Event, EventKind};

/// How far a reader may fall behind before it misses events.
const BACKLOG: usize = 16_384;

/// Readers get a turn after this many events.
const EVENTS_PER_TURN: usize = 256;

pub struct Broadcast(broadcast::Sender<Event<SystemTime>>);

impl Broadcast {
    pub fn new() -> Self {
        Self(broadcast::Sender::new(BACKLOG))
    }

    fn send(&self, event: Event<SystemTime>) {
        // An error means that the last reader has just gone.
        let _ = self.0.send(event);
    }
}

pub struct Subscription {
    events: broadcast::Receiver<Event<SystemTime>>,
    reports: Arc<Reports>,
}

impl Subscription {
    pub async fn next(&mut self) -> Option<Event<SystemTime>> {
        match self.events.recv().await {
            Ok(event) => Some(event),
            Err(RecvError::Lagged(count)) => Some(missed(count)),
            Err(RecvError::Closed) => None,
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.reports.subscribers.fetch_sub(1, Ordering::Relaxed);
    }
}

pub fn missed(count: u64) -> Event<SystemTime> {
    let (kind, time) = (EventKind::Missed { count }, SystemTime::now());
    Event { kind, time, session: None, participant: None, floor: None }
}

impl Node {
    /// Every event from now on.
    pub fn subscribe(&self) -> Subscription {
        self.reports.subscribers.fetch_add(1, Ordering::Relaxed);
        Subscription { events: self.broadcast.0.subscribe(), reports: Arc::clone(&self.reports) }
    }

    /// Runs for as long as the node does.
    pub(super) async fn relay_reports(&self) -> io::Result<()> {
        let bell = self.reports.listen()?;
        loop {
            bell.readable().await?.clear_ready();
            if let Some(keeper) = &self.keeper
                && self.reports.has_changes.swap(false, Ordering::Acquire)
            {
                keeper.has_work.notify_one();
            }
            // Locking the directory is what clears it of sessions that have ended.
            drop(self.directory());
            while !self.reports.events.is_empty() {
                let events = std::iter::from_fn(|| self.reports.events.pop());
                events.take(EVENTS_PER_TURN).for_each(|event| self.broadcast.send(event));
                tokio::task::yield_now().await;
            }
            if let lost @ 1.. = self.reports.lost_events.swap(0, Ordering::Relaxed) {
                self.broadcast.send(missed(lost));
            }
        }
    }
}
