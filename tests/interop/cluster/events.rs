//! A whole cluster under load, and the things that go wrong with it.

use std::path::Path;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::ears::Ears;
use super::ledger::{Controller, Ledger};
use super::load::{Load, Scale};
use super::nodes::{self, Nodes, SLOTS, epochs, holder, sessions_by_slot};
use super::site::{HANDSETS, STORE, Site, fenced};
use super::{call, call_node, haproxy, wait_for};
use crate::support::{Process, patient_session};

const DURABLE: &str = "--appendonly yes --appendfsync always";
/// A session for floor calls through the API.
const DESK: &str = "/v1/sessions/desk";

pub struct Cluster<'a> {
    /// Packets that reached the handsets from a node after another had taken its place.
    pub from_former_owners: u64,
    site: &'a Site,
    scale: &'a Scale,
    ears: Ears<'a>,
    controller: Controller,
    load: Load,
    nodes: Nodes<'a>,
    redis: Option<Process>,
    _balancers: [Process; 2],
}

impl<'a> Cluster<'a> {
    pub fn start(site: &'a Site, scale: &'a Scale, media_balancer: &Path) -> Self {
        let (ears, redis) = (Ears::new(&site.handsets), Some(site.start_redis(DURABLE)));
        let nodes = Nodes::start(site, scale);
        nodes::wait_until_all_are_ready();
        let media = site.start_balancer(media_balancer, &["--store", STORE]);
        let api = haproxy::start();

        call("PUT", DESK, &patient_session()).expect(201);
        for port in [1001, 1002] {
            let member =
                json!({"uri": "sip:desk@example.org", "rtp": format!("{HANDSETS}:{port}")});
            call("PUT", &format!("{DESK}/participants/{port}"), &member).expect(201);
        }
        let mut load = Load::start(site, scale);
        // Joining takes as long as it takes, provided that it gets on.
        let is_talking = || ears.hearing() == scale.talking_members();
        while !is_talking() {
            let before = sessions_by_slot();
            wait_for("the load joins and talks", || {
                std::thread::sleep(Duration::from_millis(200));
                assert!(load.is_running());
                is_talking() || sessions_by_slot() != before
            });
        }
        let (controller, _balancers) = (Controller::start(), [media, api]);
        controller.wait_for_progress();
        Self {
            from_former_owners: 0,
            site,
            scale,
            ears,
            controller,
            load,
            nodes,
            redis,
            _balancers,
        }
    }

    /// Each generator's results, and the promises to the controller that were broken.
    pub fn audit(self, tamper: impl FnOnce(&Ledger)) -> (Vec<Value>, Vec<String>) {
        let (results, ledger) = (self.load.finish(), self.controller.stop());
        tamper(&ledger);
        (results, ledger.audit())
    }

    pub fn settle(&self) {
        nodes::wait_until_all_are_ready();
        self.controller.wait_for_progress();
    }

    pub fn kill(&mut self, slot: &str) {
        let (node, _) = self.replace(slot, |nodes, node| nodes.signal(node, Signal::KILL));
        self.nodes.start_again(node);
    }

    /// The node wakes with speech in its sockets, from talkers whose turn is over.
    pub fn pause(&mut self) {
        let (node, heard) = self.replace(SLOTS[1], |nodes, node| nodes.signal(node, Signal::STOP));
        self.nodes.signal(node, Signal::CONT);
        self.retire(node, heard);
    }

    /// Like a pause, but the node cannot stand down before it has sent that speech. Returns
    /// whether any was heard: a node that wakes to its timers first may end the bursts by T1.
    pub fn pause_and_cut_off(&mut self) -> bool {
        let (node, heard) = self.replace(SLOTS[1], |nodes, node| nodes.signal(node, Signal::STOP));
        let (stopped, speech) = (fenced(), self.ears.speech_from(node));
        self.nodes.cut_off_from_redis(node);
        self.nodes.signal(node, Signal::CONT);
        self.reconnect_once_it_sends(node, heard, stopped);
        self.settle();
        self.ears.speech_from(node) > speech
    }

    /// The node goes on as an owner, and tells its members that their talkers fell silent.
    pub fn cut_off(&mut self) {
        let stopped = fenced();
        let (node, heard) = self.replace(SLOTS[0], Nodes::cut_off_from_redis);
        self.reconnect_once_it_sends(node, heard, stopped);
    }

    /// `heard` and `stopped` are earlier counts of its packets, and of those that were fenced.
    fn reconnect_once_it_sends(&mut self, node: usize, heard: u64, stopped: u64) {
        wait_for("the former owner sends", || {
            fenced() > stopped || self.ears.packets_from(node) > heard
        });
        self.nodes.reconnect(node);
        self.retire(node, heard);
    }

    fn retire(&mut self, node: usize, heard: u64) {
        self.nodes.wait_until_it_stands_down(node);
        self.from_former_owners += self.ears.packets_from(node) - heard;
    }

    pub fn restart_redis(&mut self) {
        let before = epochs();
        self.redis = None;
        wait_for("Redis is missed", || call("GET", "/readyz", &Value::Null).status == 503);
        self.ears.wait_until_all_hear(self.scale.talking_members());
        // The grant cannot be saved, so it is not acknowledged, but it takes effect.
        let floor = format!("{DESK}/floors/speech");
        call("POST", &format!("{floor}/grant"), &json!({"participant": "1001"})).expect(503);
        assert_eq!(call("GET", &floor, &Value::Null).expect(200)["talker"], "1001");
        for node in 0..3 {
            assert_eq!(call_node(node, "GET", &floor, &Value::Null).expect(200)["talker"], "1001");
        }
        self.redis = Some(self.site.start_redis(DURABLE));
        self.settle();
        self.ears.wait_until_all_hear(self.scale.talking_members());
        assert_eq!(epochs(), before, "a live node lost its slot");
    }

    pub fn upgrade(&mut self) {
        let (node, failures) = (holder(SLOTS[0]), self.controller.failures());
        assert!(self.nodes.start_again(node).success());
        self.ears.wait_until_all_hear(self.scale.talking_members());
        self.settle();
        assert_eq!(holder(SLOTS[0]), node);
        assert_eq!(self.controller.failures(), failures, "an API call failed");
    }

    /// Does `harm` to the slot's holder, and waits until everybody hears its successor. Returns
    /// the old holder, and how much had been heard from it when the new one was first heard.
    fn replace(&mut self, slot: &str, harm: impl FnOnce(&Nodes<'a>, usize)) -> (usize, u64) {
        let [old, other] = [slot, SLOTS[usize::from(slot == SLOTS[0])]].map(holder);
        let standby = 3 - old - other;
        let heard = self.ears.packets_from(standby);
        harm(&self.nodes, old);
        wait_for("the standby is heard", || self.ears.packets_from(standby) > heard);
        let heard_from_old = self.ears.packets_from(old);
        assert_eq!(holder(slot), standby);
        self.ears.wait_until_all_hear(self.scale.talking_members());
        (old, heard_from_old)
    }
}
