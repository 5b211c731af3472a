//! A step of the wall clock, faked by libfaketime, moves no timer.

use std::time::{Duration, SystemTime};

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::support::{Relay, wait_until};

crate::on_each_backend!(an_hour_forward_and_back_leaves_the_timers_alone);

fn an_hour_forward_and_back_leaves_the_timers_alone(io: &str) {
    let folder = tempfile::tempdir().unwrap();
    let (offset_file, draft) = (folder.path().join("offset"), folder.path().join("draft"));
    let set_offset = |seconds: i64| {
        std::fs::write(&draft, format!("{seconds:+}\n")).unwrap();
        std::fs::rename(&draft, &offset_file).unwrap();
    };
    set_offset(0);
    let relay = Relay::spawn(
        Relay::command(io)
            .args(["--workers", "1"])
            .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
            .env("FAKETIME_TIMESTAMP_FILE", &offset_file)
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
    );
    // Events bear the wall clock, which shows when the worker has met the step.
    let step_to = |seconds: i64| {
        set_offset(seconds);
        wait_until("events show the step", || {
            let mut events = relay.events();
            relay.create_session("probe", json!({}));
            relay.delete("/v1/sessions/probe").expect(204);
            let time = humantime::parse_rfc3339(events.next().unwrap()["time"].as_str().unwrap());
            let two_hours_ago = SystemTime::now() - Duration::from_secs(7200);
            let offset =
                time.unwrap().duration_since(two_hours_ago).unwrap().as_secs() as i64 - 7200;
            offset.abs_diff(seconds) < 60
        });
    };

    let ten_minutes = json!({"timers": {"t1_ms": 600_000, "t2_ms": 600_000}});
    relay.create_session("crew", ten_minutes);
    let [talker, listener] = ["a", "b"].map(|id| relay.join("crew", id, json!({})));
    talker.take_floor();
    listener.wait_for(subtype::TAKEN);
    assert_eq!(talker.talk(1), listener.hear());

    step_to(3600);
    assert_eq!(relay.floor("crew")["state"], "taken");
    assert_eq!(talker.talk(2), listener.hear());

    // On the wall clock, the last packet now lies two hours ahead.
    step_to(-3600);
    relay.put("/v1/sessions/crew", json!({"timers": {"t1_ms": 100}})).expect(200);
    listener.wait_for(subtype::IDLE);
}
