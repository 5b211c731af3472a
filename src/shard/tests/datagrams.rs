//! Datagrams of every shape: draft forms, compounds, bad ones, and too many.

use super::*;

const UNKNOWN_SUBTYPE: Raw = Raw([0x80 + 20, 204, 0, 2], b"PoC1");
const FOREIGN_APP: Raw = Raw([0x80, 204, 0, 2], b"ABCD");
/// Its priority field is one byte too long.
const BAD_REQUEST: Raw = Raw([0x80, 204, 0, 4], b"PoC1\x66\x03\0\0\x02\0\0\0");

/// User Plane 6.5.2.1 and 6.5.2.2, as drafted before PoC 1.0.
#[test]
fn draft_priority_and_timestamp_options_are_understood() {
    let rights = json!({"queuing": true, "timestamps": true, "max_priority": 2});
    let mut rig = Rig::group(json!({}), "a b c", rights).taken();
    rig.send("b", Raw([0x80, 204, 0, 3], b"PoC1\x01\x03\x02\0"));
    let a_second_ago = b"PoC1\x01\x03\x02\x02\x0a\xe8\xa1\xb2\xc2\0\0\0\0\0\0\0";
    rig.send("c", Raw([0x80, 204, 0, 6], a_second_ago));
    rig.expect("b c: Queued #1 p2");
    assert_eq!(rig.queue(), "c b");
}

/// User Plane 6.5.5.
#[test]
fn a_release_with_the_draft_validity_byte_or_no_body_names_no_packet() {
    for release in [Raw([0x84, 204, 0, 3], b"PoC1\0\x09\x01\0"), Raw([0x84, 204, 0, 2], b"PoC1")] {
        let mut rig = Rig::trio(json!({})).taken();
        rig.send("a", release);
        rig.expect("a b c: Idle");
    }
}

#[test]
fn the_messages_of_one_datagram_are_handled_in_order() {
    let mut rig = Rig::group(json!({}), "a b", queuing(2)).taken();
    rig.send("b", ((request(2), STATUS_REQUEST), RELEASE));
    rig.expect("b: Queued #1 p2, Queued #1 p2, Unqueued");
    assert_eq!(rig.stats().consumed[Consumed::Floor], 2);
    assert_eq!(rig.stats().messages_received.values().sum::<u64>(), 4);
}

#[test]
fn reports_and_unknown_messages_round_a_request_are_skipped() {
    let mut rig = Rig::trio(json!({}));
    rig.send("a", ((RECEIVER_REPORT, FOREIGN_APP), (request(1), UNKNOWN_SUBTYPE)));
    rig.expect("a: Granted; b c: Taken a");
    rig.expect_drops(&[]);
}

#[test]
fn media_and_floor_control_may_share_one_address() {
    let mut rig = Rig::group(json!({}), "b", json!({}));
    let address = rig.media_address("a");
    rig.join_all("a", json!({"floor": address}));
    rig.send_media("a", request(1));
    rig.talk("a", 1);
    rig.expect("a: Granted; b: Taken a, RTP 1");
}

#[test]
fn each_bad_datagram_is_counted_under_its_reason_and_changes_nothing() {
    use DropReason::*;
    type Send = fn(&mut Rig);
    let cases: [(DropReason, Send); 11] = [
        (Malformed, |rig| rig.send_bytes("a", b"not a packet")),
        (Malformed, |rig| rig.send_bytes("a", &RELEASE.bytes(1)[..14])),
        (Malformed, |rig| rig.send_media("a", Raw([0x80, 97, 0, 1], b""))),
        (Malformed, |rig| rig.send("a", (RELEASE, BAD_REQUEST))),
        (UnknownMessage, |rig| rig.send("a", UNKNOWN_SUBTYPE)),
        (UnknownMessage, |rig| rig.send("a", FOREIGN_APP)),
        (UnexpectedMessage, |rig| rig.send("a", poc::Message::Idle)),
        (UnexpectedMessage, |rig| rig.send("a", approve(1))),
        (WrongAddress, |rig| rig.send("a", speech(1))),
        (WrongAddress, |rig| rig.send_media("a", RELEASE)),
        (UnknownSource, |rig| rig.send("a/elsewhere", RELEASE)),
    ];
    for (reason, send) in cases {
        let mut rig = Rig::group(json!({}), "a b", queuing(1)).asked_by("a b");
        let before = rig.floor();
        send(&mut rig);
        rig.expect("");
        rig.expect_events("");
        rig.expect_drops(&[(reason, 1)]);
        assert_eq!(rig.floor(), before);
    }
}

#[test]
fn a_datagram_too_large_for_a_buffer_is_counted() {
    let mut rig = Rig::new(json!({}));
    rig.shard().receive_too_large(Moment::ZERO, FIRST_PAIR, None, 9000);
    rig.driver.received += 1;
    rig.expect_drops(&[(DropReason::TooLarge, 1)]);
    assert_eq!(rig.stats().bytes_received, 9000);
}

#[test]
fn hundreds_of_packets_at_once_all_pass() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.pause();
    (0..500).for_each(|sequence| rig.talk("a", sequence));
    rig.resume();
    let expected: Vec<_> = (0..500).map(|sequence| format!("RTP {sequence}")).collect();
    rig.expect(&format!("b c: {}", expected.join(", ")));
}

#[test]
fn a_flood_of_media_is_cut_to_the_rate_and_its_sender_can_still_release() {
    let mut rig = Rig::trio(json!({})).taken();
    (0..1500).for_each(|sequence| rig.talk("a", sequence));
    rig.wait(100);
    (1500..1600).for_each(|sequence| rig.talk("a", sequence));
    assert_eq!(rig.stats().forwarded, 1000 + 50);
    rig.expect_drops(&[(DropReason::MediaRate, 550)]);
    rig.forget();
    rig.send("a", RELEASE);
    rig.expect("a b c: Idle");
}

#[test]
fn a_flood_of_floor_messages_is_cut_by_the_message_and_harms_nobody_else() {
    let mut rig = Rig::trio(json!({}));
    (0..100).for_each(|_| rig.send("b", (STATUS_REQUEST, STATUS_REQUEST)));
    assert_eq!(rig.transcript.take("b").len(), 40);
    rig.expect_drops(&[(DropReason::FloorRate, 80)]);
    rig.send("a", request(1));
    rig.wait(50);
    rig.send("b", request(1));
    rig.expect("a: Granted; b c: Taken a; b: Deny 1");
}
