//! Properties of the MCPTT codec over generated input.
//!
//! Packets are laid out here, field by field, so that the encoder is not checked against itself.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use talkburst::wire::mcptt::{self, Kind, Message, Ssrcs, Users, call};
use talkburst::wire::rtcp::{App, Compound};
use talkburst::wire::{EncodeError, MAX_TEXT_LEN, ParseError};

use crate::{P_BIT, seeded};

const ACK_BIT: u8 = 0x10;
const SSRC: u32 = 0x0102_0304;
const FIRST_LONG_ID: u8 = 192;

/// A name, a type, whether it has a form that asks for an Ack, the fields that it cannot do
/// without, and all its fields in the order of sending.
type Layout = ([u8; 4], u8, bool, &'static [u8], &'static [u8]);

const LAYOUTS: [Layout; 17] = [
    (mcptt::NAME, 0, false, &[], &[0, 6, 11, 13, 17, 19]),
    (mcptt::NAME, 1, true, &[], &[1, 14, 0, 6, 7, 9, 3, 11, 13]),
    (mcptt::NAME, 2, true, &[], &[4, 5, 6, 8, 11, 13, 14, 17, 15, 16, 19]),
    (mcptt::NAME, 3, true, &[2], &[2, 6, 11, 13]),
    (mcptt::NAME, 4, true, &[], &[6, 11, 13]),
    (mcptt::NAME, 5, true, &[], &[8, 11, 13]),
    (mcptt::NAME, 6, false, &[2], &[2, 11, 13]),
    (mcptt::NAME, 7, false, &[], &[25, 11]),
    (mcptt::NAME, 8, false, &[], &[6, 11]),
    (mcptt::NAME, 9, true, &[3], &[6, 14, 9, 3, 11, 13]),
    (mcptt::NAME, 10, false, &[], &[10, 12, 11, 19]),
    (mcptt::NAME, 11, true, &[24], &[24, 11]),
    (mcptt::NAME, 14, true, &[21], &[21, 22, 23, 11]),
    (mcptt::NAME, 15, false, &[], &[6, 13, 14]),
    (call::NAME, 0, true, &[], &[1, 3, 0, 2, 4, 5, 8, 192]),
    (call::NAME, 1, true, &[], &[1, 7]),
    (call::NAME, 2, false, &[6], &[6]),
];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Either<'a> {
    Floor(Message<'a>),
    Call(call::Message<'a>),
}

impl<'a> Either<'a> {
    fn parse(app: &App<'a>) -> Result<Option<Self>, ParseError> {
        Ok(Message::parse(app)?.map(Self::Floor).or(call::Message::parse(app)?.map(Self::Call)))
    }

    fn encode(&self, out: &mut [u8]) -> Result<usize, EncodeError> {
        match self {
            Self::Floor(message) => message.encode(SSRC, out),
            Self::Call(message) => message.encode(SSRC, out),
        }
    }

    fn to_vec(self) -> Result<Vec<u8>, EncodeError> {
        match self {
            Self::Floor(message) => message.to_vec(SSRC),
            Self::Call(message) => message.to_vec(SSRC),
        }
    }
}

fn parse(datagram: &[u8]) -> Result<Option<Either<'_>>, ParseError> {
    Either::parse(&Compound::parse(datagram)?.apps().next().unwrap())
}

type Field = (u8, Vec<u8>);

#[derive(Debug, Clone)]
struct Draft {
    name: [u8; 4],
    subtype: u8,
    fields: Vec<Field>,
}

