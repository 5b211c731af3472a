//! libsrtp decrypts what the server sends, and the server decrypts what libsrtp sends.
//!
//! libsrtp refuses an SSRC and index that it has seen, so every test also shows that the server
//! repeats none.

mod end_to_end;
pub mod libsrtp;
mod phone;

use rustix::process::Signal;
use serde_json::json;
use talkburst::wire::poc::{Message, subtype};
use talkburst::wire::rtp;

use crate::support::{Relay, patient_session};
use libsrtp::{COUNTER_MODE, GCM, material};
use phone::{Keying, Phone, SESSION, speech, words};

crate::on_each_backend!(
    every_suite_and_keying_talks_to_every_other,
    replays_and_forgeries_are_dropped_and_counted,
    no_talker_makes_the_server_repeat_an_index,
    a_capture_stays_encrypted,
);

const WRAP: u32 = 1 << 16;
const FORGED: &str = r#"packets_dropped_total{reason="authentication"}"#;
const REPLAYED: &str = r#"packets_dropped_total{reason="replay"}"#;

fn start(io: &str, flags: &[&str]) -> Relay {
    let relay = Relay::with_flags(io, flags);
    relay.create_session(SESSION, patient_session());
    relay
}

fn one_of_each_kind(relay: &Relay) -> [Phone; 8] {
    [
        ("cm-api", COUNTER_MODE, Keying::Api),
        ("cm-api-mki", COUNTER_MODE, Keying::ApiWithMki),
        ("cm-sdes", COUNTER_MODE, Keying::Sdes),
        ("cm-sdes-mki", COUNTER_MODE, Keying::SdesWithMki),
        ("gcm-api", GCM, Keying::Api),
        ("gcm-api-mki", GCM, Keying::ApiWithMki),
        ("gcm-sdes", GCM, Keying::Sdes),
        ("gcm-sdes-mki", GCM, Keying::SdesWithMki),
    ]
    .map(|(id, suite, keying)| Phone::join(relay, id, suite, keying))
}

fn assert_unbroken(headers: &[rtp::Header]) {
    for [before, after] in headers.array_windows() {
        assert_eq!((after.ssrc, after.sequence), (before.ssrc, before.sequence.wrapping_add(1)));
    }
}

fn a_capture_stays_encrypted(io: &str) {
    let relay = start(io, &[]);
    let [mut talker, listener] = ["a", "b"].map(|id| Phone::join(&relay, id, GCM, Keying::Api));
    let mut capture = relay.capture(SESSION);
    let (request, speech) = (talker.take_floor(), talker.talk(1));
    let heard = listener.handset.hear().0;
    relay.delete(&format!("/v1/sessions/{SESSION}")).expect(204);

    let mut frames = capture.until("the session has ended");
    frames.retain(|frame| frame.is_inbound || frame.from == talker.handset.server.unwrap().0);
    let payloads: Vec<_> = frames.into_iter().map(|frame| frame.payload).collect();
    assert_eq!(payloads, [request, speech, heard]);
}

fn every_suite_and_keying_talks_to_every_other(io: &str) {
    const SENDER_REPORT: u8 = 200;
    const WALL_CLOCK: [u8; 8] = *b"ntp time";
    let relay = start(io, &[]);
    let mut phones = one_of_each_kind(&relay);
    let plain = relay.join(SESSION, "plain", json!({}));
    let burst = WRAP - 3..WRAP + 3;
    for _ in 0..phones.len() {
        let [talker, listeners @ ..] = &mut phones;
        talker.take_floor();
        for index in burst.clone() {
            talker.talk(index);
            assert_eq!(plain.hear().0, speech(talker.handset.ssrc, index));
        }
        let ssrc = talker.handset.ssrc.to_be_bytes();
        talker
            .send_rtcp(&[&[0x80, SENDER_REPORT, 0, 6][..], &ssrc, &WALL_CLOCK, &[0; 12]].concat());
        for listener in listeners {
            let taken = listener.wait_for(subtype::TAKEN);
            assert!(matches!(taken.message(), Message::Taken(_)));
            let headers: Vec<_> = burst.clone().map(|index| listener.hear(index)).collect();
            assert_unbroken(&headers);
            let report = listener.find_rtcp(|packet| packet.0[1] == SENDER_REPORT).0;
            assert_eq!(report[4..8], headers[0].ssrc.to_be_bytes());
            assert_eq!(report[8..16], WALL_CLOCK);
        }
        talker.release();
        talker.wait_for(subtype::IDLE);
        phones.rotate_left(1);
    }

    plain.take_floor();
    plain.send_to_media_port(&speech(plain.ssrc, 1));
    for phone in &mut phones {
        phone.hear(1);
    }
    assert_eq!(relay.metrics().sum("packets_dropped_total"), 0.0);
}

