//! Talk Burst Request for other PoC User, subtype 12. Its sender always gets an answer.

use super::*;

/// The dispatcher `d` may ask for `a`, `b` and `c`, whose SSRCs are signalled.
fn dispatched(session: Value, mut rights: Value) -> Rig {
    let mut rig = Rig::new(session);
    for name in ["a", "b", "c"] {
        rights["ssrc"] = json!(rig.ssrc(name));
        rig.put(name, rights.clone());
    }
    rig.join_all("d", json!({"request_for_others": true, "max_priority": 3, "timestamps": true}));
    rig
}

fn for_other(designated: u32, priority: u16, timestamp: Option<NtpTime>) -> poc::Message<'static> {
    let request = poc::Request { priority: Some(priority), timestamp };
    poc::Message::RequestForOther(poc::RequestForOther { designated, request })
}

fn ask_for(rig: &mut Rig, target: &str, priority: u16) {
    let ssrc = rig.ssrc(target);
    rig.send("d", for_other(ssrc, priority, None));
}

#[test]
fn on_a_free_floor_the_target_is_granted_and_the_sender_gets_one_taken() {
    let mut rig = dispatched(json!({}), json!({}));
    ask_for(&mut rig, "b", 1);
    rig.expect("b: Granted; a c d: Taken b");
    rig.expect_after(1000, "b: Granted");
}

#[test]
fn on_a_taken_floor_both_learn_the_targets_place() {
    let mut rig = dispatched(json!({}), queuing(1)).asked_by("a c");
    ask_for(&mut rig, "b", 2);
    rig.expect("b d: Queued #1 p2");
    rig.send("b", RELEASE);
    rig.expect("b: Unqueued");
}

#[test]
fn the_priority_is_capped_by_the_senders_rights() {
    let mut rig = dispatched(json!({}), queuing(3)).taken();
    rig.put("d", json!({"request_for_others": true, "max_priority": 2}));
    ask_for(&mut rig, "b", 3);
    rig.expect("b d: Queued #1 p2");
}

/// User Plane 6.5.2.2.
#[test]
fn the_timestamp_orders_the_request() {
    let mut rig = dispatched(json!({}), queuing(1)).asked_by("a c");
    let message = for_other(rig.ssrc("b"), 1, Some(rig.wall_clock(-100)));
    rig.send("d", message);
    assert_eq!(rig.queue(), "b c");
}

#[test]
fn it_can_pre_empt_for_a_target_without_queuing() {
    let mut rig = dispatched(json!({}), json!({})).taken();
    ask_for(&mut rig, "b", 3);
    rig.expect("a: Revoke 4; d: Queued #1 p3");
    rig.send("a", RELEASE);
    rig.expect("b: Granted; a c d: Taken b");
}

#[test]
fn a_sender_without_the_right_is_denied_whether_or_not_the_target_exists() {
    let mut rig = dispatched(json!({}), json!({}));
    for ssrc in [rig.ssrc("b"), 99] {
        rig.send("a", for_other(ssrc, 1, None));
        rig.expect("a: Deny 2 'Not authorized'");
    }
}

#[test]
fn a_target_that_is_unknown_gone_or_ambiguous_is_denied() {
    let mut rig = dispatched(json!({}), json!({}));
    rig.send("b", STATUS_REQUEST);
    rig.leave("b");
    let ssrc = rig.ssrc("a");
    rig.join_all("c", json!({"ssrc": ssrc}));
    for target in ["nobody", "b", "a"] {
        ask_for(&mut rig, target, 1);
        rig.expect("d: Deny 2 'Unknown user'");
    }
}

#[test]
fn a_target_is_also_found_by_a_learned_ssrc() {
    let mut rig = dispatched(json!({}), json!({}));
    rig.put("e", json!({}));
    rig.send("e", STATUS_REQUEST);
    rig.forget();
    ask_for(&mut rig, "e", 1);
    rig.expect("e: Granted; a b c d: Taken e");
}

