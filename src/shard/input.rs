//! What a participant says, in no protocol's encoding.

use super::stats::Received;
use super::{DropReason, mcptt, moderation, poc};
use crate::floor::{Ask, Decision};
use crate::model::Protocol;
use crate::time::Moment;
use crate::wire::mcptt::{Kind, Users};
use crate::wire::{NtpTime, rtcp};

/// What a participant's message asks of the floor.
#[derive(Debug, Clone, Copy)]
pub enum Input<'a> {
    /// Belongs to the Request that follows it in the datagram.
    Reason(&'a [u8]),
    Request(Ask<'a>),
    RequestFor {
        ssrc: u32,
        ask: Ask<'a>,
    },
    Release {
        last_sequence: Option<u16>,
    },
    Ack {
        of_taken: bool,
    },
    /// The Ack of Connect: a participating node can now pass on what we say.
    Connected,
    QueueStatusRequest,
    Decision {
        ticket: u32,
        decision: Decision<'a>,
    },
    ClosedConfirm {
        ticket: u32,
    },
    MediaFlow {
        wanted: bool,
    },
    /// Of queued requests. With no `users`, all of them.
    Cancel {
        users: Option<Users<'a>>,
    },
}

/// An input, with what MCPTT sends beside it.
#[derive(Debug, Clone, Copy)]
pub struct Said<'a> {
    pub input: Input<'a>,
    /// The kind of the message, if that is to be acknowledged.
    pub ack: Option<Kind>,
    pub track_info: Option<&'a [u8]>,
}

impl<'a> From<Input<'a>> for Said<'a> {
    fn from(input: Input<'a>) -> Self {
        Self { input, ack: None, track_info: None }
    }
}

impl<'a> Said<'a> {
    /// Each epoch is the wall clock at `Moment::ZERO`: one for requests, and one for decisions.
    pub fn decode(
        app: &rtcp::App<'a>,
        protocol: Protocol,
        epoch: NtpTime,
        moderator_epoch: NtpTime,
    ) -> Result<Self, DropReason> {
        let said = match protocol {
            Protocol::Poc => poc::decode(app, epoch)?.map(Self::from),
            Protocol::Mcptt => mcptt::decode(app)?,
        };
        said.map_or_else(|| moderation::decode(app, moderator_epoch).map(Self::from), Ok)
    }
}

impl Input<'_> {
    pub fn kind(&self) -> Received {
        match self {
            Self::Request(_) => Received::Request,
            Self::RequestFor { .. } => Received::RequestForOther,
            Self::Release { .. } => Received::Release,
            Self::Ack { .. } | Self::Connected => Received::Ack,
            Self::MediaFlow { .. } => Received::MediaFlowControl,
            Self::Cancel { .. } => Received::QueuedRequests,
            Self::QueueStatusRequest => Received::QueueStatusRequest,
            Self::Reason(_) | Self::Decision { .. } | Self::ClosedConfirm { .. } => {
                Received::Moderation
            }
        }
    }
}

pub fn moment(time: NtpTime, epoch: NtpTime) -> Moment {
    Moment::from_nanos(time.nanos_since(epoch))
}
