//! Each timer: when it fires, when it is off, and when it changes while it runs.

use super::*;

fn timers(timers: Value) -> Value {
    json!({"timers": timers})
}

/// `a` has talked past a T2 of two seconds, and has just been sent Revoke.
fn too_long(mut session: Value, rights: Value) -> Rig {
    session["timers"]["t2_ms"] = json!(2000);
    let mut rig = Rig::group(session, "a b c", rights).taken();
    rig.talk_for("a", 2);
    assert_eq!(rig.floor().state, FloorState::PendingRevoke);
    rig
}

/// `b` has just been granted the floor from the queue.
fn granted_from_queue(session: Value) -> Rig {
    let mut rig = Rig::group(session, "a b", queuing(1)).asked_by("a b");
    rig.send("a", RELEASE);
    rig.expect("b: Granted; a: Taken b");
    rig
}

/// User Plane 6.4.3.3.2.
#[test]
fn t1_frees_the_floor_of_a_talker_who_never_starts() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.expect_after(4000, "a b c: Idle");
    rig.expect_events("burst_ended a silence; idle");
}

#[test]
fn t1_is_restarted_by_speech_and_not_by_keep_alives() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk_for("a", 10);
    rig.send_media("a", empty_packet(10));
    rig.expect_after(3000, "a b c: Idle");
}

/// User Plane 6.4.3.3.2, step 3.
#[test]
fn t1_passes_the_floor_to_the_head_of_the_queue() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    rig.expect_after(4000, "b: Granted; a c: Taken b");
}

#[test]
fn t1_follows_a_change_while_it_runs() {
    for (t1_ms, left_ms) in [(1500, 500), (6000, 5000)] {
        let mut rig = Rig::trio(json!({})).taken();
        rig.wait(1000);
        rig.configure(timers(json!({"t1_ms": t1_ms})));
        rig.expect_after(left_ms, "a b c: Idle");
    }
}

/// User Plane 6.4.3.3.3 and 6.5.8.1.2.
#[test]
fn t2_runs_from_the_first_packet_and_revokes_with_a_retry_time_beyond_t9() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.wait(3000);
    rig.talk_for("a", 29);
    rig.expect_after(1000, "a: Revoke 2 retry 8s");
    rig.expect_events("revoked a too_long");
}

#[test]
fn t2_is_not_restarted_by_a_repeated_request() {
    let mut rig = Rig::trio(timers(json!({"t2_ms": 2000}))).taken();
    rig.talk_for("a", 1);
    rig.send("a", request(1));
    rig.expect("a: Granted 2s");
    rig.expect_after(1000, "a: Revoke 2 retry 8s");
}

#[test]
fn t2_runs_on_while_a_release_waits_for_its_packet() {
    let mut rig = Rig::trio(timers(json!({"t2_ms": 2000}))).taken();
    rig.talk_for("a", 1);
    rig.send("a", release_after(9));
    rig.expect_after(1000, "a: Revoke 2 retry 8s");
}

#[test]
fn granted_announces_t2_rounded_up_or_as_unlimited() {
    for (t2_ms, told) in [(10, "1s"), (2001, "3s"), (u32::MAX, "65534s"), (0, "unlimited")] {
        let mut rig = Rig::group(timers(json!({"t2_ms": t2_ms})), "a b", json!({}));
        rig.send("a", request(1));
        rig.expect(&format!("a: Granted {told}; b: Taken a"));
    }
}

#[test]
fn t2_can_be_turned_off_and_on_during_a_burst() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk_for("a", 20);
    rig.configure(timers(json!({"t2_ms": 0})));
    rig.talk_for("a", 100);
    assert_eq!(rig.floor().state, FloorState::Taken);
    rig.configure(json!({}));
    rig.expect("a: Revoke 2 retry 8s");
}

#[test]
fn a_worker_that_is_late_for_t1_and_t2_acts_on_the_one_due_first() {
    for (t2_ms, expected) in [(3000, "a: Revoke 2 retry 8s"), (5000, "a b c: Idle")] {
        let mut rig = Rig::trio(timers(json!({"t2_ms": t2_ms}))).taken();
        rig.talk_for("a", 1);
        rig.pause();
        rig.wait(10_000);
        rig.resume();
        rig.expect(expected);
    }
}

