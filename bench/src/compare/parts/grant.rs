//! Request to Granted on a free floor, at the client, while the worker has other things to do.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::{WORKER_BUSY, least_disturbed, play, probes};
use crate::compare::cpu_time::CoreClock;
use crate::compare::lab::Lab;
use crate::compare::node::Node;
use crate::compare::roster::Rosters;
use crate::compare::{Options, median};
use crate::load::{Group, Media, Percentiles, Script, Tally};

pub const TARGET_LOAD: f64 = 0.7;
/// More than this would be much of the 99th percentile by itself.
const TOLERABLE_STALLS: f64 = 0.005;
const CROWD: usize = 2000;
const LISTENERS: usize = 20;
const FIRST_GUESS: usize = 50;
const MOST_GROUPS: usize = 3000;

#[derive(Default, Serialize, Deserialize)]
pub struct Grant {
    pub unloaded: Vec<Run>,
    pub loaded: Vec<Run>,
    pub beside_crowd: Vec<Run>,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub worker_load: f64,
    pub latency_us: Percentiles,
    pub unanswered: u64,
    pub late_send_share: f64,
    pub stolen_share: f64,
}

impl Run {
    /// Stalls that are not the server's doing: of its core, or of the generator, whose lateness
    /// counts as latency.
    pub fn stalled_share(&self) -> f64 {
        self.stolen_share.max(self.late_send_share)
    }
}

pub fn median_of(runs: &[Run], figure: impl Fn(&Run) -> f64) -> f64 {
    median(runs.iter().map(figure))
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Grant> {
    let node = Node::start(lab, &options.server, options.subject()?, &[lab.relay_core])?;
    let mut rosters = Rosters::default();
    // The crowd's floor changes hands every second, which sends Idle and Taken to all of it.
    let script = Script { burst: 50, contention: 0.0, pre_emption: 0.0 };
    // In this order, so that each case is one slice: the crowd, the probes, the background.
    let mut groups =
        vec![node.add_group(rosters.next(2, CROWD - 2)?, Media::G711, Some(script))?];
    groups.extend(probes(&node, &mut rosters)?);
    let probes_end = groups.len();
    let mut background = probes_end..probes_end + FIRST_GUESS;

    let mut grant = Grant::default();
    for round in 1..=options.rounds {
        // Each round, because the speed of a shared machine drifts.
        background.end = steer(&node, &mut rosters, &mut groups, background.clone())?;
        let cases = [
            ("unloaded", 1..probes_end, &mut grant.unloaded),
            ("loaded", 1..background.end, &mut grant.loaded),
            ("beside a crowd", 0..probes_end, &mut grant.beside_crowd),
        ];
        for (name, talking, runs) in cases {
            let attempt = || run(lab, &node, &mut groups[talking.clone()], options.seconds);
            let run = least_disturbed(TOLERABLE_STALLS, attempt, Run::stalled_share)?;
            let (rounds, Percentiles { p50, p99, .. }) = (options.rounds, run.latency_us);
            let [busy, stalled] = [run.worker_load, run.stalled_share()].map(|share| share * 100.0);
            eprintln!(
                "grant {round}/{rounds}: {name}: p50 {p50} us, p99 {p99} us, \
                 {busy:.0}% busy, {stalled:.1}% stalled"
            );
            runs.push(run);
        }
    }
    Ok(grant)
}

fn run(lab: &Lab, node: &Node, groups: &mut [Group], duration: Duration) -> Result<Run> {
    let first_clock = CoreClock::read(lab)?;
    let (tally, worker_load) = under_load(node, groups, duration)?;
    let core = CoreClock::read(lab)?.since(&first_clock);
    Ok(Run {
        worker_load,
        latency_us: tally.grant.percentiles().context("no request was granted")?,
        unanswered: tally.unanswered(),
        late_send_share: tally.late_share(),
        stolen_share: core.stolen.div_duration_f64(core.elapsed),
    })
}

/// Starts from `guess`, and changes the number of background groups until the worker is at the
/// target load. Returns where they end.
fn steer(
    node: &Node,
    rosters: &mut Rosters,
    groups: &mut Vec<Group>,
    guess: Range<usize>,
) -> Result<usize> {
    let (first, mut count) = (guess.start, guess.len());
    for _ in 0..10 {
        while groups.len() < first + count {
            groups.push(node.add_group(rosters.next(1, LISTENERS)?, Media::G711, None)?);
        }
        let (tally, load) =
            under_load(node, &mut groups[1..first + count], Duration::from_secs(1))?;
        eprintln!("grant: {count} groups keep the worker {:.0}% busy", load * 100.0);
        if (load - TARGET_LOAD).abs() < 0.02 {
            break;
        }
        if load < TARGET_LOAD && tally.late_share() > 0.25 {
            eprintln!("grant: the generator cannot keep up, so the load stays below its target");
            break;
        }
        count = ((count as f64 * TARGET_LOAD / load).round() as usize).clamp(1, MOST_GROUPS);
    }
    Ok(groups.len().min(first + count))
}

fn under_load(node: &Node, groups: &mut [Group], duration: Duration) -> Result<(Tally, f64)> {
    let before = node.api.metrics()?;
    let tally = play(groups, duration)?;
    let busy = node.api.metrics()?.growth_since(&before, WORKER_BUSY);
    Ok((tally, busy / duration.as_secs_f64()))
}
