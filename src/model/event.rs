//! What the event stream reports.

use std::net::SocketAddr;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Flow, Id};

/// One server-sent event.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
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

impl Event<SystemTime> {
    /// The `count` of `missed` when there is no telling.
    pub const UNKNOWN_COUNT: u64 = 0;

    /// Stands in the place of `count` events.
    pub fn missed(count: u64, time: SystemTime) -> Self {
        let kind = EventKind::Missed { count };
        Self { kind, time, session: None, participant: None, floor: None }
    }

    /// As the API shows it.
    pub fn into_document(self) -> Event<String> {
        self.map_time(|time| humantime::format_rfc3339_micros(time).to_string())
    }

    /// One line, whatever the ids hold.
    pub fn into_json(self) -> String {
        serde_json::to_string(&self.into_document()).expect("an event has only strings as keys")
    }
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::VariantNames,
)]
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
    /// The floor was asked for. A retransmission is no further request.
    Requested {
        priority: u8,
    },
    Granted {
        priority: u8,
        waited_ms: u64,
    },
    Denied {
        cause: DenyCause,
    },
    /// A request entered the queue, or its priority, rank or timestamp changed.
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
    /// The record of one burst.
    BurstEnded {
        cause: BurstEnd,
        /// Why it was revoked, if it was.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        #[schema(nullable = false)]
        revoke_cause: Option<RevokeCause>,
        /// From the grant to the end.
        duration_ms: u64,
        /// From the request to the grant.
        waited_ms: u32,
        /// The talker's RTP packets that the floor let through.
        packets: u32,
    },
    Idle,
    /// T4 ran out.
    Inactive,
    /// A request waits for the moderator.
    ModerationRequested {
        priority: u8,
    },
    /// The moderator has let a request into the queue.
    Confirmed,
    Approved,
    /// What becomes of the request follows.
    ModerationTimedOut {
        cause: ModerationTimeout,
    },
    /// The client of a pre-established session accepted Connect.
    Connected,
    ConnectFailed {
        cause: ConnectFailure,
    },
    Disconnected {
        acknowledged: bool,
    },
    /// This reader, or the node, fell behind and lost this many events. 0 says that some may be lost.
    Missed {
        count: u64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SessionEnd {
    Deleted,
    Inactivity,
    /// Nothing was heard of it for as long as its expiry allows.
    Expired,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LeaveCause {
    Deleted,
    UnpermittedMedia,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BurstEnd {
    Released,
    /// T1 ran out.
    Silence,
    Revoked,
    Left,
    SessionEnded,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ModerationTimeout {
    /// The moderator's handset did not confirm the request.
    NoAnswer,
    /// Nobody approved or rejected it in time.
    NoDecision,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ConnectFailure {
    Busy,
    NotAccepted,
    NoAnswer,
}
