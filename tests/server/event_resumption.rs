//! A reader that comes back, or falls behind, gets each event once or is told that it has not.

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::handover::meanwhile;
use crate::site::{Site, crash};
use crate::support::{Relay, patient_session, story};

/// So that a handset can raise events as fast as it likes, and a reader take its time.
pub const UNLIMITED: [&str; 4] = ["--floor-burst", "1000000", "--admin-timeout-ms", "60000"];

#[test]
fn every_id_resumes_just_behind_its_event() {
    let relay = Relay::start("auto");
    let mut events = relay.events();
    let mut ids = vec![events.bare_id()];
    let [talker, _listener] = relay.group("crew");
    talker.take_floor();
    let mut all = Vec::new();
    for _ in 0..5 {
        all.push(events.next().unwrap());
        ids.push(events.last_id.clone());
    }
    talker.release(None);
    all.extend(events.take(2));
    for (had, id) in ids.iter().enumerate() {
        assert_eq!(Vec::from_iter(relay.follow("", id).take(all.len() - had)), all[had..]);
    }
}

#[test]
fn an_id_from_before_a_restart_gives_missed_and_what_has_happened_since() {
    let site = Site::new();
    let relay = site.start("mmsg", &[]);
    let mut events = relay.events();
    let [talker, listener] = relay.group("crew");
    relay.post("/v1/sessions/crew/floors/speech/grant", json!({"participant": "p0"})).expect(200);
    events.wait_for("granted");
    crash(relay);

    let relay = site.start("mmsg", &[]);
    assert_eq!(talker.talk(1), listener.hear());
    talker.release(None);
    let mut events = relay.follow("", &events.last_id);
    assert_eq!(events.next().unwrap()["count"], 0);
    let record = events.next().unwrap();
    assert_eq!((&record["type"], &record["packets"]), (&json!("burst_ended"), &json!(1)));
    assert!((1..60_000).contains(&record["duration_ms"].as_u64().unwrap()), "{record}");
    assert_eq!(relay.follow("", &events.last_id).tell(1), "idle");
}

#[test]
fn in_a_flood_a_slow_reader_is_told_its_loss_and_a_quiet_one_loses_nothing() {
    const FLOOD: usize = 30_000;
    let relay = Relay::with_flags("auto", &UNLIMITED);
    // Long ids fill the slow reader's socket sooner.
    let name = "n".repeat(230);
    relay.create_session(&name, patient_session());
    let lonely = relay.join(&name, &name, json!({}));
    let (slow, mut quiet) = (relay.events(), relay.follow("session=quiet", ""));
    let early_id = quiet.bare_id();
    lonely.pester(FLOOD);
    relay.create_session("last", json!({}));

    let (mut denials, mut requests, mut missed) = (0, 0, 0);
    for event in slow.take_while(|event| event["session"] != "last") {
        denials += usize::from(event["type"] == "denied");
        requests += usize::from(event["type"] == "requested");
        missed += event["count"].as_u64().unwrap_or(0) as usize;
    }
    assert!(missed > 0 && requests > 0);
    // A stall of this test can make a retransmission a request, which may be among those missed.
    assert!((FLOOD..FLOOD + 10).contains(&(denials + missed)), "{denials} and {missed}");

    relay.create_session("quiet", json!({}));
    assert_eq!(quiet.tell(1), "session_created");
    assert_eq!(relay.follow("session=quiet", &quiet.id_before).tell(1), "session_created");
    assert_eq!(relay.follow("session=quiet", &early_id).tell(2), "missed; session_created");
}

#[test]
fn a_hand_over_keeps_the_stream_the_histories_and_the_record_of_a_burst() {
    let site = Site::without_store();
    let old = site.start("auto", &[&UNLIMITED[..], &["--history-events", "4096"]].concat());
    let [talker, listener] = old.group("crew");
    let [tapper, _other] = old.group("busy");
    talker.take_floor();
    assert_eq!(talker.talk(1), listener.hear());
    let (before, mut events) = (old.history("crew"), old.follow("session=busy", ""));

    let tap = |_, _| {
        tapper.take_floor();
        tapper.release(None);
        tapper.wait_for(subtype::IDLE);
    };
    let new = meanwhile(1, tap, || site.start("auto", &["--history-events", "4096"]));
    let mut seen = Vec::from_iter(events.by_ref());
    let history = new.history("busy");
    new.delete("/v1/sessions/busy").expect(204);
    let resumed = new.follow("session=busy", &events.last_id);
    seen.extend(resumed.take_while(|event| event["type"] != "session_ended"));
    for tap in seen.chunks(4) {
        assert_eq!(story(tap), "requested p0; granted p0; burst_ended p0 released; idle");
    }
    let kept = history.len().min(seen.len());
    assert_eq!(history.len(), (3 + seen.len()).min(4096));
    assert_eq!(history[history.len() - kept..], seen[seen.len() - kept..]);

    assert_eq!(new.history("crew"), before);
    assert_eq!(talker.talk(2), listener.hear());
    talker.release(None);
    listener.wait_for(subtype::IDLE);
    assert_eq!(new.history("crew")[before.len()]["packets"], 2);
}
