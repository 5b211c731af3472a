//! Two active nodes and a standby, each on a host of its own.

use rustix::process::Signal;

use super::ears::dscps;
use super::load::Scale;
use super::site::{STORE, Site, redis};
use super::{TOKEN, wait_for};
use crate::support::{Api, Process};

/// Named after the nodes that found them.
pub const SLOTS: [&str; 2] = ["node-0", "node-1"];

pub struct Nodes<'a> {
    site: &'a Site,
    scale: &'a Scale,
    processes: Vec<Process>,
}

impl<'a> Nodes<'a> {
    pub fn start(site: &'a Site, scale: &'a Scale) -> Self {
        let mut nodes = Self { site, scale, processes: Vec::new() };
        nodes.processes = (0..3).map(|node| nodes.spawn(node)).collect();
        nodes
    }

    /// A node always gets the same command line, as it would from its service manager.
    fn spawn(&self, node: usize) -> Process {
        let (ip, [media, floor]) = (ip(node), dscps(node));
        let role = match SLOTS.get(node) {
            Some(_) => format!("--advertise-ip 198.51.100.{}", node + 1),
            None => "--standby true".to_owned(),
        };
        let flags = format!(
            "serve --node node-{node} --store {STORE} --admin {ip}:8780 --media-ip {ip} {role} \
             --workers 1 --media-dscp {media} --floor-dscp {floor} --handover {} {}",
            self.site.path(&format!("handover-{node}")),
            self.scale.node_flags,
        );
        let mut command = self.site.hosts[node].command(self.scale.binaries.join("talkburst"));
        command.args(flags.split(' ')).env("TALKBURST_ADMIN_TOKEN", TOKEN);
        let mut process = Process::spawn(&mut command);
        process.wait_for_line(" ready ");
        process
    }

    pub fn signal(&self, node: usize, signal: Signal) {
        self.processes[node].signal(signal);
    }

    /// The old process must have been killed, or else it hands over.
    pub fn start_again(&mut self, node: usize) -> std::process::ExitStatus {
        let new = self.spawn(node);
        std::mem::replace(&mut self.processes[node], new).wait()
    }

    pub fn wait_until_it_stands_down(&mut self, node: usize) {
        self.processes[node].wait_for_line("standing down");
    }

    /// Everything else still passes, media and the API included.
    pub fn cut_off_from_redis(&self, node: usize) {
        let rules = "add table ip cut
            add chain ip cut leaving { type filter hook output priority 0; }
            add rule ip cut leaving tcp dport 6379 drop\n";
        self.site.hosts[node].run(&["nft", "-f", "-"], rules);
    }

    pub fn reconnect(&self, node: usize) {
        self.site.hosts[node].run(&["nft", "delete table ip cut"], "");
    }
}

pub fn api(node: usize) -> String {
    format!("{}:8780", ip(node))
}

fn ip(node: usize) -> String {
    format!("10.0.0.{}", 11 + node)
}

pub fn holder(slot: &str) -> usize {
    let name = redis(&["hget", &format!("talkburst:slot:{slot}"), "holder"]);
    name.strip_prefix("node-").unwrap().parse().unwrap()
}

pub fn sessions_by_slot() -> [u64; 2] {
    SLOTS.map(|slot| redis(&["scard", &format!("talkburst:sessions:{slot}")]).parse().unwrap())
}

pub fn epochs() -> [u64; 2] {
    SLOTS.map(|slot| redis(&["hget", &format!("talkburst:slot:{slot}"), "epoch"]).parse().unwrap())
}

#[track_caller]
pub fn wait_until_all_are_ready() {
    for node in 0..3 {
        let api = Api::new(api(node).parse().unwrap());
        wait_for(&format!("node {node} is ready"), || api.get("/readyz").status == 200);
    }
}
