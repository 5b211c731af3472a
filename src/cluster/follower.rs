//! Reads the cluster's events. One thread waits at the end of the stream for all readers here, and
//! a reader that is further back asks Redis for itself.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::watch;

use super::events::RETRY_PAUSE;
use super::{Cluster, lock};
use crate::model::Refusal;
use crate::store::redis::{EventBatch, Position, Reading};

const READ_PATIENCE: Duration = Duration::from_millis(500);
const RECENT_BATCHES: usize = 128;

/// There while the thread runs, which is for as long as anyone reads.
#[derive(Default)]
pub struct Tail(Mutex<Option<watch::Sender<Recent>>>);

/// The end of the stream.
#[derive(Default)]
struct Recent {
    /// Just before the first batch. Unknown until Redis has answered.
    start: Option<Position>,
    batches: VecDeque<Arc<EventBatch>>,
}

impl Recent {
    fn end(&self) -> Option<Position> {
        self.batches.back().map(|batch| batch.position).or(self.start)
    }

    /// `None` if `position` is not among these.
    fn after(&self, position: Position) -> Option<VecDeque<Arc<EventBatch>>> {
        let ends = self.batches.iter().map(|batch| batch.position);
        let index = self.start.into_iter().chain(ends).position(|it| it.id == position.id)?;
        Some(self.batches.range(index..).cloned().collect())
    }

    /// Returns whether anything has changed.
    fn take_in(&mut self, reading: Reading) -> bool {
        let before = self.end();
        match reading {
            Reading::Restart(end) => *self = Self { start: Some(end), batches: VecDeque::new() },
            Reading::Batches(batches) => self.batches.extend(batches.into_iter().map(Arc::new)),
        }
        while self.batches.len() > RECENT_BATCHES {
            self.start = self.batches.pop_front().map(|batch| batch.position);
        }
        self.end() != before
    }
}

pub enum News {
    Batch(Arc<EventBatch>),
    /// The stream goes on from here, and there is no telling what was before.
    Restart(Position),
}

/// One reader's way through the stream.
pub struct Follower {
    cluster: Arc<Cluster>,
    recent: watch::Receiver<Recent>,
    position: Option<Position>,
    fetched: VecDeque<Arc<EventBatch>>,
}

impl Follower {
    /// Waits for as long as Redis fails.
    pub async fn next(&mut self) -> News {
        loop {
            if let Some(batch) = self.fetched.pop_front() {
                self.position = Some(batch.position);
                return News::Batch(batch);
            }
            self.recent.mark_unchanged();
            let at_hand = self.position.and_then(|position| self.recent.borrow().after(position));
            self.fetched = match at_hand {
                Some(batches) => batches,
                None => match self.fetch().await {
                    Ok(Reading::Batches(batches)) => batches.into_iter().map(Arc::new).collect(),
                    Ok(Reading::Restart(end)) => {
                        self.position = Some(end);
                        return News::Restart(end);
                    }
                    Err(_) => {
                        tokio::time::sleep(RETRY_PAUSE).await;
                        continue;
                    }
                },
            };
            if self.fetched.is_empty() {
                // The sender lasts as long as any receiver.
                let _ = self.recent.changed().await;
            }
        }
    }

    /// On a task of its own. A reader whose client has stalled is not polled, and would sit on the
    /// connection that it was waiting for, which calls to the API need too.
    fn fetch(&self) -> impl Future<Output = Result<Reading, Refusal>> + use<> {
        let (cluster, position) = (Arc::clone(&self.cluster), self.position);
        let read = async move { cluster.ask(move |link| link.events_after(position, None)).await };
        let task = tokio::spawn(read);
        async { task.await.map_err(Refusal::unavailable)? }
    }
}

impl Cluster {
    /// Every batch behind `position`, this node's own too.
    pub fn follow(self: &Arc<Self>, position: Option<Position>) -> Result<Follower, Refusal> {
        let mut tail = lock(&self.tail.0);
        let recent = match &*tail {
            Some(recent) => recent.subscribe(),
            None => {
                let (sender, recent) = watch::channel(Recent::default());
                let (cluster, own_sender) = (Arc::clone(self), sender.clone());
                let thread = std::thread::Builder::new().name("events".to_owned());
                thread
                    .spawn(move || cluster.watch_end(&own_sender))
                    .map_err(Refusal::unavailable)?;
                *tail = Some(sender);
                recent
            }
        };
        Ok(Follower { cluster: Arc::clone(self), recent, position, fetched: VecDeque::new() })
    }

    fn watch_end(&self, recent: &watch::Sender<Recent>) {
        let mut link = self.new_link();
        while lock(&self.tail.0).take_if(|it| it.receiver_count() == 0).is_none() {
            let end = recent.borrow().end();
            match link.events_after(end, Some(READ_PATIENCE)) {
                Ok(reading) => drop(recent.send_if_modified(|recent| recent.take_in(reading))),
                Err(_) => std::thread::sleep(RETRY_PAUSE),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::cluster::{Contact, POOL_SIZE};
    use crate::config::{Config, StoreSetting};
    use crate::store::StoreError;
    use crate::store::redis::Endpoint;

    /// One that is out of contact, and so never connects.
    fn cluster() -> Arc<Cluster> {
        let mut config = Config::default();
        config.set("store", "redis://127.0.0.1").unwrap();
        let StoreSetting::Redis(url) = &config.store else { unreachable!() };
        let contact = Contact { failure: Some(StoreError("away".into())), ..Contact::default() };
        let endpoint = Endpoint::new(&config, url).unwrap();
        Arc::new(Cluster::new(&config, config.admin, endpoint, contact))
    }

    #[tokio::test]
    async fn a_reader_that_stalls_while_it_waits_for_a_connection_keeps_none() {
        let (cluster, (_sender, recent)) = (cluster(), watch::channel(Recent::default()));
        let whole_pool = || Arc::clone(&cluster.link_permits).acquire_many_owned(POOL_SIZE as u32);
        let busy = whole_pool().await;
        let mut follower =
            Follower { cluster: cluster.clone(), recent, position: None, fetched: VecDeque::new() };
        let mut stalled = Box::pin(follower.next());
        assert!(stalled.as_mut().now_or_never().is_none());
        tokio::task::yield_now().await;

        drop(busy);
        assert!(tokio::time::timeout(Duration::from_secs(5), whole_pool()).await.is_ok());
    }
}
