//! Joining in every state (User Plane 6.4.4.1.1 and 6.4.5.1.1).

use super::*;

fn implicit(mut rights: Value) -> Value {
    rights["implicit_request"] = json!(true);
    rights
}

/// User Plane 6.4.4.1.1, step 3a, and 6.4.5.1.1, cases 1a and 5a.
#[test]
fn a_confirmed_originator_is_granted_when_the_first_invitee_joins() {
    for rights in [json!({}), queuing(1)] {
        let mut rig = Rig::new(json!({}));
        rig.put("a", implicit(rights));
        rig.expect_silence(20_000);
        rig.put("b", json!({}));
        rig.expect("a: Granted; b: Taken a");
        rig.expect_after(1000, "a: Granted");
    }
}

#[test]
fn a_waiting_originator_is_not_sent_the_idle_of_an_earlier_call() {
    let mut rig = Rig::group(json!({"timers": {"t7_ms": 1000}}), "b", json!({}));
    rig.leave("b");
    rig.put("a", implicit(json!({})));
    rig.expect_silence(20_000);
}

/// User Plane 6.2.5.1.1: the originating client starts T11.
#[test]
fn a_waiting_originator_may_repeat_its_request() {
    let mut rig = Rig::new(json!({}));
    rig.put("a", implicit(json!({"max_priority": 2})));
    rig.send("a", request(1));
    rig.expect("");
    rig.put("b", json!({}));
    rig.expect("a: Granted; b: Taken a");
}

#[test]
fn a_waiting_originator_may_release() {
    let mut rig = Rig::new(json!({}));
    rig.put("a", implicit(json!({})));
    rig.send("a", RELEASE);
    rig.put("b", json!({}));
    rig.expect("a b: Idle");
}

#[test]
fn a_waiting_originator_goes_before_an_invitee_who_also_asks() {
    let mut rig = Rig::new(json!({}));
    rig.put("a", implicit(queuing(1)));
    rig.put("b", implicit(queuing(3)));
    rig.expect("a: Granted; b: Taken a, Queued #1 p2");
}

/// User Plane 6.4.5.1.1, case 1b.
#[test]
fn an_implicit_request_on_a_free_floor_is_granted() {
    let mut rig = Rig::group(json!({}), "a", json!({}));
    rig.put("b", implicit(json!({})));
    rig.expect("b: Granted; a: Taken b");
    rig.expect_events("joined b; requested b; granted b");
}

/// User Plane 6.4.5.1.1, case 1c.
#[test]
fn an_implicit_request_on_a_taken_floor_gets_taken() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.put("d", implicit(json!({})));
    rig.expect("d: Taken a");
    assert_eq!(rig.queue(), "");
}

/// User Plane 6.4.4.1.1, step 3b, and 6.4.5.1.1, case 2d.
#[test]
fn a_session_without_an_implicit_request_starts_idle() {
    let mut rig = Rig::new(json!({"timers": {"t7_ms": 1000}}));
    rig.wait(5000);
    rig.put("a", json!({}));
    rig.expect("a: Idle");
    rig.expect_events("session_created; joined a");
    rig.expect_after(1000, "a: Idle");
}

/// User Plane 6.4.5.1.1, cases 2a and 5c.
#[test]
fn whoever_joins_a_free_floor_gets_idle() {
    let mut rig = Rig::trio(json!({}));
    rig.put("d", queuing(3));
    rig.expect("d: Idle");
}

/// User Plane 6.4.5.1.1, cases 2f and 5a.
#[test]
fn whoever_joins_a_burst_gets_taken_and_then_the_speech() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.put("d", queuing(3));
    rig.talk("a", 1);
    rig.expect("d: Taken a; b c d: RTP 1");
    assert_eq!(rig.queue(), "");
}

/// User Plane 6.4.5.1.1, case 2.
#[test]
fn whoever_rejoins_starts_afresh() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    rig.leave("b");
    rig.put("b", queuing(1));
    rig.expect("b: Taken a");
    assert_eq!(rig.queue(), "");
}

#[test]
fn whoever_joins_a_pending_release_or_revoke_gets_taken_and_then_idle() {
    for revoked in [false, true] {
        let mut rig = Rig::trio(json!({})).taken();
        rig.send("a", release_after(9));
        if revoked {
            rig.call(FloorCall::Revoke(None));
            rig.expect("a: Revoke 4");
        }
        rig.put("d", json!({}));
        rig.talk("a", 9);
        rig.expect("d: Taken a; b c d: RTP 9; a b c d: Idle");
    }
}

/// User Plane 6.4.5.1.1: case 4 and its note overrule case 3.
#[test]
fn an_implicit_request_never_pre_empts() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.put("d", implicit(json!({"max_priority": 3})));
    rig.put("e", implicit(queuing(3)));
    rig.expect("d e: Taken a; e: Queued #1 p2");
    rig.send("e", request(3));
    rig.expect("a: Revoke 4; e: Queued #1 p3");
}

/// User Plane 6.4.5.1.1, case 4.
#[test]
fn an_implicit_request_is_queued_at_its_maximum_behind_its_equals() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(2)).asked_by("a b");
    rig.send("c", request(2));
    rig.forget();
    rig.put("d", implicit(queuing(2)));
    rig.put("e", implicit(queuing(1)));
    rig.expect("d: Taken a, Queued #2 p2; e: Taken a, Queued #4 p1");
}

#[test]
fn an_implicit_request_from_a_listener_is_denied() {
    let mut rig = Rig::trio(json!({}));
    rig.put("d", implicit(queuing(0)));
    rig.expect("d: Idle, Deny 5");
}

#[test]
fn a_repeated_put_is_no_second_implicit_request() {
    let mut rig = Rig::trio(json!({}));
    rig.put("d", implicit(json!({})));
    rig.send("d", RELEASE);
    rig.forget();
    rig.put("d", implicit(json!({})));
    rig.expect("");
    rig.expect_events("");
}

#[test]
fn a_full_session_refuses_a_join_and_takes_an_update() {
    let mut rig = Rig::with_settings(Settings { max_participants: 2, ..settings() }, json!({}));
    rig.join_all("a b", json!({}));
    let Err(JoinError::Refused(refusal)) = rig.try_put("c", json!({})) else { panic!("it joined") };
    assert_eq!(refusal.kind, RefusalKind::Conflict);
    assert!(rig.try_put("b", queuing(2)).is_ok());
}
