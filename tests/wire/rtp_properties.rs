//! Properties of RTP and of keep-alives over generated input.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use talkburst::wire::{Datagram, EncodeError, ParseError, rtp};

use crate::{pad, seeded};

/// An RTP packet of any layout, written here without the codec's help.
#[derive(Debug, Clone)]
pub struct RtpParts {
    header: rtp::Header,
    csrcs: Vec<[u8; 4]>,
    extension: Option<(u16, Vec<[u8; 4]>)>,
    payload: Vec<u8>,
    padding: Option<u8>,
}

pub fn rtp_parts() -> impl Strategy<Value = RtpParts> {
    // With the marker set, types 64 to 95 read as RTCP (RFC 5761 section 4).
    let header = (prop_oneof![0..64u8, 96..128u8], any::<(bool, u16, u32, u32)>()).prop_map(
        |(payload_type, (marker, sequence, timestamp, ssrc))| rtp::Header {
            marker,
            payload_type,
            sequence,
            timestamp,
            ssrc,
        },
    );
    let extension = option::of((any::<u16>(), vec(any::<[u8; 4]>(), 0..4)));
    let (csrcs, payload) = (vec(any::<[u8; 4]>(), 0..=15), vec(any::<u8>(), 0..40));
    (header, csrcs, extension, payload, option::of(1..=255u8)).prop_map(
        |(header, csrcs, extension, payload, padding)| RtpParts {
            header,
            csrcs,
            extension,
            payload,
            padding,
        },
    )
}

impl RtpParts {
    pub fn datagram(&self) -> Vec<u8> {
        let header = self.header;
        let mut bytes = vec![0x80 | self.csrcs.len() as u8, header.payload_type];
        bytes[1] |= u8::from(header.marker) << 7;
        bytes.extend(header.sequence.to_be_bytes());
        bytes.extend(header.timestamp.to_be_bytes());
        bytes.extend(header.ssrc.to_be_bytes());
        bytes.extend(self.csrcs.as_flattened());
        if let Some((profile, words)) = &self.extension {
            bytes[0] |= 0x10;
            bytes.extend(profile.to_be_bytes());
            bytes.extend((words.len() as u16).to_be_bytes());
            bytes.extend(words.as_flattened());
        }
        bytes.extend(&self.payload);
        if let Some(count) = self.padding {
            pad(&mut bytes, count);
        }
        bytes
    }
}

proptest! {
    #![proptest_config(seeded(0x506f_4331))]

    #[test]
    fn rtp_of_every_layout_is_read(parts in rtp_parts()) {
        let datagram = parts.datagram();
        let Ok(Datagram::Rtp(packet)) = Datagram::parse(&datagram) else { panic!("not RTP") };
        let extension = parts.extension.as_ref().map(|(id, words)| (*id, words.as_flattened()));
        prop_assert_eq!(packet.header, parts.header);
        prop_assert_eq!(packet.csrcs, parts.csrcs.as_flattened());
        prop_assert_eq!(packet.extension, extension);
        prop_assert_eq!(packet.payload, parts.payload);
    }

    #[test]
    fn rtp_is_written_as_it_is_read(parts in rtp_parts(), room in any::<Index>()) {
        let plain = RtpParts { csrcs: Vec::new(), extension: None, padding: None, ..parts };
        let datagram = plain.datagram();
        let mut small = vec![0; room.index(datagram.len())];
        prop_assert_eq!(plain.header.to_vec(&plain.payload), Ok(datagram));
        prop_assert_eq!(plain.header.encode(&plain.payload, &mut small), Err(EncodeError::NoRoom));
    }

    #[test]
    fn rtp_cut_inside_its_header_is_truncated(parts in rtp_parts(), cut in any::<Index>()) {
        let header = RtpParts { payload: Vec::new(), padding: None, ..parts }.datagram();
        let cut = &header[..cut.index(header.len())];
        prop_assert_eq!(rtp::Packet::parse(cut), Err(ParseError::Truncated));
    }

    #[test]
    fn an_impossible_padding_count_is_refused(parts in rtp_parts()) {
        let mut datagram = RtpParts { padding: Some(1), ..parts.clone() }.datagram();
        for count in [0, parts.payload.len() as u8 + 2] {
            *datagram.last_mut().unwrap() = count;
            prop_assert_eq!(rtp::Packet::parse(&datagram), Err(ParseError::Padding));
        }
    }

    #[test]
    fn short_fillers_are_keep_alives(filler in vec(select(&b"\0\r\n"[..]), 0..9)) {
        let kind = Datagram::parse(&filler).map(|kind| matches!(kind, Datagram::KeepAlive));
        prop_assert_eq!(kind, if filler.len() <= 4 { Ok(true) } else { Err(ParseError::Version) });
    }

    #[test]
    fn stun_is_a_keep_alive_only_with_its_cookie(method in 0..0x400u16, id in any::<[u8; 12]>()) {
        let mut stun = [&method.to_be_bytes()[..], &[0, 0, 0x21, 0x12, 0xa4, 0x42], &id].concat();
        prop_assert!(matches!(Datagram::parse(&stun), Ok(Datagram::KeepAlive)));
        stun[7] ^= 1;
        prop_assert_eq!(Datagram::parse(&stun).err(), Some(ParseError::Version));
    }
}

#[test]
fn a_payload_type_wider_than_its_field_is_refused() {
    let header =
        rtp::Header { marker: false, payload_type: 128, sequence: 0, timestamp: 0, ssrc: 0 };
    assert_eq!(header.to_vec(&[]), Err(EncodeError::OutOfRange));
}
