//! Properties of the PoC and moderation codecs, and of RTCP framing, over generated input.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::Index;
use talkburst::wire::moderation::{self, Decision, Outcome, Ticket};
use talkburst::wire::{
    Datagram, EncodeError, MAX_MESSAGE_LEN, MAX_TEXT_LEN, NtpTime, ParseError, poc, rtcp, rtp,
};

use crate::rtp_properties::rtp_parts;
use crate::{P_BIT, build, pad, seeded};

/// A message of either codec.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Floor<'a> {
    Poc(poc::Message<'a>),
    Moderation(moderation::Message<'a>),
}

impl<'a> Floor<'a> {
    fn parse(app: &rtcp::App<'a>) -> Result<Option<Self>, ParseError> {
        let poc = poc::Message::parse(app)?.map(Self::Poc);
        Ok(poc.or(moderation::Message::parse(app)?.map(Self::Moderation)))
    }

    fn encode(&self, ssrc: u32, out: &mut [u8]) -> Result<usize, EncodeError> {
        match self {
            Self::Poc(message) => message.encode(ssrc, out),
            Self::Moderation(message) => message.encode(ssrc, out),
        }
    }

    fn to_vec(self, ssrc: u32) -> Result<Vec<u8>, EncodeError> {
        match self {
            Self::Poc(message) => message.to_vec(ssrc),
            Self::Moderation(message) => message.to_vec(ssrc),
        }
    }
}

/// Owns the values from which one message of every kind borrows.
#[derive(Debug, Clone)]
struct Parts {
    ssrc: u32,
    word: u32,
    byte: u8,
    flags: [bool; 2],
    numbers: [Option<u16>; 3],
    time: Option<NtpTime>,
    texts: [Option<Vec<u8>>; 5],
}

fn parts() -> impl Strategy<Value = Parts> {
    let text = prop_oneof![4 => vec(any::<u8>(), 0..9), 1 => vec(any::<u8>(), 250..=MAX_TEXT_LEN)];
    let texts = proptest::array::uniform5(option::weighted(0.8, text));
    (any::<(u32, u32, u8, [bool; 2], [Option<u16>; 3], Option<u64>)>(), texts).prop_map(
        |((ssrc, word, byte, flags, numbers, time), texts)| {
            let time = time.map(NtpTime);
            Parts { ssrc, word, byte, flags, numbers, time, texts }
        },
    )
}

impl Parts {
    /// Every optional part is there, and every text is `len` bytes long.
    fn with_texts_of(len: usize) -> Self {
        let texts = std::array::from_fn(|_| Some(vec![b'x'; len]));
        let (numbers, time) = ([Some(7); 3], Some(NtpTime(9)));
        Self { ssrc: 1, word: 2, byte: 3, flags: [true; 2], numbers, time, texts }
    }

    fn poc(&self) -> Vec<poc::Message<'_>> {
        use poc::Message;
        let [first, second, third] = self.numbers;
        let [a, b, c, d, e] = self.texts.each_ref().map(Option::as_deref);
        let number = first.unwrap_or_default();
        let request = build!(poc::Request { priority: first, timestamp: self.time });
        let (deny, revoke) = (poc::DenyReason(self.byte), poc::RevokeReason(number));
        let ack = poc::Ack { subtype: self.byte & 0x1f, reason: poc::AckReason(number & 0x7ff) };
        vec![
            Message::Request(request),
            Message::RequestForOther(poc::RequestForOther { designated: self.word, request }),
            Message::Granted(build!(poc::Granted {
                stop_talking_s: first,
                participants: second,
                alert_margin_s: third,
            })),
            Message::Taken(build!(poc::Taken {
                ack_expected: self.flags[0],
                talker_ssrc: first.map(|_| self.word.min(u32::MAX - 1)),
                uri: a.unwrap_or_default(),
                nick: b,
                participants: second,
                privacy: self.flags[1],
                anonymous_identity: c,
            })),
            Message::Deny(poc::Deny { reason: deny, phrase: a.unwrap_or_default() }),
            Message::Release(poc::Release { last_sequence: first }),
            Message::Idle,
            Message::Revoke(poc::Revoke { reason: revoke, retry_after_s: second.unwrap_or(0) }),
            Message::Ack(ack),
            Message::QueueStatusRequest,
            Message::QueueStatus(poc::QueueStatus { priority: self.byte, position: number }),
            Message::Disconnect,
            Message::Connect(build!(poc::Connect {
                session_type: poc::SessionType(self.byte),
                manual_answer_override: self.flags[0],
                inviter_uri: a,
                inviter_nick: b,
                session_uri: c,
                group_name: d,
                group_uri: e,
            })),
        ]
    }

    fn moderation(&self) -> Vec<moderation::Message<'_>> {
        use moderation::{GrantedConfirm, Message, Request};
        let [uri, nick, reason, ..] =
            self.texts.each_ref().map(|text| text.as_deref().unwrap_or(&[]));
        let (ticket, priority, timestamp) = (Ticket(self.word), self.byte, self.time);
        let position = self.numbers[0].unwrap_or_default();
        let decision = build!(Decision {
            ticket,
            uri,
            priority: self.flags[0].then_some(priority),
            timestamp,
            max_duration_ms: self.flags[1].then_some(!self.word),
            reason,
        });
        vec![
            Message::Reason(reason),
            Message::Request(build!(Request { ticket, uri, nick, priority, timestamp, reason })),
            Message::RequestConfirm(decision),
            Message::Granted(decision),
            Message::GrantedConfirm(build!(GrantedConfirm { ticket, uri, position })),
            Message::Reject(decision),
            Message::Closed(ticket, Outcome(self.byte)),
            Message::ClosedConfirm(ticket),
        ]
    }

    fn messages(&self) -> Vec<Floor<'_>> {
        let moderation = self.moderation().into_iter().map(Floor::Moderation);
        self.poc().into_iter().map(Floor::Poc).chain(moderation).collect()
    }

    fn datagrams(&self) -> impl Iterator<Item = Vec<u8>> {
        self.messages().into_iter().map(|message| message.to_vec(self.ssrc).unwrap())
    }
}

