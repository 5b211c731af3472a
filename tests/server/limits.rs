//! Each limit holds at its value, and says which setting it is.

use std::time::Instant;

use serde_json::json;
use talkburst::wire::poc::Message;

use crate::support::{Handset, Relay, wait_until};

crate::on_each_backend!(
    a_datagram_may_be_as_large_as_the_limit,
    media_beyond_the_rate_is_dropped,
    floor_messages_beyond_the_rate_are_dropped,
);

#[test]
fn a_body_may_be_as_large_as_the_limit() {
    let relay = Relay::with_flags("auto", &["--max-body-bytes", "200"]);
    let put = |len: usize| {
        let body = format!("{:len$}", "{}");
        let headers = [("content-type", "application/json"), ("connection", "close")];
        relay.send("PUT", "/v1/sessions/crew", &headers, body.as_bytes())
    };
    assert!(put(201).problem(413, "").contains("max-body-bytes is 200"));
    put(200).expect(201);
}

#[test]
fn texts_and_ids_are_limited_in_bytes() {
    let relay = Relay::with_flags("auto", &["--max-text-bytes", "30", "--max-id-bytes", "8"]);
    let detail = relay.put("/v1/sessions/123456789", json!({})).problem(422, "session");
    assert!(detail.contains("max-id-bytes is 8"), "{detail}");
    relay.create_session("12345678", json!({}));

    let (path, handset) = ("/v1/sessions/12345678/participants/a", Handset::bind(relay.ip));
    let longest = "é".repeat(15);
    for field in ["uri", "name"] {
        let document = handset.document("a", json!({field: format!("{longest}e")}));
        assert!(relay.put(path, document).problem(422, field).contains("max-text-bytes is 30"));
    }
    relay.put(path, handset.document("a", json!({"uri": longest, "name": longest}))).expect(201);
}

#[test]
fn a_full_node_takes_updates_but_no_new_session() {
    let relay = Relay::with_flags("auto", &["--max-sessions", "2"]);
    relay.create_session("a", json!({}));
    relay.create_session("b", json!({}));

    let refused = relay.put("/v1/sessions/c", json!({}));
    assert!(refused.problem(503, "").contains("max-sessions is 2"));
    assert!(refused.headers.contains_key("retry-after"));
    relay.put("/v1/sessions/a", json!({})).expect(200);

    relay.delete("/v1/sessions/b").expect(204);
    relay.create_session("c", json!({}));
}

#[test]
fn a_node_full_of_participants_takes_updates_but_nobody_new() {
    let relay = Relay::with_flags("auto", &["--max-node-participants", "3"]);
    let ([mut first, _second], [_third]) = (relay.group("a"), relay.group("b"));
    let fourth = Handset::bind(relay.ip);
    let join = || relay.put("/v1/sessions/b/participants/p1", fourth.document("p1", json!({})));

    assert!(join().problem(503, "").contains("max-node-participants is 3"));
    relay.put("/v1/sessions/c", json!({})).expect(503);
    first.join(&relay, "a", "p0", json!({"name": "First"}));

    relay.delete("/v1/sessions/a").expect(204);
    join().expect(201);
}

#[test]
fn a_worker_at_its_packet_rate_takes_joins_but_no_new_session() {
    let relay = Relay::with_flags("auto", &["--workers", "1", "--max-worker-packet-rate", "1"]);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    let create = || relay.put("/v1/sessions/new", json!({}));

    wait_until("the rate has been measured", || {
        assert_eq!(talker.talk(1), listener.hear());
        relay.delete("/v1/sessions/new");
        create().text.contains("max-worker-packet-rate")
    });
    relay.join("crew", "late", json!({}));
    relay.delete("/v1/sessions/crew").expect(204);
    wait_until("the rate has lapsed", || create().status == 201);
}

#[test]
fn a_full_session_takes_updates_but_no_new_participant() {
    let relay = Relay::with_flags("auto", &["--max-participants", "2"]);
    let [mut first, _second] = relay.group("crew");
    let third = Handset::bind(relay.ip);
    let join = || relay.put("/v1/sessions/crew/participants/p2", third.document("p2", json!({})));

    assert!(join().problem(409, "").contains("max-participants is 2"));
    first.join(&relay, "crew", "p0", json!({"name": "First"}));

    relay.delete("/v1/sessions/crew/participants/p1").expect(204);
    join().expect(201);
}

fn a_datagram_may_be_as_large_as_the_limit(io: &str) {
    for limit in [301, 65_507] {
        let relay = Relay::with_flags(io, &["--max-datagram-bytes", &limit.to_string()]);
        let [talker, listener] = relay.group("crew");
        talker.take_floor();
        let mut packet = talker.talk(1).0;
        listener.hear();

        let too_large = [limit + 1, 65_507].into_iter().filter(|&len| len > limit && len <= 65_507);
        for len in too_large.clone().chain([limit]) {
            packet.resize_with(len, || fastrand::u8(..));
            talker.send_to_media_port(&packet);
        }
        assert_eq!(listener.hear().0, packet);
        let dropped = relay.metrics().count(r#"packets_dropped_total{reason="too_large"}"#);
        assert_eq!(dropped, too_large.count() as u64);
    }
}

/// Sends 100 datagrams against a limit of 20 at once and one a second.
fn assert_limited(relay: &Relay, passed: &str, reason: &str, send: impl Fn(u16)) {
    let (dropped, started) =
        (format!(r#"packets_dropped_total{{reason="{reason}"}}"#), Instant::now());
    (0..100).for_each(send);
    wait_until("each has passed or been dropped", || {
        let metrics = relay.metrics();
        metrics.count(passed) + metrics.count(&dropped) == 100
    });
    let passed = relay.metrics().count(passed);
    assert!((20..=20 + started.elapsed().as_secs()).contains(&passed), "{passed} passed");
}

fn media_beyond_the_rate_is_dropped(io: &str) {
    let relay = Relay::with_flags(io, &["--media-rate", "1", "--media-burst", "20"]);
    let [flooder, other] = relay.group("crew");
    flooder.take_floor();
    assert_limited(&relay, "packets_forwarded_total", "media_rate", |n| drop(flooder.talk(n)));

    flooder.release(None);
    other.take_floor();
    let spoken = other.talk(1);
    assert_eq!(flooder.hear(), spoken, "the limit is each sender's own");
}

fn floor_messages_beyond_the_rate_are_dropped(io: &str) {
    let relay = Relay::with_flags(io, &["--floor-rate", "1", "--floor-burst", "20"]);
    let [flooder, other] = relay.group("crew");
    let passed = r#"packets_consumed_total{kind="floor"}"#;
    assert_limited(&relay, passed, "floor_rate", |_| flooder.send(Message::QueueStatusRequest));
    other.take_floor();
}
