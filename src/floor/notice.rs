//! What a floor says to its members, in no protocol's encoding.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Seat;
use crate::model::{DenyCause, RevokeCause};
use crate::time::Moment;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Notice<'a> {
    /// `limit` is the longest burst, if there is one.
    Granted {
        limit: Option<Duration>,
    },
    Taken {
        talker: Seat,
    },
    Idle,
    /// A moderator may have given a `phrase`.
    Deny {
        cause: DenyCause,
        phrase: &'a [u8],
    },
    Revoke {
        cause: RevokeCause,
        retry_after: Duration,
    },
    /// `None` is un-queued.
    QueueStatus(Option<Place>),
    Moderator(ModeratorNotice<'a>),
}

/// A request's standing, as its sender is told.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub priority: u8,
    /// `None` is withheld.
    pub position: Option<u16>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ModeratorNotice<'a> {
    Request {
        ticket: u32,
        requester: Seat,
        priority: u8,
        asked_at: Moment,
        reason: &'a [u8],
    },
    /// `position` is from 1, or 0 when the requester has the floor.
    GrantedConfirm {
        ticket: u32,
        requester: Seat,
        position: u16,
    },
    Closed {
        ticket: u32,
        closure: Closure,
    },
}

/// Why a request no longer waits for the moderator.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Closure {
    Unknown,
    Granted,
    Cancelled,
    Rejected,
    TimedOut,
    Transferred,
}
