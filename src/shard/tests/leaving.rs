//! Leaving in every state, and the end of a session.

use super::*;

#[test]
fn a_listener_leaves_unnoticed_and_is_a_stranger_from_then_on() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.leave("b");
    rig.talk("a", 1);
    rig.send("b", request(1));
    rig.expect("c: RTP 1");
    rig.expect_events("left b deleted");
    rig.expect_drops(&[(DropReason::UnknownSource, 1)]);
}

#[test]
fn the_floor_is_free_at_once_when_its_talker_leaves_in_any_state() {
    let ways: [fn(&mut Rig); 3] = [
        |rig| rig.talk("a", 1),
        |rig| rig.send("a", release_after(9)),
        |rig| drop(rig.call(FloorCall::Revoke(None))),
    ];
    for reach_state in ways {
        let mut rig = Rig::trio(json!({})).taken();
        reach_state(&mut rig);
        rig.forget();
        rig.leave("a");
        rig.expect("b c: Idle");
        rig.expect_events("left a deleted; burst_ended a left; idle");
        rig.expect_silence(20_000);
    }
}

#[test]
fn the_head_of_the_queue_follows_a_talker_who_leaves() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    rig.leave("a");
    rig.expect("b: Granted; c: Taken b");
    assert_eq!(rig.transcript.last_granted("b").participants, Some(2));
}

#[test]
fn a_request_leaves_with_its_sender() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    rig.leave("b");
    rig.expect_events("left b deleted; dequeued b left");
    rig.send("a", RELEASE);
    rig.expect("a c: Idle");
}

/// User Plane 6.5.8.1.1.
#[test]
fn a_talker_who_is_left_alone_is_revoked() {
    let mut rig = Rig::group(json!({}), "a b", json!({})).taken();
    rig.leave("b");
    rig.expect("a: Revoke 1");
    rig.wait(3000);
    rig.expect("a: Revoke 1, Revoke 1, Idle");
}

#[test]
fn a_queued_participant_who_is_left_alone_is_denied() {
    let mut rig = Rig::group(json!({}), "a b", queuing(1)).asked_by("a b");
    rig.leave("a");
    rig.expect("b: Deny 3, Idle");
}

#[test]
fn a_newcomer_inherits_nothing_from_the_last_holder_of_its_seat() {
    let mut rig = Rig::trio(json!({"timers": {"t2_ms": 1000}})).taken();
    rig.talk_for("a", 1);
    rig.send("a", RELEASE);
    rig.talk("b", 1);
    rig.leave("a");
    rig.leave("b");
    rig.join_all("d e", json!({}));
    rig.expect_silence(2000);
    for name in ["d", "e"] {
        rig.send(name, (request(1), RELEASE));
        rig.expect(&format!("{name}: Granted 1s; c d e: Idle"));
    }
}

#[test]
fn speech_that_waits_outlives_its_talker() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.pause();
    rig.talk("a", 1);
    rig.leave("a");
    rig.resume();
    rig.expect("b c: RTP 1, Idle");
}

#[test]
fn a_session_that_ends_gives_back_its_buffers_and_its_requests() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b c");
    rig.pause();
    (0..3).for_each(|sequence| rig.talk("a", sequence));
    rig.send("a", RELEASE);
    rig.close();
    rig.open("next", json!({}));
    rig.resume();
    rig.expect("b: Granted");
    rig.expect_drops(&[(DropReason::Abandoned, 3)]);
    assert_eq!((rig.driver.held_buffers(), rig.stats().queue_depth), (0, 0));
}
