//! Each session's last events.

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::event_resumption::UNLIMITED;
use crate::support::{Relay, story};

#[test]
fn it_has_what_the_stream_has_as_soon_as_anyone_is_told() {
    let relay = Relay::start("auto");
    let events = relay.follow("session=crew", "");
    let [talker, listener] = relay.group("crew");
    let _others = relay.group::<2>("other");
    for round in 0..10 {
        talker.request(round % 3 + 1);
        talker.wait_for(subtype::GRANTED);
        assert_eq!(
            story(&relay.history("crew")[3 + 4 * usize::from(round)..]),
            "requested p0; granted p0"
        );
        assert_eq!(talker.talk(round), listener.hear());
        talker.release(None);
        talker.wait_for(subtype::IDLE);
    }
    relay.delete("/v1/sessions/crew/participants/p1").expect(204);
    assert_eq!(relay.history("crew"), Vec::from_iter(events.take(44)));
}

#[test]
fn it_ends_with_its_session() {
    let relay = Relay::start("auto");
    let _members = relay.group::<2>("crew");
    relay.get("/v1/sessions/crew/history?limit=1").problem(422, "limit");
    relay.delete("/v1/sessions/crew").expect(204);
    relay.get("/v1/sessions/crew/history").problem(404, "");
    relay.create_session("crew", json!({}));
    assert_eq!(story(&relay.history("crew")), "session_created");
}

#[test]
fn its_length_is_a_setting() {
    for (length, expected) in [("2", "joined p1; joined p2"), ("0", "")] {
        let relay = Relay::with_flags("auto", &["--history-events", length]);
        let _members = relay.group::<3>("crew");
        assert_eq!(story(&relay.history("crew")), expected);
    }
}

#[test]
fn a_handset_that_keeps_asking_pushes_nothing_else_out() {
    let relay = Relay::with_flags("auto", &UNLIMITED);
    let [talker] = relay.group("crew");
    let [polite, rude] = ["polite", "rude"].map(|id| relay.join("crew", id, json!({})));
    talker.take_floor();
    polite.pester(1);
    let before = relay.history("crew");
    rude.pester(1000);
    let after = relay.history("crew");
    assert_eq!(after[..before.len()], before);
    let denials = after[before.len()..].iter().filter(|event| event["type"] == "denied");
    assert_eq!(denials.count(), 8);
}
