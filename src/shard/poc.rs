//! Between the floor's terms and PoC's messages, in both directions.

use std::time::Duration;

use super::DropReason;
use super::identity::Identity;
use super::input::{Input, moment};
use super::scribe::{Correspondence, phrase_for};
use super::session::ssrc_of;
use super::stats::Sent;
use crate::floor::{Ask, Notice, Seat, Taken};
use crate::model::{DenyCause, Protocol, RevokeCause, optional_millis};
use crate::wire::poc::{self, DenyReason, RevokeReason, subtype};
use crate::wire::{EncodeError, NtpTime, rtcp};

const ANONYMOUS_URI: &str = "sip:anonymous@anonymous.invalid";

/// `None` if the packet is not PoC's, or of an unknown type.
pub fn decode<'a>(app: &rtcp::App<'a>, epoch: NtpTime) -> Result<Option<Input<'a>>, DropReason> {
    let ask = |request: poc::Request| Ask {
        priority: request.level(),
        timestamp: request.timestamp.map(|time| moment(time, epoch)),
        reason: b"",
    };
    let Some(message) = poc::Message::parse(app).map_err(|_| DropReason::Malformed)? else {
        return Ok(None);
    };
    Ok(Some(match message {
        poc::Message::Request(request) => Input::Request(ask(request)),
        poc::Message::RequestForOther(other) => {
            Input::RequestFor { ssrc: other.designated, ask: ask(other.request) }
        }
        poc::Message::Release(poc::Release { last_sequence }) => Input::Release { last_sequence },
        poc::Message::Ack(poc::Ack { subtype: subtype::CONNECT, .. }) => Input::Connected,
        poc::Message::Ack(ack) => Input::Ack {
            of_taken: matches!(ack.subtype, subtype::TAKEN | subtype::TAKEN_ACK_EXPECTED),
        },
        poc::Message::QueueStatusRequest => Input::QueueStatusRequest,
        _ => return Err(DropReason::UnexpectedMessage),
    }))
}

impl Correspondence<'_> {
    /// Writes the message for `notice`, and returns its kind and length. `heard_as` is the SSRC
    /// that every talker has for the receiver, if it is in single-stream mode.
    pub fn encode_poc(
        &self,
        notice: Notice,
        heard_as: Option<u32>,
        out: &mut [u8],
    ) -> Result<(Sent, usize), EncodeError> {
        let count = self.roster.len().try_into().unwrap_or(u16::MAX);
        let participants = self.rules.participant_count.then_some(count);
        let identity;
        let (kind, message) = match notice {
            Notice::Granted { limit, .. } => {
                let margin = optional_millis(self.rules.alert_margin_ms).zip(limit);
                let granted = poc::Granted {
                    stop_talking_s: Some(limit.map_or(poc::Granted::UNLIMITED, whole_seconds)),
                    participants,
                    alert_margin_s: margin.map(|(margin, limit)| whole_seconds(margin.min(limit))),
                };
                (Sent::Granted, poc::Message::Granted(granted))
            }
            Notice::Taken(Taken { talker, .. }) => {
                identity = Identity::of(&self.roster[talker]);
                let taken = self.taken(talker, &identity);
                let taken = poc::Taken {
                    participants,
                    talker_ssrc: heard_as.or(taken.talker_ssrc),
                    ..taken
                };
                (Sent::Taken, poc::Message::Taken(taken))
            }
            Notice::Idle { .. } => (Sent::Idle, poc::Message::Idle),
            Notice::Deny { cause, phrase } => (Sent::Deny, poc::Message::Deny(deny(cause, phrase))),
            Notice::Revoke { cause, retry_after, .. } => {
                let retry_after_s = whole_seconds(retry_after);
                let revoke = poc::Revoke { reason: revoke_reason(cause), retry_after_s };
                (Sent::Revoke, poc::Message::Revoke(revoke))
            }
            Notice::QueueStatus(place) => {
                let status = place.map_or(poc::QueueStatus::UNQUEUED, |place| poc::QueueStatus {
                    priority: self.rules.priority_for(Protocol::Poc, place.priority),
                    position: place.position.unwrap_or(poc::QueueStatus::WITHHELD),
                });
                (Sent::QueueStatus, poc::Message::QueueStatus(status))
            }
            // The floor says these only to MCPTT members.
            Notice::TalkerLeft { .. } | Notice::Cancelled => return Err(EncodeError::OutOfRange),
            Notice::Moderator(notice) => {
                return Ok((Sent::Moderation, self.encode_moderation(notice, out)?));
            }
        };
        Ok((kind, message.encode(self.ssrc, out)?))
    }

    fn taken<'a>(&self, talker: Seat, identity: &'a Identity) -> poc::Taken<'a> {
        let private = matches!(identity, Identity::Private(_));
        poc::Taken {
            ack_expected: self.rules.acknowledge_taken,
            talker_ssrc: ssrc_of(self.roster, self.floor, self.ssrcs, talker),
            uri: if private { ANONYMOUS_URI.as_bytes() } else { identity.uri() },
            // Wireshark misreads a Taken that has no NAME item, so an empty one is sent.
            nick: Some(identity.name()),
            participants: None,
            privacy: private,
            anonymous_identity: private.then(|| identity.uri()),
        }
    }
}

/// Rounded up, and short of the value that means unlimited.
fn whole_seconds(duration: Duration) -> u16 {
    duration.as_millis().div_ceil(1000).min(u128::from(poc::Granted::UNLIMITED - 1)) as u16
}

/// Where PoC has no code for a cause, the phrase says what it is.
fn deny(cause: DenyCause, phrase: &[u8]) -> poc::Deny<'_> {
    let reason = match cause {
        DenyCause::Taken
        | DenyCause::Rejected
        | DenyCause::ModeratorTimeout
        | DenyCause::QueueFull => DenyReason::TAKEN,
        DenyCause::Alone => DenyReason::ALONE,
        DenyCause::RetryAfter => DenyReason::RETRY_AFTER,
        DenyCause::ListenOnly => DenyReason::LISTEN_ONLY,
        DenyCause::NotAuthorized | DenyCause::UnknownTarget => DenyReason::INTERNAL_ERROR,
    };
    let is_full = cause == DenyCause::QueueFull;
    poc::Deny { reason, phrase: if is_full { b"Queue full" } else { phrase_for(cause, phrase) } }
}

fn revoke_reason(cause: RevokeCause) -> RevokeReason {
    match cause {
        RevokeCause::Alone => RevokeReason::ALONE,
        RevokeCause::TooLong => RevokeReason::TOO_LONG,
        RevokeCause::NoPermission => RevokeReason::NO_PERMISSION,
        RevokeCause::PreEmpted | RevokeCause::Operator => RevokeReason::PRE_EMPTED,
    }
}
