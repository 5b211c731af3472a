//! A bad request gets a problem document that names the field, and changes nothing.

use serde_json::{Value, json};

use crate::support::{Handset, Relay, timeless};

const SESSION: &str = "/v1/sessions/crew";

/// Runs `requests` against a session with a talker, which must come through unchanged.
fn changing_nothing(requests: impl FnOnce(&Relay)) {
    let relay = Relay::start("auto");
    let [talker, _listener] = relay.group("crew");
    talker.take_floor();
    let paths = ["", "/crew/participants", "/crew/floors/speech"];
    let state =
        || paths.map(|path| timeless(relay.get(&format!("/v1/sessions{path}")).expect(200)));
    let before = state();
    requests(&relay);
    assert_eq!(state(), before);
}

fn bad_sessions() -> Vec<(&'static str, Value)> {
    vec![
        ("colour", json!({"colour": "red"})),
        ("protocol", json!({"protocol": "tetra"})),
        ("protocol", json!({"protocol": 1})),
        ("protocol", json!({"protocol": null})),
        ("moderator", json!({"moderator": ""})),
        ("moderator", json!({"moderator": 7})),
        ("timers", json!({"timers": [4000]})),
        ("timers.t5_ms", json!({"timers": {"t5_ms": 100}})),
        ("timers.t1_ms", json!({"timers": {"t1_ms": 0}})),
        ("timers.t2_ms", json!({"timers": {"t2_ms": 9}})),
        ("timers.t3_ms", json!({"timers": {"t3_ms": -1}})),
        ("timers.t4_ms", json!({"timers": {"t4_ms": 1.5}})),
        ("timers.t7_ms", json!({"timers": {"t7_ms": "1000"}})),
        ("timers.t8_ms", json!({"timers": {"t8_ms": 1u64 << 32}})),
        ("queue.updates", json!({"queue": {"updates": true}})),
        ("queue.timestamp_window_ms", json!({"queue": {"timestamp_window_ms": u32::MAX}})),
        ("moderation.repeat_ms", json!({"moderation": {"repeat_ms": 0}})),
        ("end_on_inactivity", json!({"end_on_inactivity": true, "timers": {"t4_ms": 0}})),
        ("floors.speech", json!({"floors": {"video": ["camera"]}})),
        ("floors.video", json!({"floors": {"speech": ["audio"], "video": []}})),
        ("floors.video", json!({"floors": {"speech": ["audio"], "video": ["audio"]}})),
        ("", json!([])),
        ("", json!(null)),
    ]
}

#[test]
fn a_bad_session_is_refused() {
    changing_nothing(|relay| {
        for (field, body) in bad_sessions() {
            relay.put(SESSION, body.clone()).problem(422, field);
            relay.put("/v1/sessions/new", body).problem(422, field);
        }
        let other_floors = json!({"floors": {"speech": ["audio", "camera"]}});
        relay.put(SESSION, other_floors).problem(409, "floors");
    });
}

#[test]
fn a_bad_participant_is_refused() {
    changing_nothing(|relay| {
        let handset = Handset::bind(relay.ip);
        let (ip, own) = (relay.ip, handset.media.local_addr().unwrap());
        for (field, settings) in [
            ("uri", json!({"uri": ""})),
            ("uri", json!({"uri": null})),
            ("name", json!({"name": "two\nlines"})),
            ("rtp", json!({"rtp": null})),
            ("rtp", json!({"rtp": ip})),
            ("rtp", json!({"rtp": format!("{ip}:0")})),
            ("rtp", json!({"rtp": format!("{ip}:65536")})),
            ("floor", json!({"floor": format!("{ip}:20001")})),
            ("ssrc", json!({"ssrc": -1})),
            ("source", json!({"source": "127.0.0.1/33"})),
            ("max_priority", json!({"max_priority": 4})),
            ("queuing", json!({"queuing": "yes"})),
            ("queueing", json!({"queueing": true})),
            ("nat", json!({"nat": false})),
            ("implicit_request", json!({"implicit_request": true, "floor": null})),
            ("streams.camera", json!({"streams": {"camera": own}})),
            ("floors.video", json!({"floors": {"video": own}})),
        ] {
            for id in ["p0", "new"] {
                let path = format!("{SESSION}/participants/{id}");
                relay.put(&path, handset.document(id, settings.clone())).problem(422, field);
            }
        }
        relay.put(&format!("{SESSION}/participants/p0"), json!({"rtp": own})).problem(422, "uri");
        let document = handset.document("a", json!({}));
        relay.put("/v1/sessions/none/participants/a", document).problem(404, "");
    });
}

