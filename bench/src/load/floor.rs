//! The few floor messages that a member sends and heeds, in either protocol.

use talkburst::client::Protocol;
use talkburst::wire::mcptt::{self, Kind};
use talkburst::wire::poc::{self, RevokeReason, priority};
use talkburst::wire::{EncodeError, rtcp};

#[derive(Debug, Clone, Copy)]
pub enum Say {
    /// With one of PoC's priorities.
    Request(u8),
    Release {
        last_sequence: Option<u16>,
    },
}

impl Say {
    pub fn encode(
        self,
        protocol: Protocol,
        ssrc: u32,
        out: &mut [u8],
    ) -> Result<usize, EncodeError> {
        match (self, protocol) {
            (Self::Request(level), Protocol::Mcptt) => {
                let mut request = mcptt::Message::new(Kind::Request);
                request.priority =
                    Some(if level == priority::PRE_EMPTIVE { u8::MAX } else { level });
                request.encode(ssrc, out)
            }
            (Self::Release { .. }, Protocol::Mcptt) => {
                mcptt::Message::new(Kind::Release).encode(ssrc, out)
            }
            (Self::Request(level), _) => {
                let request = poc::Request::with_level(level);
                poc::Message::Request(request).encode(ssrc, out)
            }
            (Self::Release { last_sequence }, _) => {
                poc::Message::Release(poc::Release { last_sequence }).encode(ssrc, out)
            }
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Order {
    Granted,
    Denied,
    Revoked { pre_empted: bool },
}

impl Order {
    /// An answer in the other protocol is none, so its request counts as unanswered.
    pub fn read(protocol: Protocol, app: &rtcp::App) -> Option<Self> {
        if protocol == Protocol::Mcptt {
            let message = mcptt::Message::parse(app).ok()??;
            return match message.kind {
                Kind::Granted => Some(Self::Granted),
                Kind::Deny => Some(Self::Denied),
                Kind::Revoke => Some(Self::Revoked {
                    pre_empted: message.cause?.0 == mcptt::revoke::PRE_EMPTED,
                }),
                _ => None,
            };
        }
        match poc::Message::parse(app).ok()?? {
            poc::Message::Granted(_) => Some(Self::Granted),
            poc::Message::Deny(_) => Some(Self::Denied),
            poc::Message::Revoke(revoke) => {
                Some(Self::Revoked { pre_empted: revoke.reason == RevokeReason::PRE_EMPTED })
            }
            _ => None,
        }
    }
}
