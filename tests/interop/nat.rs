//! Behind an address translation like a Kubernetes Service's, many members share two fixed ports,
//! and a restart does not strand them in stale connection tracking. Behind a home router's, handsets
//! are found by what they send.

use rustix::process::Signal;
use serde_json::{Value, json};
use talkburst::wire::poc::subtype;

use crate::sdp;
use crate::support::{Handset, Relay, patient_session, wait_until};
use crate::tools::{in_own_network, run};
use crate::veth::Far;

crate::on_each_backend!(
    members_work_through_a_nat_and_across_a_restart,
    handsets_behind_a_masquerade_hear_and_talk,
    a_burst_goes_on_when_the_masquerade_forgets_its_mappings,
);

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

const PUBLIC_IP: &str = "10.1.0.2";

/// A relay, a router that masquerades with random ports, and a private network behind that. Each
/// has its own namespace, and the relay has no route to the private one.
struct Masquerade {
    relay: Relay,
    router: Far,
    private: Far,
    /// Mappings are on ports from 10,000 times this.
    generation: u16,
}

impl Masquerade {
    fn new(io: &str) -> Self {
        let (router, private) = (Far::new(), Far::empty());
        router.ip(&format!(
            "link add inside type veth peer uplink netns {}
             address add 192.168.7.1/24 dev inside
             link set inside up\n",
            private.pid()
        ));
        private.ip("address add 192.168.7.2/24 dev uplink
             link set uplink up
             route add default via 192.168.7.1\n");
        router.run(&["tee", "/proc/sys/net/ipv4/ip_forward"], "1");
        let relay = Relay::with_flags(io, &["--media-ip", "10.1.0.1"]);
        relay.create_session("crew", patient_session());
        let mut masquerade = Self { relay, router, private, generation: 2 };
        masquerade.forget_mappings();
        masquerade
    }

    /// Connection tracking starts afresh in a new zone, and new mappings get other ports.
    fn forget_mappings(&mut self) {
        self.generation += 1;
        let zone = self.generation;
        let rules = format!(
            "flush ruleset
            table ip router {{
                chain track {{
                    type filter hook prerouting priority raw;
                    ct zone set {zone}
                }}
                chain translate {{
                    type nat hook postrouting priority srcnat;
                    oifname far1 meta l4proto udp masquerade to :{zone}0000-{zone}9999 fully-random
                }}
            }}"
        );
        self.router.run(&["nft", "-f", "-"], &rules);
    }

    /// Joins with private addresses in the offer, as a SIP server that saw [`PUBLIC_IP`] would.
    fn join(&self, id: &str) -> Handset {
        let mut handset = self.private.handset("192.168.7.2");
        let document = json!({
            "uri": format!("sip:{id}@example.org"), "sdp": sdp::describe(&handset),
            "nat": "learn", "source": format!("{PUBLIC_IP}/32"),
        });
        let joined = self.relay.put(&Self::path(id), document).expect(201);
        handset.server = Some(sdp::addresses(joined["local"]["sdp"].as_str().unwrap()));
        handset
    }

    fn path(id: &str) -> String {
        format!("/v1/sessions/crew/participants/{id}")
    }

    /// Sends `keep_alive` from both sockets until the relay uses the router's present mappings.
    #[track_caller]
    fn keep_alive(&self, id: &str, handset: &Handset, keep_alive: &[u8]) {
        wait_until("both addresses are learned", || {
            handset.send_to_media_port(keep_alive);
            handset.send_to_floor_port(keep_alive);
            std::thread::sleep(std::time::Duration::from_millis(20));
            let status = &self.relay.get(&Self::path(id)).expect(200)["status"];
            self.is_mapped(&status["rtp"]) && self.is_mapped(&status["floor"])
        });
    }

    fn is_mapped(&self, address: &Value) -> bool {
        let start = format!("{PUBLIC_IP}:{}", self.generation);
        address.as_str().is_some_and(|address| address.starts_with(&start))
    }
}

/// A Binding Indication (RFC 6263 4.4).
const STUN: &[u8] = b"\x00\x11\x00\x00\x21\x12\xa4\x42twelve bytes";

fn handsets_behind_a_masquerade_hear_and_talk(io: &str) {
    in_own_network(|| {
        let nat = Masquerade::new(io);
        let [first, second] = ["first", "second"].map(|id| nat.join(id));
        let listeners = [("empty", &b""[..]), ("stun", STUN)].map(|(id, keep_alive)| {
            let listener = nat.join(id);
            nat.keep_alive(id, &listener, keep_alive);
            listener
        });
        nat.keep_alive("second", &second, b"");

        // The first sends no keep-alive: its Request and its speech are all that the relay learns from.
        for (talker, other) in [(&first, &second), (&second, &first)] {
            talker.take_floor();
            let spoken: Vec<_> = (1..=10).map(|sequence| talker.talk(sequence)).collect();
            talker.release(Some(10));
            for listener in listeners.iter().chain([other]) {
                listener.wait_for(subtype::TAKEN);
                spoken.iter().for_each(|packet| assert_eq!(&listener.hear(), packet));
                listener.wait_for(subtype::IDLE);
            }
        }
    });
}

fn a_burst_goes_on_when_the_masquerade_forgets_its_mappings(io: &str) {
    in_own_network(|| {
        let mut nat = Masquerade::new(io);
        let [talker, listener] = ["talker", "listener"].map(|id| nat.join(id));
        nat.keep_alive("listener", &listener, STUN);
        talker.take_floor();
        let spoken = talker.talk(1);
        assert_eq!(listener.hear(), spoken);

        nat.forget_mappings();
        nat.keep_alive("listener", &listener, STUN);
        for sequence in 2..=10 {
            let spoken = talker.talk(sequence);
            assert_eq!(listener.hear(), spoken);
        }
        assert_eq!(nat.relay.floor("crew")["talker"], "talker");

        talker.release(Some(10));
        talker.wait_for(subtype::IDLE);
        listener.take_floor();
        let spoken = listener.talk(1);
        assert_eq!(talker.hear(), spoken);
    });
}
