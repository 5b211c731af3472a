//! What reaches the handsets' host, and from which node.
//!
//! The balancer gives every owner of a slot the same address, so each node has DSCPs of its own.

use serde_json::Value;

use super::site::packets_in;
use super::wait_for;
use crate::veth::Far;

/// For media and for floor messages.
pub fn dscps(node: usize) -> [usize; 2] {
    [10 + node, 20 + node]
}

pub struct Ears<'a>(&'a Far);

impl<'a> Ears<'a> {
    pub fn new(handsets: &'a Far) -> Self {
        let mut rules = "add table ip ears
            add set ip ears hearing { type inet_service; flags dynamic; size 65535; }
            add chain ip ears listen { type filter hook input priority 0; }\n"
            .to_owned();
        for node in 0..3 {
            let [media, floor] = dscps(node);
            rules += &format!(
                "add counter ip ears node{node}
                 add counter ip ears speech{node}
                 add rule ip ears listen ip dscp {media} counter name speech{node}
                 add rule ip ears listen ip dscp {{ {media}, {floor} }} counter name node{node}
                 add rule ip ears listen ip dscp {media} add @hearing {{ udp dport }}\n"
            );
        }
        handsets.run(&["nft", "-f", "-"], &rules);
        Self(handsets)
    }

    /// Media and floor messages, under any source address.
    pub fn packets_from(&self, node: usize) -> u64 {
        self.count(&format!("node{node}"))
    }

    pub fn speech_from(&self, node: usize) -> u64 {
        self.count(&format!("speech{node}"))
    }

    fn count(&self, counter: &str) -> u64 {
        let counter = format!("list counter ip ears {counter}");
        packets_in(self.0.run(&["nft", "--json", &counter], "").as_bytes())
    }

    /// A talker hears nothing, so this also takes a change of talker in every group.
    #[track_caller]
    pub fn wait_until_all_hear(&self, members: usize) {
        self.0.run(&["nft", "flush set ip ears hearing"], "");
        wait_for("every member hears speech", || self.hearing() == members);
    }

    pub fn hearing(&self) -> usize {
        let listing = self.0.run(&["nft", "--json", "list set ip ears hearing"], "");
        let listing: Value = serde_json::from_str(&listing).unwrap();
        listing["nftables"][1]["set"]["elem"].as_array().map_or(0, Vec::len)
    }
}
