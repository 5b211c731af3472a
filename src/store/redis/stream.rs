//! The capped stream that carries each node's events to the others.

use std::collections::HashMap;
use std::time::Duration;

use super::{Link, Tenure, scripts};
use crate::store::StoreError;

const KEPT_BATCHES: usize = 2048;
const BATCHES_PER_READ: usize = 32;

type RawEntry = (String, HashMap<String, String>);

/// A place in the stream. The default is its start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    /// The two halves of an entry's id.
    pub id: (u64, u64),
    /// How many events there have been up to here.
    pub total: u64,
}

/// Events in a row from one life of one node, which numbers them.
#[derive(Debug)]
pub struct EventBatch {
    /// Just behind it.
    pub position: Position,
    pub life: u64,
    /// The last event of that life that the stream had before, if Redis knew.
    pub follows: Option<u64>,
    pub last: u64,
    /// A JSON object each.
    pub events: Vec<String>,
}

impl EventBatch {
    fn from_raw((id, fields): RawEntry) -> Self {
        let half = |text: &str| text.parse().unwrap_or(0);
        let id = id.split_once('-').map_or((0, 0), |(time, count)| (half(time), half(count)));
        let number = |name| fields.get(name).and_then(|text| text.parse().ok());
        let events = fields.get("events").into_iter().flat_map(|events| events.lines());
        Self {
            position: Position { id, total: number("total").unwrap_or(0) },
            life: number("life").unwrap_or(0),
            follows: number("follows"),
            last: number("last").unwrap_or(0),
            events: events.map(str::to_owned).collect(),
        }
    }
}

/// What lies behind a position.
pub enum Reading {
    Batches(Vec<EventBatch>),
    /// The position is unknown, or Redis has lost it. This is the stream's end.
    Restart(Position),
}

impl Tenure {
    /// `first` is the number of the first event. One that the stream has is not added again.
    pub fn publish(
        &self,
        link: &mut Link,
        (life, first): (u64, u64),
        events: &[String],
    ) -> Result<(), StoreError> {
        self.fenced::<()>(link, &scripts::PUBLISH, (KEPT_BATCHES, life, first, events)).map(drop)
    }

    /// The number of the last event of `life` that lies before `position`, if that can be told.
    /// Redis has acknowledged those up to `published`.
    pub fn published_before(
        &self,
        link: &mut Link,
        (life, published): (u64, u64),
        mut position: Position,
    ) -> Result<Option<u64>, StoreError> {
        // First, so that a batch that is added meanwhile is found below.
        let mut command = redis::cmd("HMGET");
        command.arg((link.key(format_args!("slot:{}", self.slot)), "event_life", "event_number"));
        let (latest_life, latest): (Option<u64>, Option<u64>) =
            link.call(|connection| command.query(connection))?;
        let latest = latest.filter(|_| latest_life == Some(life)).unwrap_or(0);
        loop {
            let batches = link.batches_after(position, None)?;
            if let Some(next) = batches.iter().find(|batch| batch.life == life) {
                return Ok(next.follows);
            }
            match batches.last() {
                Some(last) => position = last.position,
                None => return Ok((latest >= published).then_some(latest)),
            }
        }
    }
}

impl Link {
    pub fn end_of_events(&mut self) -> Result<Position, StoreError> {
        let mut command = redis::cmd("XREVRANGE");
        command.arg(self.key("events")).arg(("+", "-", "COUNT", 1));
        let last = entries(self.call(|connection| command.query(connection))?).pop();
        Ok(last.map(|batch| batch.position).unwrap_or_default())
    }

    /// Waits for up to `patience` if there are none yet.
    pub fn events_after(
        &mut self,
        position: Option<Position>,
        patience: Option<Duration>,
    ) -> Result<Reading, StoreError> {
        let Some(position) = position else { return self.end_of_events().map(Reading::Restart) };
        let batches = self.batches_after(position, patience)?;
        if batches.is_empty() {
            // A Redis that has lost data can be behind the place at which this would wait for ever.
            let end = self.end_of_events()?;
            if end.id < position.id {
                return Ok(Reading::Restart(end));
            }
        }
        Ok(Reading::Batches(batches))
    }

    fn batches_after(
        &mut self,
        Position { id: (time, count), .. }: Position,
        patience: Option<Duration>,
    ) -> Result<Vec<EventBatch>, StoreError> {
        let mut command = redis::cmd("XREAD");
        command.arg(("COUNT", BATCHES_PER_READ)).arg(patience.map(|it| ("BLOCK", it.as_millis())));
        command.arg(("STREAMS", self.key("events"), format!("{time}-{count}")));
        let streams: Option<Vec<(String, Vec<RawEntry>)>> =
            self.call(|connection| command.query(connection))?;
        Ok(streams.into_iter().flatten().flat_map(|(_, found)| entries(found)).collect())
    }
}

fn entries(raw: Vec<RawEntry>) -> Vec<EventBatch> {
    raw.into_iter().map(EventBatch::from_raw).collect()
}
