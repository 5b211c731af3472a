use std::ops::Range;

use proptest::prelude::*;

use super::cipher::{Cipher, Frame, SessionKey};
use super::layout::Protocol;
use super::*;
use crate::model::{Keys, MasterKey, Suite};
use crate::wire::rtp;

const CM: Suite = Suite::AesCm128HmacSha1_80;
const GCM: Suite = Suite::AeadAes128Gcm;
const WRAP: u64 = 1 << 16;
const SSRC: u32 = 0x1234_5678;

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

/// One random key for each of `mkis`, which are written as in SDES.
fn keys(suite: Suite, mkis: &[&str]) -> Keys {
    let keys: Vec<_> = mkis.iter().map(|mki| Keys::random(suite).reveal() + mki).collect();
    keys.join(";").parse().unwrap()
}

fn plain_rtp(ssrc: u32, index: u64) -> Vec<u8> {
    let sequence = index as u16;
    let header = rtp::Header { marker: false, payload_type: 0, sequence, timestamp: 9, ssrc };
    header.to_vec(b"twenty-one bytes long").unwrap()
}

fn plain_rtcp(ssrc: u32) -> Vec<u8> {
    [&[0x80, 204, 0, 3], &ssrc.to_be_bytes()[..], b"PoC1data"].concat()
}

fn protect(sender: &mut Sender, protocol: Protocol, index: u64, plain: &[u8]) -> Vec<u8> {
    let mut buffer = [plain, &[0; MAX_OVERHEAD]].concat();
    let len = match protocol {
        Protocol::Rtp => sender.protect_rtp(index, &mut buffer, plain.len()),
        Protocol::Rtcp => sender.protect_rtcp(index as u32, &mut buffer, plain.len()),
    };
    buffer.truncate(len.unwrap());
    buffer
}

struct Link {
    sender: Sender,
    receiver: Receiver,
}

impl Link {
    fn new(suite: Suite, keys: &Keys) -> Self {
        Self { sender: Sender::new(suite, keys.first()), receiver: Receiver::new(suite, keys) }
    }

    fn of_each_suite() -> [Self; 2] {
        [CM, GCM].map(|suite| Self::new(suite, &Keys::random(suite)))
    }

    fn unprotect(&mut self, protocol: Protocol, packet: &mut [u8]) -> Result<usize, Rejection> {
        match protocol {
            Protocol::Rtp => self.receiver.unprotect_rtp(packet),
            Protocol::Rtcp => self.receiver.unprotect_rtcp(packet),
        }
    }

    fn pass(&mut self, protocol: Protocol, ssrc: u32, index: u64) -> Result<(), Rejection> {
        let is_rtp = protocol == Protocol::Rtp;
        let plain = if is_rtp { plain_rtp(ssrc, index) } else { plain_rtcp(ssrc) };
        let mut packet = protect(&mut self.sender, protocol, index, &plain);
        assert_ne!(packet[..plain.len()], plain);
        let len = self.unprotect(protocol, &mut packet)?;
        assert_eq!(packet[..len], plain);
        Ok(())
    }

    /// How many packets are lost before one is accepted. All later ones must be.
    fn lost_of(&mut self, ssrc: u32, indexes: Range<u64>) -> usize {
        let heard: Vec<_> =
            indexes.map(|index| self.pass(Protocol::Rtp, ssrc, index).is_ok()).collect();
        assert!(heard.is_sorted());
        heard.iter().filter(|&&heard| !heard).count()
    }
}

#[test]
fn keys_are_derived_as_in_rfc_3711_appendix_b3() {
    let material = bytes("e1f97a0d3e018be0d64fa32c06de4139 0ec675ad498afeebb6960b3aabe6");
    let master = MasterKey { material: material.into_iter().collect(), mki: Default::default() };
    let key = SessionKey::derive(&master, Protocol::Rtp);
    assert_eq!(key.cipher[..], bytes("c61e7a93744f39ee10734afe3ff7a087"));
    assert_eq!(key.authentication[..], bytes("cebe321f6ff7716b6fd4ab49af256a156d38baa4"));
    assert_eq!(key.salt, 0x30cb_bc08_863d_8c85_d49d_b34a_9ae1);
}

