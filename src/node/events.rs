//! Takes the workers' events into the node's log and the sessions' histories.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use tokio::sync::watch;

use super::calls::worker_of;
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
        worker_of(&self.directory(), session)?;
        Ok(self.histories().read(session))
    }

    /// Gives the last events a moment to reach Redis.
    pub(super) async fn flush_events(&self) {
        let mut log = self.event_log().subscribe();
        let is_flushed = log.wait_for(|log| log.published >= log.last());
        let _ = tokio::time::timeout(FLUSH_TIMEOUT, is_flushed).await;
    }

    /// Takes about `most` events from the workers. Returns whether there were any.
    fn gather(&self, most: usize) -> bool {
        let mut histories = self.chronicle.histories();
        self.chronicle.log.send_if_modified(|log| {
            let (before, queue) = (log.last(), &self.reports.events);
            // What was lost came behind what had filled the queue, so it is told of behind all that.
            let lost = match queue.len() <= most {
                true => self.reports.lost_events.swap(0, Ordering::Relaxed),
                false => 0,
            };
            let most = if lost > 0 { queue.len() } else { most };
            for event in std::iter::from_fn(|| queue.pop()).take(most) {
                histories.record(&event);
                log.push(event);
            }
            if lost > 0 {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::EventKind;

    #[test]
    fn a_loss_is_told_of_behind_the_events_that_came_before_it() {
        let mut config = Config::default();
        config.set("workers", "1").unwrap().set("io", "mmsg").unwrap();
        let node = Node::launch(&config, 0).unwrap();
        let idle = Event { kind: EventKind::Idle, ..Event::missed(0, SystemTime::now()) };
        let mut expected = vec![idle.kind; EVENTS_PER_TURN + 10];
        expected.iter().for_each(|_| node.reports.events.push(idle.clone()).unwrap());
        node.reports.lost_events.store(5, Ordering::Relaxed);
        expected.push(EventKind::Missed { count: 5 });

        while node.gather(EVENTS_PER_TURN) {}
        let log = node.chronicle.log.borrow();
        assert_eq!(Vec::from_iter(log.after(0).map(|(_, event)| event.kind)), expected);
    }
}