#[test]
fn only_the_sender_is_denied_for_a_target_that_listens_only() {
    let mut rig = dispatched(json!({}), queuing(0));
    ask_for(&mut rig, "b", 1);
    rig.expect("d: Deny 5");
}

#[test]
fn only_the_sender_is_denied_for_a_target_that_cannot_wait() {
    let mut rig = dispatched(json!({}), json!({})).taken();
    ask_for(&mut rig, "b", 2);
    rig.expect("d: Deny 1");
}

#[test]
fn only_the_sender_is_denied_for_a_target_that_talked_too_long() {
    let mut rig = dispatched(json!({"timers": {"t2_ms": 1000}}), json!({})).taken();
    rig.talk_for("a", 1);
    rig.send("a", RELEASE);
    rig.forget();
    ask_for(&mut rig, "a", 1);
    rig.expect("d: Deny 4");
}

#[test]
fn for_a_target_that_talks_the_answer_is_taken() {
    let mut rig = dispatched(json!({}), queuing(1)).taken();
    ask_for(&mut rig, "a", 3);
    rig.expect("d: Taken a");
}

#[test]
fn a_queued_targets_request_can_be_raised_but_not_lowered() {
    let mut rig = dispatched(json!({}), queuing(1)).asked_by("a b c");
    ask_for(&mut rig, "c", 1);
    rig.expect("d: Queued #2 p1");
    ask_for(&mut rig, "c", 2);
    rig.expect("c d: Queued #1 p2");
    ask_for(&mut rig, "c", 1);
    rig.expect("d: Queued #1 p2");
}

#[test]
fn a_request_for_oneself_is_a_plain_request() {
    let mut rig = dispatched(json!({}), json!({}));
    rig.send("d", STATUS_REQUEST);
    ask_for(&mut rig, "d", 1);
    rig.expect("d: Unqueued, Granted; a b c: Taken d");
}

#[test]
fn in_a_moderated_session_the_request_goes_to_the_moderator() {
    let mut rig = dispatched(json!({"moderator": "c"}), queuing(1));
    ask_for(&mut rig, "b", 2);
    rig.expect("c: Request 1 b p2; d: Queued #65535 p2");
}

#[test]
fn it_does_not_cost_the_target_an_approval() {
    let mut rig = dispatched(json!({"moderator": "c"}), queuing(1)).asked_by("c b");
    rig.send("c", approve(1));
    rig.forget();
    ask_for(&mut rig, "b", 2);
    rig.expect("d: Queued #1 p1");
}

#[test]
fn from_the_moderator_it_is_an_approval() {
    let mut rig = dispatched(json!({"moderator": "d"}), queuing(1));
    ask_for(&mut rig, "b", 1);
    rig.expect("b: Granted; a c d: Taken b");

    let mut rig = dispatched(json!({"moderator": "d"}), queuing(1)).asked_by("b");
    ask_for(&mut rig, "b", 1);
    rig.expect("b: Granted; d: Closed 1 granted; a c d: Taken b");
}

/// `d` has asked for the moderator `c`, which then asks for itself.
#[test]
fn the_moderators_own_request_approves_one_that_was_made_for_it() {
    let granted = "c: Granted; c: Closed 1 granted; a b d: Taken c";
    for (taken, confirmed, priority, expected) in [
        (false, false, 1, granted),
        (false, false, 2, granted),
        (false, true, 1, granted),
        (false, true, 2, granted),
        (true, false, 1, "c: Queued #1 p1"),
        (true, false, 2, "c: Queued #1 p2"),
        (true, true, 1, "c: Queued #1 p1"),
        (true, true, 2, "c: Queued #1 p2"),
    ] {
        let mut rig = dispatched(json!({}), queuing(2));
        if taken {
            rig = rig.taken();
        }
        rig.configure(json!({"moderator": "c"}));
        ask_for(&mut rig, "c", 1);
        if confirmed {
            rig.send("c", confirm(1));
        }
        rig.forget();
        rig.send("c", request(priority));
        rig.expect(expected);
        assert!(rig.floor().queue.iter().all(|entry| entry.approved == Some(true)));
    }
}
