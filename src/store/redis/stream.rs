//! The capped stream that carries each node's events to the others.

use std::collections::HashMap;
use std::time::Duration;

use super::{Link, Tenure, scripts};
use crate::store::StoreError;

const KEPT_BATCHES: usize = 2048;
const BATCHES_PER_READ: usize = 32;

type RawEntry = (String, HashMap<String, String>);

/// A place in the stream. The default is its start.
#[derive(Debug, Clone, Copy, Default)]
pub struct Position {
    /// The two halves of an entry's id.
    pub id: (u64, u64),
    /// How many events there have been up to here.
    pub total: u64,
}

#[derive(Debug)]
pub struct EventBatch {
    /// Just behind it.
    pub position: Position,
    /// The process that it is from.
    pub from: String,
    /// One JSON object a line.
    pub events: String,
}

impl EventBatch {
    fn from_raw((id, mut fields): RawEntry) -> Self {
        let number = |text: &str| text.parse().unwrap_or(0);
        let mut field = |name| fields.remove(name).unwrap_or_default();
        let id = id.split_once('-').map_or((0, 0), |(time, count)| (number(time), number(count)));
        let position = Position { id, total: number(&field("total")) };
        Self { position, from: field("from"), events: field("events") }
    }
}

impl Tenure {
    /// A batch that is sent again with the same `serial` is not added twice.
    pub fn publish(
        &self,
        link: &mut Link,
        (from, serial): (&str, u64),
        events: &[String],
    ) -> Result<(), StoreError> {
        let arguments = (serial, from, events.len(), events.join("\n"), KEPT_BATCHES);
        self.fenced::<()>(link, &scripts::PUBLISH, arguments).map(drop)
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
        Position { id: (time, count), .. }: Position,
        patience: Duration,
    ) -> Result<Vec<EventBatch>, StoreError> {
        let mut command = redis::cmd("XREAD");
        command.arg(("COUNT", BATCHES_PER_READ, "BLOCK", patience.as_millis()));
        command.arg(("STREAMS", self.key("events"), format!("{time}-{count}")));
        let streams: Option<Vec<(String, Vec<RawEntry>)>> =
            self.call(|connection| command.query(connection))?;
        Ok(streams.into_iter().flatten().flat_map(|(_, found)| entries(found)).collect())
    }
}

fn entries(raw: Vec<RawEntry>) -> Vec<EventBatch> {
    raw.into_iter().map(EventBatch::from_raw).collect()
}
