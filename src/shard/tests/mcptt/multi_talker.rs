//! Groups in which several talk at once (TS 24.380 clause 6.3.4.4.7a).

use super::*;

fn two_at_once(names: &str) -> Rig {
    Rig::crew(json!({"max_talkers": 2}), names)
}

#[test]
fn each_talker_is_announced_and_heard_and_idle_follows_the_last() {
    let mut rig = two_at_once("a b c");
    rig.send("a", ask(1));
    rig.expect("a: granted; b c: taken a [a]");
    rig.send("b", ask(1));
    rig.expect("b: granted; a c: taken b [a b]");
    let ssrcs = vec![rig.ssrc("a"), rig.ssrc("b")];
    let taken = rig.last("c", Kind::Taken);
    assert_eq!((taken.ssrcs.unwrap().iter().collect(), taken.indicator), (ssrcs, Some(0x8480)));
    assert_eq!((rig.floor().talker.as_deref(), &*rig.talkers()), (Some("a"), "a b"));

    rig.talk("a", 1);
    rig.talk("b", 2);
    rig.expect("a: RTP 2; b: RTP 1; c: RTP 1, RTP 2");
    rig.send("a", LET_GO);
    rig.expect("a: left a, taken b [b]; b c: left a");
    rig.send("b", LET_GO);
    rig.expect("a b c: left b, idle");
}

#[test]
fn at_the_limit_a_request_waits_for_the_first_to_stop() {
    let mut rig = two_at_once("a b c").pressed_by("a b");
    rig.send("c", ask(1));
    rig.expect("c: queued #1 p1");
    rig.leave("b");
    rig.expect("a: left b, taken c [a c]; c: left b, granted");
}

#[test]
fn each_talker_has_its_own_timers() {
    let session = json!({"max_talkers": 2, "timers": {"t2_ms": 2000, "t3_ms": 100}});
    let mut rig = Rig::crew(session, "a b").pressed_by("a b");
    rig.talk_for("b", 1);
    rig.expect_after(1000, "b: revoke 2");
    rig.expect_after(100, "a: left b; b: left b, taken a [a]");
    rig.expect_after(1900, "a b: left a, idle");
}

#[test]
fn each_pre_emptive_request_revokes_one_talker_from_the_lowest_up() {
    let mut rig = two_at_once("a b c d");
    rig.send("a", ask(1));
    rig.send("b", ask(2));
    rig.forget();
    rig.send("c", ask(255));
    rig.send("c", ask(255));
    rig.expect("a: revoke 4; c: queued #1 p255, queued #1 p255");
    rig.send("d", ask(255));
    rig.expect("b: revoke 4; d: queued #2 p255");
    rig.send("b", LET_GO);
    rig.send("a", LET_GO);
    assert_eq!(rig.talkers(), "c d");
}

#[test]
fn an_operator_replaces_the_newest_of_equals_and_revokes_one_or_all() {
    let mut rig = two_at_once("a b c").pressed_by("a b");
    rig.call(grant("c"));
    rig.expect("b: revoke 4");
    rig.send("b", LET_GO);
    assert_eq!(rig.talkers(), "a c");
    rig.forget();
    rig.call(FloorCall::Revoke(Some("c".into())));
    rig.expect("c: revoke 4");
    rig.call(FloorCall::Revoke(None));
    rig.expect("a: revoke 4");
}

#[test]
fn a_higher_limit_grants_those_who_wait_and_a_lower_one_ends_the_newest_bursts() {
    let mut rig = two_at_once("a b c").pressed_by("a b c");
    rig.configure(mcptt(json!({"max_talkers": 3})));
    rig.expect("c: granted; a b: taken c [a b c]");
    rig.configure(mcptt(json!({"max_talkers": 2})));
    rig.expect("a b: left c; c: revoke 4, left c, taken b [a b]");
    rig.configure(mcptt(json!({})));
    assert_eq!(rig.talkers(), "a");
    assert_eq!(rig.last("c", Kind::Taken).indicator, Some(0x8400));
}

#[test]
fn a_listener_that_cannot_mix_follows_the_first_talker() {
    let rig = two_at_once("a b").with("old", json!({"mcptt": {"extended": false}}));
    let rig = rig.with("poc", json!({"protocol": "poc"})).with("plain", json!({"floor": null}));
    let mut rig = rig.pressed_by("a b");
    rig.talk("a", 1);
    rig.talk("b", 2);
    rig.expect("a: RTP 2; b old poc plain: RTP 1");
    rig.send("a", LET_GO);
    rig.expect("a: left a, taken b [b]; b: left a; old: taken b; poc: Taken b");
    rig.talk("b", 3);
    rig.expect("a old poc plain: RTP 3");
}

#[test]
fn one_that_stops_following_every_talker_is_told_whom_it_hears() {
    let mut rig = two_at_once("a b c").pressed_by("a b");
    rig.send("b", LET_GO);
    rig.forget();
    rig.put("c", json!({"mcptt": {"extended": false}}));
    rig.expect("c: taken a");
}

#[test]
fn a_single_stream_listener_is_told_only_of_the_talker_that_it_hears() {
    let mut rig = two_at_once("a b").with("s", json!({"single_stream": true})).pressed_by("a b");
    assert_eq!(words(rig.last("s", Kind::Taken)), "taken a");
    rig.send("a", LET_GO);
    rig.expect("a: left a, taken b [b]; b: left a; s: taken b");
}
