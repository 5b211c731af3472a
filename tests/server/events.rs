//! The event stream.

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::support::{Relay, story, summary};

crate::on_each_backend!(
    every_reader_gets_the_story_of_a_session,
    inactivity_ends_only_a_session_that_asks_for_it,
);

fn every_reader_gets_the_story_of_a_session(io: &str) {
    let relay = Relay::start(io);
    let readers = [relay.events(), relay.events()];
    drop(relay.events());

    let [first, second] = relay.group("crew");
    first.take_floor();
    second.request(1);
    second.wait_for(subtype::QUEUE_STATUS);
    first.release(None);
    second.wait_for(subtype::GRANTED);
    second.release(None);
    second.wait_for(subtype::IDLE);
    relay.delete("/v1/sessions/crew/participants/p0").expect(204);
    relay.delete("/v1/sessions/crew").expect(204);

    let expected = [
        "session_created",
        "joined p0",
        "joined p1",
        "requested p0",
        "granted p0",
        "requested p1",
        "queued p1",
        "burst_ended p0 released",
        "granted p1",
        "burst_ended p1 released",
        "idle",
        "left p0 deleted",
        "session_ended deleted",
    ];
    for reader in readers {
        let events: Vec<_> = reader.take(expected.len()).collect();
        assert_eq!(events.iter().map(summary).collect::<Vec<_>>(), expected);
        for event in &events {
            assert!(event["session"] == "crew" && event.get("participant").is_some(), "{event}");
            humantime::parse_rfc3339(event["time"].as_str().unwrap()).unwrap();
        }
    }
}

fn inactivity_ends_only_a_session_that_asks_for_it(io: &str) {
    let relay = Relay::with_flags(io, &["--max-sessions", "1"]);
    let mut events = relay.events();
    let [mut talker, mut listener] = relay.group("crew");

    relay.put("/v1/sessions/crew", json!({"timers": {"t4_ms": 10}})).expect(200);
    events.wait_for("inactive");
    assert_eq!(relay.get("/v1/sessions/crew").expect(200)["participants"], 2);

    let ending = json!({"timers": {"t4_ms": 10}, "end_on_inactivity": true});
    relay.put("/v1/sessions/crew", ending).expect(200);
    assert_eq!(events.wait_for("session_ended")["cause"], "inactivity");
    relay.get("/v1/sessions/crew").problem(404, "");
    assert_eq!(relay.get("/v1/sessions").expect(200)["items"], json!([]));

    // Its place under the limit, its id and its members' addresses are all free again.
    relay.create_session("other", json!({}));
    relay.delete("/v1/sessions/other").expect(204);
    let [] = relay.group("crew");
    talker.join(&relay, "crew", "p0", json!({}));
    listener.join(&relay, "crew", "p1", json!({}));
    talker.take_floor();
    let spoken = talker.talk(1);
    assert_eq!(listener.hear(), spoken);
}

#[test]
fn a_filter_keeps_one_session_whatever_its_id_holds() {
    let relay = Relay::start("auto");
    let (id, encoded) = ("a+b&\"\\n\u{2028}data: é", "a%2Bb%26%22%5Cn%E2%80%A8data%3A%20%C3%A9");
    let events = relay.follow(&format!("session={encoded}"), "");
    for session in ["a", encoded, "crew"] {
        relay.create_session(session, json!({}));
        relay.delete(&format!("/v1/sessions/{session}")).expect(204);
    }
    relay.create_session(encoded, json!({}));
    let events: Vec<_> = events.take(3).collect();
    assert_eq!(story(&events), "session_created; session_ended deleted; session_created");
    assert!(events.iter().all(|event| event["session"] == id), "{events:?}");
}

#[test]
fn bad_parameters_and_ids_are_refused() {
    let relay = Relay::start("auto");
    for (query, field, cause) in [
        ("sesion=crew", "sesion", "expected `session`"),
        ("session=", "session", "empty"),
        ("session=a%0Adata:%20x", "session", "control characters"),
        ("session=a&session=b", "session", "only once"),
    ] {
        let detail = relay.get(&format!("/v1/events?{query}")).problem(422, field);
        assert!(detail.contains(cause), "{detail}");
    }
    for id in ["7", "e_", "e_1", "e_1-2_1-3", "e_1-2-3-4", "e_1-+2", "e_1-fffffffffffffffff", "e 1"]
    {
        relay
            .send("GET", "/v1/events", &[("last-event-id", id)], b"")
            .problem(422, "Last-Event-ID");
    }
}
