//! AF_XDP on a veth pair. The kernel at the far end checks every header and checksum.

use std::net::SocketAddr;

use rustix::process::Signal;
use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};
use serde_json::json;
use talkburst::wire::poc::subtype;
use talkburst::wire::rtp;

use crate::support::{Handset, Process, Relay, wait_until};
use crate::tools::in_own_network;
use crate::veth::{Far, near};
use crate::wireshark::dissect;

const XDP: &str = "xdp_packets_sent_total";

struct Family {
    relay: &'static str,
    handsets: &'static str,
    /// The far end of the second pair.
    other_gateway: &'static str,
    /// An address of the far namespace that is on neither pair.
    routed: &'static str,
    largest_payload: usize,
}

const V4: Family = Family {
    relay: "10.1.0.1",
    handsets: "10.1.0.2",
    other_gateway: "10.2.0.2",
    routed: "10.9.0.9",
    largest_payload: 1500 - 28,
};
const V6: Family = Family {
    relay: "fd00:1::1",
    handsets: "fd00:1::2",
    other_gateway: "fd00:2::2",
    routed: "fd00:9::9",
    largest_payload: 1500 - 48,
};

macro_rules! on_each_family {
    ($($test:ident),+ $(,)?) => {
        mod v4 {
            $(#[test] fn $test() { super::in_own_network(|| super::$test(&super::V4)) })+
        }
        mod v6 {
            $(#[test] fn $test() { super::in_own_network(|| super::$test(&super::V6)) })+
        }
    };
}

on_each_family!(
    a_group_hears_every_packet_in_order_and_idle_last,
    every_back_end_marks_its_packets,
    a_capture_has_the_addresses_and_checksums_of_the_wire,
    a_successor_sends_by_the_socket_until_the_queue_is_free,
    what_is_too_large_goes_by_the_socket_as_the_mtu_changes,
    a_local_listener_is_reached_by_the_socket,
    paths_follow_the_routes,
    paths_follow_the_neighbours,
    a_stale_neighbour_is_checked_while_packets_flow,
    sending_resumes_after_the_link_was_down,
    the_socket_takes_over_from_an_interface_that_left_and_came_back,
    a_learned_path_mtu_is_followed,
    without_net_admin_the_socket_has_a_stale_neighbour_checked,
);

fn start(io: &str, family: &Family, workers: &str) -> Relay {
    Relay::with_flags(io, &["--media-ip", family.relay, "--workers", workers])
}

fn fallback(reason: &str) -> String {
    format!(r#"xdp_fallbacks_total{{reason="{reason}"}}"#)
}

/// One talker with the floor, and its listeners.
struct Call<'a> {
    relay: &'a Relay,
    talker: Handset,
    listeners: Vec<Handset>,
    sequence: u16,
}

impl<'a> Call<'a> {
    fn new(relay: &'a Relay, id: &str, mut talker: Handset, mut listeners: Vec<Handset>) -> Self {
        relay.create_session(id, json!({"timers": {"t1_ms": 600_000, "t2_ms": 0, "t7_ms": 0}}));
        for (index, member) in listeners.iter_mut().chain([&mut talker]).enumerate() {
            member.join(relay, id, &index.to_string(), json!({}));
            member.wait_for(subtype::IDLE);
        }
        talker.take_floor();
        Self { relay, talker, listeners, sequence: 0 }
    }

    fn simple(relay: &'a Relay, far: &Far, family: &Family) -> Self {
        Self::new(relay, "crew", far.handset(family.handsets), vec![far.handset(family.handsets)])
    }

    fn send(&mut self, len: usize) -> Vec<u8> {
        self.sequence += 1;
        let (sequence, ssrc) = (self.sequence, self.talker.ssrc);
        let header = rtp::Header { marker: false, payload_type: 96, sequence, timestamp: 0, ssrc };
        let mut random = fastrand::Rng::with_seed(sequence.into());
        let payload: Vec<u8> = (rtp::HEADER_LEN..len).map(|_| random.u8(..)).collect();
        let packet = header.to_vec(&payload).unwrap();
        self.talker.send_to_media_port(&packet);
        packet
    }

    /// Sends packets of `len` bytes, each of which everyone must hear, until one leaves as `series`
    /// counts.
    #[track_caller]
    fn talk_until(&mut self, series: &str, len: usize) {
        wait_until(&format!("a packet counts in {series}"), || {
            let before = self.relay.metrics().count(series);
            let packet = self.send(len);
            self.listeners.iter().for_each(|listener| assert_eq!(listener.hear().0, packet));
            self.relay.metrics().count(series) == before + self.listeners.len() as u64
        });
    }
}

fn a_group_hears_every_packet_in_order_and_idle_last(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "2"));
    for (worker, id) in ["first", "second"].into_iter().enumerate() {
        let mut listeners: Vec<_> = (0..100).map(|_| far.handset(family.handsets)).collect();
        // One socket for both, so that it sees the order between media and floor messages.
        listeners[99].floor = listeners[99].media.try_clone().unwrap();
        let mut call = Call::new(&relay, id, far.handset(family.handsets), listeners);
        assert_eq!(relay.get(&format!("/v1/sessions/{id}")).expect(200)["worker"], worker);
        call.listeners[99].wait_for(subtype::TAKEN);
        call.talk_until(XDP, 172);

        let before = relay.metrics().count(XDP);
        let burst: Vec<_> = (13..313).map(|len| call.send(len)).collect();
        call.talker.release(Some(call.sequence));
        for listener in &call.listeners {
            burst.iter().for_each(|packet| assert_eq!(&listener.hear().0, packet));
        }
        call.listeners[99].wait_for(subtype::IDLE);
        assert_eq!(relay.metrics().count(XDP) - before, 300 * 100);
    }
    assert_eq!(relay.metrics().sum("send_errors_total"), 0.0);
}

