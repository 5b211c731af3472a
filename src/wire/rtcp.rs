//! RTCP framing (RFC 3550 section 6): compound packets, and the APP packet that carries floor
//! control.

use super::cursor::{Reader, Writer};
use super::{EncodeError, ParseError, strip_padding};

/// The packet type of APP.
pub const APP: u8 = 204;

/// A datagram of RTCP packets whose lengths all add up.
///
/// Floor control sends bare APP packets, so no leading report is required.
#[derive(Debug, Clone, Copy)]
pub struct Compound<'a> {
    bytes: &'a [u8],
}

impl<'a> Compound<'a> {
    /// Checks the framing of every packet in `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(bytes);
        loop {
            let packet = Packet::read(&mut reader)?;
            if packet.packet_type == APP && packet.app().is_none() {
                return Err(ParseError::Truncated);
            }
            if reader.rest().is_empty() {
                return Ok(Self { bytes });
            }
        }
    }

    /// Every packet, in order.
    pub fn packets(&self) -> impl Iterator<Item = Packet<'a>> + use<'a> {
        let mut reader = Reader::new(self.bytes);
        std::iter::from_fn(move || Packet::read(&mut reader).ok())
    }

    /// The APP packets, in order.
    pub fn apps(&self) -> impl Iterator<Item = App<'a>> + use<'a> {
        self.packets().filter_map(|packet| packet.app())
    }
}

/// One RTCP packet of any type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// 200 for a sender report, 204 for APP, and so on.
    pub packet_type: u8,
    /// The five bits that hold an item count or, in APP, the subtype.
    pub count: u8,
    /// What follows the four-byte header, without padding.
    pub body: &'a [u8],
    /// The whole packet.
    pub bytes: &'a [u8],
}

impl<'a> Packet<'a> {
    fn read(reader: &mut Reader<'a>) -> Result<Self, ParseError> {
        let mut header = *reader;
        let [layout, packet_type] = header.array()?;
        if layout >> 6 != 2 {
            return Err(ParseError::Version);
        }
        let body_len = 4 * usize::from(header.u16()?);
        let body = header.take(body_len)?;
        let body = if layout & 0x20 != 0 { strip_padding(body)? } else { body };
        Ok(Self { packet_type, count: layout & 0x1f, body, bytes: reader.take(4 + body_len)? })
    }

    /// This packet as an APP packet, if it is one.
    pub fn app(&self) -> Option<App<'a>> {
        if self.packet_type != APP {
            return None;
        }
        let mut reader = Reader::new(self.body);
        let (ssrc, name) = (reader.u32().ok()?, reader.array().ok()?);
        Some(App { subtype: self.count, ssrc, name, data: reader.rest() })
    }
}

/// An application-defined packet (RFC 3550 section 6.7).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct App<'a> {
    /// The kind of message, within `name`.
    pub subtype: u8,
    /// The sender.
    pub ssrc: u32,
    /// The protocol.
    pub name: [u8; 4],
    /// The message body.
    pub data: &'a [u8],
}

/// Writes an APP packet round whatever `body` writes, and returns its length.
pub(super) fn encode_app(
    name: [u8; 4],
    subtype: u8,
    ssrc: u32,
    out: &mut [u8],
    body: impl FnOnce(&mut Writer) -> Result<(), EncodeError>,
) -> Result<usize, EncodeError> {
    let mut writer = Writer::new(out);
    writer.put(&[0x80 | subtype, APP, 0, 0])?;
    writer.put(&ssrc.to_be_bytes())?;
    writer.put(&name)?;
    body(&mut writer)?;
    writer.align()?;
    let len = writer.len();
    let words = u16::try_from(len / 4 - 1).map_err(|_| EncodeError::OutOfRange)?;
    out[2..4].copy_from_slice(&words.to_be_bytes());
    Ok(len)
}