/// User Plane 6.4.3.5.2 and 6.4.3.5.5.
#[test]
fn t8_repeats_revoke_and_media_flows_until_t3() {
    let mut rig = too_long(json!({}), json!({}));
    rig.expect_after(1000, "a: Revoke 2 retry 8s");
    rig.talk("a", 2);
    rig.expect("b c: RTP 2");
    rig.expect_after(1000, "a: Revoke 2 retry 8s");
    rig.expect_after(1000, "b c: Idle");
    rig.expect_events("burst_ended a revoked; idle");
}

/// User Plane 6.4.3.5.5, step 2.
#[test]
fn t3_passes_the_floor_to_the_head_of_the_queue() {
    let mut rig = too_long(timers(json!({"t8_ms": 9000})), queuing(1)).asked_by("b");
    rig.expect_after(3000, "b: Granted 2s; a c: Taken b");
}

#[test]
fn t3_and_t8_follow_a_change_while_they_run() {
    let mut rig = too_long(json!({}), json!({}));
    rig.configure(timers(json!({"t3_ms": 500, "t8_ms": 300})));
    rig.expect_after(300, "a: Revoke 2 retry 6s");
    rig.expect_after(200, "b c: Idle");
}

/// User Plane 6.4.3.5.3 and 6.4.3.5.4.
#[test]
fn a_release_after_revoke_stops_t8_and_waits_for_its_last_packet() {
    let mut rig = too_long(json!({}), json!({}));
    rig.send("a", release_after(2));
    rig.expect_silence(2500);
    assert_eq!(rig.floor().state, FloorState::PendingRevoke);
    rig.talk("a", 2);
    rig.expect("b c: RTP 2, Idle");
}

#[test]
fn a_request_after_revoke_is_answered_with_revoke() {
    let mut rig = too_long(json!({}), json!({}));
    rig.send("a", request(1));
    rig.expect("a: Revoke 2 retry 8s");
}

/// User Plane 6.4.4.5.2 and 6.4.4.5.3.
#[test]
fn t9_denies_requests_and_withholds_idle_until_it_runs_out() {
    for rights in [json!({}), queuing(3)] {
        let mut rig = too_long(json!({}), rights);
        rig.send("a", RELEASE);
        rig.send("a", request(3));
        rig.expect("a: Deny 4; b c: Idle");
        rig.expect_after(5000, "a: Idle");
        rig.send("a", request(1));
        rig.expect("a: Granted 2s; b c: Taken a");
    }
}

/// User Plane 6.4.4.5.3, step 2.
#[test]
fn t9_ends_with_taken_when_another_talks() {
    let mut rig = too_long(timers(json!({"t1_ms": 6000})), queuing(1)).asked_by("b");
    rig.send("a", RELEASE);
    rig.send("a", request(1));
    rig.expect("b: Granted 2s; a c: Taken b; a: Deny 4");
    rig.send("b", release_after(9));
    rig.expect_after(5000, "a: Taken b");
}

#[test]
fn without_t9_there_is_no_penalty() {
    let mut rig = too_long(timers(json!({"t9_ms": 0})), json!({}));
    rig.expect_after(1000, "a: Revoke 2");
    rig.send("a", RELEASE);
    rig.send("a", request(1));
    rig.expect("a: Idle, Granted 2s; b c: Idle, Taken a");
}

#[test]
fn t9_follows_a_change_while_it_runs() {
    let mut rig = too_long(json!({}), json!({}));
    rig.send("a", RELEASE);
    rig.expect("b c: Idle");
    rig.configure(timers(json!({"t9_ms": 9000})));
    rig.expect_silence(8000);
    rig.configure(timers(json!({"t9_ms": 0})));
    rig.expect("a: Idle");
}

#[test]
fn t4_raises_one_event_for_each_idle_period() {
    let mut rig = Rig::trio(json!({}));
    for _ in 0..2 {
        rig.wait(29_999);
        rig.expect_events("");
        rig.wait(1);
        rig.expect_events("inactive");
        rig.expect_silence(100_000);
        rig.expect_events("");
        rig = rig.taken();
        rig.send("a", RELEASE);
        rig.forget();
    }
}

#[test]
fn t4_ends_the_session_if_it_asks_for_that() {
    let mut rig = Rig::trio(json!({"end_on_inactivity": true}));
    rig.wait(30_000);
    rig.expect_events("inactive; session_ended inactivity");
    assert_eq!(rig.shard().next_ended_session(), Some(("group".into(), 7)));
    rig.send("a", request(1));
    rig.expect_drops(&[(DropReason::UnknownSource, 1)]);
}

#[test]
fn t4_does_not_run_while_someone_talks() {
    let mut rig = Rig::trio(json!({"end_on_inactivity": true, "timers": {"t4_ms": 2000}})).taken();
    rig.talk_for("a", 10);
    assert!(rig.has("a"));
}

