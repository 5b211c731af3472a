//! One node that keeps its sessions in Redis.

use rustix::process::Signal;
use serde_json::json;

use super::wire::Wire;
use super::{
    LONG_LEASE, Redis, assert_heard, create, kill, node, running_call, slot, start, wait_for_status,
};
use crate::support::{Authority, Relay, private_loopback, refusal, wait_until};

#[test]
fn a_killed_node_takes_its_slot_back_at_once_with_all_that_was_acknowledged() {
    let redis = Redis::start();
    let mut command = node(&redis.url(), "a", &["--lease-ms", "600000"]);
    let mut relay = Relay::spawn(&mut command);
    assert!(relay.process.log.iter().any(|line| line.contains("appendfsync always")));
    let [talker, listener] = running_call(&relay);
    let _left = relay.join("crew", "left", json!({}));
    relay.delete("/v1/sessions/crew/participants/left").expect(204);
    create(&relay, "ended");
    relay.delete("/v1/sessions/ended").expect(204);
    kill(&mut relay);

    let relay = Relay::spawn(command.args(["--workers", "1"]));
    assert_heard(&talker, &listener, 2);
    assert_eq!(relay.floor("crew")["talker"], "p0");
    relay.get("/v1/sessions/crew/participants/left").problem(404, "");
    relay.get("/v1/sessions/ended").problem(404, "");
    assert_eq!(slot(&relay, "a")["epoch"], 2);
    assert_eq!(redis.keys("session:*"), ["talkburst:session:crew"]);
}

#[test]
fn a_damaged_record_is_skipped_counted_and_kept() {
    let redis = Redis::start();
    let mut command = node(&redis.url(), "a", &LONG_LEASE);
    let mut relay = Relay::spawn(&mut command);
    let _members = relay.group::<2>("crew");
    create(&relay, "headless");
    kill(&mut relay);
    redis.ask::<()>(&["HSET", "talkburst:session:crew", "participant/p1", "rubbish"]);
    redis.ask::<()>(&["HSET", "talkburst:session:headless", "session", "rubbish"]);

    let relay = Relay::spawn(&mut command);
    assert_eq!(relay.get("/v1/sessions/crew").expect(200)["participants"], 1);
    let kept: Vec<String> = redis.ask(&["LRANGE", "talkburst:damaged:a", "0", "-1"]);
    assert!(kept.contains(&"crew\nparticipant/p1\nrubbish".to_owned()), "{kept:?}");
    assert_eq!(relay.metrics().count("store_damaged_records"), kept.len() as u64);
    assert_eq!(redis.ask::<Vec<String>>(&["HKEYS", "talkburst:owners"]), ["crew"]);
}

#[test]
fn a_password_is_used_and_never_shown() {
    let user = ["--user", "relay", "on", ">open sesame", "~talkburst:*", "+@all", "-@dangerous"];
    let redis = Redis::at(private_loopback(), &[&["--requirepass", "hunter2"][..], &user].concat());
    let url = |login: &str| format!("redis://{login}{}/3", redis.address);
    for login in ["", ":swordfish@", "relay:swordfish@"] {
        let cause = refusal(&mut node(&url(login), "a", &[]));
        assert!(cause.contains("Redis at") && !cause.contains("swordfish"), "{cause}");
    }
    let cause = refusal(&mut node("redis://:swordfish@127.0.0.1:port", "a", &[]));
    assert!(cause.contains("must be") && !cause.contains("swordfish"), "{cause}");

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "open sesame\n").unwrap();
    let by_file = ["--store-password-file", file.path().to_str().unwrap()];
    let first = Relay::spawn(node(&url(":hunter2@"), "a", &LONG_LEASE).arg("--log-level=debug"));
    let second = Relay::spawn(node(&url("relay@"), "b", &LONG_LEASE).args(by_file));
    assert_eq!([create(&first, "one"), create(&first, "two")], ["a", "b"]);
    for mut relay in [first, second] {
        kill(&mut relay);
        let log = relay.process.log.concat();
        assert!(!log.contains("hunter2") && !log.contains("sesame"), "{log}");
    }
}

#[test]
fn tls_trusts_only_the_given_authority() {
    let (authority, stranger, ip) = (Authority::new(), Authority::new(), private_loopback());
    let (own, ca) = (authority.issue_for_host(&ip.to_string()), authority.ca());
    let redis = Redis::at(
        ip,
        &[
            ["--tls-port", "6380"],
            ["--tls-auth-clients", "no"],
            ["--tls-cert-file", &own.cert],
            ["--tls-key-file", &own.key],
        ]
        .concat(),
    );
    let url = format!("rediss://{ip}:6380");
    let cause = refusal(&mut node(&url, "a", &["--store-ca", &stranger.ca()]));
    assert!(cause.contains("certificate"), "{cause}");
    let relay = Relay::spawn(node(&url, "a", &LONG_LEASE).args(["--store-ca", &ca]));
    create(&relay, "crew");
    assert_eq!(redis.keys("session:*").len(), 1);
}

