//! Grant, revoke and dequeue through the control API.

use super::*;

#[test]
fn a_grant_on_a_free_floor_is_repeated_until_speech_starts() {
    let mut rig = Rig::trio(json!({}));
    assert_eq!(rig.call(grant("b")).talker.as_deref(), Some("b"));
    rig.expect("b: Granted; a c: Taken b");
    rig.expect_after(1000, "b: Granted");
}

#[test]
fn a_grant_on_a_taken_floor_revokes_and_waits_for_the_release() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    assert_eq!(rig.call(grant("c")).state, FloorState::PendingRevoke);
    rig.expect("a: Revoke 4");
    rig.expect_events("queued c; revoked a operator");
    rig.send("a", RELEASE);
    rig.expect("c: Granted; a b: Taken c");
    assert_eq!(rig.queue(), "b");
}

#[test]
fn a_grant_takes_the_floor_from_a_pre_emptive_talker_at_t3() {
    let mut rig = Rig::group(json!({}), "a b", json!({"max_priority": 3}));
    rig.send("a", request(3));
    rig.forget();
    rig.call(grant("b"));
    rig.wait(3000);
    rig.expect("a: Revoke 4, Revoke 4, Revoke 4, Taken b; b: Granted");
}

#[test]
fn a_grant_to_the_talker_changes_nothing_but_a_given_duration() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk_for("a", 1);
    rig.call(grant("a"));
    rig.expect("");
    rig.call(FloorCall::Grant(document(json!({"participant": "a", "max_duration_ms": 2000}))));
    rig.expect("a: Granted 2s");
    rig.expect_after(1000, "a: Revoke 2 retry 8s");
}

#[test]
fn a_grant_overrules_a_revoke_and_a_penalty() {
    for released in [false, true] {
        let mut rig = Rig::trio(json!({"timers": {"t2_ms": 1000}})).taken();
        rig.talk_for("a", 1);
        if released {
            rig.send("a", RELEASE);
            rig.expect("b c: Idle");
        }
        rig.call(grant("a"));
        rig.expect("a: Granted 1s; b c: Taken a");
    }
}

#[test]
fn the_later_of_two_grants_counts() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.call(grant("b"));
    rig.call(grant("c"));
    rig.send("a", RELEASE);
    rig.expect("a: Revoke 4; b: Deny 1; c: Granted; a b: Taken c");
}

#[test]
fn a_pre_emptive_request_that_a_grant_went_ahead_of_does_not_strike_later() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(3)).taken();
    rig.send("b", request(3));
    rig.call(grant("c"));
    rig.send("a", RELEASE);
    rig.forget();
    rig.send("a", request(1));
    rig.expect("a: Queued #2 p1");
}

#[test]
fn a_held_request_that_a_grant_went_ahead_of_is_denied() {
    let mut rig = Rig::group(json!({}), "a b c", json!({"max_priority": 3})).taken();
    rig.send("b", request(3));
    rig.call(grant("c"));
    rig.send("a", RELEASE);
    rig.expect("a: Revoke 4; b: Deny 1; c: Granted; a b: Taken c");
}

#[test]
fn a_grant_lets_a_participant_without_floor_control_talk_and_a_revoke_stops_it_at_once() {
    let mut rig = Rig::group(json!({}), "a", json!({}));
    rig.join_all("siren", json!({"floor": null}));
    rig.call(grant("siren"));
    rig.talk("siren", 1);
    assert_eq!(rig.call(FloorCall::Revoke(None)).state, FloorState::Idle);
    rig.talk("siren", 2);
    rig.expect("a: Taken siren, RTP 1, Idle");
}

#[test]
fn a_revoke_has_a_grace_time_and_no_penalty() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.call(FloorCall::Revoke(None));
    rig.call(FloorCall::Revoke(None));
    rig.talk("a", 1);
    rig.wait(3000);
    rig.expect("a: Revoke 4, Revoke 4, Revoke 4; b c: RTP 1; a b c: Idle");
}

#[test]
fn a_revoke_on_a_free_floor_does_nothing() {
    let mut rig = Rig::trio(json!({}));
    assert_eq!(rig.call(FloorCall::Revoke(None)).state, FloorState::Idle);
    rig.expect("");
}

/// User Plane 6.5.11 and 6.2.1.6.4.
#[test]
fn a_dequeued_participant_is_told_so_and_denied() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b c");
    rig.call(FloorCall::Dequeue("b".into()));
    rig.expect("b: Unqueued, Deny 1 'Request rejected'");
    rig.expect_events("dequeued b operator");
    assert_eq!(rig.queue(), "c");
}

#[test]
fn calls_that_do_not_fit_are_refused_and_change_nothing() {
    let mut rig = Rig::group(json!({}), "a", json!({}));
    assert_eq!(rig.refusal_of(grant("a")), RefusalKind::Conflict);
    rig.join_all("b", queuing(0));
    assert_eq!(rig.refusal_of(grant("b")), RefusalKind::Conflict);
    assert_eq!(rig.refusal_of(grant("nobody")), RefusalKind::NotFound);
    assert_eq!(rig.refusal_of(FloorCall::Dequeue("a".into())), RefusalKind::NotFound);
    let approval = FloorCall::Approve("a".into(), model::Approval::default());
    assert_eq!(rig.refusal_of(approval), RefusalKind::Conflict);
    assert_eq!(rig.call_on("video", grant("a")).unwrap_err().kind, RefusalKind::NotFound);
    rig.expect("");
    rig.expect_events("");
}

#[test]
fn the_floor_document_shows_the_talker_and_the_queue() {
    let mut rig = Rig::group(json!({}), "a b", queuing(2)).taken();
    rig.send("b", request(2));
    rig.wait(812);
    let entry = json!({"participant": "b", "priority": 2, "position": 1, "waiting_ms": 812});
    assert_eq!(
        json!(rig.floor()),
        json!({"state": "taken", "talker": "a", "talkers": ["a"], "queue": [entry]})
    );
}
