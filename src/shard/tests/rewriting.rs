//! What a listener gets when it has one stream of its own, or its own payload types.

use super::tap::{At, Tap};
use super::*;
use crate::wire::rtp::Header;

fn single() -> Value {
    json!({"single_stream": true})
}

fn trio(session: Value) -> Tap {
    Tap::new(session, &[("a", json!({})), ("b", json!({})), ("s", single())])
}

fn digit(sequence: u16, payload_type: u8) -> Rtp {
    Rtp { sequence, payload_type, payload: &[5, 10, 0, 160] }
}

/// Each sequence number and timestamp, counted from the first, and M for a marker.
fn shape(headers: &[Header]) -> String {
    let first = headers[0];
    let describe = |header: &Header| {
        assert_eq!(header.ssrc, first.ssrc);
        let sequence = header.sequence.wrapping_sub(first.sequence);
        let timestamp = header.timestamp.wrapping_sub(first.timestamp);
        format!("{sequence}@{timestamp}{}", if header.marker { "M" } else { "" })
    };
    headers.iter().map(describe).collect::<Vec<_>>().join(" ")
}

/// Two packets, neither of them marked, and then a pause of 100 ms from the second.
fn burst(tap: &mut Tap, name: &str, (sequence, timestamp): (u16, u32), step: u32) {
    tap.send(name, request(1));
    tap.send_media(name, At(timestamp, speech(sequence)));
    tap.wait(20);
    tap.send_media(name, At(timestamp.wrapping_add(step), speech(sequence.wrapping_add(1))));
    tap.send(name, RELEASE);
    tap.wait(100);
}

#[test]
fn a_then_b_then_a_is_one_stream_that_follows_the_clock_across_the_talkers_wraps() {
    for (session, step, expected) in [
        (json!({}), 160, "0@0M 1@160 2@960M 3@1120 4@1920M 5@2080"),
        (
            json!({"codecs": {"audio": "AMR-WB/16000"}}),
            320,
            "0@0M 1@320 2@1920M 3@2240 4@3840M 5@4160",
        ),
    ] {
        let mut tap = trio(session);
        burst(&mut tap, "a", (u16::MAX, u32::MAX - 10), step);
        burst(&mut tap, "b", (30_000, 1 << 31), step);
        let ssrc = tap.put("s", single()).local.unwrap().ssrc;
        burst(&mut tap, "a", (1, 5), step);
        let headers = tap.headers("s");
        assert_eq!((&*shape(&headers), Some(headers[0].ssrc)), (expected, ssrc));
        assert_eq!(tap.media("a")[0], At(1 << 31, speech(30_000)).bytes(tap.rig.ssrc("b")));
    }
}

#[test]
fn our_own_numbers_wrap_without_a_break() {
    let unlimited = json!({"timers": {"t2_ms": 0, "t4_ms": 0}});
    let mut tap = Tap::new(unlimited, &[("a", json!({})), ("s", single())]);
    tap.send("a", request(1));
    // Steps this long wrap the timestamp too.
    for count in 0..70_000_u32 {
        tap.send_media("a", At(count.wrapping_mul(70_000), speech(count as u16)));
        tap.act(|rig| rig.wait(2));
    }
    let headers = tap.headers("s");
    assert_eq!(headers.len(), 70_000);
    headers[1..].windows(2).for_each(|pair| assert_eq!(shape(pair), "0@0 1@70000"));
}

#[test]
fn speech_that_waited_for_the_first_listener_is_spliced_at_the_pace_that_it_is_played() {
    let alone = [("a", json!({"implicit_request": true}))];
    let mut tap = Tap::new(json!({"indication": "unconfirmed"}), &alone);
    for sequence in 1..=3 {
        tap.send_media("a", speech(sequence));
        tap.wait(20);
    }
    tap.send("a", release_after(3));
    tap.wait(1000);
    tap.put("s", json!({"single_stream": true, "payload_type": 111}));
    tap.put("b", json!({}));
    tap.wait(140);
    burst(&mut tap, "b", (9, 9), 160);
    let headers = tap.headers("s");
    assert_eq!(shape(&headers), "0@0M 1@160 2@320 3@1120M 4@1280");
    assert!(headers.iter().all(|header| header.payload_type == 111));
}

#[test]
fn each_listener_gets_its_own_numbers_for_the_codec_and_for_telephone_events() {
    let numbers =
        |codec: u8, event: u8| json!({"payload_type": codec, "event_payload_type": event});
    let members = [
        ("a", numbers(97, 100)),
        ("b", numbers(96, 97)),
        ("c", numbers(111, 101)),
        ("d", json!({})),
    ];
    let mut tap = Tap::new(json!({}), &members);
    tap.send("a", request(1));
    let ssrc = tap.rig.ssrc("a");
    let spoken = |payload_type, event| {
        [Rtp { payload_type, ..speech(1) }, digit(2, event), comfort_noise(3)]
    };
    spoken(97, 100).into_iter().for_each(|packet| tap.send_media("a", packet));
    for (name, codec, event) in [("b", 96, 97), ("c", 111, 101), ("d", 97, 100)] {
        assert_eq!(tap.media(name), spoken(codec, event).map(|it| it.bytes(ssrc)), "{name}");
    }
}

#[test]
fn a_talker_that_named_no_numbers_is_taken_to_use_the_usual_ones() {
    let listener = json!({"payload_type": 96, "event_payload_type": 100});
    let mut tap = Tap::new(json!({}), &[("a", json!({})), ("b", listener)]);
    tap.send("a", request(1));
    for packet in [speech(1), digit(2, 101), Rtp { payload_type: 8, ..speech(3) }] {
        tap.send_media("a", packet);
    }
    let types: Vec<_> = tap.headers("b").iter().map(|header| header.payload_type).collect();
    assert_eq!(types, [96, 100, 8]);
}

#[test]
fn a_listener_that_agreed_to_no_telephone_events_gets_none_and_no_gap() {
    let mut tap = Tap::new(json!({}), &[("a", json!({}))]);
    let port = tap.rig.media_address("s").port();
    let sdp = format!("v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio {port} RTP/AVP 0\r\n");
    tap.put("s", json!({"rtp": null, "floor": null, "sdp": sdp, "single_stream": true}));
    tap.send("a", request(1));
    let pcmu = |sequence| Rtp { payload_type: 0, ..speech(sequence) };
    for packet in [pcmu(1), digit(2, 101), digit(3, 101), pcmu(4)] {
        tap.send_media("a", packet);
    }
    assert_eq!(shape(&tap.headers("s")), "0@0M 1@480");
}

/// All packets of an event bear the time of its start (RFC 4733 section 2.2.1).
#[test]
fn the_burst_after_a_telephone_event_starts_after_the_whole_event() {
    let mut tap = trio(json!({}));
    tap.send("a", request(1));
    for sequence in 0..4 {
        tap.wait(100);
        tap.send_media("a", At(0, digit(sequence, 101)));
    }
    tap.send("a", RELEASE);
    tap.wait(20);
    burst(&mut tap, "b", (9, 9), 160);
    assert_eq!(shape(&tap.headers("s")), "0@0M 1@0 2@0 3@0 4@2560M 5@2720");
}