#[test]
fn calls_go_on_while_redis_is_down_but_changes_are_refused() {
    let mut redis = Redis::start();
    let relay = start(&redis, "a", &["--lease-ms", "2000"]);
    let [talker, listener] = running_call(&relay);
    redis.ask::<()>(&["SAVE"]);
    redis.kill();

    // Nothing is being written, so only the lease can have shown it.
    wait_for_status(&relay, "/readyz", 503);
    assert_eq!(relay.get("/healthz").status, 200);
    assert_eq!(relay.metrics().count("store_failing"), 1);
    for refused in [relay.put("/v1/sessions/new", json!({})), relay.delete("/v1/sessions/crew")] {
        refused.problem(503, "");
        assert!(refused.headers.contains_key("retry-after"));
    }
    assert_heard(&talker, &listener, 2);
    talker.release(None);
    wait_until("the floor is free", || relay.floor("crew")["talker"].is_null());
    listener.take_floor();
    assert_heard(&listener, &talker, 1);

    redis.start_again();
    wait_for_status(&relay, "/readyz", 200);
    wait_until("a session can be created", || {
        relay.put("/v1/sessions/new", json!({})).status < 300
    });
    assert_eq!(slot(&relay, "a")["epoch"], 1);
}

#[test]
fn a_redis_that_comes_back_older_or_empty_is_written_again() {
    let mut redis = Redis::start();
    let mut command = node(&redis.url(), "a", &[]);
    kill(&mut Relay::spawn(&mut command));
    let mut relay = Relay::spawn(command.args(["--lease-ms", "2000"]));
    create(&relay, "ended");
    redis.ask::<()>(&["SAVE"]);
    relay.delete("/v1/sessions/ended").expect(204);
    let [talker, listener] = running_call(&relay);
    let is_whole = |redis: &Redis| redis.keys("session:*") == ["talkburst:session:crew"];

    redis.kill();
    redis.start_again();
    wait_until("the older state is replaced", || is_whole(&redis));
    redis.ask::<()>(&["FLUSHALL"]);
    // It cannot yet be said that no node has this one.
    relay.get("/v1/sessions/unknown").problem(503, "");
    wait_until("the empty Redis is filled", || is_whole(&redis));
    assert_eq!(redis.ask::<u64>(&["HGET", "talkburst:slot:a", "epoch"]), 2);

    kill(&mut relay);
    let relay = Relay::spawn(&mut command);
    assert_heard(&talker, &listener, 2);
    wait_for_status(&relay, "/v1/sessions/ended", 404);
}

#[test]
fn a_write_that_arrives_late_does_not_undo_a_later_one() {
    let redis = Redis::start();
    let wire = Wire::to(redis.address);
    let relay = Relay::spawn(&mut node(&wire.url(), "a", &LONG_LEASE));
    create(&relay, "crew");
    wire.delay_request("4242");
    relay.put("/v1/sessions/crew", json!({"alert_margin_ms": 4242})).problem(503, "");
    wait_for_status(&relay, "/readyz", 200);
    relay.delete("/v1/sessions/crew").expect(204);
    assert!(wire.deliver());
    assert!(redis.keys("session:*").is_empty());
}

#[test]
fn a_session_that_another_slot_owns_is_dropped_and_not_written() {
    let redis = Redis::start();
    let mut relay = start(&redis, "a", &LONG_LEASE);
    create(&relay, "crew");
    let stored = || redis.ask::<String>(&["HGET", "talkburst:session:crew", "session"]);
    let before = stored();
    redis.ask::<()>(&["HSET", "talkburst:owners", "crew", "b"]);
    relay.put("/v1/sessions/crew", json!({"alert_margin_ms": 1})).problem(503, "");
    relay.process.wait_for_line("which another node has");
    relay.wait_for_metric("sessions", 0);
    assert_eq!(stored(), before);
}

#[test]
fn a_clean_stop_frees_the_lease_and_an_empty_slot() {
    let redis = Redis::start();
    let mut relays = ["a", "b"].map(|name| start(&redis, name, &["--lease-ms", "600000"]));
    assert_eq!(create(&relays[0], "crew"), "a");
    for relay in &mut relays {
        relay.process.signal(Signal::TERM);
        assert!(relay.process.wait().success());
    }
    assert!(redis.keys("lease:*").is_empty());
    assert_eq!(redis.ask::<Vec<String>>(&["SMEMBERS", "talkburst:slots"]), ["a"]);
    assert_eq!(slot(&start(&redis, "b", &LONG_LEASE), "b")["epoch"], 2);
}

#[test]
fn a_slot_on_the_address_and_ports_of_another_is_refused() {
    let redis = Redis::start();
    let public = private_loopback().to_string();
    let flags = |ports| ["--advertise-ip", &public, "--media-ports", ports];
    let _first = start(&redis, "a", &flags("20000-20099"));
    let cause = refusal(node(&redis.url(), "b", &flags("20098-20199")).arg("--log-level=error"));
    assert!(cause.contains("overlap those of the slot a"), "{cause}");
    assert_eq!(slot(&start(&redis, "b", &flags("20100-20199")), "b")["epoch"], 1);
}
