//! 3GPP MCPTT floor control, on-network and unicast (TS 24.380 clause 8): the APP packets named
//! `MCPT`. Those named `MCPC` are in [`call`].
//!
//! ```
//! use talkburst::wire::mcptt::{Kind, Message};
//!
//! let mut request = Message::new(Kind::Request);
//! request.priority = Some(5);
//! assert_eq!(request.to_vec(1)?[12..], [0, 2, 5, 0]);
//! # Ok::<(), talkburst::wire::EncodeError>(())
//! ```

pub mod call;
mod codec;
mod fields;
mod lists;

pub use lists::{Ssrcs, Users};

/// The name in the APP packet.
pub const NAME: [u8; 4] = *b"MCPT";

/// The bit of the subtype that asks for an acknowledgement.
const ACK_BIT: u8 = 0x10;

/// The message type, which is the subtype without the acknowledgement bit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
#[non_exhaustive]
pub enum Kind {
    /// Floor Request.
    Request = 0,
    /// Floor Granted.
    Granted = 1,
    /// Floor Taken.
    Taken = 2,
    /// Floor Deny.
    Deny = 3,
    /// Floor Release.
    Release = 4,
    /// Floor Idle.
    Idle = 5,
    /// Floor Revoke.
    Revoke = 6,
    /// Floor Revoke Request.
    RevokeRequest = 7,
    /// Floor Queue Position Request.
    QueuePositionRequest = 8,
    /// Floor Queue Position Info.
    QueuePositionInfo = 9,
    /// Floor Ack.
    Ack = 10,
    /// Unicast Media Flow Control.
    MediaFlowControl = 11,
    /// Queued Floor Requests.
    QueuedRequests = 14,
    /// Floor Release Multi Talker.
    ReleaseMultiTalker = 15,
}

impl Kind {
    /// Whether a message of this kind can ask for a Floor Ack.
    pub fn has_ack_form(self) -> bool {
        use Kind::{Ack, QueuePositionRequest, ReleaseMultiTalker, Request, Revoke, RevokeRequest};
        !matches!(
            self,
            Request | Revoke | RevokeRequest | QueuePositionRequest | Ack | ReleaseMultiTalker
        )
    }
}

/// One message. Every kind draws on the same fields, and those that do not belong to its kind are
/// neither read nor written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// Its type.
    pub kind: Kind,
    /// The receiver is to answer with a Floor Ack.
    pub ack_required: bool,
    /// Floor Priority: the larger wins.
    pub priority: Option<u8>,
    /// Duration: how long the talker may speak.
    pub duration_s: Option<u16>,
    /// Reject Cause: one of [`deny`] or [`revoke`], and a phrase that may be empty.
    pub cause: Option<(u16, &'a [u8])>,
    /// Queue Info.
    pub queue_info: Option<QueueInfo>,
    /// Granted Party's Identity.
    pub granted_party: Option<&'a [u8]>,
    /// Permission to Request the Floor.
    pub may_request: Option<bool>,
    /// User ID.
    pub user_id: Option<&'a [u8]>,
    /// Queue Size.
    pub queue_size: Option<u16>,
    /// Message Sequence Number, which Taken and Idle share.
    pub sequence: Option<u16>,
    /// Queued User ID.
    pub queued_user_id: Option<&'a [u8]>,
    /// Source: one of [`source`].
    pub source: Option<u16>,
    /// Track Info, as it stands: a return path that is copied from a request into its reply.
    pub track_info: Option<&'a [u8]>,
    /// Message Type, in an Ack. Some clients leave the acknowledgement bit in it, so see
    /// [`acknowledges`](Self::acknowledges).
    pub message_type: Option<u8>,
    /// Floor Indicator: bits of [`indicator`].
    pub indicator: Option<u16>,
    /// The SSRC of the talker's audio.
    pub ssrc: Option<u32>,
    /// List of Granted Users.
    pub granted_users: Option<Users<'a>>,
    /// List of SSRCs, in the order of `granted_users`.
    pub ssrcs: Option<Ssrcs<'a>>,
    /// Functional Alias.
    pub functional_alias: Option<&'a [u8]>,
    /// Location: its type, then its value.
    pub location: Option<&'a [u8]>,
    /// Queued Floor Requests Purpose: one of [`purpose`].
    pub purpose: Option<u16>,
    /// List of Queued Users.
    pub queued_users: Option<Users<'a>>,
    /// Queued Floor Requests Result: one of [`result`].
    pub result: Option<u16>,
    /// Media Flow Control Indicator: whether the sender wants its downlink media.
    pub media_flow: Option<bool>,
    /// The user whom a Floor Revoke Request is about.
    pub revoke_user_id: Option<&'a [u8]>,
}

