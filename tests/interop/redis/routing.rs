//! Any node answers any call.

use std::collections::BTreeSet;
use std::sync::Barrier;
use std::thread;

use serde_json::{Value, json};

use super::{LONG_LEASE, Redis, assert_heard, create, kill, node, slot, start, wait_for_status};
use crate::support::{Api, Authority, Handset, Relay, patient_session, wait_until};
use crate::tools::run;

/// The nodes `a` and `b`, and the standby `s`.
fn three_nodes(redis: &Redis) -> [Relay; 3] {
    let standby = [&LONG_LEASE[..], &["--standby", "true"]].concat();
    [start(redis, "a", &LONG_LEASE), start(redis, "b", &LONG_LEASE), start(redis, "s", &standby)]
}

/// Makes each call on a thread of its own, all at the same moment.
fn at_once<T: Send>(count: usize, call: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (barrier, call) = (&Barrier::new(count), &call);
    thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                barrier.wait();
                call(index)
            })
        };
        let threads: Vec<_> = (0..count).map(spawn).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

#[test]
fn a_call_reaches_the_owner_from_any_node() {
    let redis = Redis::start();
    let [a, b, standby] = three_nodes(&redis);
    assert_eq!(a.create_session("sip%3Acrew%40x", patient_session())["node"], "a");
    let [mut talker, mut listener] = [Handset::bind(a.ip), Handset::bind(a.ip)];
    talker.join(&b, "sip%3Acrew%40x", "p0", json!({}));
    listener.join(&standby, "sip%3Acrew%40x", "p1", json!({}));
    let path = "/v1/sessions/sip%3Acrew%40x";
    standby.post(&format!("{path}/floors/speech/grant"), json!({"participant": "p0"})).expect(200);
    assert_heard(&talker, &listener, 1);
    let forwarded = [&a, &b, &standby].map(|node| node.metrics().count("cluster_forwarded_total"));
    assert_eq!(forwarded, [0, 1, 2]);

    for api in [&a, &b, &standby] {
        let session = api.get(path).expect(200);
        assert_eq!((&session["node"], &session["participants"]), (&json!("a"), &json!(2)));
        api.put(path, session).expect(200);
        assert_eq!(api.send("HEAD", path, &[], b"").status, 200);
        api.send("PUT", path, &[("if-none-match", "*")], b"").problem(412, "");
        api.get("/v1/sessions/other/participants").problem(404, "");
        api.put("/v1/sessions/other", json!({"timers": {"t1_ms": 1}})).problem(422, "timers.t1_ms");
        assert_eq!(api.get("/readyz").status, 200);
    }
    b.send("GET", path, &[("talkburst-slot", "a")], b"").problem(421, "");
    b.delete(path).expect(204);
    assert!(redis.keys("claim:*").is_empty() && redis.keys("owners").is_empty());
}

#[test]
fn the_cluster_metrics_are_documented_and_a_standby_has_them() {
    let redis = Redis::start();
    let [a, _b, standby] = three_nodes(&redis);
    standby.wait_for_metric("cluster_standbys", 1);
    assert_eq!(a.get("/v1/cluster").expect(200)["standbys"], json!(["s"]));
    let (page, metrics) = (include_str!("../../../docs/metrics.md"), standby.metrics());
    let served = metrics.0.keys().map(String::as_str).filter(|it| it.starts_with("cluster_"));
    let documented = page.split('`').filter(|it| it.starts_with("cluster_"));
    assert_eq!(served.collect::<BTreeSet<_>>(), documented.collect());
    assert_eq!((metrics.count("cluster_active"), a.metrics().count("cluster_active")), (0, 1));
}