fn set_rtcp_length(packet: &mut [u8]) {
    let words = (packet.len() / 4 - 1) as u16;
    packet[2..4].copy_from_slice(&words.to_be_bytes());
}

/// Every floor control message in a datagram, with its sender.
fn decode(datagram: &[u8]) -> Result<Vec<(u32, Floor<'_>)>, ParseError> {
    let mut messages = Vec::new();
    if let Datagram::Rtcp(compound) = Datagram::parse(datagram)? {
        for app in compound.apps() {
            messages.extend(Floor::parse(&app)?.map(|message| (app.ssrc, message)));
        }
    }
    Ok(messages)
}

/// Whatever is read out of damaged bytes can be written, and then reads the same.
fn assert_refused_or_stable(datagram: &[u8]) {
    for (ssrc, message) in decode(datagram).unwrap_or_default() {
        assert_eq!(decode(&message.to_vec(ssrc).unwrap()), Ok(vec![(ssrc, message)]));
    }
    if let Ok(packet) = rtp::Packet::parse(datagram) {
        let extension = packet.extension.map_or(0, |(_, data)| 4 + data.len());
        let len = rtp::HEADER_LEN + packet.csrcs.len() + extension + packet.payload.len();
        assert_eq!(len == datagram.len(), datagram[0] & P_BIT == 0);
    }
}

