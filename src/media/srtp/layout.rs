//! Where the parts of a protected packet lie.

use std::ops::Range;

use super::cipher::{GCM_TAG_LEN, HMAC_TAG_LEN};
use crate::model::Suite;
use crate::wire::rtp;

/// The size of SRTCP's word that holds the index and [`ENCRYPTED`].
pub const WORD_LEN: usize = 4;
/// SRTCP's E flag.
pub const ENCRYPTED: u32 = 1 << 31;
const RTCP_HEADER_LEN: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Rtp,
    Rtcp,
}

/// The start of a packet, which is never encrypted.
pub struct Head {
    pub len: usize,
    pub ssrc: u32,
    /// Means nothing in RTCP.
    pub sequence: u16,
}

impl Head {
    /// The parsers in `wire` would also read the padding and the lengths, which may be encrypted.
    pub fn read(protocol: Protocol, packet: &[u8]) -> Option<Self> {
        let &[layout, _, high, low] = packet.first_chunk()?;
        let word = |at: usize| Some(u32::from_be_bytes(*packet.get(at..)?.first_chunk()?));
        let (len, ssrc) = match protocol {
            Protocol::Rtcp => (RTCP_HEADER_LEN, word(4)?),
            Protocol::Rtp => {
                let mut len = rtp::HEADER_LEN + 4 * usize::from(layout & 0x0f);
                if layout & 0x10 != 0 {
                    len += 4 + 4 * usize::from(word(len)? as u16);
                }
                (len, word(8)?)
            }
        };
        let sequence = u16::from_be_bytes([high, low]);
        (layout >> 6 == 2 && len <= packet.len()).then_some(Self { len, ssrc, sequence })
    }
}

/// What follows the packet proper, as ranges from its end.
pub struct Trailer {
    pub len: usize,
    /// Empty in SRTP.
    pub word: Range<usize>,
    pub mki: Range<usize>,
    pub tag: Range<usize>,
}

impl Trailer {
    /// RFC 3711 sections 3.1 and 3.4 put the tag last, and RFC 7714 sections 8.2 and 9.2 first.
    pub fn new(suite: Suite, protocol: Protocol, mki_len: usize) -> Self {
        let word_len = if protocol == Protocol::Rtcp { WORD_LEN } else { 0 };
        let (start, tag_start, tag_len) = match suite {
            Suite::AesCm128HmacSha1_80 => (0, word_len + mki_len, HMAC_TAG_LEN),
            Suite::AeadAes128Gcm => (GCM_TAG_LEN, 0, GCM_TAG_LEN),
        };
        Self {
            len: word_len + mki_len + tag_len,
            word: start..start + word_len,
            mki: start + word_len..start + word_len + mki_len,
            tag: tag_start..tag_start + tag_len,
        }
    }
}
