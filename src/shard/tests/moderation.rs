//! A request's way through a moderated session (System Description 5.23.1).

use super::*;
use crate::wire::moderation::{Decision, Message};

/// `m` moderates `a` and `b`.
pub fn moderated(mut session: Value) -> Rig {
    session["moderator"] = json!("m");
    Rig::group(session, "m a b", queuing(3))
}

/// The same, and `a` talks under ticket 1.
fn moderated_and_taken(session: Value) -> Rig {
    let mut rig = moderated(session).asked_by("a");
    rig.send("m", (approve(1), confirm_closed(1)));
    rig.forget();
    rig
}

/// Steps 1 to 23.
#[test]
fn the_whole_flow() {
    let mut rig = moderated_and_taken(json!({"alert_margin_ms": 3000}));
    rig.put("b", json!({"name": "Unit B", "queuing": true, "max_priority": 2}));
    rig.talk("a", 1);
    rig.expect("m b: RTP 1");

    rig.send("b", (reason("Smoke in hall 2"), request(2)));
    rig.expect("m: Request 2 b p2 'Smoke in hall 2'");
    let referral = rig.transcript.last_referral("m");
    assert_eq!((referral.nick, referral.timestamp), (&b"Unit B"[..], Some(EPOCH)));

    let echo = Decision { priority: Some(2), timestamp: referral.timestamp, ..about(2) };
    rig.send("m", Message::RequestConfirm(echo));
    rig.expect("b: Queued #1 p2");
    rig.send("m", Message::Granted(Decision { max_duration_ms: Some(10_000), ..echo }));
    rig.expect("m: Approved 2 b #1");

    rig.send("a", release_after(1));
    rig.expect("b: Granted 10s; m: Closed 2 granted; m a: Taken b");
    assert_eq!(rig.transcript.last_granted("b").alert_margin_s, Some(3));
    rig.expect_events(
        "requested b; moderation_requested b; confirmed b; queued b; approved b; \
         burst_ended a released; granted b",
    );
}

#[test]
fn even_a_free_floor_waits_for_the_approval() {
    let mut rig = moderated(json!({}));
    rig.send("a", request(1));
    rig.send("m", confirm(1));
    rig.expect("m: Request 1 a p1; a: Queued #1 p1");
    rig.send("m", approve(1));
    rig.expect("a: Granted; m: Closed 1 granted, Approved 1 a #0; m b: Taken a");
}

#[test]
fn the_moderators_own_request_needs_no_approval() {
    let mut rig = moderated(json!({}));
    rig.send("m", request(1));
    rig.expect("m: Granted; a b: Taken m");
}

#[test]
fn an_implicit_request_is_moderated_too() {
    let mut rig = moderated(json!({}));
    rig.put("c", json!({"implicit_request": true}));
    rig.expect("c: Idle; m: Request 1 c p1");
}

/// Step 22.
#[test]
fn the_floor_passes_over_requests_that_are_not_approved() {
    let mut rig = moderated(json!({})).asked_by("m a b");
    rig.send("m", (confirm(1), approve(2)));
    rig.forget();
    rig.send("m", RELEASE);
    rig.expect("b: Granted; m: Closed 2 granted; m a: Taken b");
    rig.send("b", RELEASE);
    rig.expect("m a b: Idle");
    assert_eq!(rig.queue(), "a");
}

/// Step 16c.
#[test]
fn the_maximum_duration_replaces_t2_for_one_burst() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.send("m", Message::Granted(Decision { max_duration_ms: Some(2000), ..about(1) }));
    rig.send("m", confirm_closed(1));
    rig.talk_for("a", 1);
    rig.expect_after(1000, "a: Revoke 2 retry 8s");
    rig.send("a", RELEASE);
    rig.send("m", request(1));
    rig.expect("m b: Idle; m: Granted; a b: Taken m");
}

