//! PoC and MCPTT handsets on one floor.

use super::*;

fn speaking(protocol: &str, max_priority: u8) -> Value {
    json!({"protocol": protocol, "queuing": true, "max_priority": max_priority, "request_for_others": true})
}

#[test]
fn poc_levels_take_their_places_among_the_priorities_of_an_mcptt_floor() {
    let rig = Rig::crew(json!({"mcptt": {"pre_emption_priority": 100}}), "a b c");
    let mut rig = rig.with("p q", speaking("poc", 3)).pressed_by("a");
    rig.send("b", ask(49));
    rig.send("c", ask(51));
    rig.send("p", request(2));
    rig.expect("b: queued #1 p49; c: queued #1 p51; p: Queued #2 p2");
    rig.send("q", request(3));
    rig.expect("a: revoke 4; q: Queued #1 p3");
    rig.send("a", LET_GO);
    rig.expect("q: Granted; a b c: taken q; p: Taken q");
    rig.send("a", ask(101));
    rig.expect("a: queued #1 p101; q: Revoke 4");
}

#[test]
fn mcptt_priorities_fall_into_the_levels_of_a_poc_floor() {
    let mut rig = Rig::group(json!({}), "a", queuing(3)).with("m", speaking("mcptt", 255)).taken();
    for (priority, expected) in [
        (0, "m: queued #1 p1"),
        (127, "m: queued #1 p1"),
        (254, "m: queued #1 p128"),
        (255, "m: queued #1 p255; a: Revoke 4"),
    ] {
        rig.send("m", ask(priority));
        rig.expect(expected);
    }
}

#[test]
fn a_poc_handset_is_told_of_a_full_queue_in_words() {
    let rig = Rig::crew(json!({"queue": {"limit": 0}}), "a").with("p", speaking("poc", 1));
    let mut rig = rig.pressed_by("a");
    rig.send("p", request(1));
    rig.expect("p: Deny 1 'Queue full'");
}

#[test]
fn only_a_poc_handset_pays_for_talking_too_long() {
    let rig = Rig::crew(json!({"timers": {"t2_ms": 1000}}), "a").with("p", speaking("poc", 1));
    let mut rig = rig.asked_by("p");
    rig.talk("p", 1);
    rig.wait(1000);
    rig.send("p", RELEASE);
    rig.send("p", request(1));
    rig.expect("a: RTP 1, idle; p: Revoke 2 retry 8s, Deny 4");
}

#[test]
fn a_poc_talker_is_never_told_taken_while_it_talks() {
    let rig = Rig::crew(json!({"max_talkers": 2, "dual_floor": true}), "a");
    let rig = rig.with("o", json!({"mcptt": {"overrides": true}})).with("p", speaking("poc", 1));
    let mut rig = rig.asked_by("p");
    ["a", "o"].into_iter().for_each(|name| rig.send(name, ask(1)));
    let request = poc::Request { priority: None, timestamp: None };
    let designated = rig.ssrc("a");
    rig.send("p", poc::Message::RequestForOther(poc::RequestForOther { designated, request }));
    rig.send("o", LET_GO);
    assert_eq!(rig.transcript.take("p"), ["Unqueued"]);
    rig.send("p", RELEASE);
    assert_eq!(rig.transcript.take("p"), ["Taken a"]);
}
