//! Sends this node's events to the stream in Redis, and finds places in it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::Cluster;
use crate::model::Event;
use crate::node::{EventLog, Life, Node};
use crate::store::redis::{Link, Position};

const EVENTS_PER_BATCH: usize = 128;
/// Events gather for this long, unless a batch is full.
const BATCH_INTERVAL: Duration = Duration::from_millis(10);
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(100);

impl Cluster {
    /// Runs for as long as the node does. While Redis fails, events wait as for any slow reader.
    pub async fn publish_events(self: &Arc<Self>, node: &Node) {
        let Some(tenure) = self.tenure() else { return };
        let (log, mut news) = (node.event_log(), node.event_log().subscribe());
        if tenure.epoch() > 1 && !log.borrow().is_inherited {
            // The slot's last holder may have had events that it could no longer send.
            log.send_modify(|log| log.push(Event::missed(Event::UNKNOWN_COUNT, SystemTime::now())));
        }
        loop {
            let unsent = news.wait_for(|log| log.published < log.last()).await;
            let Ok((life, first, events)) = unsent.map(|log| next_batch(&log)) else { return };
            let (tenure, count) = (Arc::clone(&tenure), events.len());
            let sent = self.ask(move |link| tenure.publish(link, (life, first), &events)).await;
            if sent.is_err() {
                tokio::time::sleep(RETRY_PAUSE).await;
                continue;
            }
            log.send_modify(|log| log.published = first + count as u64 - 1);
            if count < EVENTS_PER_BATCH {
                tokio::time::sleep(BATCH_INTERVAL).await;
            }
        }
    }

    /// Unknown while Redis fails.
    pub async fn end_of_events(self: &Arc<Self>) -> Option<Position> {
        self.ask(Link::end_of_events).await.ok()
    }

    /// The last of `node`'s events that a reader at `position` has had, if that can be told.
    pub async fn published_before(
        self: &Arc<Self>,
        node: &Node,
        position: Position,
    ) -> Option<u64> {
        let own = {
            let log = node.event_log().borrow();
            (log.life, log.published)
        };
        let tenure = self.tenure()?;
        self.ask(move |link| tenure.published_before(link, own, position)).await.ok()?
    }
}

/// The life, the number of the first event, and the events.
fn next_batch(log: &EventLog) -> (Life, u64, Vec<String>) {
    let events = log.after(log.published).take(EVENTS_PER_BATCH);
    let events = events.map(|(_, event)| event.clone().into_json()).collect();
    (log.life, log.published.max(log.forgotten()) + 1, events)
}
