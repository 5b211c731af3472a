//! A standby takes a slot over, and its former holder gives way.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::json;

use super::wire::Wire;
use super::{Redis, assert_heard, create, kill, node, running_call, slot, start, wait_for_status};
use crate::support::{MixedCall, Relay, private_loopback, wait_until};

const STANDBY: [&str; 2] = ["--standby", "true"];

/// A holder that a busy machine will not make miss a renewal. Its death is told by [`lapse`].
const STEADY: [&str; 2] = ["--lease-ms", "5000"];

/// Ends the lease of the node `a`, but not that of a standby that has taken its slot.
fn lapse(redis: &Redis) {
    let script = "if redis.call('GET', KEYS[1]) == 'a' then redis.call('DEL', KEYS[1]) end";
    redis.ask::<()>(&["EVAL", script, "1", "talkburst:lease:a"]);
}

#[test]
fn one_standby_takes_over_the_address_of_a_dead_node_which_returns_as_a_standby() {
    let redis = Redis::start();
    let mut command = node(&redis.url(), "a", &["--lease-ms", "2000"]);
    let mut a = Relay::spawn(&mut command);
    let [talker, listener] = running_call(&a);
    let standbys = ["s", "t"].map(|name| start(&redis, name, &STANDBY));
    let streams = standbys.each_ref().map(|standby| standby.events());
    kill(&mut a);

    wait_for_status(&standbys[0], "/v1/sessions/crew", 200);
    assert_heard(&talker, &listener, 2);
    let taken = slot(&standbys[0], "a");
    assert_eq!(taken["epoch"], 2);
    for (name, (standby, mut events)) in ["s", "t"].into_iter().zip(standbys.iter().zip(streams)) {
        let is_holder = taken["holder"] == name;
        standby.wait_for_metric("cluster_takeovers_total", is_holder.into());
        assert_eq!(standby.get("/v1/sessions/crew").expect(200)["node"], taken["holder"]);
        // The new holder's stream ends; the other's says that the dead node's last events may be lost.
        assert_eq!(events.any(|event| event["type"] == "missed"), !is_holder);
    }

    let a = Relay::spawn(&mut command);
    assert_eq!(a.metrics().count("cluster_active"), 0);
    assert_eq!(a.floor("crew")["talker"], "p0");
}

#[test]
fn a_standby_carries_on_a_mixed_mcptt_call() {
    let redis = Redis::start();
    let mut a = start(&redis, "a", &STEADY);
    let call = MixedCall::new(&a);
    let mut standby = start(&redis, "s", &STANDBY);
    kill(&mut a);
    lapse(&redis);
    standby.process.wait_for_line("took over");
    call.expect_unchanged(&standby, 2);
    call.finish(&standby);
}

#[test]
fn behind_a_balancer_a_paused_holder_stands_down_and_its_write_is_refused() {
    let (redis, public) = (Redis::start(), private_loopback().to_string());
    let wire = Wire::to(redis.address);
    let mut a = Relay::spawn(node(&wire.url(), "a", &STEADY).args(["--advertise-ip", &public]));
    let mut standby = start(&redis, "s", &STANDBY);
    let [member] = a.group("crew");
    let (port, mut events) = (member.server.unwrap().0.port(), a.events());

    // This write leaves before the pause, and arrives after the takeover.
    wire.delay_request("4242");
    a.put("/v1/sessions/crew", json!({"alert_margin_ms": 4242})).problem(503, "");
    a.process.signal(Signal::STOP);
    wait_until("the standby has it", || {
        lapse(&redis);
        standby.metrics().count("cluster_takeovers_total") == 1
    });
    standby.process.wait_for_line("took over");
    let taken = slot(&standby, "a");
    assert_eq!(
        (&taken["advertise_ip"], &taken["media_ip"]),
        (&json!([public]), &json!([standby.ip]))
    );
    assert!(UdpSocket::bind((standby.ip, port)).is_err());
    standby.delete("/v1/sessions/crew").expect(204);

    assert!(!wire.deliver());
    a.process.signal(Signal::CONT);
    a.process.wait_for_line("standing down");
    wait_until("its ports are closed", || UdpSocket::bind((a.ip, port)).is_ok());
    assert!(events.all(|event| event["type"] != "session_created"));
    assert!(redis.keys("session:*").is_empty());
    a.get("/v1/sessions/crew").problem(404, "");
    assert_eq!(create(&a, "next"), "s");
    assert_eq!(a.metrics().count("cluster_stand_downs_total"), 1);
}

#[test]
fn a_takeover_that_cannot_bind_is_tried_again_and_logged_once() {
    let redis = Redis::start();
    let mut a = start(&redis, "a", &STEADY);
    let [talker, listener] = running_call(&a);
    kill(&mut a);
    let squatter = UdpSocket::bind(talker.server.unwrap().0).unwrap();
    lapse(&redis);
    let mut standby = start(&redis, "s", &STANDBY);
    wait_until("it tries a third time", || slot(&standby, "a")["epoch"].as_u64() >= Some(4));
    drop(squatter);
    standby.process.wait_for_line("took over");
    assert_heard(&talker, &listener, 2);
    let complaints = standby.process.log.iter().filter(|line| line.contains("cannot take over"));
    assert_eq!(complaints.count(), 1);
}

#[test]
fn after_redis_returns_a_takeover_waits_one_lease() {
    let mut redis = Redis::start();
    let mut a = start(&redis, "a", &STEADY);
    create(&a, "crew");
    let mut standby = start(&redis, "s", &STANDBY);
    redis.ask::<()>(&["SAVE"]);
    redis.kill();
    kill(&mut a);
    wait_for_status(&standby, "/readyz", 503);

    let back = Instant::now();
    redis.start_again();
    lapse(&redis);
    standby.process.wait_for_line("took over");
    assert!(back.elapsed() >= Duration::from_secs(1), "{:?}", back.elapsed());
}

#[test]
fn a_holder_keeps_its_slot_through_a_pause_of_redis() {
    let redis = Redis::start();
    let a = start(&redis, "a", &[]);
    let standby = start(&redis, "s", &["--standby", "true", "--lease-ms", "3000"]);
    redis.process.signal(Signal::STOP);
    // The standby's time limit is longer than the holder's lease.
    wait_for_status(&standby, "/readyz", 503);
    redis.process.signal(Signal::CONT);
    wait_for_status(&standby, "/readyz", 200);
    wait_until("the lease runs again", || slot(&standby, "a")["lease_ms"] != 0);
    wait_for_status(&a, "/readyz", 200);
    assert_eq!(slot(&standby, "a")["epoch"], 1);
}

#[test]
fn a_clean_stop_passes_the_slot_on_and_the_command_moves_the_address() {
    let (redis, journal) = (Redis::start(), tempfile::NamedTempFile::new().unwrap());
    let hook = |name| {
        let words = format!("{name} $SLOT_ACTION $SLOT_NAME $SLOT_ADVERTISE_IP $SLOT_MEDIA_PORTS");
        format!("--takeover-command=sh -c 'echo {words} >> {}'", journal.path().display())
    };
    let a = start(&redis, "a", &["--lease-ms", "600000", &hook("a")]);
    let [talker, listener] = running_call(&a);
    let mut standby = start(&redis, "s", &["--standby", "true", &hook("s")]);
    a.process.signal(Signal::TERM);
    standby.process.wait_for_line("took over");
    assert_heard(&talker, &listener, 2);
    let expected =
        ["a up", "a down", "s up"].map(|step| format!("{step} a {} 20000-20999\n", a.ip));
    assert_eq!(std::fs::read_to_string(journal).unwrap(), expected.concat());
}
