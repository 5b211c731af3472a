//! One load's results, as JSON and as text. The field names are a public interface.

use std::fmt;

use indicatif::HumanCount;
use serde::Serialize;

use super::{MediaKind, Options, Protocols};
use crate::load::{Outage, Percentiles, Tally};

#[derive(Serialize)]
pub struct Summary {
    groups: usize,
    quiet_groups: usize,
    members: usize,
    media: MediaKind,
    protocol: Protocols,
    seconds: f64,
    packets: Packets,
    floor: Floor,
    grant_latency_us: Option<Percentiles>,
    forwarding_latency_us: Option<Percentiles>,
    longest_gap_ms: u128,
    outages: Vec<Outage>,
    pub faults: Vec<String>,
    generator_limits: Vec<String>,
}

#[derive(Serialize)]
struct Packets {
    sent: u64,
    expected: u64,
    received: u64,
    received_per_second: u64,
    lost: u64,
    duplicated: u64,
    reordered: u64,
    overlapping: u64,
    wrong_talker: u64,
    corrupt: u64,
}

#[derive(Serialize)]
struct Floor {
    requests: u64,
    granted: u64,
    queued: u64,
    pre_empted: u64,
    repeated: u64,
    denied: u64,
    unanswered: u64,
}

impl Summary {
    pub fn new(options: &Options, groups: usize, tally: &Tally) -> Self {
        let seconds = tally.duration.as_secs_f64();
        Self {
            groups,
            quiet_groups: options.quiet_groups,
            members: options.members,
            media: options.media,
            protocol: options.protocol,
            seconds,
            packets: Packets {
                sent: tally.sent,
                expected: tally.expected,
                received: tally.received,
                received_per_second: (tally.received as f64 / seconds).round() as u64,
                lost: tally.lost(),
                duplicated: tally.duplicated,
                reordered: tally.reordered,
                overlapping: tally.overlapping,
                wrong_talker: tally.wrong_talker,
                corrupt: tally.corrupt,
            },
            floor: Floor {
                requests: tally.requests,
                granted: tally.granted,
                queued: tally.queued,
                pre_empted: tally.pre_empted,
                repeated: tally.repeated_requests,
                denied: tally.denied,
                unanswered: tally.unanswered(),
            },
            grant_latency_us: tally.grant.percentiles(),
            forwarding_latency_us: tally.forwarding.percentiles(),
            longest_gap_ms: tally.gaps.longest.as_millis(),
            outages: tally.gaps.outages(),
            faults: if options.ride_out { tally.faults_beyond_outages() } else { tally.faults() },
            generator_limits: tally.generator_limits(),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { groups, members, seconds, packets, floor, .. } = self;
        let kind = match self.protocol {
            Protocols::Poc => "",
            Protocols::Mcptt => " MCPTT",
            Protocols::Mixed => " mixed",
        };
        writeln!(out, "{groups}{kind} groups of {members} for {seconds} s")?;
        let [sent, received, expected, rate] =
            [packets.sent, packets.received, packets.expected, packets.received_per_second]
                .map(HumanCount);
        writeln!(
            out,
            "  packets     {sent} sent, {received} of {expected} heard, {rate} a second"
        )?;
        let Floor { requests, granted, queued, pre_empted, repeated, .. } = floor;
        write!(out, "  floor       {granted} of {requests} requests granted: ")?;
        writeln!(out, "{queued} queued, {pre_empted} pre-empted, {repeated} repeated")?;
        writeln!(out, "  grant       {}", latency(self.grant_latency_us))?;
        writeln!(out, "  forwarding  {}", latency(self.forwarding_latency_us))?;
        let (longest, outages) = (self.longest_gap_ms, self.outages.len());
        writeln!(out, "  audio gaps  longest {longest} ms, outages {outages}")?;
        let faults = if self.faults.is_empty() { "none".into() } else { self.faults.join(", ") };
        write!(out, "  faults      {faults}")?;
        if floor.granted == 0 {
            write!(
                out,
                "\n  Nothing was granted. Does UDP pass between --local-ip and the server?"
            )?;
        }
        if !self.generator_limits.is_empty() {
            write!(out, "\n  The generator was the limit: {}.", self.generator_limits.join("; "))?;
        }
        Ok(())
    }
}

fn latency(percentiles: Option<Percentiles>) -> String {
    let Some(Percentiles { p50, p99, p999, max, .. }) = percentiles else {
        return "no samples".to_owned();
    };
    let [p50, p99, p999, max] = [p50, p99, p999, max].map(|us| us as f64 / 1000.0);
    format!("p50 {p50:.3} ms, p99 {p99:.3} ms, p99.9 {p999:.3} ms, max {max:.3} ms")
}

/// What a search found, and what ended it.
pub fn conclusion(runs: &[Summary], highest_clean: Option<usize>) -> String {
    let Some(best) = runs.iter().find(|run| Some(run.groups) == highest_clean) else {
        return "No load ran without a fault.".to_owned();
    };
    let caveat = match runs.iter().rfind(|run| !run.faults.is_empty()) {
        None => " That is the top of the search, so the server may take more.",
        Some(run) if run.generator_limits.is_empty() => "",
        Some(_) => " Above that the generator was the limit, so the server may take more.",
    };
    let (groups, rate) = (best.groups, HumanCount(best.packets.received_per_second));
    format!("Highest load without a fault: {groups} groups, {rate} packets a second.{caveat}")
}