/// Step 22b.
#[test]
fn the_alert_margin_is_sent_only_when_set_and_never_exceeds_the_burst() {
    for (margin_ms, t2_ms, expected) in [(0, 5000, None), (9000, 5000, Some(5)), (9000, 0, None)] {
        let session = json!({"alert_margin_ms": margin_ms, "timers": {"t2_ms": t2_ms}});
        let rig = Rig::trio(session).taken();
        assert_eq!(rig.transcript.last_granted("a").alert_margin_s, expected);
    }
}

#[test]
fn a_pre_emptive_request_pre_empts_only_once_it_is_approved() {
    let mut rig = moderated_and_taken(json!({}));
    rig.send("b", request(3));
    rig.send("m", confirm(2));
    rig.expect("m: Request 2 b p3; b: Queued #1 p3");
    rig.send("m", approve(2));
    rig.expect("a: Revoke 4; m: Approved 2 b #1");
}

/// Steps 11b and 16b.
#[test]
fn the_moderator_can_reorder_by_priority_or_timestamp() {
    let by_priority = Decision { priority: Some(2), ..about(2) };
    let by_timestamp = Decision { timestamp: Some(shifted(EPOCH, -1)), ..about(2) };
    for decision in [by_priority, by_timestamp] {
        let mut rig = moderated(json!({})).asked_by("a b");
        rig.send("m", (confirm(1), Message::RequestConfirm(decision)));
        rig.send("b", request(1));
        assert_eq!(rig.queue(), "b a");
    }
}

#[test]
fn an_echoed_timestamp_keeps_its_place_across_a_step_of_the_wall_clock() {
    for step_ms in [HOUR_MS, -HOUR_MS] {
        let mut rig = moderated(json!({}));
        rig.join_all("c", queuing(1));
        let stamps = ["a", "b", "c"].map(|name| {
            rig.wait(10);
            rig.send(name, request(1));
            rig.transcript.last_referral("m").timestamp
        });
        rig.send("m", (confirm(1), confirm(3)));
        rig.shard().set_epoch(shifted(EPOCH, step_ms));
        rig.send("m", Message::RequestConfirm(Decision { timestamp: stamps[1], ..about(2) }));
        assert_eq!(rig.queue(), "a b c");
    }
}

#[test]
fn a_rejection_denies_with_the_moderators_phrase() {
    let mut rig = moderated(json!({})).asked_by("a b");
    rig.send("m", reject(1, "Not now"));
    rig.send("m", (confirm(2), reject(2, "")));
    rig.expect(
        "a: Deny 1 'Not now'; b: Queued #1 p1, Deny 1 'Request rejected'; \
         m: Closed 1 rejected, Closed 2 rejected",
    );
}

#[test]
fn the_moderator_learns_of_a_request_that_is_cancelled_or_whose_sender_leaves() {
    let mut rig = moderated(json!({})).asked_by("a b");
    rig.send("a", RELEASE);
    rig.leave("b");
    rig.expect("a: Unqueued; m: Closed 1 cancelled, Closed 2 cancelled");
}

#[test]
fn a_delayed_decision_does_not_fall_on_the_next_request() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.send("a", RELEASE);
    let mut rig = rig.asked_by("a");
    rig.send("m", approve(1));
    rig.send("m", (confirm_closed(1), approve(1)));
    rig.send("m", approve(0));
    rig.expect("m: Closed 1 cancelled, Closed 1 unknown, Closed 0 unknown");
}

#[test]
fn a_repeated_request_is_not_referred_twice_but_a_changed_one_is() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.send("a", request(1));
    rig.expect("");
    rig.send("a", request(2));
    rig.expect("m: Closed 1 cancelled, Request 2 a p2");
}

#[test]
fn a_referral_is_repeated_until_it_is_answered() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.expect_after(500, "m: Request 1 a p1");
    rig.send("m", confirm(1));
    rig.expect("a: Queued #1 p1");
    rig.expect_silence(20_000);
}

