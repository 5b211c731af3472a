//! Why the client refuses a call.

use std::time::Duration;

/// Why a [`Client`](super::Client) refused a call. It has sent nothing and changed nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// [`Client::handle_setup`](super::Client::handle_setup) has not been called.
    #[error("the session is not set up yet")]
    NotSetUp,
    /// The call conflicts with an exchange that has not ended.
    #[error("an earlier request or release is still in progress")]
    Busy,
    /// T12 runs for this much longer.
    #[error("the floor may not be requested for another {0:.1?}")]
    RetryAfter(Duration),
    /// Media was given without permission to send it.
    #[error("the client does not have the floor")]
    NoPermission,
    /// The media held for the grant has reached its bound.
    #[error("the limited segment is full")]
    SegmentFull,
    /// The request was never shown to this moderator, or is closed or rejected.
    #[error("no open request has that ticket")]
    UnknownTicket,
    /// A setting or an argument is out of range; the text says which.
    #[error("{0}")]
    Invalid(&'static str),
}
