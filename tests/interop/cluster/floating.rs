//! The example of a floating address, in place of the media balancer.

use rustix::process::Signal;
use serde_json::json;

use super::site::{HANDSETS, STORE, Site, deployed};
use super::{TOKEN, call_node, wait_for};
use crate::support::{Process, patient_session};
use crate::tools::in_own_network;
use crate::veth::near;

const FLOATING: &str = "10.0.0.100";

fn start(site: &Site, node: usize, flags: &str) -> Process {
    let hook = format!("'{}' uplink", deployed("media-balancer/floating-address").display());
    let mut command = site.hosts[node].command(env!("CARGO_BIN_EXE_talkburst"));
    command.args(["serve", "--store", STORE, "--workers", "1", "--takeover-command", &hook]);
    command.args(["--node", &format!("node-{node}"), "--admin", &super::nodes::api(node)]);
    command.args(flags.split(' ')).env("TALKBURST_ADMIN_TOKEN", TOKEN);
    let mut process = Process::spawn(&mut command);
    process.wait_for_line(" ready ");
    process
}

#[test]
fn the_address_follows_the_slot() {
    in_own_network(|| {
        let site = Site::new();
        let _redis = site.start_redis("");
        let mut first = start(&site, 0, &format!("--media-ip {FLOATING}"));
        call_node(0, "PUT", "/v1/sessions/crew", &patient_session()).expect(201);
        let [talker, listener] = ["talker", "listener"].map(|id| {
            let mut handset = site.handsets.handset(HANDSETS);
            let member = handset.document(id, json!({}));
            let path = format!("/v1/sessions/crew/participants/{id}");
            let local = &call_node(0, "PUT", &path, &member).expect(201)["local"];
            let at = |name: &str| local[name].as_str().unwrap().parse().unwrap();
            handset.server = Some((at("rtp"), at("floor")));
            handset
        });
        talker.take_floor();
        let spoken = talker.talk(1);
        assert_eq!(listener.hear(), spoken);

        let mut standby = start(&site, 1, "--media-ip 10.0.0.12 --standby true");
        first.signal(Signal::TERM);
        assert!(first.wait().success());
        assert!(!site.hosts[0].ip("address\n").contains(FLOATING));
        standby.wait_for_line("took over");
        let link = site.hosts[1].run(&["ip", "-brief", "link", "show", "uplink"], "");
        let mac = link.split_whitespace().nth(2).unwrap();
        wait_for("the router learns of the move", || {
            near(&format!("neighbour show {FLOATING}\n")).contains(mac)
        });
        let spoken = talker.talk(2);
        assert_eq!(listener.hear(), spoken);
    });
}