fn every_back_end_marks_its_packets(family: &Family) {
    let far = Far::new();
    let rules = "table inet marks {
        chain input {
            type filter hook input priority 0;
            udp sport 20000 ip dscp af41 ip ttl 64 accept
            udp sport 20001 ip dscp cs5 accept
            udp sport 20000 ip6 dscp af41 ip6 hoplimit 64 accept
            udp sport 20001 ip6 dscp cs5 accept
            meta l4proto udp drop
        }
    }";
    far.run(&["nft", "-f", "-"], rules);
    // Twice, since a restart finds the queue still bound for a moment.
    for io in ["xdp", "xdp", "uring", "mmsg"] {
        let flags = ["--media-ip", family.relay, "--workers", "1", "--media-dscp", "34"];
        let mut relay = Relay::with_flags(io, &flags);
        let series = if io == "xdp" { XDP } else { r#"packets_sent_total{kind="media"}"# };
        Call::simple(&relay, &far, family).talk_until(series, 172);
        relay.process.signal(Signal::TERM);
        assert!(relay.process.wait().success());
    }
}

fn a_capture_has_the_addresses_and_checksums_of_the_wire(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    let mut call = Call::simple(&relay, &far, family);
    call.talk_until(XDP, 172);
    let (stream, before) = (relay.capture_stream("crew"), relay.metrics().count(XDP));
    let packet = call.send(173);
    assert_eq!(call.listeners[0].hear().0, packet);
    assert_eq!(relay.metrics().count(XDP), before + 1);
    relay.delete("/v1/sessions/crew").expect(204);

    let checks = ["-o", "udp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE"];
    let fields = "_ws.col.Source udp.srcport _ws.col.Destination udp.dstport udp.checksum.status \
                  udp.payload _ws.expert.message";
    let row = |from: SocketAddr, to: SocketAddr| {
        let [from, to] = [from, to].map(|at| format!("{}|{}", at.ip(), at.port()));
        format!("{from}|{to}|1|{}|", hex::encode(&packet))
    };
    let [talker, listener] = [&call.talker, &call.listeners[0]].map(|it| it.media.local_addr());
    let own = call.talker.server.unwrap().0;
    let expected = [row(talker.unwrap(), own), row(own, listener.unwrap())];
    assert_eq!(dissect(stream, &checks, fields), expected);
}

