//! Makes the reports: rates from two readings of the node, and the talkers from the events.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime};

use crossbeam::channel::Receiver;
use serde_json::{Map, Value, json};

use crate::cli::api::{Api, ApiError};
use crate::cli::ctl::cells::{items, text};
use crate::cli::ctl::feed::{self, News};
use crate::cli::exit::Failure;

/// Listing every session is heavy, so a reader that keeps missing events does it no more often.
const CENSUS_PAUSE: Duration = Duration::from_secs(5);
const PACKET_COUNTERS: [&str; 3] = ["received", "sent", "dropped"];

pub struct Sampler {
    api: Api,
    interval: Duration,
    /// Absent after it has failed.
    news: Option<Receiver<News>>,
    /// The node's document, and when it was read.
    reading: (Value, Instant),
    /// By session, on `speech`.
    talkers: BTreeMap<String, BTreeSet<String>>,
    /// The events have a gap, so `talkers` needs a census.
    has_gap: bool,
    last_census: Option<Instant>,
}

impl Sampler {
    pub fn start(api: &Api, interval: Duration) -> Result<Self, Failure> {
        let reading = (api.get("/v1/node")?, Instant::now());
        let (api, talkers) = (api.clone(), BTreeMap::new());
        Ok(Self { api, interval, news: None, reading, talkers, has_gap: true, last_census: None })
    }

    /// The node as it was last read, with no rates.
    pub fn first(&self) -> Value {
        self.reading.0.clone()
    }

    /// Takes one interval. It can be called again after a failure.
    pub fn next(&mut self) -> Result<Value, Failure> {
        let due = Instant::now() + self.interval;
        let followed = self.follow_until(due);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let now = (self.api.get("/v1/node")?, Instant::now());
        let (before, then) = std::mem::replace(&mut self.reading, now);
        let mut report = with_rates(&self.reading.0, &before, self.reading.1 - then);
        report["time"] = humantime::format_rfc3339_seconds(SystemTime::now()).to_string().into();
        // A standby, or a cluster with a node down, cannot list its sessions, and still has a load.
        match followed {
            Ok(()) => report["talking"] = self.talking(),
            Err(failure) => report["talking_error"] = failure.to_string().into(),
        }
        Ok(report)
    }

    fn talking(&self) -> Value {
        self.talkers
            .iter()
            .map(|(session, who)| json!({"session": session, "talkers": who}))
            .collect()
    }

    fn follow_until(&mut self, due: Instant) -> Result<(), Failure> {
        let (news, mut first) = match self.news.take() {
            Some(news) => (news, None),
            None => {
                let news = feed::follow(&self.api, None)?;
                let first = news.recv().ok();
                (news, first)
            }
        };
        // The census comes after the stream has begun, and the events since then correct it.
        let mut census = Ok(());
        loop {
            match first.take().or_else(|| news.recv_deadline(due).ok()) {
                Some(News::Failed(error)) => return Err(error.into()),
                Some(News::Connected) => (self.has_gap, self.last_census) = (true, None),
                Some(News::Event(event)) => self.apply(&event),
                Some(News::Lost) | None => {}
            }
            if self.has_gap && census.is_ok() {
                census = self.take_census();
            }
            if Instant::now() >= due {
                self.news = Some(news);
                return Ok(census?);
            }
        }
    }

    fn take_census(&mut self) -> Result<(), ApiError> {
        if self.last_census.is_some_and(|last| last.elapsed() < CENSUS_PAUSE) {
            return Ok(());
        }
        self.talkers.clear();
        for session in self.api.items("/v1/sessions", "", None) {
            let session = session?;
            let talkers =
                BTreeSet::from_iter(items(&session["status"]["talkers"]).iter().map(text));
            if !talkers.is_empty() {
                self.talkers.insert(text(&session["id"]), talkers);
            }
        }
        (self.has_gap, self.last_census) = (false, Some(Instant::now()));
        Ok(())
    }

    fn apply(&mut self, event: &Value) {
        let (session, who) = (text(&event["session"]), text(&event["participant"]));
        match (event["type"].as_str(), event["floor"] == "speech") {
            (Some("granted"), true) => drop(self.talkers.entry(session).or_default().insert(who)),
            (Some("burst_ended"), true) => {
                let talkers = self.talkers.entry(session.clone()).or_default();
                talkers.remove(&who);
                if talkers.is_empty() {
                    self.talkers.remove(&session);
                }
            }
            (Some("session_ended"), _) => drop(self.talkers.remove(&session)),
            (Some("missed"), _) => self.has_gap = true,
            _ => {}
        }
    }
}

/// Adds `per_second` to the node and each of its workers, and `dropped_per_second` by reason.
fn with_rates(node: &Value, before: &Value, elapsed: Duration) -> Value {
    // A counter that fell belongs to a new process.
    let rate = |now: &Value, then: &Value| {
        let (now, then) = (now.as_u64().unwrap_or(0), then.as_u64().unwrap_or(0));
        (now.checked_sub(then).unwrap_or(now) as f64 / elapsed.as_secs_f64() * 10.0).round() / 10.0
    };
    let (mut report, mut totals) = (node.clone(), [0.0; 3]);
    let workers = report["workers"].as_array_mut().into_iter().flatten();
    for (index, worker) in workers.filter_map(Value::as_object_mut).enumerate() {
        let rates = PACKET_COUNTERS.map(|name| {
            let field = format!("packets_{name}");
            rate(&node["workers"][index][&field], &before["workers"][index][&field])
        });
        totals.iter_mut().zip(rates).for_each(|(total, rate)| *total += rate);
        worker.insert("per_second".to_owned(), by_counter(rates));
    }
    report["per_second"] = by_counter(totals.map(|total| (total * 10.0).round() / 10.0));
    let reasons = node["dropped"].as_object().into_iter().flatten();
    let rates =
        reasons.map(|(why, total)| (why.clone(), rate(total, &before["dropped"][why]).into()));
    report["dropped_per_second"] = Map::from_iter(rates).into();
    report
}

fn by_counter(rates: [f64; 3]) -> Value {
    PACKET_COUNTERS.into_iter().zip(rates).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_the_growth_of_counters_and_survive_a_restart() {
        let node = |received: [u64; 2], late: u64| {
            let workers = received.map(|count| json!({"packets_received": count}));
            json!({"workers": workers, "dropped": {"late": late}})
        };
        let report = with_rates(&node([150, 8], 9), &node([50, 900], 4), Duration::from_secs(2));
        assert_eq!(report["workers"][0]["per_second"]["received"], 50.0);
        assert_eq!(report["workers"][1]["per_second"]["received"], 4.0);
        assert_eq!(report["per_second"], json!({"received": 54.0, "sent": 0.0, "dropped": 0.0}));
        assert_eq!(report["dropped_per_second"], json!({"late": 2.5}));
    }
}
