//! Single messages and their fields (TS 24.380 clauses 6.3.5 and 8.2).

use super::*;
use crate::wire::mcptt::source;

#[test]
fn a_burst_is_granted_heard_and_released() {
    let mut rig = Rig::trio(mcptt(json!({})));
    rig.send("a", Mcpt::new(Kind::Request));
    rig.expect("a: granted; b c: taken a");
    let (ssrc, normal) = (Some(rig.ssrc("a")), Some(indicator::NORMAL));
    let (granted, taken) = (rig.last("a", Kind::Granted), rig.last("b", Kind::Taken));
    assert_eq!((granted.priority, granted.ssrc, granted.indicator), (Some(1), ssrc, normal));
    assert_eq!((taken.may_request, taken.ssrc, taken.indicator), (Some(true), ssrc, normal));
    rig.talk("a", 1);
    rig.send("b", ask(1));
    rig.send("a", LET_GO);
    rig.expect("a: idle; b: RTP 1, deny 1, idle; c: RTP 1, idle");
}

#[test]
fn one_who_is_alone_or_only_receives_is_denied() {
    let mut rig = Rig::crew(json!({}), "a");
    rig.send("a", ask(1));
    rig.put("b", queuing(0));
    rig.send("b", ask(1));
    rig.expect("a: deny 3; b: idle, deny 5");
    rig.send("a", ask(1));
    rig.expect("a: granted; b: taken a");
    assert_eq!(rig.last("b", Kind::Taken).may_request, Some(false));
    rig.leave("b");
    rig.expect("a: revoke 1");
}

#[test]
fn a_release_is_acknowledged_first_and_answered_in_any_state() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a");
    rig.send("b", Mcpt { ack_required: true, ..LET_GO });
    rig.expect("b: ack 4, taken a");
    rig.send("a", Mcpt { ack_required: true, ..LET_GO });
    rig.expect("a: ack 4, idle; b: idle");
    assert_eq!(rig.last("a", Kind::Ack).source, Some(source::CONTROLLING));
    rig.send("a", LET_GO);
    rig.expect("a: idle");
}

#[test]
fn acks_are_asked_for_where_the_message_has_that_form() {
    let mut rig = Rig::trio(mcptt(json!({"mcptt": {"ask_for_acks": true}})));
    rig.send("a", ask(1));
    rig.send("b", ask(1));
    rig.talk("c", 1);
    rig.expect("a: granted ack?; b: taken a ack?, deny 1 ack?; c: taken a ack?, revoke 3");
}

#[test]
fn taken_is_repeated_until_acknowledged_with_or_without_the_ack_bit_in_the_type() {
    let mut rig = Rig::crew(json!({"acknowledge_taken": true}), "a b c d").pressed_by("a");
    let ack = Mcpt::ack(Kind::Taken, source::PARTICIPANT);
    rig.send("b", ack);
    rig.send("c", Mcpt { message_type: Some(0x12), ..ack });
    rig.send("d", Mcpt::ack(Kind::Idle, source::PARTICIPANT));
    rig.expect_after(1000, "d: taken a ack?");
}

#[test]
fn taken_and_idle_share_a_number_that_only_goes_forward() {
    let mut rig = Rig::crew(json!({"timers": {"t7_ms": 100}}), "a b c").pressed_by("a b");
    ["c", "a", "c", "b"].into_iter().for_each(|name| rig.send(name, LET_GO));
    rig.wait(200);
    rig.expect("a: taken b, idle, idle, idle; b: granted, idle, idle, idle; c: taken a, taken b, taken b, idle, idle, idle");
    let numbers: Vec<_> = rig.got("c").map(|message| message.sequence.unwrap()).collect();
    assert!(numbers.is_sorted_by(|earlier, later| earlier < later), "{numbers:?}");
}

#[test]
fn track_info_is_echoed_to_its_sender_until_a_request_has_none() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a");
    rig.send("b", Mcpt { track_info: Some(TRACK_INFO), ..ask(1) });
    rig.send("a", LET_GO);
    assert_eq!(rig.last("b", Kind::QueuePositionInfo).track_info, Some(TRACK_INFO));
    assert_eq!(rig.last("b", Kind::Granted).track_info, Some(TRACK_INFO));
    assert_eq!(rig.last("a", Kind::Taken).track_info, None);
    rig.send("b", ask(1));
    assert_eq!(rig.last("b", Kind::Granted).track_info, None);
}

#[test]
fn only_an_extended_client_gets_the_indicator_in_deny_and_revoke() {
    let rig = Rig::trio(mcptt(json!({}))).with("c", json!({"mcptt": {"extended": true}}));
    let mut rig = rig.pressed_by("a b c");
    for (name, expected) in [("b", None), ("c", Some(indicator::NORMAL))] {
        rig.talk(name, 1);
        assert_eq!(
            [Kind::Deny, Kind::Revoke].map(|it| rig.last(name, it).indicator),
            [expected; 2]
        );
    }
}

#[test]
fn a_private_talker_is_not_named_and_a_client_gets_the_header_ssrc_that_it_wants() {
    let rig = Rig::new(mcptt(json!({}))).with("a", json!({"privacy": true}));
    let mut rig = rig.with("b", json!({"mcptt": {"floor_ssrc": 77}}));
    rig.send("a", ask(1));
    rig.expect("a: granted; b: taken ?");
    assert_eq!(only_app(rig.transcript.history("b").last().unwrap()).ssrc, 77);
}

#[test]
fn flow_control_stops_and_resumes_the_media_of_one_listener() {
    let mut rig = Rig::crew(json!({}), "a b c").pressed_by("a");
    rig.send("b", Mcpt { ack_required: true, ..flow(false) });
    rig.talk("a", 1);
    rig.expect("b: ack 11; c: RTP 1");
    rig.put("b", queuing(7));
    rig.talk("a", 2);
    rig.send("b", flow(true));
    rig.talk("a", 3);
    rig.expect("b: RTP 3; c: RTP 2, RTP 3");
}

#[test]
fn a_malformed_or_unknown_message_is_counted_and_changes_nothing() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a");
    let overrun = Raw([0x84, 204, 0, 3], b"MCPT\x06\x09ab");
    rig.send("a", overrun);
    rig.send("a", (LET_GO, overrun));
    rig.send("a", Raw([0x8b, 204, 0, 2], b"MCPT"));
    rig.expect_drops(&[(DropReason::Malformed, 3)]);

    // An unknown type, a Request with the ack bit, a server's message, and the other protocol.
    rig.send("a", Raw([0x8c, 204, 0, 2], b"MCPT"));
    rig.send("b", Raw([0x90, 204, 0, 2], b"MCPT"));
    rig.send("a", Mcpt { ack_required: true, ..Mcpt::new(Kind::Idle) });
    rig.send("a", RELEASE);
    assert_eq!(rig.stats().dropped.values().sum::<u64>(), 7);
    rig.expect("");
    rig.expect_events("");
    assert_eq!((rig.talkers(), rig.queue()), ("a".into(), String::new()));
}

#[test]
fn an_unknown_field_is_skipped() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a");
    rig.send("b", Raw([0x80, 204, 0, 4], b"MCPT\x50\x02ab\x00\x02\x09\x00"));
    rig.expect("b: queued #1 p9");
}
