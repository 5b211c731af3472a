//! The floor document, and the bodies of the calls that act on a floor.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Id;

/// Who talks and who waits.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Floor {
    pub state: FloorState,
    /// The first of `talkers`.
    #[schema(required, value_type = Option<String>)]
    pub talker: Option<Id>,
    /// All who have the floor, in the order in which they got it.
    #[schema(value_type = Vec<String>)]
    pub talkers: Vec<Id>,
    /// On a dual floor: the one of them who talks over the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub overriding: Option<Id>,
    /// The head comes first.
    pub queue: Vec<QueueEntry>,
    /// In a moderated session: requests that join the queue once the moderator confirms them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unconfirmed: Option<Vec<QueueEntry>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FloorState {
    Idle,
    Taken,
    PendingRelease,
    PendingRevoke,
}

/// A request that waits.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct QueueEntry {
    #[schema(value_type = String)]
    pub participant: Id,
    pub priority: u8,
    /// From 1.
    pub position: usize,
    pub waiting_ms: u64,
    /// In a moderated session: whether the request may get the floor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approved: Option<bool>,
    /// In a moderated session: what the requester gave as its reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// Whom the operator gives the floor to.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    #[schema(value_type = String)]
    pub participant: Id,
    /// The longest burst, in place of T2.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub max_duration_ms: Option<u32>,
}

/// Whom the operator takes the floor from.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Revocation {
    /// Absent: every talker.
    #[schema(value_type = Option<String>)]
    pub participant: Option<Id>,
}

/// A moderator lets a request into the queue, still unapproved.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Confirmation {
    /// Absent: as requested.
    #[schema(minimum = 1, maximum = 255)]
    pub priority: Option<u8>,
}

/// A moderator approves a request.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Approval {
    /// Absent: as it is queued.
    #[schema(minimum = 1, maximum = 255)]
    pub priority: Option<u8>,
    /// The longest burst, in place of T2.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub max_duration_ms: Option<u32>,
}

/// A moderator refuses a request.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rejection {
    /// The phrase in the requester's Deny.
    pub reason: Option<String>,
}
