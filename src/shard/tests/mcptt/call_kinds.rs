//! Broadcast and emergency calls, ranks, and audio cut-in.

use super::*;

fn ranked(rank: &str) -> Value {
    json!({"queuing": true, "rank": rank})
}

#[test]
fn in_a_broadcast_only_the_originator_talks() {
    let mut rig = Rig::crew(json!({"call_kind": "broadcast", "originator": "a"}), "a b");
    rig.send("b", ask(255));
    rig.send("a", ask(1));
    rig.send("b", ask(255));
    rig.expect("a: granted; b: deny 5, taken a, deny 5");
    let taken = rig.last("b", Kind::Taken);
    assert_eq!((taken.may_request, taken.indicator), (Some(false), Some(0x4400)));
}

#[test]
fn a_call_that_becomes_a_broadcast_loses_its_other_talkers_and_requests() {
    let mut rig = Rig::crew(json!({}), "a b c").pressed_by("a b c");
    rig.configure(mcptt(json!({"call_kind": "broadcast", "originator": "c"})));
    rig.expect("a: revoke 3; b: deny 5, taken a; c: taken a");
    rig.send("a", LET_GO);
    rig.expect("c: granted; a b: taken c");
}

#[test]
fn everyone_is_told_when_the_kind_of_call_changes() {
    let mut rig = Rig::trio(mcptt(json!({}))).pressed_by("a");
    for (kind, bits) in [("imminent_peril", 0x0800), ("emergency", 0x1000), ("normal", 0x8000)] {
        rig.configure(mcptt(json!({"call_kind": kind})));
        rig.expect("a: granted; b c: taken a");
        assert_eq!(rig.last("a", Kind::Granted).indicator, Some(bits));
        assert_eq!(rig.last("b", Kind::Taken).indicator, Some(bits));
    }
}

#[test]
fn rank_goes_before_priority_and_a_client_cannot_claim_one() {
    let rig = Rig::crew(json!({}), "a b").with("p", ranked("imminent_peril"));
    let mut rig = rig.with("e", ranked("emergency"));
    rig.send("a", ask(255));
    rig.forget();
    rig.send("b", Mcpt { indicator: Some(indicator::EMERGENCY), ..ask(255) });
    rig.expect("b: queued #1 p255");
    rig.send("p", ask(1));
    rig.send("e", ask(1));
    rig.expect("a: revoke 4; p e: queued #1 p1");
    assert_eq!(rig.queue(), "e p b");
    rig.send("a", LET_GO);
    rig.expect("e: granted; a b p: taken e");
}

#[test]
fn a_change_of_rank_applies_to_a_request_and_to_a_burst() {
    let mut rig = Rig::crew(json!({}), "b c").with("a", ranked("emergency")).pressed_by("a b c");
    rig.put("c", ranked("imminent_peril"));
    rig.expect("");
    assert_eq!(rig.queue(), "c b");
    rig.put("a", ranked("normal"));
    rig.expect("a: revoke 4");
}

#[test]
fn every_request_cuts_in_at_once_whatever_its_priority() {
    let mut rig = Rig::crew(json!({"audio_cut_in": true}), "a b c");
    rig.send("a", ask(255));
    rig.talk("a", 1);
    rig.forget();
    rig.send("b", ask(0));
    rig.talk("a", 2);
    rig.expect("a: revoke 4, taken b; b: granted; c: taken b");
    assert_eq!(rig.last("b", Kind::Granted).indicator, Some(indicator::NORMAL));
}

#[test]
fn nobody_cuts_in_on_a_higher_rank_or_waits_for_it() {
    let rig = Rig::crew(json!({"audio_cut_in": true}), "a").with("e", ranked("emergency"));
    let mut rig = rig.pressed_by("e");
    rig.send("a", ask(255));
    rig.expect("a: deny 1");
}

#[test]
fn cutting_in_replaces_the_longest_talker_of_the_lowest_rank() {
    let rig = Rig::crew(json!({"audio_cut_in": true, "max_talkers": 3}), "a b c");
    let mut rig = rig.with("e", ranked("emergency")).pressed_by("e a b c");
    assert_eq!(rig.talkers(), "e b c");
}

#[test]
fn turning_cut_in_on_empties_the_queue_and_leaves_the_talker_alone() {
    let mut rig = Rig::crew(json!({}), "a b c").pressed_by("a b c");
    rig.configure(mcptt(json!({"audio_cut_in": true})));
    rig.expect("b c: deny 1");
}