fn a_successor_sends_by_the_socket_until_the_queue_is_free(family: &Family) {
    let (far, folder) = (Far::new(), tempfile::tempdir().unwrap());
    let command = |workers| {
        let mut command = Relay::command("xdp");
        command.args(["--media-ip", family.relay, "--workers", workers, "--handover"]);
        command.arg(folder.path().join("handover"));
        command
    };
    let first = Relay::spawn(&mut command("2"));
    let mut call = Call::simple(&first, &far, family);
    call.talk_until(XDP, 172);
    let cold = ["--media-ip", family.relay, "--workers", "1", "--media-ports", "30000-30009"];
    Process::spawn(Relay::command("xdp").args(cold)).wait_for_line("another program has queue 0");
    Process::spawn(&mut command("3")).wait_for_line("near1 has no queue 2");

    let second = std::thread::scope(|scope| {
        let starting = scope.spawn(|| Relay::spawn(&mut command("2")));
        wait_until("the successor is ready", || {
            let burst = [172; 2].map(|len| call.send(len));
            burst.iter().for_each(|packet| assert_eq!(&call.listeners[0].hear().0, packet));
            starting.is_finished()
        });
        starting.join().unwrap()
    });
    call.relay = &second;
    call.talk_until(XDP, 172);
    assert!(second.process.log.iter().any(|line| line.contains("until the queue is free")));
    assert_eq!(second.metrics().sum("send_errors_total"), 0.0);
}

/// The queue's holder is a stranger, so that it stays bound for as long as the test likes.
#[test]
fn media_is_counted_and_delivered_while_a_successor_waits_for_its_queue() {
    in_own_network(|| {
        let (far, folder) = (Far::new(), tempfile::tempdir().unwrap());
        let path = folder.path().join("handover");
        let flags =
            ["--media-ip", V4.relay, "--workers", "1", "--handover", path.to_str().unwrap()];
        let (_first, stranger) = (Relay::with_flags("uring", &flags), start("xdp", &V4, "1"));
        let second = Relay::with_flags("xdp", &flags);
        let mut call = Call::simple(&second, &far, &V4);
        call.talk_until(&fallback("queue_busy"), 172);
        drop(stranger);
        call.talk_until(XDP, 172);
    });
}

fn what_is_too_large_goes_by_the_socket_as_the_mtu_changes(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    let mut call = Call::simple(&relay, &far, family);
    let largest = family.largest_payload;
    call.talk_until(XDP, largest);
    call.talk_until(&fallback("too_large"), largest + 1);

    near(&format!("route add {} dev near1 mtu 1300\n", family.handsets));
    call.talk_until(&fallback("too_large"), largest - 199);
    call.talk_until(XDP, largest - 200);
    near(&format!("route del {} dev near1\n", family.handsets));
    call.talk_until(XDP, largest);

    far.ip(&format!("route add {} dev far1 mtu 1400\n", family.relay));
    near("link set near1 mtu 1400\n");
    call.talk_until(&fallback("too_large"), largest - 99);
    call.talk_until(XDP, largest - 100);
}

fn a_local_listener_is_reached_by_the_socket(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    let listener = Handset::bind(relay.ip);
    let mut call = Call::new(&relay, "crew", far.handset(family.handsets), vec![listener]);
    call.talk_until(&fallback("local_address"), 172);
    assert_eq!(relay.metrics().count(XDP), 0);
}

fn paths_follow_the_routes(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    let route_via = |gateway| near(&format!("route replace {} via {gateway}\n", family.routed));
    far.ip(&format!("address add {} dev lo\n", family.routed));
    far.run(&["sh", "-c", "for f in /proc/sys/net/ipv4/conf/*/rp_filter; do echo 0 >$f; done"], "");
    route_via(family.handsets);
    let listener = far.handset(family.routed);
    let mut call = Call::new(&relay, "crew", far.handset(family.handsets), vec![listener]);

    call.talk_until(XDP, 172);
    route_via(family.other_gateway);
    call.talk_until(&fallback("other_interface"), 172);
    route_via(family.handsets);
    call.talk_until(XDP, 172);

    near(&format!("route replace unreachable {}\n", family.routed));
    wait_until("the route is missed", || {
        call.send(172);
        relay.metrics().count(&fallback("no_route")) > 0
    });
}