#[test]
fn nodes_that_are_asked_at_once_create_one_session_and_one_event() {
    let redis = Redis::start();
    let nodes = three_nodes(&redis);
    let apis = nodes.each_ref().map(|node| node.api.clone());
    let events = apis.each_ref().map(Api::events);
    let ids = Vec::from_iter((0..30).map(|round| format!("s{round:02}")));
    for id in &ids {
        let mut replies = at_once(6, |n| apis[n % 3].put(&format!("/v1/sessions/{id}"), json!({})));
        replies.sort_by_key(|reply| reply.status);
        let owner = replies.pop().unwrap().expect(201)["node"].clone();
        assert!(replies.iter().all(|reply| reply.expect(200)["node"] == owner));
    }
    assert_eq!(apis[0].metrics().count("sessions") + apis[1].metrics().count("sessions"), 30);
    assert!(redis.keys("claim:*").is_empty());

    // Each node's events are in order, so no creation can come behind the last of these.
    ids.iter().for_each(|id| drop(apis[2].delete(&format!("/v1/sessions/{id}")).expect(204)));
    for stream in events {
        let mut seen: Vec<_> =
            stream.take(60).map(|it| format!("{} {}", it["type"], it["session"])).collect();
        seen.sort();
        let each = |kind| ids.iter().map(move |id| format!("\"session_{kind}\" \"{id}\""));
        assert_eq!(seen, Vec::from_iter(each("created").chain(each("ended"))));
    }
}

#[test]
fn a_burst_of_sessions_spreads_and_the_least_loaded_node_gets_the_next() {
    let redis = Redis::start();
    let [a, b] = ["a", "b"].map(|name| start(&redis, name, &["--lease-ms", "3000"]));
    let api = &a.api;
    let owners = at_once(40, |n| create(api, &format!("s{n}")));
    let on_a = owners.iter().filter(|owner| *owner == "a").count();
    assert!((12..=28).contains(&on_a), "{owners:?}");

    let crowded = format!("s{}", owners.iter().position(|owner| owner == "b").unwrap());
    let _crowd = Vec::from_iter((0..90).map(|n| b.join(&crowded, &format!("p{n}"), json!({}))));
    wait_until("the load is published", || slot(&b, "b")["load"].as_u64() >= Some(90));
    assert!((0..5).all(|n| create(&b, &format!("next{n}")) == "a"));
}

#[test]
fn a_node_that_is_draining_full_or_dead_gets_no_new_session() {
    let redis = Redis::start();
    // So long that none of it is published, and each node has to refuse for itself.
    let flags = ["--lease-ms", "600000", "--max-sessions", "2"];
    let [a, b, mut c] = ["a", "b", "c"].map(|name| start(&redis, name, &flags));
    kill(&mut c);
    assert_eq!(create(&a, "first"), "a");
    a.put("/v1/drain", json!({})).expect(200);
    assert_eq!([create(&a, "second"), create(&a, "third")], ["b", "b"]);
    for api in [&a, &b] {
        let refused = api.put("/v1/sessions/fourth", json!({}));
        refused.problem(503, "");
        assert!(refused.headers.contains_key("retry-after"));
    }
    assert!(redis.keys("claim:*").is_empty());
    b.put("/v1/sessions/first", json!({})).expect(200);
    a.delete("/v1/drain").expect(200);
    assert_eq!(create(&b, "fourth"), "a");
}

#[test]
fn a_list_covers_every_slot_or_fails() {
    let redis = Redis::start();
    let [a, mut b] = ["a", "b"].map(|name| start(&redis, name, &["--lease-ms", "3000"]));
    let ids = Vec::from_iter((0..21).map(|n| format!("s{n:02}")));
    let owners = Vec::from_iter(ids.iter().map(|id| create(&a, id)));
    for limit in [1, 7, 20, 21, 100] {
        let (mut listed, mut query) = (Vec::<Value>::new(), Some(String::new()));
        while let Some(cursor) = query {
            let page = b.get(&format!("/v1/sessions?limit={limit}{cursor}")).expect(200);
            let items = page["items"].as_array().unwrap();
            assert_eq!(items.len(), limit.min(ids.len() - listed.len()));
            listed.extend(items.iter().cloned());
            query = page["next"].as_str().map(|next| format!("&cursor={next}"));
        }
        assert_eq!(Vec::from_iter(listed.iter().map(|it| it["id"].as_str().unwrap())), ids);
        assert_eq!(Vec::from_iter(listed.iter().map(|it| it["node"].as_str().unwrap())), owners);
    }

    kill(&mut b);
    a.get("/v1/sessions").problem(503, "");
    a.wait_for_metric("cluster_slots_unheld", 1);
    let orphan = &ids[owners.iter().position(|owner| owner == "b").unwrap()];
    for path in ["/v1/sessions".to_owned(), format!("/v1/sessions/{orphan}")] {
        let refused = a.get(&path);
        assert!(refused.problem(503, "").contains("no node holds the slot b"));
        assert!(refused.headers.contains_key("retry-after"));
    }
}

