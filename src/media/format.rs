//! What a payload type stands for, since each participant may number the same codec differently.

use audio_codec_algorithms::{decode_alaw, decode_ulaw};
use serde::{Deserialize, Serialize};

use crate::wire::rtp;

const PCMU: u8 = 0;
const PCMA: u8 = 8;
/// Endpoints also send it to keep a NAT binding open (RFC 6263 section 4.2).
pub const COMFORT_NOISE: u8 = 13;
const FIRST_DYNAMIC: u8 = 96;
/// The number that nearly every endpoint gives telephone-event.
const USUAL_EVENT: u8 = 101;
const EVENT_LEN: usize = 4;

/// The silence descriptors of AMR, AMR-WB and Opus are no longer than this.
const LONGEST_SILENCE_FRAME: usize = 8;
/// A mean amplitude of 42 dB below full scale.
const QUIETEST_SPEECH: u64 = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    /// The stream's one codec.
    Codec,
    /// A telephone event (RFC 4733).
    Event,
    /// It keeps its number.
    Other,
}

/// One direction's numbers. Without SDP, either may be unknown.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct PayloadTypes {
    pub codec: Option<u8>,
    pub event: Option<u8>,
}

impl PayloadTypes {
    pub fn format_of(self, packet: &rtp::Packet) -> Option<Format> {
        let number = Some(packet.header.payload_type);
        (number == self.codec)
            .then_some(Format::Codec)
            .or((number == self.event).then_some(Format::Event))
    }

    /// For a sender that did not negotiate, and may not have said what its numbers are.
    pub fn guess_format_of(self, packet: &rtp::Packet) -> Format {
        self.format_of(packet).unwrap_or(match packet.header.payload_type {
            USUAL_EVENT if self.event.is_none() && packet.payload.len() == EVENT_LEN => {
                Format::Event
            }
            FIRST_DYNAMIC.. if self.codec.is_none() => Format::Codec,
            _ => Format::Other,
        })
    }

    pub fn number_of(self, format: Format) -> Option<u8> {
        match format {
            Format::Codec => self.codec,
            Format::Event => self.event,
            Format::Other => None,
        }
    }
}

/// Whether there is nothing to hear, as far as that shows without a decoder. A telephone sends
/// G.711 for as long as the call lasts, so that is judged by its level.
pub fn is_silent(packet: &rtp::Packet) -> bool {
    let decode = match packet.header.payload_type {
        PCMU => decode_ulaw,
        PCMA => decode_alaw,
        COMFORT_NOISE => return true,
        _ => return packet.payload.len() <= LONGEST_SILENCE_FRAME,
    };
    let amplitudes = packet.payload.iter().map(|&code| u64::from(decode(code).unsigned_abs()));
    amplitudes.sum::<u64>() <= QUIETEST_SPEECH * packet.payload.len() as u64
}