#[test]
fn closed_is_repeated_until_it_is_confirmed_or_has_been_sent_six_times() {
    let mut rig = moderated(json!({})).asked_by("a b");
    rig.send("m", (reject(1, ""), reject(2, "")));
    rig.send("a", confirm_closed(2));
    rig.forget();
    rig.expect_after(500, "m: Closed 1 rejected, Closed 2 rejected");
    rig.send("m", confirm_closed(1));
    (0..4).for_each(|_| rig.expect_after(500, "m: Closed 2 rejected"));
    rig.expect_silence(20_000);
}

#[test]
fn duplicate_decisions_get_the_same_answer_and_change_nothing() {
    let mut rig = moderated(json!({})).asked_by("m a b");
    rig.send("m", (approve(1), reject(2, "")));
    rig.forget();
    rig.send("m", Message::RequestConfirm(Decision { priority: Some(3), ..about(1) }));
    rig.send("m", (approve(1), reject(2, "")));
    rig.expect("m: Approved 1 a #1, Closed 2 rejected");
    rig.expect_events("");
    rig.send("m", RELEASE);
    rig.forget();
    rig.send("m", (approve(1), reject(1, "")));
    rig.expect("m: Approved 1 a #0, Closed 1 granted");
}

#[test]
fn only_the_moderator_decides() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.send("a", approve(1));
    rig.expect("");
    rig.expect_drops(&[(DropReason::UnexpectedMessage, 1)]);
}

#[test]
fn without_queuing_a_request_waits_for_the_moderator_but_not_for_a_talker() {
    let mut rig = Rig::group(json!({"moderator": "m"}), "m a b", json!({})).asked_by("a b");
    rig.send("m", confirm(2));
    rig.expect("");
    rig.send("m", approve(1));
    rig.expect(
        "a: Granted; b: Deny 1; m: Closed 1 granted, Closed 2 rejected, Approved 1 a #0; \
         m b: Taken a",
    );
}

#[test]
fn the_control_api_can_confirm_approve_and_reject() {
    let mut rig = moderated(json!({})).asked_by("a b");
    rig.call(FloorCall::Confirm("a".into(), document(json!({"priority": 2}))));
    rig.expect("a: Queued #1 p2");
    rig.call(FloorCall::Reject("b".into(), document(json!({"reason": "Later"}))));
    rig.expect("b: Deny 1 'Later'; m: Closed 2 rejected");
    rig.call(FloorCall::Approve("a".into(), document(json!({"max_duration_ms": 5000}))));
    rig.expect("a: Granted 5s; m: Closed 1 granted; m b: Taken a");
    let again = FloorCall::Approve("a".into(), model::Approval::default());
    assert_eq!(rig.refusal_of(again), RefusalKind::NotFound);
}

#[test]
fn a_request_approved_through_the_api_is_no_longer_put_to_the_moderator() {
    let mut rig = moderated(json!({})).asked_by("m a");
    rig.call(FloorCall::Approve("a".into(), model::Approval::default()));
    rig.expect("a: Queued #1 p1");
    rig.expect_silence(3999);
}

#[test]
fn the_floor_document_shows_approvals_reasons_and_unconfirmed_requests() {
    let mut rig = moderated(json!({})).asked_by("m a");
    rig.send("m", approve(1));
    rig.send("b", (reason("Fire"), request(1)));
    let floor = json!(rig.floor());
    assert_eq!(floor["queue"][0]["approved"], true);
    let unconfirmed = json!({"participant": "b", "priority": 1, "position": 1, "waiting_ms": 0,
                             "approved": false, "reason": "Fire"});
    assert_eq!(floor["unconfirmed"], json!([unconfirmed]));
}

#[test]
fn a_reason_does_not_outlive_its_request() {
    let mut rig = moderated(json!({})).asked_by("m");
    rig.send("b", (reason("Fire"), request(1)));
    rig.leave("b");
    rig.put("c", json!({}));
    assert_eq!(rig.call(grant("c")).queue[0].reason, None);
}
