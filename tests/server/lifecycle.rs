//! Starting, idling and stopping.

use std::net::{TcpListener, UdpSocket};
use std::time::Duration;

use rustix::process::Signal;
use rustix::thread::{CpuSet, sched_getaffinity};
use serde_json::json;

use crate::support::{Handset, Relay, private_loopback, refusal};

crate::on_each_backend!(
    a_signal_stops_it_cleanly_and_frees_every_port,
    an_idle_server_does_not_wake,
    each_worker_is_pinned_to_a_core,
);

#[test]
fn a_busy_admin_port_stops_start_up() {
    let occupant = TcpListener::bind((private_loopback(), 0)).unwrap();
    let address = occupant.local_addr().unwrap().to_string();
    let line = refusal(Relay::command("auto").args(["--admin", &address]));
    assert!(line.starts_with(&format!("cannot listen on admin {address}: Address")), "{line}");
}

#[test]
fn busy_media_ports_stop_start_up() {
    let ip = private_loopback();
    // One port of a pair is enough to spoil it, which leaves one pair for two workers.
    let _occupants = [20_000, 20_003].map(|port| UdpSocket::bind((ip, port)).unwrap());
    let flags = ["--media-ip", &ip.to_string(), "--media-ports", "20000-20005"];
    let line = refusal(Relay::command("auto").args(flags));
    assert!(line.starts_with(&format!("media-ports 20000-20005 on {ip} are in use")), "{line}");
}

#[test]
fn a_media_ip_of_another_host_is_not_taken_for_busy_ports() {
    let line = refusal(Relay::command("auto").args(["--media-ip", "203.0.113.1"]));
    assert!(line.starts_with("media-ip 203.0.113.1 is not an address of this host"), "{line}");
    assert!(line.contains("advertise-ip"), "{line}");
}

fn a_signal_stops_it_cleanly_and_frees_every_port(io: &str) {
    for signal in [Signal::TERM, Signal::INT] {
        let admin = format!("{}:0", private_loopback());
        let mut relay = Relay::with_flags(io, &["--admin", &admin, "--workers", "1"]);
        let [] = relay.group("crew");
        // One address many times over takes many pairs, each with receives that have to end.
        let mut handset = Handset::bind(relay.ip);
        let join = |index: usize| {
            handset.join(&relay, "crew", &index.to_string(), json!({}));
            <[_; 2]>::from(handset.server.unwrap())
        };
        let ports: Vec<_> = (0..40).flat_map(join).collect();
        let events = relay.events();

        relay.process.signal(signal);
        // A stream that was cut off, and not ended, would fail to read.
        events.for_each(drop);

        assert_eq!(relay.process.wait().code(), Some(0));
        ports.iter().for_each(|port| drop(UdpSocket::bind(port).unwrap()));
        TcpListener::bind(relay.address).unwrap();
    }
}

fn an_idle_server_does_not_wake(io: &str) {
    let relay = Relay::start(io);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    let spoken = talker.talk(1);
    assert_eq!(listener.hear(), spoken);
    let busy = || relay.metrics().sum("worker_busy_seconds_total");
    let before = busy();

    // Longer than the usual tick of a second.
    let spell = Duration::from_millis(1100);
    relay.process.wait_for_silence(spell);

    assert!(before > 0.0);
    assert!(busy() - before < spell.as_secs_f64() / 2.0, "waiting is counted as load");
}

fn each_worker_is_pinned_to_a_core(io: &str) {
    let allowed_cores = |relay: Relay| -> Vec<_> {
        relay.process.workers().iter().map(|worker| worker.status("Cpus_allowed_list")).collect()
    };
    let usable = sched_getaffinity(None).unwrap();
    let cores = (0..CpuSet::MAX_CPU).filter(|&core| usable.is_set(core));
    let in_turn: Vec<_> = cores.cycle().take(3).map(|core| core.to_string()).collect();
    assert_eq!(allowed_cores(Relay::with_flags(io, &["--workers", "3"])), in_turn);

    let unpinned = Relay::with_flags(io, &["--pin-workers", "false"]);
    let all = unpinned.process.threads()[0].status("Cpus_allowed_list");
    assert_eq!(allowed_cores(unpinned), [all.clone(), all]);
}
