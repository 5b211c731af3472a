//! What the caller tells the client.

use std::time::Duration;

use super::{Error, Protocol};
use crate::wire::poc::{self, priority};
use crate::wire::{MAX_TEXT_LEN, NtpTime};

/// How SIP set-up ended for this client (User Plane 6.2.5.1.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setup {
    /// Nothing was requested: a chat session, a rejoin, an invitation, or a pre-established session
    /// that waits for a call.
    Listen,
    /// The INVITE or REFER counts as a request, and its answer is still to come.
    ImplicitRequest,
    /// The SDP answer granted the floor.
    Granted,
    /// An implicit request, and the user may start talking. Up to this many bytes of RTP, headers
    /// included, are held: they are sent on Granted, and discarded if the request fails.
    LimitedSegment(usize),
}

/// The options of a request for the floor (User Plane 6.5.2).
///
/// ```
/// use talkburst::{client::Request, wire::poc::priority};
///
/// let request = Request::new()
///     .priority(priority::HIGH)
///     .timestamp(std::time::SystemTime::now().into())
///     .reason("road blocked");
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Request {
    pub(super) priority: Option<u8>,
    pub(super) timestamp: Option<NtpTime>,
    pub(super) reason: String,
    pub(super) indicator: Option<u16>,
}

impl Request {
    /// A request at normal priority.
    pub fn new() -> Self {
        Self::default()
    }

    /// One of the [`priority`] levels, or in MCPTT any number. The server caps it at the negotiated
    /// maximum.
    pub fn priority(self, level: u8) -> Self {
        Self { priority: Some(level), ..self }
    }

    /// When the user asked, for a session that orders its queue by that. MCPTT does not send it.
    pub fn timestamp(self, time: NtpTime) -> Self {
        Self { timestamp: Some(time), ..self }
    }

    /// Why the user wants the floor, for the moderator. At most 255 bytes.
    pub fn reason(self, text: impl Into<String>) -> Self {
        Self { reason: text.into(), ..self }
    }

    /// MCPTT: the bits of the [Floor Indicator](crate::wire::mcptt::indicator) to send, for a server
    /// that learns of an emergency from them.
    pub fn indicator(self, bits: u16) -> Self {
        Self { indicator: Some(bits), ..self }
    }

    pub(super) fn check(&self, protocol: Protocol) -> Result<(), Error> {
        check_priority(self.priority.filter(|_| protocol == Protocol::Poc))?;
        check_reason(&self.reason)
    }

    pub(super) fn to_wire(&self) -> poc::Request {
        poc::Request { priority: self.priority.map(u16::from), timestamp: self.timestamp }
    }
}

/// The terms on which a moderator approves a request. A part left out stays as it is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Approval {
    pub(super) priority: Option<u8>,
    pub(super) timestamp: Option<NtpTime>,
    pub(super) max_duration: Option<Duration>,
}

impl Approval {
    /// Approves the request as it is.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves the request to one of the [`priority`] levels.
    pub fn priority(self, level: u8) -> Self {
        Self { priority: Some(level), ..self }
    }

    /// Orders the request within its level as if it had been made at `time`.
    pub fn timestamp(self, time: NtpTime) -> Self {
        Self { timestamp: Some(time), ..self }
    }

    /// The longest burst, in place of the session's T2.
    pub fn max_duration(self, limit: Duration) -> Self {
        Self { max_duration: Some(limit), ..self }
    }
}

pub(super) fn check_priority(level: Option<u8>) -> Result<(), Error> {
    match level {
        None | Some(priority::NORMAL..=priority::PRE_EMPTIVE) => Ok(()),
        Some(_) => Err(Error::Invalid("the priority must be from 1 to 3")),
    }
}

pub(super) fn check_reason(text: &str) -> Result<(), Error> {
    if text.len() > MAX_TEXT_LEN {
        return Err(Error::Invalid("the reason must be at most 255 bytes"));
    }
    Ok(())
}