proptest! {
    #![proptest_config(seeded(0x506f_4331))]

    #[test]
    fn floor_messages_round_trip(parts in parts()) {
        for (message, datagram) in parts.messages().into_iter().zip(parts.datagrams()) {
            prop_assert_eq!(decode(&datagram), Ok(vec![(parts.ssrc, message)]));
        }
    }

    #[test]
    fn trailing_padding_changes_no_message(parts in parts(), words in 1..64u8) {
        for (message, mut datagram) in parts.messages().into_iter().zip(parts.datagrams()) {
            pad(&mut datagram, 4 * words);
            set_rtcp_length(&mut datagram);
            prop_assert_eq!(decode(&datagram), Ok(vec![(parts.ssrc, message)]));
        }
    }

    #[test]
    fn a_compound_gives_its_messages_in_order_and_skips_the_rest(
        parts in parts(),
        picks in vec((any::<Index>(), 200..=207u8, vec(any::<[u8; 4]>(), 0..4)), 1..6),
    ) {
        let messages = parts.messages();
        let (mut packets, mut expected) = (Vec::new(), Vec::new());
        for (pick, packet_type, words) in picks {
            let mut foreign = [&[0x80, packet_type, 0, 0], &b"ssrcNAME"[..]].concat();
            foreign.extend(words.as_flattened());
            set_rtcp_length(&mut foreign);
            let message = *pick.get(&messages);
            packets.extend([foreign, message.to_vec(parts.ssrc).unwrap()]);
            expected.push((parts.ssrc, message));
        }
        let datagram = packets.concat();
        prop_assert_eq!(decode(&datagram), Ok(expected));
        let compound = rtcp::Compound::parse(&datagram).unwrap();
        prop_assert!(compound.packets().map(|packet| packet.bytes).eq(&packets));
    }

    #[test]
    fn arbitrary_bytes_are_refused_or_stable(mut bytes in vec(any::<u8>(), 1..100)) {
        assert_refused_or_stable(&bytes);
        bytes[0] = 0x80 | bytes[0] & 0x3f;
        assert_refused_or_stable(&bytes);
    }

    #[test]
    fn arbitrary_bodies_are_refused_or_stable(
        // Mostly small lengths and known ids, to get past the first field.
        body in vec(prop_oneof![3 => 0..10u8, 2 => 100..107u8, 1 => any::<u8>()], 0..40),
    ) {
        for (name, subtype) in (0..32).flat_map(|n| [(poc::NAME, n), (moderation::NAME, n)]) {
            let header = [0x80 | subtype, rtcp::APP, 0, 0];
            let mut packet = [&header, b"ssrc", &name, &body[..]].concat();
            packet.truncate(packet.len() / 4 * 4);
            set_rtcp_length(&mut packet);
            assert_refused_or_stable(&packet);
        }
    }

    #[test]
    fn flipped_bits_are_refused_or_stable(
        parts in parts(),
        media in rtp_parts(),
        flips in vec((any::<Index>(), 0..8u8), 1..4),
    ) {
        for mut datagram in parts.datagrams().chain([media.datagram()]) {
            for (byte, bit) in &flips {
                *byte.get_mut(&mut datagram) ^= 1 << bit;
                assert_refused_or_stable(&datagram);
            }
        }
    }

    #[test]
    fn a_truncated_message_is_refused(parts in parts(), cut in any::<Index>()) {
        for datagram in parts.datagrams() {
            let mut cut = datagram[..1 + cut.index(datagram.len() - 1)].to_vec();
            prop_assert_eq!(decode(&cut), Err(ParseError::Truncated));
            // With the length put right, the damage reaches the parser of the body.
            cut.resize(cut.len().next_multiple_of(4), 0);
            set_rtcp_length(&mut cut);
            assert_refused_or_stable(&cut);
        }
    }

    #[test]
    fn a_message_needs_exactly_its_length(parts in parts(), room in any::<Index>()) {
        for (message, datagram) in parts.messages().into_iter().zip(parts.datagrams()) {
            let mut out = vec![0xff; datagram.len()];
            for room in [room.index(out.len()), out.len() - 1] {
                prop_assert_eq!(message.encode(0, &mut out[..room]), Err(EncodeError::NoRoom));
            }
            prop_assert_eq!(message.encode(parts.ssrc, &mut out), Ok(datagram.len()));
            prop_assert_eq!(out, datagram);
        }
    }
}

#[test]
fn texts_of_every_length_round_trip_within_the_longest_message() {
    for len in 0..=MAX_TEXT_LEN {
        let parts = Parts::with_texts_of(len);
        for (message, datagram) in parts.messages().into_iter().zip(parts.datagrams()) {
            assert!(datagram.len() <= MAX_MESSAGE_LEN && datagram.len() % 4 == 0);
            assert_eq!(decode(&datagram), Ok(vec![(parts.ssrc, message)]));
        }
    }
}

#[test]
fn an_over_long_text_is_refused_by_every_message_that_carries_it() {
    let fitting = Parts::with_texts_of(1);
    for index in 0..fitting.texts.len() {
        let mut long = fitting.clone();
        long.texts[index] = Some(vec![b'x'; MAX_TEXT_LEN + 1]);
        for (message, unchanged) in long.messages().into_iter().zip(fitting.messages()) {
            let expected = (message != unchanged).then_some(EncodeError::TextTooLong);
            assert_eq!(message.to_vec(0).err(), expected, "{message:?}");
        }
    }
}

#[test]
fn numbers_wider_than_their_fields_are_refused() {
    for (subtype, reason) in [(32, 0), (0, 0x800)] {
        let ack = poc::Message::Ack(poc::Ack { subtype, reason: poc::AckReason(reason) });
        assert_eq!(ack.to_vec(0), Err(EncodeError::OutOfRange));
    }
}

/// User Plane 6.5.2.
#[test]
fn the_value_of_the_fill_after_a_request_is_ignored() {
    let timestamp = Some(NtpTime(9));
    let request =
        Floor::Poc(poc::Message::Request(build!(poc::Request { priority: None, timestamp })));
    let mut datagram = request.to_vec(1).unwrap();
    for fill in 0..=u16::MAX {
        *datagram.last_chunk_mut().unwrap() = fill.to_be_bytes();
        assert_eq!(decode(&datagram), Ok(vec![(1, request)]), "{fill:04x}");
    }
}
