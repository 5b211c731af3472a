//! The participant document.

use std::net::{IpAddr, SocketAddr};

use enum_map::Enum;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Call, Controlling, Id, McpttOptions, Named, Protocol, Rank, SPEECH_FLOOR, SdpType, Srtp,
    Status, ignored, is_default, optional_object,
};

/// A member of a session.
// A node keeps millions of these, so what few of them have is boxed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Participant {
    #[serde(default, deserialize_with = "ignored")]
    #[schema(read_only, value_type = String)]
    pub id: Option<Box<Id>>,
    /// The address that Taken shows to the others.
    #[schema(value_type = String, min_length = 1, example = "sip:unit-1@example.org")]
    pub uri: Box<str>,
    /// The nick name that Taken shows to the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub name: Option<Box<str>>,
    /// Where the participant sends and receives audio. Absent: it joins by SDP.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, example = "127.0.0.1:5004")]
    pub rtp: Option<SocketAddr>,
    /// Where it sends and receives floor messages; may equal `rtp`. Absent: it has no floor control.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, example = "127.0.0.1:5005")]
    pub floor: Option<SocketAddr>,
    /// Like `rtp`, for each further stream of the session that it takes part in.
    #[serde(default, skip_serializing_if = "Named::is_empty")]
    #[schema(value_type = BTreeMap<String, String>)]
    pub streams: Named<SocketAddr>,
    /// Like `floor`, for each further floor.
    #[serde(default, skip_serializing_if = "Named::is_empty")]
    #[schema(value_type = BTreeMap<String, String>)]
    pub floors: Named<SocketAddr>,
    /// Where it takes the talker's sender reports. Absent: at `floor`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub rtcp: Option<Box<SocketAddr>>,
    /// Its offer or answer, in place of the addresses. Replies show it without keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    #[expect(clippy::box_collection, reason = "a boxed str takes two words")]
    pub sdp: Option<Box<String>>,
    /// What `sdp` is. Absent: the answer if an offer of the server's is open, and else an offer.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub sdp_type: Option<SdpType>,
    /// Without `sdp`: its number for the audio codec. Absent: it gets the talker's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 127)]
    pub payload_type: Option<u8>,
    /// The same for telephone-event.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 127)]
    pub event_payload_type: Option<u8>,
    /// It receives one SSRC, with numbers and timestamps that run on from talker to talker.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub single_stream: bool,
    #[serde(
        default,
        deserialize_with = "optional_object",
        skip_serializing_if = "Option::is_none"
    )]
    pub srtp: Option<Box<Srtp>>,
    /// If it has no floor control, the start of its audio counts as a request.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub talk_on_audio: bool,
    /// Which of the server's addresses serves it. Absent: the first that can reach it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub media_ip: Option<Box<IpAddr>>,
    /// It shares its pair of the server's ports with nobody.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub own_ports: bool,
    /// The SSRC of its speech. Absent: learned from its packets.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub ssrc: Option<u32>,
    /// Where a learned address may lie. Absent: at the signalled IP.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, example = "127.0.0.1/32")]
    pub source: Option<Box<IpNet>>,
    /// Absent: the session's, or that of its SDP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Protocol>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rank: Rank,
    #[serde(
        default,
        deserialize_with = "optional_object",
        skip_serializing_if = "Option::is_none"
    )]
    pub mcptt: Option<Box<McpttOptions>>,
    /// 0 is listen only. PoC has 1 normal, 2 high and 3 pre-emptive; MCPTT goes up to 255. It caps
    /// what an offer asks for.
    #[serde(default = "normal_priority")]
    #[schema(maximum = 255, default = 1)]
    pub max_priority: u8,
    /// Its requests wait in the queue while the floor is taken. Absent: false, or as offered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queuing: Option<bool>,
    /// The timestamps in its requests order the queue. Absent: false, or as offered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamps: Option<bool>,
    /// The others are not told who it is.
    #[serde(default)]
    pub privacy: bool,
    /// Joining counts as a request for the floor. It acts only on the join.
    #[serde(default)]
    pub implicit_request: bool,
    /// The floor that the implicit request is for. Absent: `speech`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub implicit_floor: Option<Box<Id>>,
    /// It may ask for the floor on behalf of another participant, and cancel others' requests.
    #[serde(default)]
    pub request_for_others: bool,
    #[serde(default)]
    pub nat: Nat,
    /// In a participating session: the controlling node's `local` for this participant. Absent: it
    /// is in no call.
    #[serde(
        default,
        deserialize_with = "optional_object",
        skip_serializing_if = "Option::is_none"
    )]
    pub controlling: Option<Box<Controlling>>,
    /// In a participating session: Connect and Disconnect tell the client when a call begins and ends.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub pre_established: bool,
    /// What Connect says.
    #[serde(
        default,
        deserialize_with = "optional_object",
        skip_serializing_if = "Option::is_none"
    )]
    pub call: Option<Box<Call>>,
    #[serde(default, deserialize_with = "ignored")]
    #[schema(read_only, value_type = Local)]
    pub local: Option<Box<Local>>,
    #[serde(default, deserialize_with = "ignored")]
    #[schema(read_only, value_type = Status)]
    pub status: Option<Box<Status>>,
}

impl Participant {
    pub fn uses_sdp(&self) -> bool {
        self.rtp.is_none()
    }

    pub fn mcptt(&self) -> McpttOptions {
        self.mcptt.as_deref().copied().unwrap_or_default()
    }

    pub fn implicit_floor(&self) -> &str {
        self.implicit_floor.as_deref().map_or(SPEECH_FLOOR, |name| name)
    }
}

fn normal_priority() -> u8 {
    1
}

/// `strict` takes packets from the signalled addresses only. `learn` takes them from anywhere in
/// `source`, and sends to where they come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Nat {
    #[default]
    Strict,
    Learn,
}

/// The server's side. It sends from exactly these addresses.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Local {
    #[schema(value_type = String)]
    pub rtp: SocketAddr,
    #[schema(value_type = String)]
    pub floor: SocketAddr,
    #[serde(skip_serializing_if = "Named::is_empty")]
    #[schema(required = false, value_type = BTreeMap<String, String>)]
    pub streams: Named<SocketAddr>,
    #[serde(skip_serializing_if = "Named::is_empty")]
    #[schema(required = false, value_type = BTreeMap<String, String>)]
    pub floors: Named<SocketAddr>,
    /// The server's offer or answer, for a participant that joins by SDP. Only the reply to a PUT
    /// has its keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sdp: Option<String>,
    /// The one SSRC that it receives, in single-stream mode and under SRTP.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64)]
    pub ssrc: Option<u32>,
    /// What the server encrypts with, if `srtp` gave keys. Only the reply to a PUT has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub srtp_key: Option<String>,
}

/// One of the addresses that a participant has for speech.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Flow {
    Rtp,
    Floor,
    Rtcp,
}
