//! What the server adds to a session and to a participant, to say how they are at present.

use std::net::SocketAddr;

use serde::Serialize;
use utoipa::ToSchema;

use super::{FloorState, Id, Protocol};

/// The speech floor, in short.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct SessionStatus {
    pub state: FloorState,
    #[schema(value_type = Vec<String>)]
    pub talkers: Vec<Id>,
    /// How many requests wait.
    pub queued: usize,
}

/// How the participant is being served at present.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Status {
    pub state: ParticipantState,
    /// Where its audio goes. Null until that is known.
    #[schema(required, value_type = Option<String>)]
    pub rtp: Option<SocketAddr>,
    #[schema(required, value_type = Option<String>)]
    pub floor: Option<SocketAddr>,
    #[schema(required, value_type = Option<String>)]
    pub rtcp: Option<SocketAddr>,
    pub protocol: Protocol,
    /// Its rights on `speech`, after any negotiation.
    pub max_priority: u8,
    pub queuing: bool,
    pub timestamps: bool,
    pub packets: Packets,
    /// How long ago its last datagram came. Null before the first.
    #[schema(required)]
    pub last_heard_ms: Option<u64>,
    #[schema(required)]
    pub last_drop: Option<LastDrop>,
    /// From its last RTCP report on the audio.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub report: Option<Report>,
}

/// Where a participant stands on the speech floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ParticipantState {
    Listening,
    Talking,
    /// It has let go, and the end of its speech is still on its way.
    Releasing,
    /// It was told to stop, and is in its grace time.
    Revoked,
    Queued,
    AwaitingModerator,
    /// It talked for too long, and may not ask until T9 runs out.
    RetryAfter,
    /// Its session is a participating one, so another node has the floor.
    Relayed,
}

/// Since it joined, or since this process took its session on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, ToSchema)]
pub struct Packets {
    /// Datagrams of any kind from it.
    #[schema(format = Int64)]
    pub received: u32,
    /// Those of them that were dropped.
    #[schema(format = Int64)]
    pub dropped: u32,
    /// RTP packets to it. In a participating session, all that was relayed to it.
    #[schema(format = Int64)]
    pub sent: u32,
}

/// The last of a participant's datagrams that was dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
pub struct LastDrop {
    /// As in the metric `talkburst_packets_dropped_total`.
    pub reason: &'static str,
    pub ago_ms: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
pub struct Report {
    /// Since the report before.
    pub loss_percent: f64,
    /// Since the stream began.
    pub packets_lost: i32,
    pub jitter_ms: f64,
}
