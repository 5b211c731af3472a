//! Twice what one worker can send, and then half of it.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::{play, probes};
use crate::api::Metrics;
use crate::compare::Options;
use crate::compare::lab::Lab;
use crate::compare::node::Node;
use crate::compare::roster::Rosters;
use crate::interrupt;
use crate::load::{Group, Media, Percentiles, Tally};

const LISTENERS: usize = 100;
/// What one group asks of the worker each second.
const GROUP_RATE: f64 = 50.0 * LISTENERS as f64;
const MEDIA_SENT: &str = "packets_sent_total{kind=\"media\"}";

#[derive(Serialize, Deserialize)]
pub struct Overload {
    pub capacity_per_second: f64,
    pub offered_per_second: f64,
    pub delivered_per_second: f64,
    pub requests: u64,
    pub unanswered: u64,
    pub grant_latency_us: Option<Percentiles>,
    /// Before the overload, a third of the way through it, and near its end.
    pub resident_bytes: [u64; 3],
    /// Talkers' packets that were not forwarded.
    pub shed: u64,
    /// Those that the metrics show as dropped, by the server or at its sockets.
    pub shed_counted: u64,
    pub recovery_expected: u64,
    pub recovery_delivered: u64,
    pub recovery_grant_latency_us: Option<Percentiles>,
}

struct Rig<'a> {
    lab: &'a Lab,
    node: Node,
    rosters: Rosters,
    /// The probes, and then the load.
    groups: Vec<Group>,
    probes: usize,
}

/// The middle of a run, when the queues have filled.
struct Midst {
    sent_per_second: f64,
    resident_bytes: [u64; 2],
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Overload> {
    let node = Node::start(lab, &options.server, options.subject()?, &[lab.relay_core])?;
    let mut rosters = Rosters::default();
    let groups = probes(&node, &mut rosters)?;
    let mut rig = Rig { lab, node, rosters, probes: groups.len(), groups };
    let capacity_per_second = rig.capacity()?;
    let double = (2.0 * capacity_per_second / GROUP_RATE).ceil() as usize;

    rig.grow_to(double)?;
    let (before, resident) = (rig.drained()?, rig.node.process.resident_bytes()?);
    let (tally, midst) = rig.offer(double, options.seconds * 2)?;
    let after = rig.drained()?;
    let growth = |name| after.growth_since(&before, name) as u64;
    let (recovery, recovery_expected, recovery_delivered) =
        rig.count_delivery(double.div_ceil(4), options.seconds / 2)?;
    Ok(Overload {
        capacity_per_second,
        offered_per_second: double as f64 * GROUP_RATE,
        delivered_per_second: midst.sent_per_second,
        requests: tally.requests,
        unanswered: tally.unanswered() + tally.denied,
        grant_latency_us: tally.grant.percentiles(),
        resident_bytes: [resident, midst.resident_bytes[0], midst.resident_bytes[1]],
        shed: tally.sent.saturating_sub(growth("packets_forwarded_total")),
        shed_counted: growth("packets_dropped_total") + growth("socket_drops_total"),
        recovery_expected,
        recovery_delivered,
        recovery_grant_latency_us: recovery.grant.percentiles(),
    })
}

impl Rig<'_> {
    /// What the worker sends each second once it is offered more than that.
    fn capacity(&mut self) -> Result<f64> {
        for count in [32, 64, 128, 256, 512, 1024, 2048] {
            self.grow_to(count)?;
            self.drained()?;
            let sent = self.offer(count, Duration::from_millis(1500))?.1.sent_per_second;
            let offered = count as f64 * GROUP_RATE;
            eprintln!("overload: {sent:.0} packets a second sent, of {offered:.0} offered");
            if sent < 0.9 * offered {
                return Ok(sent);
            }
        }
        bail!("the worker kept up with every load")
    }

    fn grow_to(&mut self, count: usize) -> Result<()> {
        while self.groups.len() < self.probes + count {
            let roster = self.rosters.next(1, LISTENERS)?;
            self.groups.push(self.node.add_group(roster, Media::G711, None)?);
        }
        Ok(())
    }

    /// The metrics once the worker has nothing left to send.
    fn drained(&self) -> Result<Metrics> {
        self.lab.settled_count(u64::MAX)?;
        self.node.api.metrics()
    }

    fn offer(&mut self, count: usize, duration: Duration) -> Result<(Tally, Midst)> {
        let node = &self.node;
        let sample = |after: Duration| -> Result<_> {
            interrupt::sleep(after)?;
            Ok((node.api.metrics()?, Instant::now(), node.process.resident_bytes()?))
        };
        std::thread::scope(|scope| {
            let observer = scope.spawn(|| -> Result<_> {
                let (early, late) = (sample(duration / 3)?, sample(duration / 2)?);
                let sent = late.0.growth_since(&early.0, MEDIA_SENT);
                let sent_per_second = sent / (late.1 - early.1).as_secs_f64();
                Ok(Midst { sent_per_second, resident_bytes: [early.2, late.2] })
            });
            let tally = play(&mut self.groups[..self.probes + count], duration)?;
            Ok((tally, observer.join().ok().context("the observer failed")??))
        })
    }

    /// The packets that the sinks should have counted, and those that they did.
    fn count_delivery(&mut self, count: usize, duration: Duration) -> Result<(Tally, u64, u64)> {
        let first_count = self.lab.counted()?;
        let tally = play(&mut self.groups[..self.probes + count], duration)?;
        // Only the probes have a listener with a socket, one each.
        let expected = (tally.sent - tally.expected) * LISTENERS as u64;
        let delivered = self.lab.settled_count(first_count + expected)? - first_count;
        Ok((tally, expected, delivered))
    }
}
