//! The numbers of the protocol. Codes are open sets, so that one from a later release still parses.

/// The APP subtype of each message.
pub mod subtype {
    /// Request.
    pub const REQUEST: u8 = 0;
    /// Granted.
    pub const GRANTED: u8 = 1;
    /// Taken.
    pub const TAKEN: u8 = 2;
    /// Deny.
    pub const DENY: u8 = 3;
    /// Release.
    pub const RELEASE: u8 = 4;
    /// Idle.
    pub const IDLE: u8 = 5;
    /// Revoke.
    pub const REVOKE: u8 = 6;
    /// Ack.
    pub const ACK: u8 = 7;
    /// Queue Status Request.
    pub const QUEUE_STATUS_REQUEST: u8 = 8;
    /// Queue Status.
    pub const QUEUE_STATUS: u8 = 9;
    /// Disconnect.
    pub const DISCONNECT: u8 = 11;
    /// Request for another user.
    pub const REQUEST_FOR_OTHER: u8 = 12;
    /// Connect.
    pub const CONNECT: u8 = 15;
    /// Taken, to be acknowledged.
    pub const TAKEN_ACK_EXPECTED: u8 = 18;
}

/// The priority levels of a request (User Plane 6.5.2.1).
pub mod priority {
    /// The default.
    pub const NORMAL: u8 = 1;
    /// Queued ahead of normal requests.
    pub const HIGH: u8 = 2;
    /// Takes the floor from a talker of a lower level.
    pub const PRE_EMPTIVE: u8 = 3;
}

pub(super) mod field {
    pub const DRAFT_PRIORITY: u8 = 1;
    pub const DRAFT_TIMESTAMP: u8 = 2;
    pub const PARTICIPANTS: u8 = 100;
    pub const STOP_TALKING: u8 = 101;
    pub const PRIORITY: u8 = 102;
    pub const TIMESTAMP: u8 = 103;
    pub const ALERT_MARGIN: u8 = 104;
    pub const PRIVACY: u8 = 105;
    pub const ANONYMOUS_IDENTITY: u8 = 106;
}

/// The SDES item types (RFC 3550 section 6.5) that Taken and Connect borrow.
pub(super) mod item {
    pub const CNAME: u8 = 1;
    pub const NAME: u8 = 2;
}

/// What Taken carries when the server does not know the talker's SSRC (User Plane 6.4.5.1.1).
pub(super) const UNKNOWN_SSRC: u32 = u32::MAX;

/// Why a request is denied.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct DenyReason(pub u8);

impl DenyReason {
    /// Someone else has the floor.
    pub const TAKEN: Self = Self(1);
    /// Internal server error.
    pub const INTERNAL_ERROR: Self = Self(2);
    /// The client is the only participant.
    pub const ALONE: Self = Self(3);
    /// The client's retry-after time has not run out.
    pub const RETRY_AFTER: Self = Self(4);
    /// The client may only listen.
    pub const LISTEN_ONLY: Self = Self(5);
    /// The queue is full. Only MCPTT has this cause.
    pub const QUEUE_FULL: Self = Self(7);
}

/// Why the floor is revoked (User Plane 6.5.8.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RevokeReason(pub u16);

impl RevokeReason {
    /// The client is the only participant left.
    pub const ALONE: Self = Self(1);
    /// The burst is too long.
    pub const TOO_LONG: Self = Self(2);
    /// The client sends media without permission.
    pub const NO_PERMISSION: Self = Self(3);
    /// The burst is pre-empted.
    pub const PRE_EMPTED: Self = Self(4);
}

/// A client's answer to Connect, in 11 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct AckReason(pub u16);

impl AckReason {
    /// The call is accepted. Also the value in the Ack of any other message.
    pub const ACCEPTED: Self = Self(0);
    /// The client is busy.
    pub const BUSY: Self = Self(1);
    /// The call is refused.
    pub const NOT_ACCEPTED: Self = Self(2);
}

/// The kind of call that Connect begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct SessionType(pub u8);

impl SessionType {
    /// Not stated.
    pub const NONE: Self = Self(0);
    /// One to one.
    pub const ONE_TO_ONE: Self = Self(1);
    /// An ad hoc group.
    pub const AD_HOC: Self = Self(2);
    /// A pre-arranged group.
    pub const PRE_ARRANGED: Self = Self(3);
    /// A chat group.
    pub const CHAT: Self = Self(4);
}