fn replays_and_forgeries_are_dropped_and_counted(io: &str) {
    for suite in [COUNTER_MODE, GCM] {
        let relay = start(io, &[]);
        let [mut talker, mut listener] =
            ["talker", "listener"].map(|id| Phone::join(&relay, id, suite, Keying::Api));
        let request = talker.take_floor();
        let first = talker.talk(1);
        talker.handset.send_to_media_port(&first);
        relay.wait_for_metric(REPLAYED, 1);

        let genuine = talker.outgoing.protect(&speech(talker.handset.ssrc, 2));
        let mut altered = genuine.clone();
        altered[rtp::HEADER_LEN] ^= 1;
        let unprotected = speech(talker.handset.ssrc, 30_000);
        let under_another_key = listener.outgoing.protect(&unprotected);
        for packet in [altered, unprotected, under_another_key, genuine] {
            talker.handset.send_to_media_port(&packet);
        }
        assert_unbroken(&[listener.hear(1), listener.hear(2)]);
        relay.wait_for_metric(FORGED, 3);

        let release = Message::Release(Default::default()).to_vec(talker.handset.ssrc).unwrap();
        talker.handset.send_to_floor_port(&listener.outgoing.protect(&release));
        relay.wait_for_metric(FORGED, 4);
        talker.talk(3);
        listener.hear(3);

        talker.release();
        talker.wait_for(subtype::IDLE);
        talker.handset.send_to_floor_port(&request);
        relay.wait_for_metric(REPLAYED, 2);
        listener.take_floor();
    }
}

fn no_talker_makes_the_server_repeat_an_index(io: &str) {
    for suite in [COUNTER_MODE, GCM] {
        let relay = start(io, &[]);
        let mut listener = Phone::join(&relay, "listener", suite, Keying::Api);
        let mut indexes = Vec::new();
        for id in ["first", "second"] {
            let talker = relay.join(SESSION, id, json!({}));
            talker.take_floor();
            // The same sequence numbers come again with other words, and go back and far ahead.
            let said = [5, 6, 6 + WRAP, 5 + WRAP, 3, 7, 40_000, 8, 7 + WRAP, 9, 10, 11];
            for index in said {
                talker.send_to_media_port(&speech(0x7777, index));
            }
            // The server may drop any of those, but must follow a run of packets in order.
            (100..110).for_each(|index| talker.send_to_media_port(&speech(0x7777, index)));
            loop {
                let plain = listener.next_media();
                let packet = rtp::Packet::parse(&plain).unwrap();
                indexes.push((packet.header.ssrc, packet.header.sequence));
                if packet.payload == words(109) {
                    break;
                }
            }
            talker.release(None);
            talker.wait_for(subtype::IDLE);
        }

        // Nor can a talker borrow the SSRC and index that the listener was last sent.
        let (ssrc, sequence) = indexes[indexes.len() - 1];
        let mut mimic = Phone::join(&relay, "mimic", suite, Keying::Api);
        mimic.handset.ssrc = ssrc;
        mimic.take_floor();
        mimic.talk(sequence.into());
        let header = listener.hear(sequence.into());
        indexes.push((header.ssrc, header.sequence));
        mimic.restart();
        mimic.talk(sequence.into());
        relay.wait_for_metric(REPLAYED, 1);

        let distinct: std::collections::HashSet<_> = indexes.iter().collect();
        assert_eq!(distinct.len(), indexes.len());
    }
}

