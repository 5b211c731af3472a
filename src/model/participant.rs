//! The participant document.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Call, Controlling, Id, ignored, optional_object};

/// A member of a session.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Participant {
    #[serde(default, deserialize_with = "ignored")]
    #[schema(read_only, value_type = String)]
    pub id: Option<Id>,
    /// The address that Taken shows to the others.
    #[schema(value_type = String, min_length = 1, example = "sip:unit-1@example.org")]
    pub uri: Box<str>,
    /// The nick name that Taken shows to the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub name: Option<Box<str>>,
    /// Where the participant sends and receives audio.
    #[schema(required, value_type = String, example = "127.0.0.1:5004")]
    pub rtp: Option<SocketAddr>,
    /// Where it sends and receives floor messages; may equal `rtp`. Absent: it has no floor control.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, example = "127.0.0.1:5005")]
    pub floor: Option<SocketAddr>,
    /// Like `rtp`, for each further stream of the session that it takes part in.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(value_type = BTreeMap<String, String>)]
    pub streams: BTreeMap<Id, SocketAddr>,
    /// Like `floor`, for each further floor.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(value_type = BTreeMap<String, String>)]
    pub floors: BTreeMap<Id, SocketAddr>,
    /// This release refuses SDP.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub sdp: Option<Box<str>>,
    /// The SSRC of its speech. Absent: learned from its packets.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub ssrc: Option<u32>,
    /// Where a learned address may lie. It has no effect while `nat` is `strict`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, example = "127.0.0.1/32")]
    pub source: Option<IpNet>,
    /// 0 listen only, 1 normal, 2 high, 3 pre-emptive.
    #[serde(default = "normal_priority")]
    #[schema(maximum = 3, default = 1)]
    pub max_priority: u8,
    /// Its requests wait in the queue while the floor is taken.
    #[serde(default)]
    pub queuing: bool,
    /// The timestamps in its requests order the queue.
    #[serde(default)]
    pub timestamps: bool,
    /// The others are not told who it is.
    #[serde(default)]
    pub privacy: bool,
    /// Joining counts as a request for the floor. It acts only on the join.
    #[serde(default)]
    pub implicit_request: bool,
    /// The floor that the implicit request is for. Absent: `speech`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub implicit_floor: Option<Id>,
    /// It may ask for the floor on behalf of another participant.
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
}

fn normal_priority() -> u8 {
    1
}

/// `strict` takes packets from the signalled addresses only. This release refuses `learn`.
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
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(required = false, value_type = BTreeMap<String, String>)]
    pub streams: BTreeMap<Id, SocketAddr>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(required = false, value_type = BTreeMap<String, String>)]
    pub floors: BTreeMap<Id, SocketAddr>,
}
