//! OMA PoC floor control (TBCP and MBCP): the messages under the APP name `PoC1`.
//!
//! Encoding gives the released forms. Parsing also takes the forms of the drafts before PoC 1.0,
//! and skips unknown fields and surplus bytes. Texts are bytes, because handsets do not all send
//! UTF-8.

mod codes;
mod encode;
mod parse;

pub use codes::{AckReason, DenyReason, RevokeReason, SessionType, priority, subtype};

use super::NtpTime;

/// The APP name.
pub const NAME: [u8; 4] = *b"PoC1";

/// One floor control message. The sender's SSRC is in the APP packet round it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message<'a> {
    /// Client: asks for the floor.
    Request(Request),
    /// Server: the client may talk.
    Granted(Granted),
    /// Server: someone else may talk.
    Taken(Taken<'a>),
    /// Server: the request is refused.
    Deny(Deny<'a>),
    /// Client: the burst is over, or the request is withdrawn.
    Release(Release),
    /// Server: nobody has the floor.
    Idle,
    /// Server: the client must stop sending.
    Revoke(Revoke),
    /// Client: answers a message that expects it.
    Ack(Ack),
    /// Client: asks for its place in the queue.
    QueueStatusRequest,
    /// Server: the client's place in the queue.
    QueueStatus(QueueStatus),
    /// Participating server: the call in a pre-established session is over.
    Disconnect,
    /// Client: asks for the floor on behalf of another.
    RequestForOther(RequestForOther),
    /// Participating server: a call begins in a pre-established session.
    Connect(Connect<'a>),
}

/// Talk Burst Request (User Plane 6.5.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Request {
    /// As on the wire. [`level`](Self::level) says what it means.
    pub priority: Option<u16>,
    /// When the request was first sent; repeats keep it.
    pub timestamp: Option<NtpTime>,
}

impl Request {
    /// A request at one of the [`priority`] levels, with no timestamp.
    pub fn with_level(level: u8) -> Self {
        Self { priority: Some(level.into()), timestamp: None }
    }

    /// The [`priority`] asked for. An absent or reserved value counts as normal.
    pub fn level(&self) -> u8 {
        match self.priority {
            Some(2) => priority::HIGH,
            Some(3) => priority::PRE_EMPTIVE,
            _ => priority::NORMAL,
        }
    }
}

/// Talk Burst Request for another PoC User.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RequestForOther {
    /// The SSRC of the client that is to talk.
    pub designated: u32,
    /// The priority and timestamp.
    pub request: Request,
}

/// Talk Burst Granted (User Plane 6.5.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Granted {
    /// The longest burst in seconds: 0 is unknown. Only pre-release servers leave it out.
    pub stop_talking_s: Option<u16>,
    /// How many are in the session: 0 is unknown, and 65535 that many or more.
    pub participants: Option<u16>,
    /// How many seconds before the end of the longest burst to warn the user.
    pub alert_margin_s: Option<u16>,
}

impl Granted {
    /// The value of `stop_talking_s` for a burst of any length.
    pub const UNLIMITED: u16 = u16::MAX;
}

/// Talk Burst Taken (User Plane 6.5.7).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Taken<'a> {
    /// The server wants an [`Ack`].
    pub ack_expected: bool,
    /// The talker's SSRC, if the server knows it.
    pub talker_ssrc: Option<u32>,
    /// The talker's address.
    pub uri: &'a [u8],
    /// The talker's nick name.
    pub nick: Option<&'a [u8]>,
    /// How many are in the session.
    pub participants: Option<u16>,
    /// The talker asked for privacy.
    pub privacy: bool,
    /// Stands for a private talker within the session.
    pub anonymous_identity: Option<&'a [u8]>,
}

/// Talk Burst Deny (User Plane 6.5.4).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Deny<'a> {
    /// Why.
    pub reason: DenyReason,
    /// Why, for people. It may be empty.
    pub phrase: &'a [u8],
}

/// Talk Burst Release (User Plane 6.5.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Release {
    /// The last RTP sequence number of the burst, unless it is marked as invalid.
    pub last_sequence: Option<u16>,
}

/// Talk Burst Revoke (User Plane 6.5.8).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Revoke {
    /// Why.
    pub reason: RevokeReason,
    /// With [`RevokeReason::TOO_LONG`], the seconds until the client may ask again. Otherwise 0.
    pub retry_after_s: u16,
}

/// Talk Burst Acknowledgement (User Plane 6.5.9).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ack {
    /// The [`subtype`] of the message that this answers.
    pub subtype: u8,
    /// The answer to a Connect.
    pub reason: AckReason,
}

/// Talk Burst Request Queue Status (User Plane 6.5.11).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QueueStatus {
    /// The priority that the request holds; 0 when there is none.
    pub priority: u8,
    /// How many clients are ahead, or [`WITHHELD`](Self::WITHHELD).
    pub position: u16,
}

impl QueueStatus {
    /// The client has no request in the queue.
    pub const UNQUEUED: Self = Self { priority: 0, position: 0 };
    /// The position of a client that is queued but not told where.
    pub const WITHHELD: u16 = u16::MAX;
}

/// Connect, for a pre-established session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Connect<'a> {
    /// The kind of call.
    pub session_type: SessionType,
    /// The call is to be answered without asking the user.
    pub manual_answer_override: bool,
    /// The address of whoever calls.
    pub inviter_uri: Option<&'a [u8]>,
    /// The nick name of whoever calls.
    pub inviter_nick: Option<&'a [u8]>,
    /// The identity of the PoC Session.
    pub session_uri: Option<&'a [u8]>,
    /// The name of the group.
    pub group_name: Option<&'a [u8]>,
    /// The identity of the group.
    pub group_uri: Option<&'a [u8]>,
}

impl Message<'_> {
    /// The [`subtype`] that this message is sent with.
    pub fn subtype(&self) -> u8 {
        match self {
            Self::Request(_) => subtype::REQUEST,
            Self::Granted(_) => subtype::GRANTED,
            Self::Taken(Taken { ack_expected: false, .. }) => subtype::TAKEN,
            Self::Taken(Taken { ack_expected: true, .. }) => subtype::TAKEN_ACK_EXPECTED,
            Self::Deny(_) => subtype::DENY,
            Self::Release(_) => subtype::RELEASE,
            Self::Idle => subtype::IDLE,
            Self::Revoke(_) => subtype::REVOKE,
            Self::Ack(_) => subtype::ACK,
            Self::QueueStatusRequest => subtype::QUEUE_STATUS_REQUEST,
            Self::QueueStatus(_) => subtype::QUEUE_STATUS,
            Self::Disconnect => subtype::DISCONNECT,
            Self::RequestForOther(_) => subtype::REQUEST_FOR_OTHER,
            Self::Connect(_) => subtype::CONNECT,
        }
    }
}