impl Message<'_> {
    /// A message with no fields.
    pub const fn new(kind: Kind) -> Self {
        Self {
            kind,
            ack_required: false,
            priority: None,
            duration_s: None,
            cause: None,
            queue_info: None,
            granted_party: None,
            may_request: None,
            user_id: None,
            queue_size: None,
            sequence: None,
            queued_user_id: None,
            source: None,
            track_info: None,
            message_type: None,
            indicator: None,
            ssrc: None,
            granted_users: None,
            ssrcs: None,
            functional_alias: None,
            location: None,
            purpose: None,
            queued_users: None,
            result: None,
            media_flow: None,
            revoke_user_id: None,
        }
    }

    /// The Floor Ack of a message of this `kind`, from one of [`source`].
    pub const fn ack(kind: Kind, source: u16) -> Self {
        Self { source: Some(source), message_type: Some(kind as u8), ..Self::new(Kind::Ack) }
    }

    /// The kind of message that an Ack is for.
    pub fn acknowledges(&self) -> Option<Kind> {
        Kind::from_repr(self.message_type? & !ACK_BIT)
    }
}

/// A request's place in the queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QueueInfo {
    /// From 1, or one of the constants here.
    pub position: u8,
    /// The priority that it waits with.
    pub priority: u8,
}

impl QueueInfo {
    /// The position of a participant that has no request in the queue.
    pub const NOT_QUEUED: u8 = 254;
    /// It is queued, but the server does not say where.
    pub const UNDISCLOSED: u8 = 255;
}

macro_rules! codes {
    ($($(#[$about:meta])+ $module:ident { $($(#[$doc:meta])+ $name:ident = $value:literal,)+ })+) => {
        $($(#[$about])+ pub mod $module { $($(#[$doc])+ pub const $name: u16 = $value;)+ })+
    };
}
use codes;

codes! {
    /// The bits of the Floor Indicator.
    indicator {
        /// A normal call.
        NORMAL = 0x8000,
        /// A broadcast group call.
        BROADCAST = 0x4000,
        /// A system call.
        SYSTEM = 0x2000,
        /// An emergency call.
        EMERGENCY = 0x1000,
        /// An imminent peril call.
        IMMINENT_PERIL = 0x0800,
        /// Queueing is supported.
        QUEUEING = 0x0400,
        /// The message is about the overriding talker of a dual floor.
        DUAL_FLOOR = 0x0200,
        /// A temporary group call.
        TEMPORARY_GROUP = 0x0100,
        /// A multi-talker group.
        MULTI_TALKER = 0x0080,
    }
    /// The causes of Floor Deny.
    deny {
        /// Another client has the floor.
        TAKEN = 1,
        /// An internal error of the server.
        INTERNAL_ERROR = 2,
        /// There is only one participant.
        ALONE = 3,
        /// The retry-after timer has not run out.
        RETRY_AFTER = 4,
        /// The participant may only receive.
        RECEIVE_ONLY = 5,
        /// There are no resources.
        NO_RESOURCES = 6,
        /// The queue is full.
        QUEUE_FULL = 7,
        /// The phrase may say more.
        OTHER = 255,
    }
    /// The causes of Floor Revoke.
    revoke {
        /// Only one client is left.
        ALONE = 1,
        /// The burst is too long.
        TOO_LONG = 2,
        /// It sends media without permission.
        NO_PERMISSION = 3,
        /// The burst is pre-empted.
        PRE_EMPTED = 4,
        /// There are no resources.
        NO_RESOURCES = 6,
        /// Another client asked for it.
        BY_ANOTHER_CLIENT = 7,
        /// The phrase may say more.
        OTHER = 255,
    }
    /// Who sends an Ack.
    source {
        /// The floor participant.
        PARTICIPANT = 0,
        /// The participating function.
        PARTICIPATING = 1,
        /// The controlling function.
        CONTROLLING = 2,
        /// A non-controlling function.
        NON_CONTROLLING = 3,
    }
    /// What a Queued Floor Requests message is.
    purpose {
        /// A client asks that queued requests be cancelled.
        CANCEL_REQUEST = 0,
        /// The server's answer to that.
        CANCEL_RESULT = 1,
        /// The server tells a client that its request was cancelled.
        CANCEL_NOTIFICATION = 2,
    }
    /// What came of a request to cancel.
    result {
        /// Every request that was named is cancelled.
        CANCELLED = 0,
        /// The client may not cancel them.
        NOT_AUTHORIZED = 1,
        /// The queue is empty.
        QUEUE_EMPTY = 2,
        /// None of the users has a request in the queue.
        NOT_QUEUED = 3,
        /// Some of them had one.
        PARTLY_CANCELLED = 5,
    }
}
