//! A pass through floor control over real UDP and HTTP. The shard's own tests go through every
//! procedure, on a clock that they set.

use serde_json::{Value, json};
use talkburst::wire::poc::{DenyReason, Message, QueueStatus, RevokeReason, subtype};

use crate::support::{Handset, Relay, patient_session, wait_until};

crate::on_each_backend!(
    a_request_is_granted_and_the_next_denied,
    the_queue_is_served_by_priority,
    a_pre_emptive_request_takes_the_floor,
    a_release_waits_for_the_last_packet,
    a_timer_wakes_a_worker_that_has_no_traffic,
    an_operator_grants_dequeues_and_revokes,
    a_moderator_decides_through_the_api,
);

const FLOOR: &str = "/v1/sessions/crew/floors/speech";

fn enqueue(handset: &Handset, priority: u16) {
    handset.request(priority);
    handset.wait_for(subtype::QUEUE_STATUS);
}

fn queued(floor: &Value) -> Vec<&str> {
    let entries = floor["queue"].as_array().unwrap().iter();
    entries.map(|entry| entry["participant"].as_str().unwrap()).collect()
}

fn a_request_is_granted_and_the_next_denied(io: &str) {
    let relay = Relay::start(io);
    relay.create_session("crew", patient_session());
    let [anna, ben] = ["anna", "ben"].map(|id| relay.join("crew", id, json!({"name": id})));
    assert_eq!(
        relay.floor("crew"),
        json!({"state": "idle", "talker": null, "talkers": [], "queue": []})
    );

    anna.take_floor();
    let packet = ben.wait_for(subtype::TAKEN);
    let Message::Taken(taken) = packet.message() else { unreachable!() };
    assert_eq!((taken.uri, taken.nick), (&b"sip:anna@example.org"[..], Some(&b"anna"[..])));
    assert_eq!(taken.talker_ssrc, Some(anna.ssrc));
    assert_eq!(
        relay.floor("crew"),
        json!({"state": "taken", "talker": "anna", "talkers": ["anna"], "queue": []})
    );

    ben.request(1);
    let deny = ben.wait_for(subtype::DENY);
    assert!(matches!(deny.message(), Message::Deny(deny) if deny.reason == DenyReason::TAKEN));

    anna.release(None);
    ben.wait_for(subtype::IDLE);
    ben.take_floor();
}

fn the_queue_is_served_by_priority(io: &str) {
    let relay = Relay::start(io);
    let [talker, normal, urgent] = relay.group("crew");
    talker.take_floor();
    enqueue(&normal, 1);
    enqueue(&urgent, 2);

    let floor = relay.floor("crew");
    assert_eq!(queued(&floor), ["p2", "p1"]);
    let head = &floor["queue"][0];
    assert!(head["priority"] == 2 && head["position"] == 1 && head["waiting_ms"].is_u64());
    normal.send(Message::QueueStatusRequest);
    let status = Message::QueueStatus(QueueStatus { priority: 1, position: 2 });
    assert_eq!(normal.wait_for(subtype::QUEUE_STATUS).message(), status);

    talker.release(None);
    urgent.wait_for(subtype::GRANTED);
    urgent.release(None);
    normal.wait_for(subtype::GRANTED);
    assert_eq!(
        relay.floor("crew"),
        json!({"state": "taken", "talker": "p1", "talkers": ["p1"], "queue": []})
    );
}

fn a_pre_emptive_request_takes_the_floor(io: &str) {
    let relay = Relay::start(io);
    let [talker, chief] = relay.group("crew");
    talker.take_floor();

    chief.request(3);
    let revoke = talker.wait_for(subtype::REVOKE);
    assert!(matches!(revoke.message(), Message::Revoke(r) if r.reason == RevokeReason::PRE_EMPTED));
    assert_eq!(relay.floor("crew")["state"], "pending_revoke");

    talker.release(None);
    chief.wait_for(subtype::GRANTED);
    let order = chief.talk(1);
    assert_eq!(talker.hear(), order);
}

fn a_release_waits_for_the_last_packet(io: &str) {
    let relay = Relay::start(io);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    listener.wait_for(subtype::TAKEN);
    let first = talker.talk(u16::MAX);
    assert_eq!(listener.hear(), first);

    talker.release(Some(1));
    wait_until("the release is pending", || relay.floor("crew")["state"] == "pending_release");
    let rest = [talker.talk(0), talker.talk(1)];

    assert_eq!([listener.hear(), listener.hear()], rest);
    assert_eq!(listener.next_message().message(), Message::Idle);
}

fn a_timer_wakes_a_worker_that_has_no_traffic(io: &str) {
    let relay = Relay::start(io);
    let [talker, _listener] = relay.group("crew");
    let mut settings = patient_session();
    settings["timers"]["t1_ms"] = json!(50);
    relay.put("/v1/sessions/crew", settings).expect(200);
    let mut events = relay.events();

    // After this, nothing is sent to the relay and nothing is asked of it.
    talker.take_floor();

    assert_eq!(events.wait_for("burst_ended")["cause"], "silence");
    talker.wait_for(subtype::IDLE);
}

fn an_operator_grants_dequeues_and_revokes(io: &str) {
    let relay = Relay::start(io);
    let [talker, waiting] = relay.group("crew");

    let floor = relay.post(&format!("{FLOOR}/grant"), json!({"participant": "p0"})).expect(200);
    assert_eq!(floor["talker"], "p0");
    talker.wait_for(subtype::GRANTED);

    enqueue(&waiting, 1);
    assert_eq!(relay.delete(&format!("{FLOOR}/queue/p1")).expect(200)["queue"], json!([]));
    relay.delete(&format!("{FLOOR}/queue/p1")).problem(404, "");

    let floor = relay.send("POST", &format!("{FLOOR}/revoke"), &[], b"").expect(200);
    assert_eq!(floor["state"], "pending_revoke");
    talker.wait_for(subtype::REVOKE);
    talker.release(None);
    talker.wait_for(subtype::IDLE);
}

fn a_moderator_decides_through_the_api(io: &str) {
    let relay = Relay::start(io);
    let [approved, rejected, _moderator] = relay.group("crew");
    let mut settings = patient_session();
    settings["moderator"] = json!("p2");
    relay.put("/v1/sessions/crew", settings).expect(200);
    let mut events = relay.events();
    for handset in [&approved, &rejected] {
        handset.request(1);
        events.wait_for("moderation_requested");
    }

    let floor = relay.post(&format!("{FLOOR}/queue/p0/confirm"), json!({})).expect(200);
    assert_eq!(queued(&floor), ["p0"]);
    relay.post(&format!("{FLOOR}/queue/p1/reject"), json!({"reason": "Later"})).expect(200);
    let deny = rejected.wait_for(subtype::DENY);
    assert!(matches!(deny.message(), Message::Deny(deny) if deny.phrase == b"Later"));
    relay.post(&format!("{FLOOR}/queue/p0/approve"), json!({})).expect(200);
    approved.wait_for(subtype::GRANTED);
}
