//! What the client tells the caller.
//!
//! Bytes that are not UTF-8 become U+FFFD. Texts are otherwise as their sender chose them, so
//! escape them before they reach a terminal.

use std::time::Duration;

use crate::wire::NtpTime;
use crate::wire::mcptt::call;
use crate::wire::moderation::{self, Outcome, Ticket};
use crate::wire::poc::{self, DenyReason, RevokeReason, SessionType};

/// The states of User Plane 6.2.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// Set-up has not ended. Floor messages are held until it does.
    Start,
    /// The client listens.
    NoPermission,
    /// A request has had no answer yet.
    PendingRequest,
    /// The same, and media is being held for the grant.
    LimitedSegment,
    /// A request waits in the server's queue.
    Queued,
    /// The client may talk.
    HasPermission,
    /// The floor is revoked, and the last media may still be flushed.
    PendingRevoke,
    /// The Release that ends a burst has had no answer yet.
    PendingRelease,
}

/// Something for the user to know. A message that the server repeats gives one event.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The client may talk.
    #[non_exhaustive]
    Granted {
        /// False if an operator or another user asked, or the request had already ended. The client
        /// then gives the floor back unless media follows within
        /// [`unused_grant`](super::Config::unused_grant).
        requested: bool,
        /// The longest burst, if it is limited and known.
        max_duration: Option<Duration>,
        /// How many are in the session, if known.
        participants: Option<u16>,
        /// MCPTT: the priority that was granted.
        priority: Option<u8>,
        /// MCPTT: the bits of the [Floor Indicator](crate::wire::mcptt::indicator). With
        /// `DUAL_FLOOR`, the client talks over someone else.
        indicator: Option<u16>,
    },
    /// The burst has reached the alert margin, and will be revoked after this long.
    EndingSoon(Duration),
    /// The server ended the client's burst, or its request.
    #[non_exhaustive]
    Revoked {
        /// Why.
        reason: RevokeReason,
        /// How long the client may not ask again. [`Event::RetryAllowed`] follows.
        retry_after: Option<Duration>,
    },
    /// T12 has run out.
    RetryAllowed,
    /// The client had the floor but stayed silent, and has given it back.
    Lapsed,
    /// The request is refused.
    #[non_exhaustive]
    Denied {
        /// Why.
        reason: DenyReason,
        /// Why, for people. It may be empty.
        phrase: String,
    },
    /// The server never answered the request, so the client withdraws it.
    RequestTimedOut,
    /// The client has entered the queue or moved in it, or asked where it is.
    Queued(Place),
    /// The server has taken the client out of the queue, or was asked and says it is not there.
    Unqueued,
    /// Someone else has the floor. In MCPTT that may be beside the client, or other talkers.
    Taken(Talker),
    /// Nobody has the floor: the server says so, or nothing was heard for T13.
    Idle,
    /// What came of [`Client::request_for`](super::Client::request_for).
    Referral(Referral),
    /// A call has begun in a pre-established session.
    Connected(Call),
    /// The call is over, and with it any burst, request or [`Petition`].
    Disconnected,
    /// For the moderator: someone asks for the floor.
    Petition(Petition),
    /// For the moderator: the server has the approval.
    #[non_exhaustive]
    PetitionApproved {
        /// The request.
        ticket: Ticket,
        /// Its place in the queue, from 1; 0 when the requester already has the floor.
        position: u16,
    },
    /// For the moderator: the request no longer waits.
    #[non_exhaustive]
    PetitionClosed {
        /// The request.
        ticket: Ticket,
        /// How it ended.
        outcome: Outcome,
    },
    /// MCPTT: another talker of a multi-talker group has stopped.
    TalkerLeft(Party),
    /// MCPTT: the talker of the last [`Taken`](Self::Taken) that [`overrides`](Talker::overrides)
    /// no longer does. Whoever else had the floor still has it.
    OverrideEnded,
    /// MCPTT: the [Floor Indicator](super::Client::indicator) has changed to these bits, as when the
    /// call becomes an emergency call.
    IndicatorChanged(u16),
    /// MCPTT: someone else has cancelled the client's queued request.
    RequestCancelled,
    /// MCPTT: what came of [`Client::cancel_requests`](super::Client::cancel_requests): one of
    /// [`result`](crate::wire::mcptt::result), or `None` if the server did not say.
    CancelResult(Option<u16>),
    /// MCPTT: what came of [`Client::set_media_flow`](super::Client::set_media_flow).
    #[non_exhaustive]
    MediaFlow {
        /// What the client asked for.
        wanted: bool,
        /// False if the server never answered.
        acknowledged: bool,
    },
}

