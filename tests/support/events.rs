//! The event stream, as a reader sees it.

use std::io::{BufRead, BufReader, Lines};

use serde_json::Value;
use ureq::BodyReader;

pub struct Events {
    lines: Lines<BufReader<BodyReader<'static>>>,
    /// What it would resume with.
    pub last_id: String,
    /// The one before that.
    pub id_before: String,
}

impl Events {
    pub fn new(body: BodyReader<'static>) -> Self {
        Self {
            lines: BufReader::new(body).lines(),
            last_id: String::new(),
            id_before: String::new(),
        }
    }

    /// Skips events up to one of the type `kind`.
    #[track_caller]
    pub fn wait_for(&mut self, kind: &str) -> Value {
        self.find(|event| event["type"] == kind).expect("the stream stays open")
    }

    /// The [`story`] of the next `count` events.
    pub fn tell(&mut self, count: usize) -> String {
        story(&Vec::from_iter(self.take(count)))
    }

    /// Reads on to an id that comes with no event.
    #[track_caller]
    pub fn bare_id(&mut self) -> String {
        let mut lines = self.lines.by_ref().map(Result::unwrap);
        let id = lines.find_map(|line| Some(line.strip_prefix("id: ")?.to_owned())).unwrap();
        assert_eq!(lines.next().unwrap(), "");
        id
    }
}

impl Iterator for Events {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        self.lines.find_map(|line| {
            let line = line.unwrap();
            if let Some(id) = line.strip_prefix("id: ") {
                self.id_before = std::mem::replace(&mut self.last_id, id.to_owned());
            }
            Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap())
        })
    }
}

/// Its type, participant and cause, such as `revoked p0 too_long`.
pub fn summary(event: &Value) -> String {
    let words = ["type", "participant", "cause"].iter().filter_map(|key| event[key].as_str());
    words.collect::<Vec<_>>().join(" ")
}

pub fn story(events: &[Value]) -> String {
    events.iter().map(summary).collect::<Vec<_>>().join("; ")
}