#[test]
fn the_keystream_is_that_of_rfc_3711_appendix_b2() {
    let cipher = 0x2b7e_1516_28ae_d2a6_abf7_1588_09cf_4f3c_u128.to_be_bytes();
    let salt = 0xf0f1_f2f3_f4f5_f6f7_f8f9_fafb_fcfd;
    let cipher = Cipher::new(CM, &SessionKey { cipher, authentication: [0; 20], salt });
    let mut zeros = [0; 32];
    let frame = Frame { ssrc: 0, index: 0, clear_len: 0, rtcp_word: None };
    cipher.seal(frame, &mut zeros, &mut [0; 10]).unwrap();
    assert_eq!(
        zeros[..],
        bytes("e03ead0935c95e80e166b16dd92b4eb4d23513162b02d0f72a43a2fe4a5f97ab")
    );
}

#[test]
fn gcm_gives_the_tags_of_rfc_7714_sections_16_and_17() {
    let salt = u128::from_be_bytes(*b"\0\0\0\0Quid pro quo");
    let cipher = std::array::from_fn(|at| at as u8);
    let cipher = Cipher::new(GCM, &SessionKey { cipher, authentication: [0; 20], salt });
    let tag_of = |frame, plain: &[u8]| {
        let (mut packet, mut tag) = (plain.to_vec(), [0; 16]);
        cipher.seal(frame, &mut packet, &mut tag).unwrap();
        cipher.open(frame, &mut packet, &tag).unwrap();
        assert_eq!(packet, plain);
        hex::encode(tag)
    };
    let mut speech = bytes("8040f17b 8041f8d3 5501a0b2");
    speech.extend(b"Gallia est omnis divisa in partes tres");
    let frame = Frame { ssrc: 0x5501_a0b2, index: 0xf17b, clear_len: 12, rtcp_word: None };
    assert_eq!(tag_of(frame, &speech), "899d7f27beb16a9152cf765ee4390cce");

    let mut report = bytes("81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930");
    report.extend(bytes(&("4c756e61".to_owned() + &"deadbeef".repeat(5))));
    let rtcp_word = Some([0x80, 0, 0x05, 0xd4]);
    let frame = Frame { ssrc: 0x4d61_7273, index: 0x5d4, clear_len: 8, rtcp_word };
    assert_eq!(tag_of(frame, &report), "c84aa45896cf4d2fc5abf87245d9eade");
    let unencrypted = Frame { clear_len: 52, rtcp_word: Some([0, 0, 0x05, 0xd4]), ..frame };
    assert!(
        cipher.open(unencrypted, &mut report, &bytes("841dd9683dd78ec92ae58790125f62b3")).is_some()
    );
}

#[test]
fn authentic_rtcp_need_not_be_encrypted() {
    let keys = Keys::random(CM);
    let (mut plain, word, mut tag) = (plain_rtcp(SSRC), [0, 0, 0, 7], [0; 10]);
    let frame = Frame { ssrc: SSRC, index: 7, clear_len: plain.len(), rtcp_word: Some(word) };
    Cipher::derive(CM, keys.first(), Protocol::Rtcp).seal(frame, &mut plain, &mut tag).unwrap();
    let mut packet = [&plain[..], &word, &tag].concat();
    let len = Receiver::new(CM, &keys).unprotect_rtcp(&mut packet).unwrap();
    assert_eq!(packet[..len], plain_rtcp(SSRC));
}

#[test]
fn each_packet_is_accepted_once_in_any_order_across_a_wrap() {
    for protocol in [Protocol::Rtp, Protocol::Rtcp] {
        for mut link in Link::of_each_suite() {
            let indexes = [WRAP - 2, WRAP + 1, WRAP - 1, WRAP, WRAP + 60, WRAP - 3];
            for outcome in [Ok(()), Err(Rejection::Replay)] {
                assert_eq!(indexes.map(|index| link.pass(protocol, SSRC, index)), [outcome; 6]);
            }
            assert_eq!(link.pass(protocol, SSRC, WRAP - 4), Err(Rejection::Replay));
        }
    }
}

