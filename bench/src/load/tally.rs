//! What a run counted.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use super::gaps::Gaps;

/// A send is late when it leaves this long after it was due.
pub const LATE: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
pub struct Tally {
    pub sent: u64,
    /// One for each packet and listener with a socket.
    pub expected: u64,
    /// Without duplicates.
    pub received: u64,
    pub duplicated: u64,
    pub reordered: u64,
    /// Those of the reordered that came after another talker's.
    pub overlapping: u64,
    pub wrong_talker: u64,
    pub corrupt: u64,
    pub requests: u64,
    pub granted: u64,
    pub queued: u64,
    pub pre_empted: u64,
    pub denied: u64,
    pub repeated_requests: u64,
    pub late_sends: u64,
    pub send_errors: u64,
    pub socket_drops: u64,
    /// The share of the time that the busiest thread had work.
    pub busy: f64,
    /// How long the groups talked.
    pub duration: Duration,
    pub gaps: Gaps,
    pub grant: Latencies,
    pub forwarding: Latencies,
}

impl Tally {
    pub fn lost(&self) -> u64 {
        self.expected.saturating_sub(self.received)
    }

    pub fn unanswered(&self) -> u64 {
        self.requests.saturating_sub(self.granted + self.denied)
    }

    pub fn late_share(&self) -> f64 {
        self.late_sends as f64 / self.sent.max(1) as f64
    }

    /// Each kind of fault that occurred, in words.
    pub fn faults(&self) -> Vec<String> {
        self.name_faults(true)
    }

    /// Without those that any outage causes.
    pub fn faults_beyond_outages(&self) -> Vec<String> {
        self.name_faults(false)
    }

    fn name_faults(&self, with_losses: bool) -> Vec<String> {
        let loss = |count| if with_losses { count } else { 0 };
        let counts = [
            (loss(self.lost()), "lost"),
            (self.duplicated, "duplicated"),
            (self.reordered, "reordered"),
            (self.wrong_talker, "from the wrong talker"),
            (self.corrupt, "corrupt"),
            (loss(self.denied), "denied"),
            (loss(self.unanswered()), "unanswered"),
        ];
        let occurred = counts.into_iter().filter(|(count, _)| *count > 0);
        occurred.map(|(count, what)| format!("{count} {what}")).collect()
    }

    /// The signs that the generator, and not the server, was the limit.
    pub fn generator_limits(&self) -> Vec<String> {
        let late = self.late_share();
        let signs = [
            (late > 0.01, format!("{:.1}% of its sends were over 1 ms late", late * 100.0)),
            (self.send_errors > 0, format!("{} of its sends failed", self.send_errors)),
            (self.socket_drops > 0, format!("its sockets dropped {}", self.socket_drops)),
            (self.busy > 0.9, format!("a thread was {:.0}% busy", self.busy * 100.0)),
        ];
        signs.into_iter().filter_map(|(seen, sign)| seen.then_some(sign)).collect()
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            sent: self.sent + other.sent,
            expected: self.expected + other.expected,
            received: self.received + other.received,
            duplicated: self.duplicated + other.duplicated,
            reordered: self.reordered + other.reordered,
            overlapping: self.overlapping + other.overlapping,
            wrong_talker: self.wrong_talker + other.wrong_talker,
            corrupt: self.corrupt + other.corrupt,
            requests: self.requests + other.requests,
            granted: self.granted + other.granted,
            queued: self.queued + other.queued,
            pre_empted: self.pre_empted + other.pre_empted,
            denied: self.denied + other.denied,
            repeated_requests: self.repeated_requests + other.repeated_requests,
            late_sends: self.late_sends + other.late_sends,
            send_errors: self.send_errors + other.send_errors,
            socket_drops: self.socket_drops + other.socket_drops,
            busy: self.busy.max(other.busy),
            duration: self.duration.max(other.duration),
            gaps: self.gaps.merge(other.gaps),
            grant: Latencies(self.grant.0 + other.grant.0),
            forwarding: Latencies(self.forwarding.0 + other.forwarding.0),
        }
    }
}

/// In microseconds.
#[derive(Debug)]
pub struct Latencies(Histogram<u64>);

impl Default for Latencies {
    fn default() -> Self {
        const HOUR_US: u64 = 3_600_000_000;
        Self(Histogram::new_with_max(HOUR_US, 3).expect("the bounds are valid"))
    }
}

impl Latencies {
    pub fn record(&mut self, due: Duration, arrived: Duration) {
        self.0.saturating_record(arrived.saturating_sub(due).as_micros() as u64);
    }

    pub fn percentiles(&self) -> Option<Percentiles> {
        (!self.0.is_empty()).then(|| Percentiles {
            samples: self.0.len(),
            p50: self.0.value_at_quantile(0.5),
            p99: self.0.value_at_quantile(0.99),
            p999: self.0.value_at_quantile(0.999),
            max: self.0.max(),
        })
    }
}

/// In microseconds.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Percentiles {
    pub samples: u64,
    pub p50: u64,
    pub p99: u64,
    pub p999: u64,
    pub max: u64,
}