fn field_bytes((id, value): &Field) -> Vec<u8> {
    let len = u16::try_from(value.len()).unwrap().to_be_bytes();
    let mut bytes = [&[*id], &len[usize::from(*id < FIRST_LONG_ID)..], value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

impl Draft {
    fn floor(kind: Kind, fields: &[(u8, &[u8])]) -> Self {
        let fields = fields.iter().map(|&(id, value)| (id, value.to_vec())).collect();
        Self { name: mcptt::NAME, subtype: kind as u8, fields }
    }

    fn body(&self) -> Vec<u8> {
        self.fields.iter().flat_map(field_bytes).collect()
    }

    fn frame(&self, flags: u8, body: &[u8]) -> Vec<u8> {
        let words = u16::try_from(body.len() / 4 + 2).unwrap().to_be_bytes();
        let first = [0x80 | flags | self.subtype, 204];
        [&first[..], &words, &SSRC.to_be_bytes(), &self.name, body].concat()
    }

    fn bytes(&self) -> Vec<u8> {
        self.frame(0, &self.body())
    }
}

fn noise(len: impl Into<proptest::collection::SizeRange>) -> BoxedStrategy<Vec<u8>> {
    vec(any::<u8>(), len).boxed()
}

/// A valid value, with zeros in its spare bits.
fn value_of(name: [u8; 4], id: u8) -> BoxedStrategy<Vec<u8>> {
    let text = |least: usize| prop_oneof![4 => noise(least..12), 1 => noise(250..=255)].boxed();
    let then_zeros = |len, zeros| noise(len).prop_map(move |it| [it, vec![0; zeros]].concat());
    let counted = |items: Vec<Vec<u8>>| [vec![items.len() as u8], items.concat()].concat();
    let uri = noise(0..40).prop_map(|uri| [vec![uri.len() as u8], uri].concat());
    match (name, id) {
        (call::NAME, 0 | 6 | 7) | (mcptt::NAME, 1 | 3 | 7 | 8 | 10 | 13 | 21 | 23) => noise(2),
        (call::NAME, 4) | (mcptt::NAME, 5) => select(vec![vec![0, 0], vec![0, 1]]).boxed(),
        (call::NAME, 1) => text(1),
        (call::NAME, FIRST_LONG_ID) => noise(0..3000),
        (mcptt::NAME, 0 | 12) => then_zeros(1, 1).boxed(),
        (mcptt::NAME, 2) => text(2),
        (mcptt::NAME, 11) => (0..9u8, vec(any::<[u8; 4]>(), 2..6))
            .prop_map(|(type_len, words)| [&[1, type_len], words.as_flattened()].concat())
            .boxed(),
        (mcptt::NAME, 14) => then_zeros(4, 2).boxed(),
        (mcptt::NAME, 15 | 22) => vec(uri, 0..6).prop_map(counted).boxed(),
        (mcptt::NAME, 16) => vec(any::<[u8; 4]>(), 0..64)
            .prop_map(|ssrcs| [&[ssrcs.len() as u8, 0], ssrcs.as_flattened()].concat())
            .boxed(),
        (mcptt::NAME, 24) => select(vec![vec![0, 0], vec![0x80, 0]]).boxed(),
        _ => text(0),
    }
}

fn draft() -> impl Strategy<Value = Draft> {
    select(&LAYOUTS[..]).prop_flat_map(|(name, kind, has_ack_form, required, ids)| {
        let field = |&id: &u8| (Just(id), value_of(name, id), prop::bool::weighted(0.7));
        (ids.iter().map(field).collect::<Vec<_>>(), any::<bool>()).prop_map(move |(all, asks)| {
            let kept = all.into_iter().filter(|(id, _, is_in)| *is_in || required.contains(id));
            let subtype = if asks && has_ack_form { kind | ACK_BIT } else { kind };
            Draft { name, subtype, fields: kept.map(|(id, value, _)| (id, value)).collect() }
        })
    })
}

fn unknown_field() -> impl Strategy<Value = Field> {
    prop_oneof![(26..102u8, noise(0..12)), (117..192u8, noise(0..12)), (193u8.., noise(0..300))]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..seeded(24_380) })]

    #[test]
    fn every_message_is_written_as_it_was_read(draft in draft()) {
        let bytes = draft.bytes();
        prop_assert_eq!(&parse(&bytes)?.unwrap().to_vec()?, &bytes);
    }

    #[test]
    fn a_buffer_that_is_too_small_is_an_error(draft in draft(), room: Index) {
        let bytes = draft.bytes();
        let (message, mut out) = (parse(&bytes)?.unwrap(), vec![0xff; bytes.len()]);
        let short = &mut out[..room.index(bytes.len())];
        prop_assert_eq!(message.encode(short), Err(EncodeError::NoRoom));
        prop_assert_eq!(message.encode(&mut out), Ok(bytes.len()));
        prop_assert_eq!(&out, &bytes);
    }

    #[test]
    fn fields_come_in_any_order_and_unknown_ones_are_skipped(
        draft in draft(),
        unknown in vec(unknown_field(), 0..4),
        seed: u64,
    ) {
        let mut mixed = draft.clone();
        mixed.fields.extend(unknown);
        fastrand::Rng::with_seed(seed).shuffle(&mut mixed.fields);
        let (plain, mixed) = (draft.bytes(), mixed.bytes());
        prop_assert_eq!(parse(&mixed), parse(&plain));
    }

    #[test]
    fn trailing_padding_changes_nothing(draft in draft(), words in 1..5u8) {
        let (plain, mut body) = (draft.bytes(), draft.body());
        body.resize(body.len() + usize::from(4 * words), 0);
        let zeros = draft.frame(0, &body);
        *body.last_mut().unwrap() = 4 * words;
        let announced = draft.frame(P_BIT, &body);
        prop_assert_eq!(parse(&announced), parse(&plain));
        prop_assert_eq!(parse(&zeros), parse(&plain));
    }

    #[test]
    fn a_datagram_holds_several_messages(drafts in vec(draft(), 1..5)) {
        let packets: Vec<_> = drafts.iter().map(Draft::bytes).collect();
        let datagram = packets.concat();
        let together = Compound::parse(&datagram)?.apps().map(|app| Either::parse(&app));
        let apart = packets.iter().map(|packet| parse(packet));
        prop_assert_eq!(together.collect::<Vec<_>>(), apart.collect::<Vec<_>>());
    }

    #[test]
    fn a_truncated_message_is_refused(draft in draft(), cut: Index) {
        let (bytes, body) = (draft.bytes(), draft.body());
        prop_assert_eq!(parse(&bytes[..cut.index(bytes.len())]), Err(ParseError::Truncated));

        // The header is now true, but the last field's length is not.
        let last_words = draft.fields.last().map_or(0, |field| field_bytes(field).len() / 4);
        if last_words > 1 {
            let short = draft.frame(0, &body[..body.len() - 4 * (1 + cut.index(last_words - 1))]);
            prop_assert_eq!(parse(&short), Err(ParseError::Truncated));
        }
    }

    #[test]
    fn what_is_read_from_a_damaged_message_survives_writing(
        draft in draft(),
        damage in vec(any::<(Index, u8)>(), 1..4),
    ) {
        let mut body = [draft.body(), vec![0; 4]].concat();
        for (at, byte) in damage {
            *at.get_mut(&mut body) = byte;
        }
        let bytes = draft.frame(0, &body);
        if let Ok(Some(message)) = parse(&bytes) {
            let written = message.to_vec()?;
            prop_assert_eq!(parse(&written), Ok(Some(message)));
        }
    }
}

