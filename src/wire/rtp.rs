//! RTP packets (RFC 3550 section 5).

use super::cursor::{Reader, Writer, collect};
use super::{EncodeError, ParseError, strip_padding};

/// The size of a header that has no CSRCs and no extension.
pub const HEADER_LEN: usize = 12;

/// The fixed header, without the bits that only describe the packet's layout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// For audio, marks the first packet of a burst.
    pub marker: bool,
    /// From 0 to 127.
    pub payload_type: u8,
    /// Goes up by one a packet, and wraps.
    pub sequence: u16,
    /// The sampling instant, in the codec's clock.
    pub timestamp: u32,
    /// Identifies the stream.
    pub ssrc: u32,
}

impl Header {
    /// Writes a packet with this header and `payload`, and returns its length.
    pub fn encode(&self, payload: &[u8], out: &mut [u8]) -> Result<usize, EncodeError> {
        if self.payload_type > 0x7f {
            return Err(EncodeError::OutOfRange);
        }
        let mut writer = Writer::new(out);
        writer.put(&[0x80, u8::from(self.marker) << 7 | self.payload_type])?;
        writer.put(&self.sequence.to_be_bytes())?;
        writer.put(&self.timestamp.to_be_bytes())?;
        writer.put(&self.ssrc.to_be_bytes())?;
        writer.put(payload)?;
        Ok(writer.len())
    }

    /// Like [`encode`](Self::encode), into a new vector.
    pub fn to_vec(&self, payload: &[u8]) -> Result<Vec<u8>, EncodeError> {
        collect(HEADER_LEN + payload.len(), |out| self.encode(payload, out))
    }
}

/// A view of one RTP packet whose lengths all add up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// The fixed header.
    pub header: Header,
    /// The contributing sources, four bytes each.
    pub csrcs: &'a [u8],
    /// The header extension's profile number and data.
    pub extension: Option<(u16, &'a [u8])>,
    /// The payload, without padding.
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Reads the packet that fills `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, ParseError> {
        let packet = Self::parse_padded(bytes)?;
        let padded = bytes[0] & 0x20 != 0;
        Ok(if padded { Self { payload: strip_padding(packet.payload)?, ..packet } } else { packet })
    }

    /// Leaves any padding in the payload.
    pub(super) fn parse_padded(bytes: &'a [u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(bytes);
        let [layout, kind] = reader.array()?;
        if layout >> 6 != 2 {
            return Err(ParseError::Version);
        }
        let header = Header {
            marker: kind & 0x80 != 0,
            payload_type: kind & 0x7f,
            sequence: reader.u16()?,
            timestamp: reader.u32()?,
            ssrc: reader.u32()?,
        };
        let csrcs = reader.take(4 * usize::from(layout & 0x0f))?;
        let extension = if layout & 0x10 != 0 {
            let (profile, words) = (reader.u16()?, reader.u16()?);
            Some((profile, reader.take(4 * usize::from(words))?))
        } else {
            None
        };
        Ok(Self { header, csrcs, extension, payload: reader.rest() })
    }
}

/// Whether a stream may have this payload type. With the marker bit, 64 to 95 read as RTCP (RFC 5761
/// section 4).
pub(crate) fn is_usable_payload_type(number: u8) -> bool {
    matches!(number, 0..64 | 96..128)
}
