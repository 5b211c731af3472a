//! One reader's stream: the node's log and, in a cluster, the stream in Redis. An event that is in
//! both is sent from whichever has it first.

use std::fmt::Write;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::sync::watch;

use super::bookmark::Bookmark;
use crate::admin::reply::to_json;
use crate::cluster::{Cluster, Follower, News};
use crate::model::{Event, Id, Refusal};
use crate::node::{EventLog, Life, Node};
use crate::store::redis::{EventBatch, Position};

/// Something this often keeps proxies from closing a quiet stream, and finds readers that are gone.
const HEARTBEAT: Duration = Duration::from_secs(15);

const EVENTS_PER_TURN: usize = 512;

/// After this many events of other sessions, a reader is sent its place. Or its last id would fall
/// out of the log, and it would be told on its return that it may have missed something.
const EVENTS_PER_REMINDER: usize = 256;

pub struct Reader {
    /// A standby has none.
    own: Option<(Life, watch::Receiver<EventLog>)>,
    others: BoxStream<'static, News>,
    pen: Pen,
}

impl Reader {
    /// Starts behind `resumed`, or else with what happens next.
    pub async fn open(
        node: Option<&Node>,
        cluster: Option<&Arc<Cluster>>,
        session: Option<Id>,
        resumed: Option<Bookmark>,
    ) -> Result<Self, Refusal> {
        let (is_new, place) = (resumed.is_none(), resumed.unwrap_or_default());
        let mut pen = Pen { session, place, text: ": connected\n\n".to_owned(), passed_over: 0 };
        if let Some(cluster) = cluster.filter(|_| is_new) {
            pen.place.position = cluster.end_of_events().await;
        }
        let mut own = None;
        if let Some(node) = node {
            let log = node.event_log().subscribe();
            let (life, last) = (log.borrow().life, log.borrow().last());
            match is_new {
                true => pen.place.set_mark(life, last),
                false => pen.find_place(node, cluster).await,
            }
            own = Some((life, log));
        }
        pen.write_place();
        let next = |mut follower: Follower| async { Some((follower.next().await, follower)) };
        let others = match cluster {
            Some(cluster) => stream::unfold(cluster.follow(pen.place.position)?, next).boxed(),
            None => stream::pending().boxed(),
        };
        Ok(Self { own, others, pen })
    }

    /// The next piece of the stream.
    pub async fn next(&mut self) -> String {
        let Self { own, others, pen } = self;
        let own_life = own.as_ref().map(|(life, _)| *life);
        let mut heartbeat = pin!(tokio::time::sleep(HEARTBEAT));
        while pen.text.is_empty() {
            let had = own_life.and_then(|life| pen.place.mark(life)).unwrap_or(0);
            let own_news = async { own.as_mut()?.1.wait_for(|log| log.last() > had).await.ok() };
            tokio::select! {
                biased;
                Some(log) = own_news => pen.copy_log(&log, had),
                Some(news) = others.next() => match news {
                    News::Batch(batch) => pen.copy_batch(&batch, own_life),
                    News::Restart(position) => {
                        pen.place.position = Some(position);
                        pen.write_missed(Event::UNKNOWN_COUNT);
                    }
                },
                () = &mut heartbeat => pen.write_place(),
            }
            if pen.passed_over >= EVENTS_PER_REMINDER {
                pen.write_place();
            }
        }
        std::mem::take(&mut pen.text)
    }
}

/// Writes events, each with the place behind it.
struct Pen {
    session: Option<Id>,
    place: Bookmark,
    text: String,
    /// Events of other sessions since the last id.
    passed_over: usize,
}

impl Pen {
    /// Sets the mark for `node`, for a reader that may have been reading at another.
    async fn find_place(&mut self, node: &Node, cluster: Option<&Arc<Cluster>>) {
        let (life, forgotten, last) = {
            let log = node.event_log().borrow();
            (log.life, log.forgotten(), log.last())
        };
        let had = match (self.place.mark(life), cluster, self.place.position) {
            (Some(mark), ..) => (mark <= last).then_some(mark).ok_or(last),
            (None, Some(cluster), Some(position)) => {
                cluster.published_before(node, position).await.ok_or(last)
            }
            // It may have had any of them through Redis.
            (None, Some(_), None) => Err(last),
            // A lone node has restarted, so all of its events are new to the reader.
            (None, None, _) => {
                self.place = Bookmark::default();
                Err(forgotten)
            }
        };
        self.place.set_mark(life, had.unwrap_or_else(|start| start));
        if had.is_err() {
            self.write_missed(Event::UNKNOWN_COUNT);
        }
    }

    fn copy_log(&mut self, log: &EventLog, had: u64) {
        if had < log.forgotten() {
            self.place.set_mark(log.life, log.forgotten());
            self.write_missed(log.forgotten() - had);
        }
        for (number, event) in log.after(had).take(EVENTS_PER_TURN) {
            self.place.set_mark(log.life, number);
            match (&self.session, &event.session) {
                (Some(_), None) => self.write_missed(Event::UNKNOWN_COUNT),
                (Some(chosen), Some(session)) if chosen != session => self.passed_over += 1,
                _ => self.write(&event.clone().into_json()),
            }
        }
    }

    fn copy_batch(&mut self, batch: &EventBatch, own_life: Option<Life>) {
        let (life, count) = (batch.life, batch.events.len() as u64);
        let (before, start) =
            (self.place.position.unwrap_or_default(), batch.last.saturating_sub(count));
        let total = batch.position.total.saturating_sub(count);
        if total != before.total {
            // The stream has been trimmed, or Redis has lost some of it.
            self.place.position = Some(Position { total, ..before });
            self.write_missed(total.saturating_sub(before.total));
        }
        let had = self.place.mark(life).max(batch.follows);
        if had.is_none_or(|had| had < start) {
            // These never reached the stream.
            self.place.set_mark(life, start);
            self.write_missed(had.map_or(Event::UNKNOWN_COUNT, |had| start - had));
        }
        // Within a string, these quotation marks would be escaped.
        let chosen = self.session.as_ref().map(|id| format!(r#""session":{}"#, to_json(id)));
        for (number, event) in (start + 1..).zip(&batch.events).filter(|(n, _)| Some(*n) > had) {
            self.place.set_mark(life, number);
            match &chosen {
                Some(_) if event.contains(r#""session":null"#) => {
                    self.write_missed(Event::UNKNOWN_COUNT);
                }
                Some(chosen) if !event.contains(chosen) => self.passed_over += 1,
                _ => self.write(event),
            }
        }
        self.place.position = Some(batch.position);
        if Some(life) != own_life && self.place.mark(life) <= Some(batch.last) {
            self.place.remove_mark(life);
        }
    }

    fn write_missed(&mut self, count: u64) {
        // How many of them were the chosen session's is not known.
        let count = if self.session.is_some() { Event::UNKNOWN_COUNT } else { count };
        self.write(&Event::missed(count, SystemTime::now()).into_json());
    }

    fn write(&mut self, json: &str) {
        self.passed_over = 0;
        let _ = write!(self.text, "id: {}\ndata: {json}\n\n", self.place);
    }

    /// An id alone is no event, but moves a reader's `Last-Event-ID` on.
    fn write_place(&mut self) {
        self.passed_over = 0;
        let _ = write!(self.text, "id: {}\n\n", self.place);
    }
}
