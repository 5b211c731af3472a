//! Bytes to borrowed message views, and back. Nothing here copies a payload or keeps state.
//!
//! A message that may gain fields is `#[non_exhaustive]`. Make it with `default` or `new`, and then
//! set the fields that it needs.
//!
//! ```
//! use talkburst::wire::{Datagram, poc};
//!
//! let mut granted = poc::Granted::default();
//! granted.stop_talking_s = Some(30);
//! let message = poc::Message::Granted(granted);
//! let bytes = message.to_vec(0x1122_3344)?;
//!
//! let Datagram::Rtcp(packets) = Datagram::parse(&bytes)? else { panic!("not RTCP") };
//! for app in packets.apps() {
//!     assert_eq!(poc::Message::parse(&app)?, Some(message));
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cursor;
pub mod mcptt;
pub mod moderation;
mod ntp;
pub mod poc;
pub(crate) mod report;
pub mod rtcp;
pub mod rtp;

pub use ntp::NtpTime;

/// Room for any PoC or moderation message, and for an MCPTT message with up to five texts and
/// lists, and no key.
pub const MAX_MESSAGE_LEN: usize = 1400;

/// The longest text that a floor control message can carry, in bytes.
pub const MAX_TEXT_LEN: usize = u8::MAX as usize;

/// A UDP payload, told apart by its content alone (RFC 5761 section 4, RFC 7983).
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Datagram<'a> {
    /// Sent only to hold a NAT binding open: nothing, a few zeros or line ends, or STUN.
    KeepAlive,
    /// One RTP packet.
    Rtp(rtp::Packet<'a>),
    /// One or more RTCP packets. Floor control messages are among these.
    Rtcp(rtcp::Compound<'a>),
}

impl<'a> Datagram<'a> {
    /// Classifies `bytes` and checks its framing.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, ParseError> {
        match bytes {
            [0x80..=0xbf, 192..=223, ..] => rtcp::Compound::parse(bytes).map(Self::Rtcp),
            [0x80..=0xbf, ..] => rtp::Packet::parse(bytes).map(Self::Rtp),
            [0..=3, _, _, _, 0x21, 0x12, 0xa4, 0x42, ..] => Ok(Self::KeepAlive),
            _ if is_filler(bytes) => Ok(Self::KeepAlive),
            _ => Err(ParseError::Version),
        }
    }

    /// The same where RTP is encrypted, so that its padding count cannot be read.
    pub(crate) fn parse_with_opaque_media(bytes: &'a [u8]) -> Result<Self, ParseError> {
        match bytes {
            [0x80..=0xbf, ..192 | 224.., ..] => rtp::Packet::parse_padded(bytes).map(Self::Rtp),
            _ => Self::parse(bytes),
        }
    }
}

fn is_filler(bytes: &[u8]) -> bool {
    bytes.len() <= 4 && bytes.iter().all(|byte| matches!(byte, 0 | b'\r' | b'\n'))
}

/// Why bytes from the network are not a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// The first two bits are not version 2.
    #[error("not RTP or RTCP version 2")]
    Version,
    /// A header or a length promises more bytes than there are.
    #[error("the packet is shorter than its lengths say")]
    Truncated,
    /// The padding count is zero or reaches into the header.
    #[error("the padding count is impossible")]
    Padding,
    /// A mandatory part is missing, or a known field has the wrong size.
    #[error("a field is missing or has the wrong length")]
    Field,
}

/// Why a message could not be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// The output is too small. See [`MAX_MESSAGE_LEN`].
    #[error("the output buffer is too small")]
    NoRoom,
    /// A text is longer than [`MAX_TEXT_LEN`].
    #[error("a text is longer than 255 bytes")]
    TextTooLong,
    /// A number does not fit the bits that the format gives it.
    #[error("a number does not fit its field")]
    OutOfRange,
}

/// Removes the padding that the P bit announces (RFC 3550 section 5.1).
fn strip_padding(body: &[u8]) -> Result<&[u8], ParseError> {
    let count = body.last().map(|&count| usize::from(count)).filter(|&count| count > 0);
    let kept = count.and_then(|count| body.len().checked_sub(count));
    kept.and_then(|kept| body.get(..kept)).ok_or(ParseError::Padding)
}