#[test]
fn an_identity_of_any_length_is_padded_and_read_back() {
    for len in 0..=MAX_TEXT_LEN {
        let (uri, mut taken) = (vec![b'u'; len], Message::new(Kind::Taken));
        (taken.granted_party, taken.sequence) = (Some(&uri[..]), Some(7));
        let bytes = Draft::floor(Kind::Taken, &[(4, &uri), (8, &[0, 7])]).bytes();
        assert_eq!(taken.to_vec(SSRC).unwrap(), bytes);
        assert_eq!(parse(&bytes), Ok(Some(Either::Floor(taken))));
    }
}

#[test]
fn rtcp_padding_may_stand_in_for_that_of_the_last_field() {
    for (uri, count) in [("sip:a@x", 3), ("sip:ab@x", 2), ("sip:abc@x", 1)] {
        let draft = Draft::floor(Kind::Taken, &[(4, uri.as_bytes())]);
        let (plain, mut body) = (draft.bytes(), draft.body());
        *body.last_mut().unwrap() = count;
        assert_eq!(parse(&draft.frame(P_BIT, &body)), parse(&plain));
    }
}

#[test]
fn only_the_listed_subtypes_are_messages() {
    for (name, subtype) in (0..32).flat_map(|it| [(mcptt::NAME, it), (call::NAME, it)]) {
        let is_known = LAYOUTS.iter().any(|&(of, kind, has_ack_form, ..)| {
            of == name && (subtype == kind || (has_ack_form && subtype == kind | ACK_BIT))
        });
        let bytes = Draft { name, subtype, fields: Vec::new() }.bytes();
        assert_eq!(parse(&bytes) != Ok(None), is_known, "{name:?} {subtype}");
    }
}

