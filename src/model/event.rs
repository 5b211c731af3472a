//! What the event stream reports.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Flow, Id};

/// One server-sent event.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Event<Time> {
    #[serde(flatten)]
    pub kind: EventKind,
    /// RFC 3339, in UTC.
    #[schema(value_type = String, format = DateTime)]
    pub time: Time,
    #[schema(required, value_type = Option<String>)]
    pub session: Option<Id>,
    #[schema(required, value_type = Option<String>)]
    pub participant: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub floor: Option<Id>,
}

impl<Time> Event<Time> {
    /// The same event on another clock.
    pub fn map_time<Other>(self, convert: impl FnOnce(Time) -> Other) -> Event<Other> {
        let Self { kind, time, session, participant, floor } = self;
        Event { kind, time: convert(time), session, participant, floor }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, strum::VariantNames)]
#[serde(tag = "type", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum EventKind {
    SessionCreated,
    SessionEnded {
        cause: SessionEnd,
    },
    Joined,
    Left {
        cause: LeaveCause,
    },
    /// A participant with `nat: learn` was heard from a new address.
    AddressLearned {
        flow: Flow,
        #[schema(value_type = String)]
        address: SocketAddr,
    },
    Granted {
        priority: u8,
        waited_ms: u64,
    },
    Denied {
        cause: DenyCause,
    },
    /// A request entered the queue, or changed its priority.
    Queued {
        priority: u8,
        position: usize,
    },
    /// A request left the queue without a grant.
    Dequeued {
        cause: DequeueCause,
    },
    Revoked {
        cause: RevokeCause,
    },
    BurstEnded {
        cause: BurstEnd,
    },
    Idle,
    /// T4 ran out.
    Inactive,
    /// A request waits for the moderator.
    ModerationRequested {
        priority: u8,
    },
    Approved,
    /// The client of a pre-established session accepted Connect.
    Connected,
    ConnectFailed {
        cause: ConnectFailure,
    },
    Disconnected {
        acknowledged: bool,
    },
    /// This reader, or the node, fell behind and lost this many events.
    Missed {
        count: u64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SessionEnd {
    Deleted,
    Inactivity,
    /// Nothing was heard of it for as long as its expiry allows.
    Expired,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LeaveCause {
    Deleted,
    UnpermittedMedia,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DenyCause {
    Taken,
    Alone,
    RetryAfter,
    ListenOnly,
    Rejected,
    ModeratorTimeout,
    NotAuthorized,
    UnknownTarget,
    QueueFull,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DequeueCause {
    Cancelled,
    Operator,
    Denied,
    Left,
    UnpermittedMedia,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RevokeCause {
    Alone,
    TooLong,
    NoPermission,
    PreEmpted,
    Operator,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BurstEnd {
    Released,
    /// T1 ran out.
    Silence,
    Revoked,
    Left,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ConnectFailure {
    Busy,
    NotAccepted,
    NoAnswer,
}
