//! Taking the floor from a talker (User Plane 6.4.3.3.6 and 6.4.4.3.6).

use super::*;

fn without_queuing() -> Value {
    json!({"max_priority": 3})
}

/// `b` has just pre-empted `a`.
fn pre_empted(session: Value, rights: Value) -> Rig {
    let mut rig = Rig::group(session, "a b c", rights).taken();
    rig.send("b", request(3));
    rig.forget();
    rig
}

/// User Plane 6.4.4.1.3, step 2.
#[test]
fn a_pre_emptive_request_revokes_and_is_granted_after_the_release() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(3)).asked_by("a c");
    rig.send("b", request(3));
    rig.expect("a: Revoke 4; b: Queued #1 p3");
    rig.expect_events("requested b; queued b; revoked a pre_empted");
    rig.send("a", RELEASE);
    rig.expect("b: Granted; a c: Taken b");
}

#[test]
fn without_queuing_the_pre_empting_request_is_held_silently() {
    let mut rig = Rig::group(json!({}), "a b c", without_queuing()).taken();
    rig.send("b", request(3));
    rig.send("b", request(3));
    rig.expect("a: Revoke 4");
    rig.send("a", RELEASE);
    rig.expect("b: Granted; a c: Taken b");
}

#[test]
fn pre_emption_stops_t1_and_t2_so_that_only_t3_ends_the_burst() {
    let timers = json!({"t1_ms": 500, "t2_ms": 400, "t8_ms": 9000});
    let mut rig = pre_empted(json!({"timers": timers}), queuing(3));
    rig.talk("a", 1);
    rig.expect("b c: RTP 1");
    rig.expect_after(3000, "b: Granted 1s; a c: Taken b");
}

#[test]
fn a_pre_empted_talker_may_ask_again_at_once() {
    let mut rig = pre_empted(json!({}), queuing(3));
    rig.send("a", RELEASE);
    rig.send("a", request(1));
    rig.expect("b: Granted; a c: Taken b; a: Queued #1 p1");
}

#[test]
fn a_pre_emptive_talker_is_not_pre_empted() {
    for (rights, answer) in [(queuing(3), "b: Queued #1 p3"), (without_queuing(), "b: Deny 1")] {
        let mut rig = Rig::group(json!({}), "a b", rights);
        rig.send("a", request(3));
        rig.forget();
        rig.send("b", request(3));
        rig.expect(answer);
    }
}

#[test]
fn a_second_pre_emptive_request_does_not_revoke_again() {
    for (rights, answer) in [(queuing(3), "c: Queued #2 p3"), (without_queuing(), "c: Deny 1")] {
        let mut rig = pre_empted(json!({}), rights);
        rig.send("c", request(3));
        rig.expect(answer);
        rig.send("a", RELEASE);
        rig.expect("b: Granted; a c: Taken b");
    }
}

#[test]
fn pre_emption_takes_the_right_to_it() {
    let mut rig = Rig::group(json!({}), "a b", json!({"max_priority": 2})).taken();
    rig.send("b", request(3));
    rig.expect("b: Deny 1");
}

#[test]
fn raising_a_queued_request_pre_empts() {
    let mut rig = Rig::group(json!({}), "a b", queuing(3)).asked_by("a b");
    rig.send("b", request(3));
    rig.expect("a: Revoke 4; b: Queued #1 p3");
}

#[test]
fn a_held_request_that_is_lowered_is_denied() {
    let mut rig = pre_empted(json!({}), without_queuing());
    rig.send("b", request(1));
    rig.expect("b: Deny 1");
}

#[test]
fn a_revoke_stands_when_the_pre_empting_request_is_cancelled() {
    for (rights, answer) in [(queuing(3), "b: Unqueued"), (without_queuing(), "b: Taken a")] {
        let mut rig = pre_empted(json!({}), rights);
        rig.send("b", RELEASE);
        rig.expect(answer);
        rig.expect_after(1000, "a: Revoke 4");
        rig.send("a", RELEASE);
        rig.expect("a b c: Idle");
    }
}

#[test]
fn pre_emption_during_a_pending_release_still_waits_for_the_last_packet() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(3)).taken();
    rig.send("a", release_after(9));
    rig.send("b", request(3));
    rig.expect("a: Revoke 4; b: Queued #1 p3");
    rig.talk("a", 9);
    rig.expect("b: Granted, RTP 9; c: RTP 9; a c: Taken b");
}

/// User Plane 6.4.3.5.4.
#[test]
fn the_last_packet_after_a_revoke_passes_the_floor_on_and_stops_t3() {
    let mut rig = pre_empted(json!({"timers": {"t20_ms": 0}}), queuing(3));
    rig.send("a", release_after(7));
    assert_eq!(rig.floor().talker.as_deref(), Some("a"));
    rig.talk("a", 7);
    assert_eq!(rig.floor().talker.as_deref(), Some("b"));
    rig.forget();
    rig.expect_silence(3500);
}
