//! A reader resumes at whichever node a balancer gives it.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use talkburst::wire::poc::subtype;

use super::handover::upgrade;
use super::{LONG_LEASE, Redis, create, node, start, wait_for_status};
use crate::support::{Handset, Relay, patient_session, story};

/// The session `name` on `relay`, the node of that name.
fn group_on(relay: &Relay, name: &str) -> [Handset; 2] {
    assert_eq!(relay.create_session(name, patient_session())["node"], name);
    ["p0", "p1"].map(|id| relay.join(name, id, json!({})))
}

fn tap(handset: &Handset) {
    handset.take_floor();
    handset.release(None);
    handset.wait_for(subtype::IDLE);
}

const TAP: &str = "requested p0; granted p0; burst_ended p0 released; idle";

fn two_nodes(redis: &Redis) -> ([Relay; 2], [[Handset; 2]; 2]) {
    let a = start(redis, "a", &LONG_LEASE);
    let first = group_on(&a, "a");
    a.put("/v1/drain", json!({})).expect(200);
    let b = start(redis, "b", &LONG_LEASE);
    let groups = [first, group_on(&b, "b")];
    a.delete("/v1/drain").expect(200);
    ([a, b], groups)
}

#[test]
fn a_reader_that_changes_node_after_every_few_events_gets_each_once() {
    let redis = Redis::start();
    let standby = start(&redis, "s", &["--standby", "true"]);
    let mut id = standby.events().bare_id();
    let ([a, b], groups) = two_nodes(&redis);
    let mut seen = BTreeMap::<String, Vec<Value>>::new();
    let mut unread = 6;
    for (round, node) in
        [&a, &b, &b, &standby, &a, &standby, &b].iter().cycle().take(21).enumerate()
    {
        let mut events = node.follow("", &id);
        groups.iter().for_each(|[talker, _]| tap(talker));
        unread += 8;
        let count = if round == 20 { unread } else { unread - round % 6 };
        for event in events.by_ref().take(count) {
            seen.entry(event["session"].as_str().unwrap_or("").into()).or_default().push(event);
        }
        (unread, id) = (unread - count, events.last_id);
    }
    // Each history is also asked of a node that does not have it.
    assert_eq!(seen, [("a".into(), b.history("a")), ("b".into(), standby.history("b"))].into());

    let mut only_b = a.follow("session=b", &id);
    groups.iter().for_each(|[talker, _]| tap(talker));
    assert!(only_b.by_ref().take(4).all(|event| event["session"] == "b"));
}

#[test]
fn while_redis_is_away_a_node_serves_its_own_events_and_later_repeats_none() {
    let redis = Redis::start();
    let ([a, b], [[at_a, _], [at_b, _]]) = two_nodes(&redis);
    let mut events = a.events();
    tap(&at_b);
    events.by_ref().find(|event| event["type"] == "idle").unwrap();

    redis.process.while_stopped(|| {
        [&at_a, &at_b].into_iter().for_each(tap);
        assert_eq!(events.tell(2), "requested p0; granted p0");
        events = a.follow("", &events.last_id);
        assert_eq!(events.tell(2), "burst_ended p0 released; idle");
        // Nothing tells it which of its own events this reader has had.
        assert_eq!(b.follow("", &events.last_id).tell(1), "missed");
    });
    [&a, &b].into_iter().for_each(|node| wait_for_status(node, "/readyz", 200));
    a.delete("/v1/sessions/a").expect(204);
    for reader in [b.follow("", &events.last_id), events] {
        let (of_a, of_b): (Vec<_>, Vec<_>) = reader.take(5).partition(|it| it["session"] == "a");
        assert_eq!((&*story(&of_a), &*story(&of_b)), ("session_ended deleted", TAP));
    }
}

#[test]
fn an_upgrade_costs_no_reader_an_event() {
    let (redis, folder) = (Redis::start(), tempfile::tempdir().unwrap());
    let mut command = node(&redis.url(), "a", &LONG_LEASE);
    let old = Relay::spawn(command.arg("--handover").arg(folder.path().join("a")));
    let standby = start(&redis, "s", &["--standby", "true"]);
    let (mut here, elsewhere) = (old.events(), standby.events());
    let [talker, _listener] = old.group("crew");
    talker.take_floor();
    here.wait_for("requested");
    let id = here.last_id.clone();
    drop(here);

    let new = upgrade(old, &mut command);
    talker.release(None);
    talker.wait_for(subtype::IDLE);
    let history = new.history("crew");
    assert_eq!(story(&history[3..]), TAP);
    create(&new, "last");
    let until_last = |it: &Value| it["session"] != "last";
    assert_eq!(Vec::from_iter(elsewhere.take_while(until_last)), history);
    for node in [&new, &standby] {
        assert_eq!(Vec::from_iter(node.follow("", &id).take_while(until_last)), history[4..]);
    }
}

#[test]
fn what_redis_has_trimmed_or_never_got_is_counted() {
    const FLOOD: usize = 18_000;
    let redis = Redis::start();
    let a = start(&redis, "a", &["--lease-ms", "60000", "--floor-burst", "1000000"]);
    let standby = start(&redis, "s", &["--standby", "true"]);
    let mut events = standby.events();
    let first_id = events.bare_id();
    let [lonely] = a.group("crew");
    events.wait_for("joined");
    lonely.pester(1);
    events.wait_for("denied");

    redis.ask::<()>(&["XTRIM", "talkburst:events", "MAXLEN", "0"]);
    create(&a, "next");
    // The first standby still has them in its memory.
    let newcomer = start(&redis, "t", &["--standby", "true"]);
    let mut late = newcomer.follow("", &first_id);
    assert_eq!(late.next().unwrap()["count"], 4);
    assert_eq!(newcomer.follow("", &late.last_id).tell(1), "session_created");

    events.wait_for("session_created");
    redis.process.while_stopped(|| lonely.pester(FLOOD));
    wait_for_status(&a, "/readyz", 200);
    create(&a, "last");
    let (mut denials, mut missed) = (0, 0);
    for event in events.take_while(|event| event["session"] != "last") {
        denials += usize::from(event["type"] == "denied");
        missed += event["count"].as_u64().unwrap_or(0) as usize;
    }
    // Requests may be among those missed.
    assert!(missed > 0 && (FLOOD..FLOOD + 10).contains(&(denials + missed)), "{denials} {missed}");
}
