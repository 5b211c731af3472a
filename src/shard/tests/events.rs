//! What is reported of requests, the queue, moderation and bursts.

use super::moderation::moderated;
use super::*;
use crate::model::EventKind;

/// Each burst's talker, cause, `duration_ms`, `waited_ms` and `packets`.
fn records(rig: &mut Rig) -> Vec<String> {
    let events = std::iter::from_fn(|| rig.shard().next_event());
    let describe = |event: model::Event<Moment>| match event.kind {
        EventKind::BurstEnded { cause, revoke_cause, duration_ms, waited_ms, packets } => {
            let talker = event.participant?;
            Some(format!("{talker} {cause:?} {revoke_cause:?} {duration_ms} {waited_ms} {packets}"))
        }
        _ => None,
    };
    events.filter_map(describe).collect()
}

#[test]
fn a_retransmission_is_no_further_request() {
    let mut rig = Rig::group(json!({}), "a b", queuing(2));
    rig.join_all("c", json!({}));
    ["a", "a", "b", "b", "c"].into_iter().for_each(|name| rig.send(name, request(1)));
    rig.expect_events("requested a; granted a; requested b; queued b; requested c; denied c taken");
    rig.wait(1000);
    rig.send("c", request(1));
    rig.expect_events("denied c taken");
    rig.wait(1100);
    rig.send("c", request(1));
    rig.send("b", request(2));
    rig.expect_events("requested c; denied c taken; requested b; queued b");
    rig.send("a", RELEASE);
    rig.send("c", request(1));
    rig.expect_events("burst_ended a released; granted b; requested c; denied c taken");
}

#[test]
fn requests_that_get_no_message_in_answer_are_reported() {
    let (mut rig, asks) = (Rig::new(json!({})), json!({"implicit_request": true}));
    rig.put("a", asks.clone());
    rig.expect_events("session_created; joined a; requested a; queued a");
    rig.put("b", asks);
    rig.expect_events("joined b; granted a; requested b; denied b taken");
}

#[test]
fn a_new_rank_is_a_change_of_the_queue() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).taken().asked_by("b c");
    rig.put("c", json!({"queuing": true, "rank": "emergency"}));
    rig.expect_events("queued c; revoked a pre_empted");
}

#[test]
fn a_silent_moderator_times_out_twice() {
    for (action, outcome) in [
        ("approve", "approved a; granted a"),
        ("reject", "dequeued a denied; denied a moderator_timeout"),
    ] {
        let policy = json!({"timeout_ms": 5000, "on_timeout": action});
        let mut rig = moderated(json!({"moderation": policy})).asked_by("a");
        rig.wait(3000);
        rig.expect_events("moderation_timed_out a no_answer; queued a");
        rig.wait(2000);
        rig.expect_events(&format!("moderation_timed_out a no_decision; {outcome}"));
    }
}

#[test]
fn a_repeated_confirmation_is_reported_once() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.send("m", (confirm(1), confirm(1)));
    rig.send("m", reject(1, "No"));
    rig.expect_events("confirmed a; queued a; dequeued a denied; denied a rejected");
}

#[test]
fn each_talker_has_its_own_record_however_its_burst_ends() {
    let mut rig = Rig::group(json!({"max_talkers": 2}), "a b c d", queuing(1)).asked_by("a");
    rig.wait(100);
    ["b", "c", "d"].into_iter().for_each(|name| rig.send(name, request(1)));
    (1..=3).for_each(|sequence| rig.talk("a", sequence));
    rig.send_media("a", empty_packet(4));
    rig.talk("b", 1);
    rig.wait(200);
    rig.leave("a");
    rig.call(FloorCall::Revoke(Some("b".into())));
    rig.wait(400);
    rig.send("b", RELEASE);
    rig.talk("d", 1);
    rig.wait(800);
    rig.close();
    let expected = [
        "a Left None 300 0 3",
        "b Revoked Some(Operator) 600 0 1",
        "c SessionEnded None 1200 200 0",
        "d SessionEnded None 800 600 1",
    ];
    assert_eq!(records(&mut rig), expected);
}