#[test]
fn a_reader_is_told_of_events_that_redis_has_lost() {
    let redis = Redis::start();
    let [a, b] = ["a", "b"].map(|name| start(&redis, name, &["--lease-ms", "2000"]));
    let mut events = b.events();
    let [talker, _listener] = a.group("crew");
    events.by_ref().find(|event| event["participant"] == "p1").unwrap();

    // As if the stream had been trimmed before this reader got to them.
    redis.ask::<()>(&["INCRBY", "talkburst:event_total", "7"]);
    talker.take_floor();
    assert_eq!(events.wait_for("missed")["count"], 7);
    events.wait_for("granted");

    redis.ask::<()>(&["FLUSHALL"]);
    wait_for_status(&b, "/v1/sessions/crew", 200);
    talker.release(None);
    assert_eq!(events.wait_for("missed")["count"], 0);
    events.wait_for("idle");
}

#[test]
fn calls_between_nodes_pass_mutual_tls_and_the_token() {
    let (redis, authority) = (Redis::start(), Authority::new());
    let (ca, caller) = (authority.ca(), authority.issue("caller"));
    let [a, b] = ["a", "b"].map(|name| {
        let own = authority.issue(name);
        let mut command = node(&redis.url(), name, &LONG_LEASE);
        command.args(["--admin-tls-cert", &own.cert, "--admin-tls-key", &own.key]);
        Relay::spawn(command.args([
            "--admin-tls-client-ca",
            &ca,
            "--peer-ca",
            &ca,
            "--admin-token",
            "t",
        ]))
    });
    let [a, b] = [&a, &b].map(|relay| relay.over_tls(&authority, Some(&caller)));
    assert_eq!(create(&a.with_token("t"), "crew"), "a");
    b.get("/v1/sessions/crew").problem(401, "Authorization");
    assert_eq!(b.with_token("t").get("/v1/sessions/crew").expect(200)["node"], "a");
}

#[test]
fn ctl_sees_the_whole_cluster_from_a_standby() {
    let redis = Redis::start();
    let [a, _b, standby] = three_nodes(&redis);
    let _call = super::running_call(&a);
    let ctl = |words: &[&str]| {
        let server = ["ctl", "--server", &standby.address.to_string()];
        let output = run(env!("CARGO_BIN_EXE_talkburst"), &[&server, words].concat(), b"");
        Vec::from_iter(String::from_utf8(output).unwrap().split_whitespace()).join(" ")
    };
    wait_until("the session is counted", || slot(&a, "a")["sessions"] == 1);
    wait_until("s stands by", || a.get("/v1/cluster").expect(200)["standbys"] == json!(["s"]));
    for (words, text) in [
        (&["cluster"][..], "LEASE a a 1 1 "),
        (&["cluster"], "standbys: s"),
        (&["list"], "crew poc 2 taken p0 0 0 on a"),
        (&["show", "crew"], "granted p0"),
        (
            &["top", "--interval", "50ms"],
            "no workers nothing has been dropped SESSION TALKING crew p0",
        ),
    ] {
        let output = ctl(words);
        assert!(output.contains(text), "{words:?}: {output}");
    }
}