fn paths_follow_the_neighbours(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    let mut call = Call::simple(&relay, &far, family);
    call.talk_until(XDP, 172);

    // While a wrong address is fixed in the table, the frames bear it and are not heard.
    let to_stranger = "ether daddr 02:00:00:00:00:99 counter drop";
    let chain =
        format!("chain in {{ type filter hook ingress device far1 priority 0; {to_stranger}; }}");
    far.run(&["nft", "-f", "-"], &format!("table netdev watch {{\n{chain}\n}}"));
    let handsets = family.handsets;
    near(&format!("neighbour replace {handsets} lladdr 02:00:00:00:00:99 dev near1\n"));
    wait_until("frames go to the new address", || {
        let before = relay.metrics();
        call.send(172);
        relay.wait_for_metric(XDP, before.count(XDP) + 1);
        !far.run(&["nft", "list", "ruleset"], "").contains("packets 0 ")
    });

    // Without an entry the socket takes over, and its asking brings the right address back.
    near(&format!("neighbour del {handsets} dev near1\n"));
    wait_until("the neighbour is missed", || {
        call.send(172);
        relay.metrics().count(&fallback("no_neighbour")) > 0
    });
    let last = call.send(172);
    while call.listeners[0].hear().0 != last {}
    call.talk_until(XDP, 172);
}

fn a_stale_neighbour_is_checked_while_packets_flow(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    let mut call = Call::simple(&relay, &far, family);
    call.talk_until(XDP, 172);
    let fallbacks = relay.metrics().sum("xdp_fallbacks_total");

    let handsets = family.handsets;
    let entry = || near(&format!("neighbour show {handsets} dev near1\n"));
    let mac = entry().split_whitespace().nth(2).unwrap().to_owned();
    near(&format!("neighbour replace {handsets} lladdr {mac} dev near1 nud stale\n"));
    wait_until("the kernel checks the neighbour", || {
        call.talk_until(XDP, 172);
        !entry().contains("STALE")
    });
    assert_eq!(relay.metrics().sum("xdp_fallbacks_total"), fallbacks);
}

fn sending_resumes_after_the_link_was_down(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    let (talker, listener) = (Handset::bind(relay.ip), far.handset(family.handsets));
    let mut call = Call::new(&relay, "crew", talker, vec![listener]);
    call.talk_until(XDP, 172);

    far.run(&["sh", "-c", "echo 1 >/proc/sys/net/ipv6/conf/far1/keep_addr_on_down"], "");
    far.ip("link set far1 down\n");
    wait_until("the link is missed", || {
        call.send(172);
        relay.metrics().count(&fallback("no_route")) > 0
    });
    far.ip("link set far1 up\n");
    wait_until("frames leave again", || {
        let before = relay.metrics().count(XDP);
        call.send(172);
        relay.metrics().count(XDP) > before
    });
    let last = call.send(172);
    while call.listeners[0].hear().0 != last {}
}

/// It keeps its index, but the kernel has unbound the AF_XDP socket from it for good.
fn the_socket_takes_over_from_an_interface_that_left_and_came_back(family: &Family) {
    let (far, mut relay) = (Far::new(), start("xdp", family, "1"));
    let (talker, listener) = (Handset::bind(relay.ip), far.handset(family.handsets));
    let mut call = Call::new(&relay, "crew", talker, vec![listener]);
    call.talk_until(XDP, 172);

    // Stopped, so that it finds the interface there again when it hears the news.
    relay.process.signal(Signal::STOP);
    let elsewhere = Far::empty();
    near(&format!("link set near1 netns {}\n", elsewhere.pid()));
    elsewhere.ip(&format!("link set near1 netns {}\n", std::process::id()));
    near(
        "address add 10.1.0.1/24 dev near1
         address add fd00:1::1/64 dev near1 nodad
         link set near1 up\n",
    );
    relay.process.signal(Signal::CONT);
    wait_until("the socket takes over", || {
        call.send(172);
        relay.metrics().count(&fallback("other_interface")) > 0
    });
    let last = call.send(172);
    while call.listeners[0].hear().0 != last {}
    call.talk_until(&fallback("other_interface"), 172);
    relay.process.wait_for_line("until a restart");
}

