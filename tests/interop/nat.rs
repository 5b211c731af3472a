//! Behind an address translation like a Kubernetes Service's, many members share two fixed ports,
//! and a restart does not strand them in stale connection tracking.

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Handset, Relay};
use crate::tools::{in_own_network, run};

crate::on_each_backend!(members_work_through_a_nat_and_across_a_restart);

const RULES: &str = "table ip service {
    chain translate {
        type nat hook output priority -100;
        ip daddr 127.0.9.1 udp dport { 20000, 20001 } dnat to 127.0.1.1
    }
    chain translate_back {
        type nat hook postrouting priority 100;
        ip saddr 127.0.1.1 udp sport { 20000, 20001 } snat to 127.0.9.1
    }
}";

fn members_work_through_a_nat_and_across_a_restart(io: &str) {
    in_own_network(|| {
        run("nft", &["-f", "-"], RULES.as_bytes());
        let mut members: Vec<_> = (0..100).map(|_| Handset::bind([127, 0, 2, 1].into())).collect();
        for life in 0..2 {
            let addresses = ["--media-ip", "127.0.1.1", "--advertise-ip", "127.0.9.1"];
            let ports = ["--media-ports", "20000-20001", "--workers", "1"];
            let mut relay = Relay::with_flags(io, &[addresses, ports].concat());
            for (number, group) in members.chunks_mut(10).enumerate() {
                let session = format!("group-{number}");
                relay.create_session(&session, json!({"timers": {"t1_ms": 60_000}}));
                for (id, member) in group.iter_mut().enumerate() {
                    let joined = member.join(&relay, &session, &id.to_string(), json!({}));
                    assert_eq!(joined["local"]["rtp"], "127.0.9.1:20000");
                }
                let (talker, listeners) = group.split_first().unwrap();
                talker.take_floor();
                let spoken = talker.talk(life);
                listeners.iter().for_each(|listener| assert_eq!(listener.hear(), spoken));
            }
            relay.process.signal(Signal::TERM);
            assert!(relay.process.wait().success());
        }
    });
}
