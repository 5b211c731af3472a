//! SDP offer and answer (RFC 3264) for one participant. It opens no socket and reads no clock.
//!
//! A [`Description`] is what the participant sent. [`Dialog::step`] weighs it against the session's
//! [`Terms`] and gives an [`Agreement`]; [`Dialog::publish`] then writes our side.

mod answering;
mod crypto;
mod description;
mod dialog;
mod floor_line;
mod formats;
mod local;
mod mcptt;
mod media_line;
mod offering;
mod poc;
mod secrets;
#[cfg(test)]
mod tests;
mod text;

use std::fmt::Display;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::model::{Codec, Id, Keys, Protocol, Refusal, Suite, is_default};

pub use description::Description;
pub use dialog::Dialog;
pub use secrets::without_keys;
pub use text::media_part;

/// What the session and the participant's settings allow.
#[derive(Debug, Clone)]
pub struct Terms {
    /// The first is `audio`, on the first floor.
    pub streams: Vec<StreamTerms>,
    /// The first is `speech`.
    pub floors: Vec<Id>,
    /// This and the next two are caps on what is agreed.
    pub queuing: bool,
    pub timestamps: bool,
    pub max_priority: u8,
    /// Declines all but the first stream and the first floor.
    pub speech_only: bool,
    /// Insists on SRTP with this suite. `None`: as offered.
    pub suite: Option<Suite>,
    /// The participant's floor lines must be of this protocol.
    pub protocol: Option<Protocol>,
    /// What we offer and prefer, unless the participant has a protocol.
    pub usual_protocol: Protocol,
    /// An MCPTT participant has neither queueing nor priorities.
    pub cut_in: bool,
    /// The participant can do without floor control.
    pub talks_by_audio: bool,
    /// Of its audio, if the settings give it.
    pub ssrc: Option<u32>,
    /// We hold no media keys, and so cannot change a payload type.
    pub end_to_end: bool,
}

/// What has come of a participant's implicit request for the first floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// It made none, or was denied.
    Nothing,
    Waiting,
    Granted,
}

/// The payload types of a codec and of its telephone events.
#[derive(Debug, Clone, Copy)]
pub struct Numbers {
    pub codec: u8,
    pub event: Option<u8>,
}

#[derive(Debug, Clone)]
pub struct StreamTerms {
    pub name: Id,
    /// An index into [`Terms::floors`].
    pub floor: usize,
    /// `None`: not decided yet.
    pub codec: Option<Codec>,
    /// Those that everyone must use, once an end-to-end session has them.
    pub numbers: Option<Numbers>,
}

/// Indexed as in [`Terms`]. The first stream is always there.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Agreement {
    pub streams: Vec<Option<StreamAgreement>>,
    pub floors: Vec<Option<FloorAgreement>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StreamAgreement {
    /// The address is unspecified during a hold in the manner of RFC 2543.
    pub rtp: SocketAddr,
    /// Equal to `rtp` when they are multiplexed.
    pub rtcp: SocketAddr,
    /// The participant sends.
    pub sends: bool,
    pub receives: bool,
    /// The session's, if that was decided.
    pub codec: Codec,
    /// What the participant wants to receive.
    pub payload_type: u8,
    pub event_payload_type: Option<u8>,
    /// Our number, which it may send with. It differs when its answer renumbers.
    pub sent_payload_type: u8,
    pub sent_event_payload_type: Option<u8>,
    pub ssrc: Option<u32>,
    pub srtp: Option<SrtpAgreement>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SrtpAgreement {
    pub suite: Suite,
    /// What the participant encrypts with.
    pub remote: Keys,
    pub local: Keys,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FloorAgreement {
    pub address: SocketAddr,
    pub queuing: bool,
    pub timestamps: bool,
    pub max_priority: u8,
    #[serde(default, skip_serializing_if = "is_default")]
    pub protocol: Protocol,
    /// For the header of the messages that it is sent.
    #[serde(default, skip_serializing_if = "is_default")]
    pub floor_ssrc: Option<u32>,
    /// Its offer asks for the floor.
    #[serde(default, skip_serializing_if = "is_default")]
    pub implicit_request: bool,
}

impl Terms {
    /// The streams that the participant may take part in, with their indexes.
    fn open_streams(&self) -> impl Iterator<Item = (usize, &StreamTerms)> {
        self.streams.iter().enumerate().take(if self.speech_only { 1 } else { usize::MAX })
    }

    /// The media type of a stream, if its place, codec or name tells.
    fn media_type(&self, stream: usize) -> Option<&'static str> {
        match &self.streams[stream] {
            _ if stream == 0 => Some("audio"),
            StreamTerms { codec: Some(codec), .. } => Some(formats::media_type(codec)),
            StreamTerms { name, .. } => {
                ["audio", "video"].into_iter().find(|&kind| name.contains(kind))
            }
        }
    }
}

impl Agreement {
    fn empty(terms: &Terms) -> Self {
        Self { streams: vec![None; terms.streams.len()], floors: vec![None; terms.floors.len()] }
    }

    /// A floor is of use only with one of its streams.
    fn lacks_floor(&self, floor: usize, terms: &Terms) -> bool {
        let mut streams = terms.streams.iter().zip(&self.streams);
        self.floors.get(floor).is_some_and(Option::is_none)
            && streams.any(|(stream, agreed)| stream.floor == floor && agreed.is_some())
    }
}

fn refusal(cause: impl Display) -> Refusal {
    Refusal::invalid("sdp", cause)
}