fn a_learned_path_mtu_is_followed(family: &Family) {
    let (far, relay) = (Far::new(), start("xdp", family, "1"));
    // The far end is a router here, and its next link is narrow.
    let forward = "cd /proc/sys/net; echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding";
    far.run(&["sh", "-c", forward], "");
    far.ip(&format!(
        "link add narrow mtu 1300 up type veth peer beyond
         link set beyond up
         route add {0} dev narrow
         neighbour add {0} lladdr 02:00:00:00:00:99 dev narrow\n",
        family.routed
    ));
    near(&format!("route add {} via {}\n", family.routed, family.handsets));
    let mut call = Call::simple(&relay, &far, family);
    let at = |port| std::net::SocketAddr::new(family.routed.parse().unwrap(), port);
    let member = json!({"uri": "sip:beyond@example.org", "rtp": at(5004), "floor": at(5005)});
    relay.put("/v1/sessions/crew/participants/beyond", member).expect(201);

    wait_until("both listeners get frames", || {
        let before = relay.metrics().count(XDP);
        let packet = call.send(172);
        assert_eq!(call.listeners[0].hear().0, packet);
        relay.metrics().count(XDP) == before + 2
    });
    wait_until("the router's complaint is heeded", || {
        call.send(1400);
        relay.metrics().count(&fallback("too_large")) > 0
    });
}

fn without_net_admin_the_socket_has_a_stale_neighbour_checked(family: &Family) {
    let far = Far::new();
    // A thread's children inherit its bounding set, and the test's own `ip` still needs the right.
    let unprivileged = || {
        remove_capability_from_bounding_set(CapabilitySet::NET_ADMIN).unwrap();
        start("xdp", family, "1")
    };
    let relay = std::thread::scope(|scope| scope.spawn(unprivileged).join().unwrap());
    let mut call = Call::simple(&relay, &far, family);
    call.talk_until(XDP, 172);

    let handsets = family.handsets;
    let entry = near(&format!("neighbour show {handsets} dev near1\n"));
    let mac = entry.split_whitespace().nth(2).unwrap();
    near(&format!("neighbour replace {handsets} lladdr {mac} dev near1 nud stale\n"));
    call.talk_until(&fallback("no_neighbour"), 172);
    call.talk_until(XDP, 172);
}

#[test]
fn a_start_that_cannot_work_names_the_cause() {
    in_own_network(|| {
        let _far = Far::new();
        for (flags, cause) in [
            (&["--media-ip", "10.2.0.1", "--workers", "2"][..], "near2 has no queue 1"),
            (&["--media-ip", "127.0.0.1"], "lo is not an Ethernet interface"),
            (&["--xdp-interface", "none"], "there is no interface \"none\""),
            (
                &["--media-ip", "0.0.0.0", "--advertise-ip", "10.1.0.1"],
                "media-ip cannot be 0.0.0.0",
            ),
        ] {
            let mut relay = Process::spawn(Relay::command("xdp").args(flags));
            assert_eq!(relay.wait().code(), Some(1));
            assert!(relay.log.last().unwrap().contains(cause), "{:?}", relay.log);
        }

        let serve = Relay::command("xdp");
        let mut unprivileged = std::process::Command::new("setpriv");
        unprivileged
            .args(["--bounding-set", "-net_raw"])
            .arg(serve.get_program())
            .args(serve.get_args());
        let flags = ["--admin", "127.0.0.1:0", "--media-ip", "10.1.0.1", "--workers", "1"];
        Process::spawn(unprivileged.args(flags)).wait_for_line("it needs CAP_NET_RAW");
    });
}