#[test]
fn a_sender_that_wrapped_unheard_is_found() {
    let gaps =
        [(40_000, 0), (WRAP, 0), (90_000, 0), (3 * WRAP, 7), (9 * WRAP, 7), (900 * WRAP, 1023)];
    for (gap, most_lost) in gaps {
        for mut link in Link::of_each_suite() {
            let end = gap + most_lost + 20;
            assert!(link.lost_of(1, gap..end) as u64 <= most_lost, "first heard at {gap}");
            assert_eq!(link.lost_of(2, 0..10), 0);
            assert!(link.lost_of(2, gap + 10..end + 10) as u64 <= most_lost, "silent for {gap}");
        }
    }
}

#[test]
fn a_new_ssrc_may_restart_or_keep_the_rollover_counter() {
    for mut link in Link::of_each_suite() {
        assert!(link.lost_of(1, 5 * WRAP..5 * WRAP + 10) < 10);
        assert_eq!(link.lost_of(2, 5 * WRAP + 10..5 * WRAP + 20), 0);
        assert_eq!(link.lost_of(3, 0..10), 0);
    }
}

#[test]
fn no_number_of_ssrcs_lets_a_replay_in() {
    for protocol in [Protocol::Rtp, Protocol::Rtcp] {
        let mut link = Link::new(GCM, &Keys::random(GCM));
        let mut accepted = |ssrcs: Range<u32>, index| {
            ssrcs.filter(|&ssrc| link.pass(protocol, ssrc, index).is_ok()).count()
        };
        assert_eq!(accepted(0..50, 100), 50);
        assert!(accepted(50..200, 100) >= 147);
        assert!(accepted(200..2000, 100) > 0);
        assert_eq!(accepted(0..2000, 100), 0);
        // An SSRC that comes back is heard beyond all that was retired, and not behind it.
        assert_eq!([accepted(0..1, 101), accepted(0..1, 100)], [1, 0]);
    }
}

#[test]
fn a_stored_history_refuses_what_it_saw_and_catches_up() {
    let keys = Keys::random(CM);
    let mut link = Link::new(CM, &keys);
    assert_eq!(link.lost_of(SSRC, WRAP..WRAP + 5), 0);
    link.pass(Protocol::Rtcp, SSRC, 3).unwrap();
    let stored = serde_json::to_string(link.receiver.history()).unwrap();
    let mut restored = Link::new(CM, &keys);
    restored.receiver.resume(serde_json::from_str(&stored).unwrap());
    assert_eq!(restored.receiver.history(), link.receiver.history());
    assert_eq!(restored.pass(Protocol::Rtp, SSRC, WRAP + 4), Err(Rejection::Replay));
    assert_eq!(restored.pass(Protocol::Rtcp, SSRC, 3), Err(Rejection::Replay));
    assert_eq!(restored.lost_of(SSRC, 2 * WRAP + 2..2 * WRAP + 9), 0);
}

#[test]
fn the_mki_picks_the_key() {
    for suite in [CM, GCM] {
        let known = keys(suite, &["|1:4", "|2:4"]);
        let mut link = Link::new(suite, &known);
        let unknown =
            MasterKey { mki: [0, 0, 0, 3].into_iter().collect(), ..known.first().clone() };
        let senders = [
            (&known.all()[1], Ok(())),
            (known.first(), Ok(())),
            (&unknown, Err(Rejection::Authentication)),
        ];
        for (index, (key, outcome)) in (0..).zip(senders) {
            link.sender = Sender::new(suite, key);
            assert_eq!(link.pass(Protocol::Rtp, SSRC, index), outcome);
            assert_eq!(link.pass(Protocol::Rtcp, SSRC, index), outcome);
        }
    }
}

