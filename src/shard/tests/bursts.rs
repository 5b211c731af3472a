//! One burst, from Request to Idle.

use super::*;

/// User Plane 6.4.4.2.2.
#[test]
fn a_request_on_a_free_floor_is_granted_and_the_others_are_told() {
    let mut rig = Rig::trio(json!({}));
    rig.send("a", request(1));
    rig.expect("a: Granted; b c: Taken a");
    rig.expect_events("requested a; granted a");
    assert_eq!(rig.floor().state, FloorState::Taken);
}

/// User Plane 6.4.4.1.3 would queue it first.
#[test]
fn a_request_on_a_free_floor_gets_no_queue_status() {
    let mut rig = Rig::group(json!({}), "a b", queuing(3));
    rig.send("a", request(2));
    rig.expect("a: Granted; b: Taken a");
}

#[test]
fn a_lone_participant_is_denied() {
    for rights in [json!({}), queuing(3)] {
        let mut rig = Rig::group(json!({}), "a", rights);
        rig.send("a", request(1));
        rig.expect("a: Deny 3");
        rig.expect_events("requested a; denied a alone");
    }
}

#[test]
fn a_listen_only_participant_is_denied_on_a_free_and_on_a_taken_floor() {
    for queuing in [false, true] {
        let mut rig = Rig::group(json!({}), "a", json!({}));
        rig.join_all("b", json!({"max_priority": 0, "queuing": queuing}));
        rig.send("b", request(1));
        rig.expect("b: Deny 5");
        let mut rig = rig.taken();
        rig.send("b", request(3));
        rig.expect("b: Deny 5");
    }
}

#[test]
fn without_queuing_a_request_on_a_taken_floor_is_denied() {
    let mut rig = Rig::group(json!({}), "a b", json!({"max_priority": 2})).taken();
    rig.send("b", request(2));
    rig.expect("b: Deny 1");
    rig.expect_events("requested b; denied b taken");
}

/// User Plane 6.4.3.3.4.
#[test]
fn the_talkers_media_reaches_everyone_else_unchanged() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 7);
    rig.talk("a", 8);
    rig.expect("b c: RTP 7, RTP 8");
    assert_eq!(rig.stats().forwarded, 2);
}

#[test]
fn a_repeated_request_repeats_granted_and_nothing_else() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send("a", request(1));
    rig.expect("a: Granted");
    rig.expect_events("");
}

/// User Plane 6.4.4.3.5, step 3.
#[test]
fn a_release_without_a_number_frees_the_floor_at_once() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send("a", RELEASE);
    rig.expect("a b c: Idle");
    rig.expect_events("burst_ended a released; idle");
}

/// User Plane 6.4.4.3.5, step 2.
#[test]
fn a_release_whose_last_packet_has_come_frees_the_floor_at_once() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 8);
    rig.talk("a", 7);
    rig.send("a", release_after(8));
    rig.expect("b c: RTP 8, RTP 7; a b c: Idle");
}

/// User Plane 6.4.4.3.5, step 1, and 6.4.3.4.2.
#[test]
fn a_release_waits_for_its_last_packet() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 7);
    rig.send("a", release_after(9));
    rig.talk("a", 8);
    rig.expect("b c: RTP 7, RTP 8");
    assert_eq!(rig.floor().state, FloorState::PendingRelease);
    rig.talk("a", 9);
    rig.expect("b c: RTP 9; a b c: Idle");
}

/// User Plane 6.4.3.4.2: the same or a higher number.
#[test]
fn a_later_packet_stands_in_for_a_lost_last_one() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send("a", release_after(9));
    rig.talk("a", 10);
    rig.expect("b c: RTP 10; a b c: Idle");
}

#[test]
fn a_release_waits_across_the_sequence_wrap() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 65_534);
    rig.send("a", release_after(1));
    rig.talk("a", 65_535);
    rig.talk("a", 0);
    rig.expect("b c: RTP 65534, RTP 65535, RTP 0");
    rig.talk("a", 1);
    rig.expect("b c: RTP 1; a b c: Idle");
}

#[test]
fn a_packet_after_the_wrap_is_later_than_one_before_it() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 0);
    rig.send("a", release_after(65_535));
    rig.expect("b c: RTP 0; a b c: Idle");
}

/// User Plane 6.4.3.4.4.
#[test]
fn t1_ends_the_wait_for_a_last_packet_and_earlier_ones_restart_it() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send("a", release_after(9));
    rig.wait(3000);
    rig.talk("a", 8);
    rig.expect("b c: RTP 8");
    rig.expect_after(4000, "a b c: Idle");
    rig.expect_events("burst_ended a released; idle");
}

#[test]
fn a_keep_alive_with_a_number_of_its_own_does_not_disturb_a_release() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 500);
    rig.send_media("a", empty_packet(0));
    rig.send("a", release_after(500));
    rig.expect("b c: RTP 500; a b c: Idle");

    let mut rig = rig.taken();
    rig.send("a", release_after(501));
    rig.send_media("a", empty_packet(9000));
    rig.expect("");
}

#[test]
fn a_keep_alive_in_sequence_can_be_the_last_packet() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 500);
    rig.send("a", release_after(501));
    rig.send_media("a", empty_packet(501));
    rig.expect("b c: RTP 500; a b c: Idle");
}

#[test]
fn a_request_during_a_pending_release_starts_a_new_burst() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send("a", release_after(9));
    rig.send("a", request(1));
    rig.talk("a", 10);
    rig.expect("a: Granted; b c: Taken a, RTP 10");
    assert_eq!(rig.floor().state, FloorState::Taken);
}

/// User Plane 6.4.4.1.4.
#[test]
fn a_release_without_permission_is_answered_with_the_state() {
    for rights in [json!({}), queuing(1)] {
        let mut rig = Rig::group(json!({}), "a b", rights);
        rig.send("b", RELEASE);
        rig.expect("b: Idle");
        let mut rig = rig.taken();
        rig.send("b", release_after(3));
        rig.expect("b: Taken a");
    }
}

/// User Plane 6.4.3.4.2 and 6.4.4.2.3.
#[test]
fn the_head_of_the_queue_is_granted_after_the_last_packet_with_no_idle_between() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b c");
    rig.send("a", release_after(9));
    rig.expect("");
    rig.talk("a", 9);
    rig.expect("b: Granted, RTP 9; c: RTP 9; a c: Taken b");
    rig.expect_events("burst_ended a released; granted b");
    assert_eq!(rig.queue(), "c");
}

#[test]
fn grants_are_timed_from_the_request_or_from_the_queue() {
    let mut rig = Rig::group(json!({}), "a b", queuing(1));
    rig.pause();
    rig.send("a", request(1));
    rig.wait(2);
    rig.resume();
    rig.send("b", request(1));
    rig.wait(700);
    rig.send("a", RELEASE);
    let Stats { grant_latency, queue_wait, .. } = rig.stats();
    assert_eq!((grant_latency.count, grant_latency.sum), (1, 0.002));
    assert_eq!((queue_wait.count, queue_wait.sum), (1, 0.7));
}

/// User Plane 6.4.3.4.4.
#[test]
fn the_head_of_the_queue_is_granted_when_t1_ends_the_wait_for_a_last_packet() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b c");
    rig.send("a", release_after(7));
    rig.expect_after(4000, "b: Granted; a c: Taken b");
}

#[test]
fn an_empty_burst_that_names_the_last_packet_of_the_one_before_ends_at_once() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 7);
    rig.send("a", release_after(7));
    let mut rig = rig.taken();

    rig.send("a", release_after(7));
    rig.expect("a b c: Idle");
}
