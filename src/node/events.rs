//! Takes the workers' events into the node's log and the sessions' histories.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use tokio::sync::watch;

use super::history::Archive;
use super::{EventLog, Node};
use crate::config::Config;
use crate::model::{Event, Refusal};

/// Readers and calls get a turn after this many events.
const EVENTS_PER_TURN: usize = 256;

/// While events keep coming, they are fetched this often, and no worker spends a wake-up on them.
const GATHERING: Duration = Duration::from_millis(5);

const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);

pub struct Chronicle {
    pub log: watch::Sender<EventLog>,
    /// Held while events are taken from the workers, which keeps them in order.
    histories: Mutex<Archive>,
}

impl Chronicle {
    pub fn new(config: &Config) -> Self {
        let histories = Mutex::new(Archive::new(config.history_events));
        Self { log: watch::Sender::new(EventLog::new()), histories }
    }

    pub fn histories(&self) -> MutexGuard<'_, Archive> {
        self.histories.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Node {
    /// The log, with all that has happened by now.
    pub fn event_log(&self) -> &watch::Sender<EventLog> {
        self.gather(self.reports.events.len());
        &self.chronicle.log
    }

    /// The histories, likewise.
    pub(super) fn histories(&self) -> MutexGuard<'_, Archive> {
        self.gather(self.reports.events.len());
        self.chronicle.histories()
    }

    pub fn history(&self, session: &str) -> Result<Vec<Event<SystemTime>>, Refusal> {
        self.directory()
            .worker_of(session)
            .ok_or_else(|| Refusal::not_found("session", session))?;
        Ok(self.histories().read(session))
    }

    /// Gives the last events a moment to reach Redis.
    pub(super) async fn flush_events(&self) {
        let mut log = self.event_log().subscribe();
        let is_flushed = log.wait_for(|log| log.published >= log.last());
        let _ = tokio::time::timeout(FLUSH_TIMEOUT, is_flushed).await;
    }

    /// Takes up to `most` events from the workers. Returns whether there were any.
    fn gather(&self, most: usize) -> bool {
        let mut histories = self.chronicle.histories();
        self.chronicle.log.send_if_modified(|log| {
            let before = log.last();
            for event in std::iter::from_fn(|| self.reports.events.pop()).take(most) {
                histories.record(&event);
                log.push(event);
            }
            // What was lost came behind what had filled the queue.
            if self.reports.events.len() < EVENTS_PER_TURN
                && let lost @ 1.. = self.reports.lost_events.swap(0, Ordering::Relaxed)
            {
                let (now, directory) = (SystemTime::now(), self.directory());
                histories.note_loss(now, |session| directory.worker_of(session).is_some());
                log.push(Event::missed(lost, now));
            }
            log.last() != before
        })
    }

    /// Runs for as long as the node does.
    pub(super) async fn relay_reports(&self) -> io::Result<()> {
        let bell = self.reports.listen()?;
        loop {
            if let Some(keeper) = &self.keeper
                && self.reports.has_changes.swap(false, Ordering::Acquire)
            {
                keeper.has_work.notify_one();
            }
            // Locking the directory is what clears it of sessions that have ended.
            drop(self.directory());
            let is_lively = self.gather(EVENTS_PER_TURN);
            if self.reports.events.len() >= EVENTS_PER_TURN {
                tokio::task::yield_now().await;
            } else if is_lively {
                if let Ok(rung) = tokio::time::timeout(GATHERING, bell.readable()).await {
                    rung?.clear_ready();
                }
            } else if self.reports.may_sleep() {
                bell.readable().await?.clear_ready();
            }
        }
    }
}