#[test]
fn a_malformed_field_is_skipped_unless_the_message_needs_it() {
    let request = Draft::floor(Kind::Request, &[(0, &[5]), (11, &[1, 9, 0, 0, 0, 0])]).bytes();
    assert_eq!(parse(&request), Ok(Some(Either::Floor(Message::new(Kind::Request)))));

    for (name, subtype, _, required, _) in LAYOUTS {
        for &id in required {
            let bytes = Draft { name, subtype, fields: vec![(id, vec![1])] }.bytes();
            assert_eq!(parse(&bytes), Err(ParseError::Field), "{name:?} {subtype}");
        }
    }
    let short_list = Draft::floor(Kind::QueuedRequests, &[(21, &[0, 0]), (22, &[2, 1, b'u'])]);
    assert_eq!(parse(&short_list.bytes()), Err(ParseError::Field));
}

#[test]
fn lists_are_laid_out_from_their_items() {
    let (mut room, mut taken) = ([0; MAX_TEXT_LEN], Message::new(Kind::Taken));
    taken.granted_users = Some(Users::new([&b"a"[..], b"bc"], &mut room).unwrap());
    taken.ssrcs = Some(Ssrcs::new(&[[1, 2, 3, 4]]));
    let lists = Draft::floor(Kind::Taken, &[(15, b"\x02\x01a\x02bc"), (16, &[1, 0, 1, 2, 3, 4])]);
    assert_eq!(taken.to_vec(SSRC).unwrap(), lists.bytes());
}

#[test]
fn the_largest_message_is_written_and_what_fits_no_field_is_not() {
    let (text, mut room) = ([b'u'; MAX_TEXT_LEN + 1], [0; MAX_TEXT_LEN]);
    let long = &text[..MAX_TEXT_LEN];
    let (users, ssrcs) = ([&[1, 253], &text[..253]].concat(), [&[63, 0], &text[..252]].concat());
    let track_info = [&[0, 0], &text[..252]].concat();
    let fields: [(u8, &[u8]); 7] = [
        (4, long),
        (6, long),
        (11, &track_info),
        (17, long),
        (15, &users),
        (16, &ssrcs),
        (19, long),
    ];
    let largest = Draft::floor(Kind::Taken, &fields).bytes();
    assert_eq!(parse(&largest).unwrap().unwrap().to_vec().as_ref(), Ok(&largest));

    let mut taken = Message::new(Kind::Taken);
    taken.granted_party = Some(&text);
    assert_eq!(taken.to_vec(SSRC), Err(EncodeError::TextTooLong));
    (taken.granted_party, taken.ssrcs) = (None, Some(Ssrcs::new(&[[0; 4]; 64])));
    assert_eq!(taken.to_vec(SSRC), Err(EncodeError::TextTooLong));
    assert_eq!(Users::new([&text[..254]], &mut room), Err(EncodeError::TextTooLong));

    let mut revoke = Message::new(Kind::Revoke);
    revoke.ack_required = true;
    assert_eq!(revoke.to_vec(SSRC), Err(EncodeError::OutOfRange));
}