#[test]
fn csrcs_and_extensions_stay_readable_and_padding_does_not() {
    let plain = bytes("b1000001 00000002 00000003 00000004 bede0001 10ff0000 aabbccdd 00000004");
    for mut link in Link::of_each_suite() {
        let mut packet = protect(&mut link.sender, Protocol::Rtp, 1, &plain);
        assert_eq!(packet[..24], plain[..24]);
        assert!(packet[24..28] != plain[24..28] && packet[28..32] != plain[28..]);
        let len = link.receiver.unprotect_rtp(&mut packet).unwrap();
        assert_eq!(packet[..len], plain);
    }
}

#[test]
fn a_sender_refuses_what_it_cannot_protect() {
    let mut sender = Sender::new(GCM, keys(GCM, &["|1:16"]).first());
    let mut buffer = [plain_rtp(SSRC, 5), vec![0; MAX_OVERHEAD]].concat();
    let (before, len) = (buffer.clone(), buffer.len() - MAX_OVERHEAD);
    for (index, len) in [(6, len), (1 << 48 | 5, len), (5, 11), (5, len + 5), (5, 1000)] {
        assert_eq!(sender.protect_rtp(index, &mut buffer, len), None);
    }
    for (index, len) in [(1 << 31, len), (0, 7), (0, len + 1)] {
        assert_eq!(sender.protect_rtcp(index, &mut buffer, len), None);
    }
    assert_eq!(buffer, before);
    assert_eq!(sender.protect_rtcp((1 << 31) - 1, &mut buffer, len), Some(len + MAX_OVERHEAD));
    assert_eq!(format!("{sender:?}"), "Sender { suite: AeadAes128Gcm, .. }");
}

#[test]
fn packets_allocate_nothing() {
    for Link { mut sender, mut receiver } in Link::of_each_suite() {
        let mut buffer = [plain_rtp(SSRC, 0), vec![0; 64]].concat();
        let allocations = allocation_counter::measure(|| {
            for ssrc in 0..20 {
                (buffer[7], buffer[11]) = (ssrc, ssrc);
                let len = sender.protect_rtp(0, &mut buffer, 40).unwrap();
                assert_eq!(receiver.unprotect_rtp(&mut buffer[..len]), Ok(40));
                assert!(receiver.unprotect_rtp(&mut buffer[..len]).is_err());
                let len = sender.protect_rtcp(0, &mut buffer, 40).unwrap();
                assert_eq!(receiver.unprotect_rtcp(&mut buffer[..len]), Ok(40));
            }
        });
        assert_eq!(allocations.count_total, 0);
    }
}

proptest! {
    #[test]
    fn a_damaged_packet_is_rejected_and_changes_nothing(
        suite in prop::sample::select(&[CM, GCM]),
        protocol in prop::sample::select(&[Protocol::Rtp, Protocol::Rtcp]),
        mki in prop::sample::select(&["", "|7:1", "|7:16"]),
        place: prop::sample::Index,
        flipped in prop::option::of(1..=u8::MAX),
    ) {
        let mut link = Link::new(suite, &keys(suite, &[mki]));
        link.pass(protocol, SSRC, 1).unwrap();
        let history = link.receiver.history().clone();
        let mut genuine = protect(&mut link.sender, protocol, 2, &plain_rtp(SSRC, 2));
        let (mut damaged, at) = (genuine.clone(), place.index(genuine.len()));
        match flipped {
            Some(bits) => damaged[at] ^= bits,
            None => damaged.truncate(at),
        }
        let mut offered = damaged.clone();
        let outcome = link.unprotect(protocol, &mut offered);
        prop_assert!(matches!(outcome, Err(Rejection::Malformed | Rejection::Authentication)));
        prop_assert_eq!(offered, damaged);
        prop_assert_eq!(link.receiver.history(), &history);
        prop_assert!(link.unprotect(protocol, &mut genuine).is_ok());
    }
}
