//! An upgrade of a node in a cluster.

use std::process::Command;

use serde_json::json;

use super::wire::Wire;
use super::{LONG_LEASE, Redis, assert_heard, create, kill, node, running_call, slot, start};
use crate::support::{Process, Relay, wait_until};

pub fn upgrade(mut old: Relay, command: &mut Command) -> Relay {
    let new = Relay::spawn(command);
    old.process.wait_for_line("handed over");
    drop(old.api);
    assert!(old.process.wait().success());
    assert!(!old.process.log.concat().contains("standing down"));
    new
}

#[test]
fn the_successor_has_the_slot_and_no_standby_steps_in() {
    let (redis, folder) = (Redis::start(), tempfile::tempdir().unwrap());
    let mut command = node(&redis.url(), "a", &["--lease-ms", "3000"]);
    let old = Relay::spawn(command.arg("--handover").arg(folder.path().join("a")));
    let standby = start(&redis, "s", &["--standby", "true", "--lease-ms", "500"]);
    let [talker, listener] = running_call(&old);

    let mut new = upgrade(old, &mut command);
    assert_heard(&talker, &listener, 2);
    let held = slot(&new, "a");
    assert_eq!((&held["holder"], &held["epoch"]), (&json!("a"), &json!(2)));
    wait_until("the standby is ready", || standby.get("/readyz").status == 200);
    assert_eq!(create(&standby, "later"), "a");
    assert_eq!(standby.metrics().count("cluster_takeovers_total"), 0);

    kill(&mut new);
    assert_eq!(Relay::spawn(&mut command).metrics().count("sessions"), 2);
}

#[test]
fn a_standby_is_upgraded_before_and_after_it_takes_over() {
    let (redis, folder) = (Redis::start(), tempfile::tempdir().unwrap());
    let mut a = start(&redis, "a", &LONG_LEASE);
    let [talker, listener] = running_call(&a);
    let mut command = node(&redis.url(), "s", &["--standby", "true"]);
    let first = Relay::spawn(command.arg("--handover").arg(folder.path().join("s")));
    let mut second = upgrade(first, &mut command);
    assert_eq!(second.metrics().count("cluster_active"), 0);

    kill(&mut a);
    redis.ask::<()>(&["DEL", "talkburst:lease:a"]);
    second.process.wait_for_line("took over");
    let mut third = upgrade(second, &mut command);
    assert_heard(&talker, &listener, 2);
    assert_eq!(third.metrics().count("cluster_epoch"), 3);

    kill(&mut third);
    let restarted = Relay::spawn(&mut command);
    assert_heard(&talker, &listener, 3);
    assert_eq!(restarted.metrics().count("cluster_epoch"), 4);
}

#[test]
fn the_slot_comes_back_from_a_successor_that_took_it_and_then_failed() {
    let (redis, folder) = (Redis::start(), tempfile::tempdir().unwrap());
    let wire = Wire::to(redis.address);
    let mut command = node(&wire.url(), "a", &["--lease-ms", "3000"]);
    let mut old = Relay::spawn(command.arg("--handover").arg(folder.path().join("a")));
    let [talker, listener] = running_call(&old);

    // Only the call that takes a slot has this serial.
    wire.lose_reply_to("\"serial\":0");
    assert!(!Process::spawn(&mut command).wait().success());
    old.process.wait_for_line("carrying on");
    assert_eq!(create(&old, "later"), "a");
    assert_heard(&talker, &listener, 2);
    let metrics = old.metrics();
    assert_eq!(
        (metrics.count("cluster_epoch"), metrics.count("cluster_stand_downs_total")),
        (3, 0)
    );
}
