//! Telephones and gateways, which have no floor line.

use super::*;

/// `a` and `b` are handsets, and `phone` has no floor address.
fn with_phone(session: Value, mut fields: Value) -> Rig {
    let mut rig = Rig::group(session, "a b", json!({}));
    fields["floor"] = json!(null);
    rig.join_all("phone", fields);
    rig
}

fn by_audio(session: Value) -> Rig {
    with_phone(session, json!({"talk_on_audio": true}))
}

const VOICE: &[u8] = &[0x30; 160];
const SILENCE: &[u8] = &[0xff; 160];

/// Sends PCMU for `ms`, with the sequence numbers that the clock gives.
fn play(rig: &mut Rig, payload: &'static [u8], ms: u32) {
    for _ in 0..ms / 20 {
        let sequence = (rig.driver.now.since(Moment::ZERO).as_millis() / 20) as u16;
        rig.send_media("phone", Rtp { sequence, payload_type: 0, payload });
        rig.wait(20);
    }
}

fn talks(rig: &mut Rig) -> bool {
    rig.floor().talker.as_deref() == Some("phone")
}

#[test]
fn without_the_option_it_listens_and_talks_only_when_granted() {
    let mut rig = with_phone(json!({}), json!({}));
    play(&mut rig, VOICE, 20);
    rig.expect("");
    rig.call(grant("phone"));
    play(&mut rig, VOICE, 20);
    rig.expect("a b: Taken phone, RTP 1");
    rig.expect_after(3980, "a b: Idle");
    rig.send("a", request(1));
    rig.talk("a", 7);
    rig.expect("a: Granted; b: Taken a, RTP 7; phone: RTP 7");
}

#[test]
fn silence_of_any_kind_takes_no_floor_and_the_first_packet_of_speech_is_heard() {
    let mut rig = by_audio(json!({}));
    play(&mut rig, SILENCE, 100);
    let hiss: &[u8] = &[0xf0, 0x70, 0xe8, 0x68, 0xf0, 0x70, 0xe8, 0x68, 0xf0, 0x70];
    for (payload_type, payload) in
        [(0, hiss), (8, &[0xd5; 160]), (13, &[60]), (97, &[0x44; 7]), (101, &[1; 4]), (0, &[])]
    {
        rig.send_media("phone", Rtp { sequence: 4, payload_type, payload });
    }
    rig.expect("");
    rig.expect_drops(&[]);
    play(&mut rig, VOICE, 20);
    rig.expect("a b: Taken phone, RTP 5");
    let ssrc = rig.ssrc("phone");
    assert_eq!(rig.transcript.last_taken("a").talker_ssrc, Some(ssrc));
}

#[test]
fn a_pause_is_passed_on_but_frees_the_floor_after_t1() {
    let mut rig = by_audio(json!({}));
    play(&mut rig, VOICE, 20);
    play(&mut rig, SILENCE, 3960);
    assert_eq!(rig.transcript.take("a").len(), 1 + 199);
    rig.forget();
    play(&mut rig, SILENCE, 1000);
    rig.expect("a b: RTP 199, Idle");
    play(&mut rig, VOICE, 20);
    rig.expect("a b: Taken phone, RTP 249");
}

#[test]
fn speech_after_a_t1_that_is_shorter_than_a_pause_takes_the_floor_again() {
    let mut rig = by_audio(json!({"timers": {"t1_ms": 200}}));
    play(&mut rig, VOICE, 100);
    play(&mut rig, SILENCE, 300);
    assert!(!talks(&mut rig));
    play(&mut rig, VOICE, 20);
    assert!(talks(&mut rig));
}

#[test]
fn speech_does_not_interrupt_a_talker_but_takes_the_floor_once_it_is_free() {
    let mut rig = by_audio(json!({})).taken();
    play(&mut rig, VOICE, 100);
    rig.expect("");
    rig.expect_events("");
    rig.send("a", RELEASE);
    play(&mut rig, VOICE, 20);
    rig.expect("a b: Idle, Taken phone, RTP 5");
}

#[test]
fn once_revoked_it_must_pause_before_it_gets_the_floor_again() {
    for by_operator in [true, false] {
        let mut rig = by_audio(json!({"timers": {"t2_ms": 2000}}));
        play(&mut rig, VOICE, 100);
        if by_operator {
            rig.call(FloorCall::Revoke(None));
        }
        play(&mut rig, VOICE, 20_000);
        play(&mut rig, SILENCE, 400);
        play(&mut rig, VOICE, 20);
        assert!(!talks(&mut rig));
        play(&mut rig, SILENCE, 500);
        play(&mut rig, VOICE, 20);
        assert!(talks(&mut rig));
    }
}

#[test]
fn a_moderator_is_asked_once_for_each_attempt_to_talk() {
    let mut rig = by_audio(json!({"moderator": "a", "moderation": {"repeat_ms": 60_000}}));
    play(&mut rig, VOICE, 200);
    rig.expect("a: Request 1 phone p1");
    rig.send("a", reject(1, ""));
    rig.forget();
    play(&mut rig, VOICE, 1000);
    play(&mut rig, SILENCE, 500);
    rig.expect("");
    play(&mut rig, VOICE, 200);
    rig.expect("a: Request 2 phone p1");
    rig.send("a", approve(2));
    rig.forget();
    play(&mut rig, VOICE, 20);
    rig.expect("a b: RTP 95");
}

#[test]
fn audio_asks_nothing_for_a_listen_only_endpoint_or_one_with_a_floor_line() {
    let mut rig = with_phone(json!({}), json!({"talk_on_audio": true, "max_priority": 0}));
    play(&mut rig, VOICE, 100);
    rig.put("a", json!({"talk_on_audio": true}));
    rig.talk("a", 1);
    rig.expect("a: Revoke 3");
}
