//! talkburst-bench on the handsets' host, and the sizes at which the scenario runs.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::SystemTime;

use rustix::process::Signal;
use serde_json::Value;

use super::site::{HANDSETS, ROUTER, Site};
use super::{TOKEN, wait_for};
use crate::support::Process;

pub struct Scale {
    /// The directory of `talkburst` and `talkburst-bench`.
    pub binaries: PathBuf,
    pub node_flags: &'static str,
    /// Talking and quiet groups for each generator, which needs a descriptor for each member.
    generators: &'static [(usize, usize)],
    members: usize,
    burst_seconds: f64,
}

impl Scale {
    /// For a debug build on a busy machine, whose stalls are not to be taken for a death.
    pub fn small() -> Self {
        Self {
            binaries: Path::new(env!("CARGO_BIN_EXE_talkburst")).parent().unwrap().into(),
            node_flags: "--lease-ms 2500 --max-media-delay-ms 60000 --pin-workers false",
            generators: &[(8, 4)],
            members: 4,
            burst_seconds: 0.5,
        }
    }

    /// 10,000 participants for each active node, if `bench/failover` names the binaries.
    pub fn chosen() -> Self {
        std::env::var_os("FAILOVER_BINARIES").map_or_else(Self::small, |binaries| Self {
            binaries: binaries.into(),
            node_flags: "--pin-workers false",
            generators: &[(49, 451), (1, 499)],
            members: 20,
            burst_seconds: 3.0,
        })
    }

    pub fn talking_members(&self) -> usize {
        self.generators.iter().map(|(talking, _)| talking * self.members).sum()
    }
}

pub struct Load(Vec<(Process, String)>);

impl Load {
    pub fn start(site: &Site, scale: &Scale) -> Self {
        let Scale { members, burst_seconds, .. } = scale;
        let start = |(index, (groups, quiet))| {
            let results = site.path(&format!("load-{index}.json"));
            let flags = format!(
                "run --server http://{ROUTER}:8780 --local-ip {HANDSETS} --ride-out --seconds 300 \
                 --groups {groups} --quiet-groups {quiet} --members {members} \
                 --burst-seconds {burst_seconds} --json {results}"
            );
            let mut command = site.handsets.command(scale.binaries.join("talkburst-bench"));
            command.args(flags.split(' ')).env("TALKBURST_ADMIN_TOKEN", TOKEN);
            (Process::spawn(command.stdout(Stdio::null())), results)
        };
        Self(scale.generators.iter().copied().enumerate().map(start).collect())
    }

    pub fn is_running(&mut self) -> bool {
        self.0.iter_mut().all(|(process, _)| process.child.try_wait().unwrap().is_none())
    }

    /// Each generator's results. The first has nearly all of the talking groups.
    pub fn finish(mut self) -> Vec<Value> {
        self.0.iter().for_each(|(process, _)| process.signal(Signal::USR1));
        let results = self.0.iter_mut().map(|(process, results)| {
            wait_for("the load ends", || process.child.try_wait().unwrap().is_some());
            process.wait();
            // It warns if one of its sessions is not there to be deleted.
            assert_eq!(process.log, [""; 0]);
            let results: Value = serde_json::from_slice(&std::fs::read(results).unwrap()).unwrap();
            results["runs"][0].clone()
        });
        results.collect()
    }
}

pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

/// A Markdown row with the worst outage that ended between `from` and `to`.
pub fn gap_row(results: &Value, event: &str, from: u64, to: u64) -> String {
    let outages = results["outages"].as_array().unwrap().iter();
    let worst = outages
        .filter(|outage| (from..to).contains(&outage["end_unix_ms"].as_u64().unwrap()))
        .max_by_key(|outage| outage["longest_ms"].as_u64());
    let cells = ["median_ms", "p90_ms", "longest_ms"]
        .map(|field| worst.map_or("none".to_owned(), |outage| format!("{} ms", outage[field])));
    format!("| {event} | {} |\n", cells.join(" | "))
}