/// One of several talkers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Party {
    /// The SSRC of its RTP, if the server knows it.
    pub ssrc: Option<u32>,
    /// Its address.
    pub uri: String,
}

/// A place in the queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The priority that the server gave the request; 0 if it does not say.
    pub priority: u8,
    /// The position as the server counts it, unless it is withheld.
    pub position: Option<u16>,
}

/// Whoever has the floor.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Talker {
    /// The SSRC of the talker's RTP, if the server knows it.
    pub ssrc: Option<u32>,
    /// The talker's address. In MCPTT a private talker's is empty.
    pub uri: String,
    /// The talker's nick name.
    pub nick: Option<String>,
    /// The talker asked for privacy.
    pub private: bool,
    /// Stands for a private talker within the session.
    pub anonymous_identity: Option<String>,
    /// How many are in the session, if known.
    pub participants: Option<u16>,
    /// MCPTT: whether the client may ask for the floor, if the server says.
    pub may_request: Option<bool>,
    /// MCPTT: the bits of the [Floor Indicator](crate::wire::mcptt::indicator).
    pub indicator: Option<u16>,
    /// MCPTT: this is the overriding talker of a dual floor, and whoever had the floor keeps it.
    pub overrides: bool,
    /// MCPTT: all who have the floor of a multi-talker group, the client included. It is empty if
    /// the server lists none.
    pub talkers: Vec<Party>,
}

/// The answer to a request for another user.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Referral {
    /// The other user has the floor.
    Granted,
    /// The other user is in the queue.
    Queued(Place),
    /// The request is refused.
    #[non_exhaustive]
    Denied {
        /// Why.
        reason: DenyReason,
        /// Why, for people. It may be empty.
        phrase: String,
    },
    /// No answer came.
    TimedOut,
}

/// A call in a pre-established session.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Call {
    /// The kind of call.
    pub session_type: SessionType,
    /// The call is to be answered without asking the user.
    pub manual_answer_override: bool,
    /// The address of whoever calls.
    pub inviter_uri: Option<String>,
    /// The nick name of whoever calls.
    pub inviter_nick: Option<String>,
    /// The identity of the PoC Session.
    pub session_uri: Option<String>,
    /// The name of the group.
    pub group_name: Option<String>,
    /// The identity of the group.
    pub group_uri: Option<String>,
}

/// Another user's request, put before the moderator (System Description 5.23.1).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Petition {
    /// Names the request in the moderator's decision.
    pub ticket: Ticket,
    /// The requester's address.
    pub uri: String,
    /// The requester's nick name.
    pub nick: Option<String>,
    /// From 1 to 3.
    pub priority: u8,
    /// The time by which the request is ordered within its priority.
    pub timestamp: Option<NtpTime>,
    /// Why the requester wants the floor. It may be empty.
    pub reason: String,
}

pub(super) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

pub(super) fn optional_text(bytes: Option<&[u8]>) -> Option<String> {
    bytes.filter(|bytes| !bytes.is_empty()).map(text)
}

impl Place {
    pub(super) fn new(poc::QueueStatus { priority, position }: poc::QueueStatus) -> Self {
        Self { priority, position: (position != poc::QueueStatus::WITHHELD).then_some(position) }
    }
}

impl Call {
    pub(super) fn new(connect: &poc::Connect) -> Self {
        Self {
            session_type: connect.session_type,
            manual_answer_override: connect.manual_answer_override,
            inviter_uri: optional_text(connect.inviter_uri),
            inviter_nick: optional_text(connect.inviter_nick),
            session_uri: optional_text(connect.session_uri),
            group_name: optional_text(connect.group_name),
            group_uri: optional_text(connect.group_uri),
        }
    }

    /// The two protocols number the kinds of call alike.
    pub(super) fn from_mcptt(connect: &call::Message) -> Self {
        let (kind, session_uri) = connect.session.unwrap_or_default();
        Self::new(&poc::Connect {
            session_type: SessionType(kind),
            session_uri: Some(session_uri),
            inviter_uri: connect.inviting_user,
            group_uri: connect.group,
            ..poc::Connect::default()
        })
    }
}

impl Petition {
    pub(super) fn new(request: &moderation::Request) -> Self {
        Self {
            ticket: request.ticket,
            uri: text(request.uri),
            nick: optional_text(Some(request.nick)),
            priority: request.priority,
            timestamp: request.timestamp,
            reason: text(request.reason),
        }
    }
}
