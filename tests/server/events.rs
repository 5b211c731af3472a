//! The event stream.

use serde_json::{Value, json};
use talkburst::wire::poc::subtype;

use crate::support::Relay;

crate::on_each_backend!(
    every_reader_gets_the_story_of_a_session,
    inactivity_ends_only_a_session_that_asks_for_it,
);

fn summary(event: &Value) -> String {
    let words = ["type", "participant", "cause"].iter().filter_map(|key| event[key].as_str());
    words.collect::<Vec<_>>().join(" ")
}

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
        "granted p0",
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
