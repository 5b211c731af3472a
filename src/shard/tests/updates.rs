//! A PUT on a participant in every state.

use super::*;

/// Puts `name` at the addresses of the handset `{name}/new`.
fn relocate(rig: &mut Rig, name: &str, mut rights: Value) {
    rights["rtp"] = json!(rig.media_address(&format!("{name}/new")));
    rights["floor"] = json!(rig.floor_address(&format!("{name}/new")));
    rig.put(name, rights);
}

#[test]
fn repeating_every_put_disturbs_nothing() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    let before = rig.floor();
    assert_eq!(rig.try_configure(json!({})), Ok(Change::Updated));
    ["a", "b", "c"].iter().for_each(|name| rig.put(name, queuing(1)));
    rig.expect("");
    rig.expect_events("");
    assert_eq!(rig.floor(), before);
}

#[test]
fn a_talker_who_becomes_a_listener_is_revoked() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.put("a", json!({"max_priority": 0}));
    rig.expect("a: Revoke 3");
    rig.send("a", RELEASE);
    rig.send("a", request(1));
    rig.expect("a b c: Idle; a: Deny 5");
}

#[test]
fn a_queued_participant_who_becomes_a_listener_or_loses_queuing_is_denied() {
    for (rights, answer) in [(queuing(0), "b: Deny 5"), (json!({}), "b: Deny 1")] {
        let mut rig = Rig::group(json!({}), "a b", queuing(1)).asked_by("a b");
        rig.put("b", rights);
        rig.expect(answer);
        assert_eq!(rig.queue(), "");
    }
}

#[test]
fn a_lowered_maximum_lowers_a_queued_request_and_a_raised_one_does_not_raise_it() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(2)).asked_by("a c");
    rig.wait(10);
    rig.send("b", request(2));
    rig.expect("b: Queued #1 p2");
    rig.put("b", queuing(1));
    rig.expect("b: Queued #2 p1");
    rig.put("b", queuing(3));
    rig.expect("");
}

#[test]
fn a_talker_whose_maximum_is_lowered_can_be_pre_empted() {
    let mut rig = Rig::group(json!({}), "a b", queuing(3));
    rig.send("a", request(3));
    rig.send("b", request(3));
    rig.forget();
    rig.put("a", queuing(2));
    rig.expect("a: Revoke 4");
}

#[test]
fn a_priority_given_by_another_survives_a_change_of_other_rights() {
    let mut rig = Rig::group(json!({"moderator": "a"}), "a b", queuing(1)).asked_by("a b");
    rig.call(FloorCall::Approve("b".into(), document(json!({"priority": 2}))));
    rig.put("b", json!({"queuing": true, "timestamps": true}));
    assert_eq!(rig.floor().queue[0].priority, 2);
}

#[test]
fn a_listener_who_moves_is_told_the_state_and_hears_at_the_new_address() {
    let mut rig = Rig::trio(json!({})).taken();
    relocate(&mut rig, "b", json!({}));
    rig.talk("a", 1);
    rig.send("b", request(1));
    rig.expect("b/new: Taken a; b/new c: RTP 1");
    rig.expect_drops(&[(DropReason::UnknownSource, 1)]);
}

#[test]
fn a_talker_who_moves_keeps_the_floor_and_may_restart_its_numbering() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 20_000);
    relocate(&mut rig, "a", json!({}));
    rig.talk("a/new", 1);
    rig.send("a/new", release_after(2));
    rig.expect("a/new: Granted; b c: RTP 20000, RTP 1");
    rig.talk("a/new", 2);
    rig.expect("b c: RTP 2; a/new b c: Idle");
}

#[test]
fn a_revoked_talker_who_moves_is_revoked_there() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.call(FloorCall::Revoke(None));
    relocate(&mut rig, "a", json!({}));
    rig.expect("a a/new: Revoke 4");
}

#[test]
fn a_queued_participant_who_moves_keeps_its_place_and_is_told_it() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b c");
    relocate(&mut rig, "b", queuing(1));
    rig.expect("b/new: Taken a, Queued #1 p1");
    rig.send("a", RELEASE);
    rig.expect("b/new: Granted; a c: Taken b");
}

#[test]
fn moving_does_not_end_a_penalty() {
    let mut rig = Rig::trio(json!({"timers": {"t2_ms": 1000}})).taken();
    rig.talk_for("a", 1);
    rig.send("a", RELEASE);
    relocate(&mut rig, "a", json!({}));
    rig.send("a/new", request(1));
    rig.expect("b c: Idle; a/new: Deny 4");
}

#[test]
fn floor_control_can_be_taken_away_and_given_back() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    rig.talk("c", 1);
    rig.forget();
    rig.put("b", json!({"floor": null, "queuing": true}));
    rig.put("c", json!({"floor": null}));
    rig.expect_silence(3000);
    assert_eq!(rig.queue(), "");
    rig.put("b", json!({}));
    rig.expect("b: Taken a");
}
