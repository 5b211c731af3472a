//! What a floor says to its members, in no protocol's encoding.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Seat, Talkers};
use crate::model::{DenyCause, RevokeCause};
use crate::time::Moment;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Notice<'a> {
    Granted {
        /// The longest burst, if there is one, and how much of it has been used.
        limit: Option<Duration>,
        used: Duration,
        priority: u8,
        overrides: bool,
    },
    Taken(Taken),
    /// With `of_override`, only the overriding talker of a dual floor has stopped.
    Idle {
        sequence: u16,
        of_override: bool,
    },
    /// One talker of a multi-talker group has stopped.
    TalkerLeft {
        talker: Seat,
    },
    /// A moderator may have given a `phrase`.
    Deny {
        cause: DenyCause,
        phrase: &'a [u8],
    },
    Revoke {
        cause: RevokeCause,
        retry_after: Duration,
        of_override: bool,
    },
    /// `None` is un-queued.
    QueueStatus(Option<Place>),
    /// Another member has cancelled its request.
    Cancelled,
    Moderator(ModeratorNotice<'a>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Taken {
    /// The one that the member is to hear, or for one that follows them all, the latest.
    pub talker: Seat,
    pub overrides: bool,
    pub talkers: Talkers,
    pub sequence: u16,
    pub may_request: bool,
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
