//! Who is next: priority, then timestamp, then arrival.

use super::*;

fn busy(session: Value, rights: Value) -> Rig {
    Rig::group(session, "a b c d", rights).taken()
}

fn stamping() -> Value {
    json!({"queuing": true, "timestamps": true, "max_priority": 2})
}

fn ask(rig: &mut Rig, name: &str, priority: u16, ahead_ms: i64) {
    rig.send(name, stamped_request(priority, rig.wall_clock(ahead_ms)));
}

/// User Plane 6.4.4.1.3, steps 1c and 3.
#[test]
fn equal_requests_are_queued_and_granted_in_order_of_arrival() {
    let mut rig = busy(json!({}), queuing(1));
    rig.send("c", request(1));
    rig.send("b", request(1));
    rig.expect("c: Queued #1 p1; b: Queued #2 p1");
    rig.expect_events("requested c; queued c; requested b; queued b");
    rig.send("a", RELEASE);
    rig.expect("c: Granted; a b d: Taken c");
    rig.send("c", RELEASE);
    rig.expect("b: Granted; a c d: Taken b");
    rig.send("b", RELEASE);
    rig.expect("a b c d: Idle");
}

#[test]
fn a_higher_priority_goes_ahead() {
    let mut rig = busy(json!({}), queuing(2)).asked_by("b");
    rig.send("c", request(2));
    rig.send("d", request(2));
    rig.expect("c: Queued #1 p2; d: Queued #2 p2");
    assert_eq!(rig.queue(), "c d b");
}

/// User Plane 6.4.4.1.3, step 1a.
#[test]
fn a_priority_is_capped_at_the_negotiated_maximum() {
    let mut rig = busy(json!({}), queuing(2));
    rig.send("b", request(3));
    rig.expect("b: Queued #1 p2");
}

/// User Plane 6.5.2.1.
#[test]
fn an_absent_or_reserved_priority_is_normal() {
    let mut rig = busy(json!({}), queuing(3));
    rig.send("b", poc::Message::Request(poc::Request::default()));
    rig.send("c", request(0));
    rig.send("d", request(0x103));
    rig.expect("b: Queued #1 p1; c: Queued #2 p1; d: Queued #3 p1");
}

/// User Plane 6.4.4.2.2.
#[test]
fn a_repeat_with_the_same_effective_priority_keeps_its_place() {
    let mut rig = busy(json!({}), queuing(1)).asked_by("b c");
    rig.send("b", request(1));
    rig.send("b", request(3));
    rig.expect("b: Queued #1 p1, Queued #1 p1");
    rig.expect_events("");
}

/// User Plane 6.4.4.2.2, step 2.
#[test]
fn a_changed_priority_moves_the_request_behind_its_new_equals() {
    let mut rig = busy(json!({}), queuing(2)).asked_by("b c d");
    rig.wait(800);
    rig.send("c", request(2));
    rig.expect("c: Queued #1 p2");
    rig.send("c", request(1));
    rig.expect("c: Queued #3 p1");
    assert_eq!(rig.floor().queue[2].waiting_ms, 800);
}

/// User Plane 6.4.4.2.3.
#[test]
fn a_release_cancels_a_queued_request() {
    let mut rig = busy(json!({}), queuing(1)).asked_by("b c");
    rig.send("b", RELEASE);
    rig.expect("b: Unqueued");
    rig.expect_events("dequeued b cancelled");
    assert_eq!(rig.queue(), "c");
}

#[test]
fn participants_with_and_without_queuing_share_a_session() {
    let mut rig = busy(json!({}), queuing(1));
    rig.join_all("e", json!({}));
    rig.send("e", request(1));
    rig.send("b", request(1));
    rig.expect("e: Deny 1; b: Queued #1 p1");
}

/// User Plane 6.5.2.2.
#[test]
fn timestamps_order_requests_of_one_priority() {
    let mut rig = busy(json!({}), stamping());
    ask(&mut rig, "b", 1, -100);
    ask(&mut rig, "c", 1, -300);
    ask(&mut rig, "d", 1, -200);
    assert_eq!(rig.queue(), "c d b");
}

#[test]
fn priority_comes_before_timestamp_and_timestamp_before_arrival() {
    let mut rig = busy(json!({}), stamping());
    ask(&mut rig, "c", 1, -5000);
    ask(&mut rig, "b", 1, -5000);
    ask(&mut rig, "d", 2, 0);
    assert_eq!(rig.queue(), "d c b");
}

#[test]
fn a_timestamp_that_was_not_negotiated_is_ignored() {
    let mut rig = busy(json!({}), queuing(1)).asked_by("b");
    ask(&mut rig, "c", 1, -5000);
    assert_eq!(rig.queue(), "b c");
}

#[test]
fn a_repeat_cannot_improve_its_timestamp() {
    let mut rig = busy(json!({}), stamping());
    ask(&mut rig, "b", 1, -200);
    ask(&mut rig, "c", 1, -100);
    ask(&mut rig, "c", 1, -300);
    assert_eq!(rig.queue(), "b c");
}

/// User Plane 6.4.4.1.3, step 1c.
#[test]
fn a_request_without_a_timestamp_follows_all_of_its_priority() {
    let mut rig = busy(json!({}), stamping());
    ask(&mut rig, "b", 1, 5000);
    rig.send("c", request(1));
    assert_eq!(rig.queue(), "b c");
}

#[test]
fn a_timestamp_counts_as_at_most_the_window_from_its_arrival() {
    let session = json!({"queue": {"timestamp_window_ms": 500}});
    for (first_ms, second_ms) in [(0, -HOUR_MS), (HOUR_MS, 0)] {
        for (gap_ms, expected) in [(499, "c b"), (501, "b c")] {
            let mut rig = busy(session.clone(), stamping());
            ask(&mut rig, "b", 1, first_ms);
            rig.wait(gap_ms);
            ask(&mut rig, "c", 1, second_ms);
            assert_eq!(rig.queue(), expected);
        }
    }
}

#[test]
fn timestamps_from_before_and_after_a_step_of_every_clock_stay_in_order() {
    for step_ms in [HOUR_MS, -HOUR_MS] {
        let mut rig = busy(json!({}), stamping());
        ask(&mut rig, "b", 1, -200);
        rig.shard().set_epoch(shifted(EPOCH, step_ms));
        ask(&mut rig, "c", 1, step_ms - 100);
        ask(&mut rig, "d", 1, step_ms - 300);
        assert_eq!(rig.queue(), "d b c");
    }
}
