//! Sends this node's events to the others, and reads theirs for as long as anyone listens here.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use futures_util::FutureExt;
use tokio::sync::{broadcast, watch};

use super::{Cluster, lock};
use crate::model::{Event, Refusal};
use crate::node::{Node, missed};
use crate::store::StoreError;
use crate::store::redis::{Link, Position};

const EVENTS_PER_BATCH: usize = 128;
/// Events gather for this long, unless a batch is full.
const BATCH_INTERVAL: Duration = Duration::from_millis(10);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
const READ_PATIENCE: Duration = Duration::from_millis(500);
const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);

/// How far a reader may fall behind before it misses events.
const BACKLOG: usize = 16_384;

/// The `count` of a `missed` event when there is no telling.
const UNKNOWN: u64 = 0;

type Readers = broadcast::Sender<Arc<str>>;

pub struct Exchange {
    /// Marks this process's batches, whose events its readers have had directly.
    origin: String,
    last_serial: AtomicU64,
    has_unsent: watch::Sender<bool>,
    /// There while the thread runs that reads the stream.
    readers: Mutex<Option<Readers>>,
}

impl Exchange {
    pub fn new() -> Self {
        Self {
            origin: format!("{:016x}", fastrand::u64(..)),
            last_serial: AtomicU64::new(0),
            has_unsent: watch::Sender::new(false),
            readers: Mutex::default(),
        }
    }
}

/// The events of the other nodes, as JSON.
pub struct OthersEvents(broadcast::Receiver<Arc<str>>);

impl OthersEvents {
    pub async fn next(&mut self) -> Option<Arc<str>> {
        match self.0.recv().await {
            Ok(event) => Some(event),
            Err(broadcast::error::RecvError::Lagged(count)) => Some(to_json(missed(count)).into()),
            Err(broadcast::error::RecvError::Closed) => None,
        }
    }
}

pub fn to_json(event: Event<SystemTime>) -> String {
    let event = event.map_time(|time| humantime::format_rfc3339_micros(time).to_string());
    serde_json::to_string(&event).expect("an event has only strings as keys")
}

impl Cluster {
    /// Runs for as long as the node does. While Redis fails, events wait as for any slow reader.
    pub async fn publish_events(self: &Arc<Self>, node: &Node) {
        let (mut subscription, Some(tenure)) = (node.subscribe(), self.tenure()) else { return };
        // The slot's last holder may have had events that it could no longer send.
        let mut batch = Vec::from_iter((tenure.epoch() > 1).then(|| to_json(missed(UNKNOWN))));
        loop {
            let mut next = || tokio::task::unconstrained(subscription.next()).now_or_never()?;
            batch.extend(std::iter::from_fn(&mut next).take(EVENTS_PER_BATCH).map(to_json));
            self.events.has_unsent.send_replace(!batch.is_empty());
            if batch.is_empty() {
                let Some(event) = subscription.next().await else { return };
                batch.push(to_json(event));
                continue;
            }
            let events = Arc::new(std::mem::take(&mut batch));
            let serial = self.events.last_serial.fetch_add(1, Relaxed) + 1;
            let send = || {
                let (tenure, events) = (Arc::clone(&tenure), Arc::clone(&events));
                let origin = self.events.origin.clone();
                self.ask(move |link| tenure.publish(link, (&origin, serial), &events))
            };
            while send().await.is_err() {
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            if events.len() < EVENTS_PER_BATCH {
                tokio::time::sleep(BATCH_INTERVAL).await;
            }
        }
    }

    /// Gives the last events a moment to reach Redis.
    pub async fn flush_events(&self) {
        let mut has_unsent = self.events.has_unsent.subscribe();
        let _ = tokio::time::timeout(FLUSH_TIMEOUT, has_unsent.wait_for(|&it| !it)).await;
    }

    /// Every event of the other nodes from now on, or `missed` in the place of some.
    pub async fn subscribe(self: &Arc<Self>) -> Result<OthersEvents, Refusal> {
        // This node's own events are worth having even while Redis fails.
        let start = self.ask(Link::end_of_events).await.ok();
        let mut readers = lock(&self.events.readers);
        if let Some(readers) = &*readers {
            return Ok(OthersEvents(readers.subscribe()));
        }
        let (sender, receiver) = broadcast::channel(BACKLOG);
        let (cluster, own_sender) = (Arc::clone(self), sender.clone());
        let thread = std::thread::Builder::new().name("events".to_owned());
        thread
            .spawn(move || cluster.read_events(start, &own_sender))
            .map_err(Refusal::unavailable)?;
        *readers = Some(sender);
        Ok(OthersEvents(receiver))
    }

    fn read_events(&self, position: Option<Position>, readers: &Readers) {
        let mut reader = Reader { link: self.new_link(), position, readers };
        while lock(&self.events.readers).take_if(|it| it.receiver_count() == 0).is_none() {
            if reader.pass_on(&self.events.origin).is_err() {
                std::thread::sleep(RETRY_PAUSE);
            }
        }
    }
}

struct Reader<'a> {
    link: Link,
    /// Unknown if Redis has failed from the start.
    position: Option<Position>,
    readers: &'a Readers,
}

impl Reader<'_> {
    fn pass_on(&mut self, own_origin: &str) -> Result<(), StoreError> {
        let read = self.position.map(|position| self.link.events_after(position, READ_PATIENCE));
        let batches = read.transpose()?.unwrap_or_default();
        if batches.is_empty() {
            // A Redis that has lost data can be behind the place at which this would wait for ever.
            let end = self.link.end_of_events()?;
            if self.position.is_none_or(|position| end.id < position.id) {
                self.position = Some(end);
                self.send(&to_json(missed(UNKNOWN)));
            }
        }
        for batch in batches {
            let before = self.position.replace(batch.position).unwrap_or_default();
            let expected = before.total.saturating_add(batch.events.lines().count() as u64);
            if batch.position.total != expected {
                self.send(&to_json(missed(batch.position.total.saturating_sub(expected))));
            }
            if batch.from != own_origin {
                batch.events.lines().for_each(|event| self.send(event));
            }
        }
        Ok(())
    }

    fn send(&self, event: &str) {
        // An error means that the last reader has just gone.
        let _ = self.readers.send(event.into());
    }
}
