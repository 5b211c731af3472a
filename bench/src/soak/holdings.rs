//! What a server holds at one moment.

use std::collections::BTreeSet;
use std::fs;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::api::Metrics;
use crate::compare::node::Node;
use crate::interrupt;

const LOOK_EVERY: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Default)]
pub struct Holdings {
    pub resident_bytes: u64,
    pub descriptors: usize,
    pub udp_sockets: usize,
    pub series: BTreeSet<String>,
    threads: usize,
    free_port_pairs: usize,
    free_buffers: usize,
    sessions: usize,
    participants: usize,
}

impl Holdings {
    /// What the kernel knows is taken from the kernel, and not from the server's own account.
    pub fn of(node: &Node) -> Result<Self> {
        let from_scrape = Self::in_scrape(&node.api.metrics()?);
        let process = format!("/proc/{}", node.process.child.id());
        Ok(Self {
            resident_bytes: node.process.own_bytes()?,
            descriptors: fs::read_dir(format!("{process}/fd"))?.count(),
            threads: fs::read_dir(format!("{process}/task"))?.count(),
            udp_sockets: fs::read_to_string(format!("{process}/net/udp"))?.lines().skip(1).count(),
            ..from_scrape
        })
    }

    pub fn in_scrape(metrics: &Metrics) -> Self {
        let gauge = |name| metrics.sum(name) as usize;
        Self {
            series: metrics.series().map(str::to_owned).collect(),
            free_port_pairs: gauge("port_pairs_free "),
            free_buffers: gauge("receive_buffers_free "),
            sessions: gauge("sessions "),
            participants: gauge("participants "),
            ..Self::default()
        }
    }

    /// As soon as they are as `wanted`, or else as they are after `patience`.
    pub fn once(node: &Node, patience: Duration, wanted: impl Fn(&Self) -> bool) -> Result<Self> {
        let give_up = Instant::now() + patience;
        loop {
            let now = Self::of(node)?;
            if wanted(&now) || Instant::now() >= give_up {
                return Ok(now);
            }
            interrupt::sleep(LOOK_EVERY)?;
        }
    }

    /// Each difference from `before` in words, but for memory.
    pub fn changes(&self, before: &Self) -> Vec<String> {
        let counts = self.counts().into_iter().zip(before.counts());
        let changed = counts.filter(|(now, then)| now != then);
        let mut changes: Vec<_> = changed
            .map(|((what, now), (_, then))| format!("{what} went from {then} to {now}"))
            .collect();
        let mut odd = self.series.symmetric_difference(&before.series);
        if let Some(first) = odd.next() {
            changes.push(format!("metric series came or went: {first} and {} more", odd.count()));
        }
        changes
    }

    fn counts(&self) -> [(&'static str, usize); 7] {
        [
            ("descriptors", self.descriptors),
            ("UDP sockets", self.udp_sockets),
            ("threads", self.threads),
            ("free pairs of ports", self.free_port_pairs),
            ("free receive buffers", self.free_buffers),
            ("sessions", self.sessions),
            ("participants", self.participants),
        ]
    }
}
