//! A moderator who is silent, absent, leaves or is replaced.

use super::moderation::moderated;
use super::*;

#[test]
fn a_silent_moderator_is_asked_six_times_and_then_the_request_is_queued_unapproved() {
    let mut rig = moderated(json!({})).asked_by("a");
    (0..5).for_each(|_| rig.expect_after(500, "m: Request 1 a p1"));
    rig.expect_after(500, "a: Queued #1 p1");
    rig.expect_silence(20_000);
    rig.send("m", approve(1));
    assert_eq!(rig.floor().talker.as_deref(), Some("a"));
}

#[test]
fn a_request_that_nobody_decides_on_is_denied() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.send("m", confirm(1));
    rig.forget();
    rig.expect_after(60_000, "a: Deny 1 'No answer from the moderator'; m: Closed 1 timed-out");
}

#[test]
fn by_option_a_request_that_nobody_decides_on_is_approved() {
    let policy = json!({"timeout_ms": 300, "on_timeout": "approve"});
    let mut rig = moderated(json!({"moderation": policy})).asked_by("a");
    rig.expect_after(300, "a: Granted; m: Closed 1 granted; m b: Taken a");
}

#[test]
fn the_timeout_can_be_turned_off_and_on_while_a_request_waits() {
    let mut rig = moderated(json!({"moderation": {"timeout_ms": 0}})).asked_by("a");
    rig.send("m", confirm(1));
    rig.expect("a: Queued #1 p1");
    rig.expect_silence(600_000);
    rig.configure(json!({"moderator": "m"}));
    rig.expect("a: Deny 1 'No answer from the moderator'; m: Closed 1 timed-out");
}

#[test]
fn an_approved_request_does_not_time_out() {
    let mut rig = moderated(json!({"moderation": {"timeout_ms": 1000}})).asked_by("m a");
    rig.send("m", approve(1));
    rig.wait(3000);
    assert_eq!(rig.queue(), "a");
}

#[test]
fn requests_wait_for_a_moderator_who_has_yet_to_join() {
    let mut rig = Rig::group(json!({"moderator": "m"}), "a b", queuing(1));
    rig.send("a", (reason("Fire"), request(1)));
    rig.expect("a: Queued #1 p1");
    rig.put("m", json!({}));
    rig.expect("m: Request 1 a p1 'Fire', Idle");
}

#[test]
fn the_api_or_the_timeout_decides_for_an_absent_moderator() {
    let mut rig = Rig::group(json!({"moderator": "m"}), "a b", queuing(1)).asked_by("a b");
    rig.call(FloorCall::Approve("b".into(), model::Approval::default()));
    rig.send("b", RELEASE);
    rig.expect("b: Granted; a: Taken b; a b: Idle");
    rig.expect_after(60_000, "a: Deny 1 'No answer from the moderator'");
}

#[test]
fn a_moderators_implicit_request_needs_no_approval() {
    let mut rig = Rig::group(json!({"moderator": "m"}), "a", json!({}));
    rig.put("m", json!({"implicit_request": true}));
    rig.expect("m: Granted; a: Taken m");
}

#[test]
fn an_unconfirmed_originator_still_needs_the_approval() {
    let mut rig = Rig::new(json!({"moderator": "m", "indication": "unconfirmed"}));
    rig.put("a", json!({"implicit_request": true}));
    rig.put("m", json!({}));
    rig.expect("m: Request 1 a p1, Idle");
}

#[test]
fn requests_outlast_a_moderator_who_leaves_and_are_put_to_it_when_it_is_back() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.leave("m");
    rig.expect("a: Queued #1 p1");
    rig.put("c", json!({}));
    rig.expect("c: Idle");
    rig.expect_silence(10_000);
    rig.put("m", json!({}));
    rig.expect("m: Request 2 a p1, Idle");
}

#[test]
fn a_new_moderator_takes_over_the_open_requests_and_the_old_one_has_no_say() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.configure(json!({"moderator": "b"}));
    rig.expect("m: Closed 1 transferred; b: Request 2 a p1");
    rig.send("m", approve(2));
    rig.send("m", request(1));
    rig.expect("b: Request 3 m p1");
}

#[test]
fn an_approval_outlasts_the_moderator_who_gave_it() {
    let mut rig = moderated(json!({})).asked_by("m a");
    rig.send("m", approve(1));
    rig.configure(json!({"moderator": "b"}));
    rig.forget();
    rig.send("m", RELEASE);
    rig.expect("a: Granted; m b: Taken a");
}

#[test]
fn the_waiting_request_of_a_new_moderator_is_approved() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.configure(json!({"moderator": "a"}));
    rig.expect("m: Closed 1 transferred; a: Granted; m b: Taken a");
}

#[test]
fn the_end_of_moderation_approves_all_that_wait() {
    let mut rig = moderated(json!({})).asked_by("a b");
    rig.configure(json!({}));
    rig.expect(
        "m: Closed 1 transferred, Closed 2 transferred; a: Granted; b: Queued #1 p1; m b: Taken a",
    );
}

#[test]
fn the_start_of_moderation_leaves_the_talker_and_the_queue_alone() {
    let mut rig = Rig::group(json!({}), "m a b", queuing(1)).asked_by("a b");
    rig.configure(json!({"moderator": "m"}));
    rig.send("a", RELEASE);
    rig.expect("b: Granted; m a: Taken b");
}

#[test]
fn tickets_are_not_used_again_when_moderation_ends_and_starts() {
    let mut rig = moderated(json!({})).asked_by("a");
    rig.send("a", RELEASE);
    rig.configure(json!({}));
    rig.configure(json!({"moderator": "m"}));
    rig.forget();
    rig.send("b", request(1));
    rig.send("m", approve(1));
    rig.expect("m: Request 2 b p1, Closed 1 unknown");
}

#[test]
fn a_moderator_who_never_confirms_closed_is_owed_a_bounded_number() {
    let mut rig = moderated(json!({}));
    (0..20).for_each(|_| rig.send("a", (request(1), RELEASE)));
    rig.forget();
    rig.wait(500);
    let repeats = rig.transcript.take("m");
    assert!(repeats.len() < 20);
    assert_eq!(repeats.last().unwrap(), "Closed 20 cancelled");
}
