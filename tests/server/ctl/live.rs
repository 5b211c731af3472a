//! The commands that go on: `watch`, `top` and `drain --wait`.

use std::io::{BufRead, BufReader};
use std::net::Shutdown;
use std::process::Stdio;

use serde_json::{Value, json};

use super::{Ending, ctl, row};
use crate::support::{Api, Door, Process, Relay, wait_until};

fn start(api: &Api, line: &str) -> Process {
    Process::spawn(ctl(api, line).stdout(Stdio::piped()))
}

fn output_of(process: &mut Process) -> impl Iterator<Item = Value> + use<> {
    let lines = BufReader::new(process.child.stdout.take().unwrap()).lines();
    lines.map(|line| line.unwrap().parse().unwrap())
}

#[test]
fn watch_filters_counts_and_times_out() {
    let relay = Relay::start("auto");
    let mut watch = start(&relay, "watch crew p1 --type granted,burst_ended --count 2");
    watch.wait_for_line("watching");
    for session in ["other", "crew"] {
        for handset in relay.group::<2>(session) {
            handset.take_floor();
            handset.release(None);
            wait_until("the floor is free", || relay.floor(session)["state"] == "idle");
        }
    }
    let text = watch.prints();
    assert_eq!(row(&text, "granted")[1..4], ["crew", "granted", "p1"]);
    assert!(row(&text, "burst_ended")[4].contains("cause released"), "{text}");
    ctl(&relay, "watch none --count 1 --timeout 50ms").fails(4, "0 of 1 events");
}

#[test]
fn watch_goes_on_where_its_stream_was_cut() {
    let relay = Relay::start("auto");
    let door = Door::before(&relay);
    let line = "watch --json --type session_created --count 3 --timeout 30s";
    let mut watch = start(&Api::new(door.address()), line);
    let mut sessions = output_of(&mut watch).map(|event| event["session"].clone());
    let connection = door.let_through();
    watch.wait_for_line("watching");
    relay.create_session("before", json!({}));
    assert_eq!(sessions.next().unwrap(), "before");

    connection.shutdown(Shutdown::Both).unwrap();
    watch.wait_for_line("trying again");
    relay.create_session("meanwhile", json!({}));
    let _connection = door.let_through();
    assert_eq!(sessions.next().unwrap(), "meanwhile");
    relay.create_session("after", json!({}));
    assert_eq!(Vec::from_iter(sessions), ["after"]);
    watch.exits_with(0);
}

#[test]
fn top_reports_once_to_a_pipe_and_follows_talkers_and_rates() {
    let relay = Relay::start("auto");
    let ([early, _listener], [late, unheard]) = (relay.group("crew"), relay.group("fire"));
    early.take_floor();
    let text = ctl(&relay, "top --interval 50ms").prints();
    assert!(
        text.contains("sessions 2, members 4") && text.matches("WORKER").count() == 1,
        "{text}"
    );
    assert_eq!(row(&text, "crew"), ["crew", "p0"]);

    let mut top = start(&relay, "top --json --interval 50ms --count 600");
    let mut reports = output_of(&mut top);
    assert_eq!(reports.next().unwrap()["talking"], json!([{"session": "crew", "talkers": ["p0"]}]));
    early.release(None);
    late.take_floor();
    assert!(
        reports.any(|report| report["talking"] == json!([{"session": "fire", "talkers": ["p0"]}]))
    );
    unheard.talk(1);
    let is_positive = |rate: &Value| rate.as_f64().unwrap() > 0.0;
    let report = reports.find(|report| is_positive(&report["dropped_per_second"]["not_permitted"]));
    assert!(is_positive(&report.unwrap()["per_second"]["dropped"]));
    assert_eq!(reports.next().unwrap()["per_second"]["dropped"], 0.0);
}

#[test]
fn drain_waits_for_the_last_session_and_can_be_undone() {
    let relay = Relay::start("auto");
    relay.create_session("crew", json!({}));
    let (output, _) = ctl(&relay, "drain --wait --timeout 1ms").exits_with(4);
    assert_eq!(output, "draining; sessions on the node: 1\n");
    ctl(&relay, "create late").fails(1, "draining");
    ctl(&relay, "undrain").prints();
    assert_eq!(relay.get("/readyz").status, 200);

    let mut drain = start(&relay, "drain --wait --json");
    let mut states = output_of(&mut drain);
    assert_eq!(states.next().unwrap(), json!({"draining": true, "sessions": 1}));
    relay.delete("/v1/sessions/crew").expect(204);
    drain.exits_with(0);
    assert_eq!(Vec::from_iter(states), [json!({"draining": true, "sessions": 0})]);
}