#[test]
fn a_value_of_the_wrong_form_is_told_the_right_one() {
    changing_nothing(|relay| {
        for (field, value, form) in [
            ("rtp", json!("localhost:5004"), "an IP address and a port"),
            ("floor", json!(5005), "an IP address and a port"),
            ("source", json!("127.0.0.1"), "such as 127.0.0.1/32"),
            ("ssrc", json!("0x11223344"), "a whole number"),
            ("max_priority", json!(-1), "a whole number"),
        ] {
            let reply = relay.put(&format!("{SESSION}/participants/p0"), json!({field: value}));
            let detail = reply.problem(422, field);
            assert!(detail.contains(form), "{detail}");
        }
    });
}

#[test]
fn a_bad_floor_call_is_refused() {
    changing_nothing(|relay| {
        for (call, body, status, field) in [
            ("speech/grant", json!({}), 422, "participant"),
            ("speech/grant", json!({"participant": "nobody"}), 404, "participant"),
            (
                "speech/grant",
                json!({"participant": "p1", "max_duration_ms": 1}),
                422,
                "max_duration_ms",
            ),
            ("video/grant", json!({"participant": "p1"}), 404, ""),
            ("speech/revoke", json!({"talker": "p0"}), 422, "talker"),
            ("speech/revoke", json!({"participant": "nobody"}), 404, "participant"),
            ("speech/queue/p1/approve", json!({"priority": 4}), 422, "priority"),
            ("speech/queue/p1/approve", json!({}), 409, ""),
        ] {
            relay.post(&format!("{SESSION}/floors/{call}"), body).problem(status, field);
        }
    });
}

#[test]
fn a_body_that_is_not_json_is_refused() {
    changing_nothing(|relay| {
        let put = |body| relay.send("PUT", SESSION, &[("content-type", "application/json")], body);
        let nested = format!(r#"{{"id": {}"#, "[".repeat(50_000));
        for (body, cause) in [
            (&b"{\"timers\": {\n\"t1_ms\": 100,}}"[..], "line 2"),
            (b"", "the body is empty"),
            (b"{} {}", "trailing characters"),
            (b"{'moderator': 'x'}", "not valid JSON"),
            (b"{\"colour\": \"red\"", "not valid JSON"),
            (nested.as_bytes(), "not valid JSON"),
            (b"{\"moderator\": \"Zo\xeb\"}", "not UTF-8"),
            (b"{\0}\0", "not UTF-8"),
        ] {
            let detail = put(body).problem(400, "");
            assert!(detail.contains(cause), "{detail}");
        }
        put(br#"{"moderator": "a", "moderator": "b"}"#).problem(422, "moderator");
        put(br#"{"timers": {"t1_ms": 1e999}}"#).problem(422, "timers.t1_ms");
    });
}

#[test]
fn a_bad_path_or_query_is_refused() {
    changing_nothing(|relay| {
        for id in ["", "%ff", "a%00b", "100%", "a%2", "a%zz"] {
            relay.put(&format!("/v1/sessions/{id}"), json!({})).problem(422, "session");
            relay.delete(&format!("{SESSION}/participants/{id}")).problem(422, "participant");
        }
        for query in ["limit=0", "limit=1001", "limit=ten", "cursor=crew", "offset=1"] {
            let field = query.split_once('=').unwrap().0;
            relay.get(&format!("/v1/sessions?{query}")).problem(422, field);
            relay.get(&format!("{SESSION}/participants?{query}")).problem(422, field);
        }
        for path in ["/v1", "/console/", "/v2/sessions", "/v1/sessions/crew/floors/speech/take"] {
            relay.get(path).problem(404, "");
        }
    });
}

#[test]
fn a_wrong_method_is_told_the_right_ones() {
    changing_nothing(|relay| {
        for (method, path, allowed) in [
            ("POST", SESSION, "GET, HEAD, PUT, DELETE"),
            ("DELETE", "/v1/sessions", "GET, HEAD"),
            ("GET", "/v1/sessions/crew/floors/speech/revoke", "POST"),
        ] {
            let reply = relay.send(method, path, &[], b"");
            reply.problem(405, "");
            assert_eq!(reply.headers["allow"], allowed);
        }
    });
}
