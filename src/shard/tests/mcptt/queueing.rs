//! Priorities, the queue and cancelling (TS 24.380 clauses 6.3.4.4 and 6.3.5.4).

use super::*;
use crate::wire::MAX_TEXT_LEN;
use crate::wire::mcptt::{Users, purpose};

/// With no `names`, it is about every request.
fn cancel(rig: &mut Rig, by: &str, names: &str) {
    let uris: Vec<_> = names.split_whitespace().map(|it| format!("sip:{it}@example.org")).collect();
    let mut room = [0; MAX_TEXT_LEN];
    let users = Users::new(uris.iter().map(String::as_bytes), &mut room).unwrap();
    let (purpose, queued_users) =
        (Some(purpose::CANCEL_REQUEST), (!uris.is_empty()).then_some(users));
    rig.send(by, Mcpt { purpose, queued_users, ..Mcpt::new(Kind::QueuedRequests) });
}

#[test]
fn requests_wait_by_priority_within_their_rights_and_no_idle_comes_between_talkers() {
    let mut rig = Rig::crew(json!({}), "a b c").with("d", queuing(20)).pressed_by("a");
    rig.send("b", ask(0));
    rig.send("c", ask(254));
    rig.send("d", ask(255));
    rig.expect("b: queued #1 p0; c: queued #1 p254; d: queued #2 p20");
    assert_eq!(rig.last("b", Kind::QueuePositionInfo).indicator, Some(0x8400));
    rig.send("d", ask(20));
    rig.expect("d: queued #2 p20");
    rig.send("a", LET_GO);
    rig.expect("c: granted; a b d: taken c");
    assert_eq!(rig.last("c", Kind::Granted).priority, Some(254));
}

#[test]
fn a_position_request_is_answered_and_a_release_gives_the_place_up() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a b");
    rig.send("b", WHERE);
    rig.send("b", LET_GO);
    rig.send("b", WHERE);
    rig.expect("b: queued #1 p1, taken a, unqueued");
    rig.configure(mcptt(json!({"queue": {"positions": "withheld"}})));
    rig.send("b", ask(1));
    rig.expect("b: queued #255 p1");
}

#[test]
fn a_request_pre_empts_from_the_threshold_up_if_it_is_above_the_talker() {
    let mut rig =
        Rig::crew(json!({"mcptt": {"pre_emption_priority": 100}}), "a b c").pressed_by("a");
    rig.send("b", ask(99));
    rig.expect("b: queued #1 p99");
    rig.send("c", ask(100));
    rig.expect("a: revoke 4; c: queued #1 p100");
    rig.send("a", LET_GO);
    rig.expect("c: granted; a b: taken c");
    rig.send("a", ask(100));
    rig.expect("a: queued #1 p100");
    rig.send("b", ask(101));
    rig.expect("b: queued #1 p101; c: revoke 4");
}

#[test]
fn one_that_pre_empts_without_queueing_is_told_no_position() {
    let mut rig = Rig::group(mcptt(json!({})), "a b", json!({"max_priority": 255})).pressed_by("a");
    rig.send("b", ask(255));
    rig.expect("a: revoke 4");
    rig.send("a", LET_GO);
    rig.expect("a: taken b; b: granted");
}

#[test]
fn a_full_queue_denies_all_but_a_repeat_and_a_request_that_pre_empts() {
    let mut rig = Rig::crew(json!({"queue": {"limit": 1}}), "a b c").pressed_by("a b");
    rig.send("c", ask(254));
    rig.send("b", ask(1));
    rig.expect("b: queued #1 p1; c: deny 7");
    rig.send("c", ask(255));
    rig.expect("a: revoke 4; c: queued #1 p255");
}

#[test]
fn a_dispatcher_cancels_the_requests_that_it_names_or_all() {
    let rig = Rig::crew(json!({}), "a b c d e").with("x", json!({"request_for_others": true}));
    let extended = json!({"queuing": true, "mcptt": {"extended": true}});
    let mut rig = rig.with("b d e", extended).pressed_by("a b c d e");
    for (names, expected) in [
        ("b", "b: cancelled; x: result 0"),
        ("b", "x: result 3"),
        ("b d", "d: cancelled; x: result 5"),
        ("", "c: deny 255 'Request cancelled'; e: cancelled; x: result 0"),
        ("", "x: result 2"),
    ] {
        cancel(&mut rig, "x", names);
        rig.expect(expected);
    }
    assert_eq!((rig.talkers(), rig.queue()), ("a".into(), String::new()));
}

#[test]
fn without_the_right_a_member_cancels_only_its_own_request() {
    let mut rig = Rig::crew(json!({}), "a b c").pressed_by("a b c");
    ["c", "b c", ""].into_iter().for_each(|names| cancel(&mut rig, "b", names));
    rig.expect("b: result 1, result 1, result 1");
    cancel(&mut rig, "b", "b");
    rig.expect("b: result 0");
    assert_eq!(rig.queue(), "c");
}

#[test]
fn a_moderator_sees_three_levels_and_its_decisions_come_as_mcptt() {
    let mut rig = Rig::crew(json!({"moderator": "m"}), "m a b");
    rig.send("a", ask(200));
    rig.send("b", ask(1));
    rig.expect("m: Request 1 a p2, Request 2 b p1");
    rig.send("m", reject(2, "Later"));
    rig.expect("b: deny 255 'Later'; m: Closed 2 rejected");
    rig.send("m", approve(1));
    rig.expect("a: granted; b: taken a; m: Closed 1 granted, Approved 1 a #0, taken a");
    assert_eq!(rig.last("a", Kind::Granted).priority, Some(200));
}
