//! What participants learn of their place (User Plane 6.5.11).

use super::*;

/// `a` talks, and `b`, `c` and `d` wait in that order.
fn waiting(policy: Value) -> Rig {
    Rig::group(json!({"queue": policy}), "a b c d", queuing(3)).asked_by("a b c d")
}

/// User Plane 6.5.10.
#[test]
fn a_status_request_is_answered_in_every_state() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1));
    rig.send("a", STATUS_REQUEST);
    rig.expect("a: Unqueued");
    let mut rig = rig.asked_by("a b");
    ["a", "b", "c"].iter().for_each(|name| rig.send(name, STATUS_REQUEST));
    rig.expect("a c: Unqueued; b: Queued #1 p1");
}

#[test]
fn a_status_request_is_answered_without_queuing() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send("b", STATUS_REQUEST);
    rig.expect("b: Unqueued");
}

/// User Plane 6.4.4.3.5, step 4.
#[test]
fn after_a_release_those_who_asked_learn_their_new_place() {
    let mut rig = waiting(json!({}));
    rig.send("d", STATUS_REQUEST);
    rig.expect("d: Queued #3 p1");
    rig.send("a", RELEASE);
    rig.expect("b: Granted; a c d: Taken b; d: Queued #2 p1");
}

/// User Plane 6.4.4.3.6, step 4.
#[test]
fn after_a_pre_emption_those_who_asked_learn_their_new_place() {
    let mut rig = waiting(json!({}));
    rig.send("b", STATUS_REQUEST);
    rig.forget();
    rig.send("d", request(3));
    rig.expect("a: Revoke 4; d: Queued #1 p3; b: Queued #2 p1");
}

#[test]
fn asking_lasts_for_one_request() {
    let mut rig = waiting(json!({}));
    rig.send("c", STATUS_REQUEST);
    rig.send("c", RELEASE);
    let mut rig = rig.asked_by("c");
    rig.send("b", RELEASE);
    rig.expect("b: Unqueued");
}

#[test]
fn by_option_all_whose_place_changes_are_told_and_no_others() {
    let mut rig = waiting(json!({"updates": "all"}));
    rig.send("d", request(2));
    rig.expect("d: Queued #1 p2; b: Queued #2 p1; c: Queued #3 p1");
    rig.send("b", RELEASE);
    rig.expect("b: Unqueued; c: Queued #2 p1");
    rig.leave("d");
    rig.expect("c: Queued #1 p1");
}

#[test]
fn a_place_that_changes_back_before_it_is_sent_is_no_news() {
    let mut rig = waiting(json!({"updates": "all"}));
    rig.pause();
    rig.send("d", request(2));
    rig.send("d", RELEASE);
    rig.resume();
    rig.expect("d: Queued #1 p2, Unqueued");
}

#[test]
fn withheld_positions_read_65535_and_bring_no_updates() {
    let mut rig = waiting(json!({"positions": "withheld", "updates": "all"}));
    rig.send("d", request(2));
    rig.send("b", STATUS_REQUEST);
    rig.expect("d: Queued #65535 p2; b: Queued #65535 p1");
    rig.send("d", RELEASE);
    rig.expect("d: Unqueued");
}

#[test]
fn literal_positions_count_the_clients_ahead() {
    let mut rig = waiting(json!({"positions": "literal", "updates": "all"}));
    rig.send("b", RELEASE);
    rig.expect("b: Unqueued; c: Queued #0 p1; d: Queued #1 p1");
    assert_eq!(rig.floor().queue[0].position, 1);
}

#[test]
fn a_changed_policy_corrects_what_was_told() {
    let mut rig = waiting(json!({}));
    rig.send("c", RELEASE);
    rig.expect("c: Unqueued");
    rig.configure(json!({"queue": {"updates": "all"}}));
    rig.expect("d: Queued #2 p1");
}