#[test]
fn t4_can_be_turned_off_and_on_while_it_runs() {
    let mut rig = Rig::trio(json!({}));
    rig.configure(timers(json!({"t4_ms": 0})));
    rig.wait(100_000);
    rig.expect_events("");
    assert_eq!(rig.shard().next_deadline(), None);
    rig.configure(json!({}));
    rig.expect_events("inactive");
}

#[test]
fn hundreds_of_sessions_can_end_at_one_moment() {
    let mut rig = Rig::new(json!({}));
    for number in 0..300 {
        rig.open(&format!("s{number}"), json!({"end_on_inactivity": true}));
        rig.join_all(&format!("p{number}"), json!({}));
    }
    rig.wait(30_000);
    assert_eq!(std::iter::from_fn(|| rig.shard().next_ended_session()).count(), 300);
}

#[test]
fn t7_sends_idle_ten_times_with_fibonacci_gaps() {
    let mut rig = Rig::trio(timers(json!({"t7_ms": 1000}))).taken();
    rig.send("a", RELEASE);
    rig.expect("a b c: Idle");
    for seconds in [1, 1, 2, 3, 5, 8, 13, 21, 34] {
        rig.expect_after(1000 * seconds, "a b c: Idle");
    }
    assert_eq!(rig.shard().next_deadline(), None);
}

#[test]
fn t7_stops_at_a_grant() {
    let mut rig = Rig::trio(timers(json!({"t7_ms": 1000})));
    rig.expect_after(1000, "a b c: Idle");
    rig.taken().expect_silence(3999);
}

#[test]
fn t7_follows_a_change_while_it_runs() {
    let mut rig = Rig::trio(timers(json!({"t7_ms": 1000})));
    rig.configure(timers(json!({"t7_ms": 100})));
    rig.expect_after(100, "a b c: Idle");
    rig.configure(timers(json!({"t7_ms": 0})));
    rig.expect_silence(100_000);
}

#[test]
fn t20_repeats_a_grant_from_the_queue_until_t1() {
    let mut rig = granted_from_queue(json!({}));
    (0..3).for_each(|_| rig.expect_after(1000, "b: Granted"));
    rig.expect_after(1000, "a b: Idle");
}

#[test]
fn t20_stops_at_the_first_packet_or_a_release() {
    let mut rig = granted_from_queue(json!({}));
    rig.talk("b", 1);
    rig.expect("a: RTP 1");
    rig.expect_silence(3999);

    let mut rig = granted_from_queue(json!({}));
    rig.send("b", release_after(1));
    rig.expect_silence(3999);
}

#[test]
fn t20_follows_a_change_while_it_runs() {
    let mut rig = granted_from_queue(json!({}));
    rig.configure(timers(json!({"t20_ms": 200})));
    rig.expect_after(200, "b: Granted");
    rig.configure(timers(json!({"t20_ms": 0})));
    rig.expect_silence(3000);
}

/// User Plane 6.5.9.
#[test]
fn taken_is_repeated_to_those_who_do_not_acknowledge_it() {
    let mut rig = Rig::trio(json!({"acknowledge_taken": true, "timers": {"t1_ms": 9000}}));
    rig.send("a", request(1));
    rig.expect("a: Granted; b c: Taken a ack?");
    rig.send("b", ACK);
    (0..3).for_each(|_| rig.expect_after(1000, "c: Taken a ack?"));
    rig.expect_after(6000, "a b c: Idle");
}

#[test]
fn an_ack_of_the_last_taken_does_not_cost_its_sender_the_next() {
    let session = json!({"acknowledge_taken": true});
    let mut rig = Rig::group(session, "a b c", queuing(1)).asked_by("a b");
    rig.pause();
    rig.send("a", RELEASE);
    rig.send("c", ACK);
    rig.resume();
    rig.expect("b: Granted; a c: Taken b ack?");
}

#[test]
fn taken_is_not_repeated_once_acknowledgements_are_turned_off() {
    let mut rig = Rig::trio(json!({"acknowledge_taken": true})).taken();
    rig.configure(json!({}));
    rig.expect_silence(3999);
}

#[test]
fn a_step_of_the_wall_clock_leaves_timers_alone() {
    for step_ms in [HOUR_MS, -HOUR_MS] {
        let mut rig = Rig::trio(json!({})).taken();
        rig.wait(1000);
        rig.shard().set_epoch(shifted(EPOCH, step_ms));
        rig.expect_after(3000, "a b c: Idle");
    }
}