#[test]
fn counter_mode_survives_a_wrap_a_late_join_and_a_long_hold() {
    survives_a_wrap_a_late_join_and_a_long_hold(COUNTER_MODE);
}

#[test]
fn gcm_survives_a_wrap_a_late_join_and_a_long_hold() {
    survives_a_wrap_a_late_join_and_a_long_hold(GCM);
}

/// More than 65,536 packets wrap the sequence numbers in both directions, wherever they start.
fn survives_a_wrap_a_late_join_and_a_long_hold(suite: &'static str) {
    const BURSTS: u32 = 20;
    const IN_FLIGHT: u32 = 50;
    const BURST_LEN: u32 = 70 * IN_FLIGHT;
    const END: u32 = BURSTS * BURST_LEN;
    let relay = start("uring", &["--media-rate", "1000000"]);
    let [mut talker, mut steady, mut held] =
        ["talker", "steady", "held"].map(|id| Phone::join(&relay, id, suite, Keying::Sdes));
    talker.take_floor();
    talker.talk(0);
    let (mut heard, before_hold) = (vec![steady.hear(0)], held.hear(0));
    held.offer_direction(&relay, "inactive");

    for first in (1..=END).step_by(IN_FLIGHT as usize) {
        if first % BURST_LEN == 1 {
            talker.release();
            talker.wait_for(subtype::IDLE);
            talker.take_floor();
        }
        for index in first..first + IN_FLIGHT {
            talker.talk(index);
        }
        heard.extend((first..first + IN_FLIGHT).map(|index| steady.hear(index)));
    }
    assert!(heard.len() > WRAP as usize);
    assert_unbroken(&heard);

    held.offer_direction(&relay, "sendrecv");
    let mut late = Phone::join(&relay, "late", suite, Keying::Sdes);
    talker.talk(END + 1);
    late.hear(END + 1);
    late.wait_for(subtype::TAKEN);
    assert_unbroken(&[before_hold, held.hear(END + 1)]);

    steady.hear(END + 1);
    steady.change_key(&relay);
    talker.talk(END + 2);
    assert_ne!(steady.hear(END + 2).ssrc, heard[0].ssrc);
}

#[test]
fn keys_are_in_no_get_reply_event_or_log() {
    let mut relay = start("uring", &["--log-level", "debug"]);
    let events = relay.events();
    let mut phones = one_of_each_kind(&relay);
    let session = format!("/v1/sessions/{SESSION}");
    let mut shown = Vec::new();
    for phone in &mut phones {
        phone.take_floor();
        let path = format!("{session}/participants/{}", phone.id);
        shown.push(relay.get(&path).expect(200).to_string());
        let too_short = json!({"srtp": {"suite": GCM, "key": phone.key[..32]}});
        let refusal = relay.put(&path, phone.handset.document(phone.id, too_short));
        assert!((400..500).contains(&refusal.status), "{}", refusal.text);
        shown.push(refusal.text);
        phone.release();
        phone.wait_for(subtype::IDLE);
    }
    for path in ["/v1/sessions", &session, &format!("{session}/participants")] {
        shown.push(relay.get(path).expect(200).to_string());
    }
    shown.push(relay.get("/metrics").text);
    relay.process.signal(Signal::TERM);
    let events: Vec<_> = events.map(|event| event.to_string()).collect();
    assert!(relay.process.wait().success());
    assert!(events.iter().any(|event| event.contains("gcm-sdes-mki")));
    assert!(relay.process.log.iter().any(|line| line.contains("stopping")));

    let shown = [shown, events, relay.process.log.clone()].concat().join("\n");
    for key in phones.iter().flat_map(|phone| [&phone.key, &phone.servers_key]) {
        let start = &material(key)[..9];
        let as_debug_prints = format!("{start:?}").replace(']', "");
        for form in [&key[..12], &hex::encode(start), &as_debug_prints] {
            assert!(!shown.contains(form), "{form} is in:\n{shown}");
        }
    }
}
