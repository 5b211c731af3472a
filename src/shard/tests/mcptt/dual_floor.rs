//! One talker over another (TS 24.380 clause 6.3.6).

use super::*;

/// `a` has the floor, and `o` may override it.
fn dual(mut session: Value, names: &str) -> Rig {
    session["dual_floor"] = json!(true);
    let overrides = json!({"queuing": true, "mcptt": {"overrides": true}});
    Rig::crew(session, names).with("o", overrides).pressed_by("a")
}

#[test]
fn each_kind_of_member_is_told_of_and_hears_what_is_meant_for_it() {
    let hearing = |whom| json!({"mcptt": {"hears": whom}});
    let rig = dual(json!({}), "a both").with("new", hearing("overriding"));
    let mut rig = rig.with("old", hearing("overridden")).with("poc", json!({"protocol": "poc"}));
    rig.send("o", ask(1));
    rig.expect("o: granted dual; a both new: taken o dual; old: taken a; poc: Taken o");
    assert_eq!((rig.floor().overriding.as_deref(), &*rig.talkers()), (Some("o"), "a o"));
    rig.talk("a", 1);
    rig.talk("o", 2);
    rig.expect("o both old: RTP 1; a both new poc: RTP 2");

    rig.send("o", LET_GO);
    rig.expect("a: idle dual; o both new: idle dual, taken a; old: taken a; poc: Taken a");
    rig.talk("a", 3);
    rig.expect("o both new old poc: RTP 3");
}

#[test]
fn only_one_overrides_and_only_with_the_right() {
    let mut rig = dual(json!({}), "a b").with("p", json!({"mcptt": {"overrides": true}}));
    rig.send("b", ask(1));
    rig.expect("b: queued #1 p1");
    rig = rig.pressed_by("o");
    rig.send("p", ask(1));
    rig.expect("p: deny 1");
}

#[test]
fn t11_ends_a_silent_override() {
    let mut rig = dual(json!({"timers": {"t11_ms": 300}}), "a").pressed_by("o");
    rig.expect_after(300, "a: idle dual; o: idle dual, taken a");
}

#[test]
fn t12_limits_an_override() {
    let mut rig = dual(json!({"timers": {"t12_ms": 2000}}), "a");
    rig.send("o", ask(1));
    rig.talk("o", 1);
    rig.expect("o: granted 2s dual; a: taken o dual, RTP 1");
    rig.expect_after(2000, "o: revoke 2");
}

#[test]
fn the_overriding_talker_keeps_the_floor_when_the_other_stops() {
    let mut rig = dual(json!({}), "a b").pressed_by("b o");
    rig.send("a", LET_GO);
    rig.expect("a b: taken o");
    assert_eq!((rig.floor().overriding, &*rig.talkers(), &*rig.queue()), (None, "o", "b"));
}

#[test]
fn a_request_that_pre_empts_gets_the_place_that_it_has_cleared() {
    let mut rig = dual(json!({}), "a b").pressed_by("o");
    rig.send("b", ask(255));
    rig.expect("a: revoke 4; b: queued #1 p255");
    rig.send("a", LET_GO);
    rig.expect("a: taken o dual; b: granted, taken o dual");
    assert_eq!((rig.floor().overriding.as_deref(), &*rig.talkers()), (Some("o"), "o b"));
}

#[test]
fn an_override_is_revoked_when_the_session_or_the_talker_loses_the_right() {
    let mut rig = dual(json!({}), "a").pressed_by("o");
    rig.configure(mcptt(json!({})));
    rig.expect("o: revoke 4");
    let mut rig = dual(json!({}), "a").pressed_by("o");
    rig.put("o", json!({}));
    rig.expect("o: revoke 4");
}

#[test]
fn an_overriding_talker_that_leaves_ends_its_override() {
    let mut rig = dual(json!({}), "a b").pressed_by("o");
    rig.leave("o");
    rig.expect("a: idle dual; b: idle dual, taken a");
}
