//! Between the floor's terms and PoC's messages, in both directions.

use std::fmt::Write;
use std::time::Duration;

use arrayvec::ArrayString;

use super::DropReason;
use super::roster::Participant;
use super::scribe::Correspondence;
use super::session::ssrc_of;
use super::stats::{Received, Sent};
use crate::floor::{Ask, Closure, Decision, ModeratorNotice, Notice, Seat, Verdict};
use crate::model::{DenyCause, RevokeCause, optional_millis};
use crate::time::Moment;
use crate::wire::moderation::{self, Outcome, Ticket};
use crate::wire::poc::{self, DenyReason, RevokeReason, subtype};
use crate::wire::{EncodeError, NtpTime, rtcp};

const ANONYMOUS_URI: &str = "sip:anonymous@anonymous.invalid";
const ANONYMOUS_NAME: &str = "Anonymous";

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
}

impl<'a> Input<'a> {
    /// Each epoch is the wall clock at `Moment::ZERO`: one for requests, and one for decisions.
    pub fn decode(
        app: &rtcp::App<'a>,
        epoch: NtpTime,
        moderator_epoch: NtpTime,
    ) -> Result<Self, DropReason> {
        let ask = |request: poc::Request| Ask {
            priority: request.level(),
            timestamp: request.timestamp.map(|time| moment(time, epoch)),
            reason: b"",
        };
        if let Some(message) = poc::Message::parse(app).map_err(|_| DropReason::Malformed)? {
            return Ok(match message {
                poc::Message::Request(request) => Self::Request(ask(request)),
                poc::Message::RequestForOther(other) => {
                    Self::RequestFor { ssrc: other.designated, ask: ask(other.request) }
                }
                poc::Message::Release(poc::Release { last_sequence }) => {
                    Self::Release { last_sequence }
                }
                poc::Message::Ack(poc::Ack { subtype: subtype::CONNECT, .. }) => Self::Connected,
                poc::Message::Ack(ack) => Self::Ack {
                    of_taken: matches!(ack.subtype, subtype::TAKEN | subtype::TAKEN_ACK_EXPECTED),
                },
                poc::Message::QueueStatusRequest => Self::QueueStatusRequest,
                _ => return Err(DropReason::UnexpectedMessage),
            });
        }

        let decision = |said: moderation::Decision, verdict| Self::Decision {
            ticket: said.ticket.0,
            decision: Decision {
                verdict,
                priority: said.priority,
                timestamp: said.timestamp.map(|time| moment(time, moderator_epoch)),
            },
        };
        let message = moderation::Message::parse(app).map_err(|_| DropReason::Malformed)?;
        Ok(match message.ok_or(DropReason::UnknownMessage)? {
            moderation::Message::Reason(reason) => Self::Reason(reason),
            moderation::Message::RequestConfirm(said) => decision(said, Verdict::Confirm),
            moderation::Message::Granted(said) => {
                decision(said, Verdict::Approve { limit_ms: said.max_duration_ms })
            }
            moderation::Message::Reject(said) => {
                decision(said, Verdict::Reject { phrase: said.reason })
            }
            moderation::Message::ClosedConfirm(Ticket(ticket)) => Self::ClosedConfirm { ticket },
            _ => return Err(DropReason::UnexpectedMessage),
        })
    }

    pub fn kind(&self) -> Received {
        match self {
            Self::Request(_) => Received::Request,
            Self::RequestFor { .. } => Received::RequestForOther,
            Self::Release { .. } => Received::Release,
            Self::Ack { .. } | Self::Connected => Received::Ack,
            Self::QueueStatusRequest => Received::QueueStatusRequest,
            Self::Reason(_) | Self::Decision { .. } | Self::ClosedConfirm { .. } => {
                Received::Moderation
            }
        }
    }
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
            Notice::Granted { limit } => {
                let margin = optional_millis(self.rules.alert_margin_ms).zip(limit);
                let granted = poc::Granted {
                    stop_talking_s: Some(limit.map_or(poc::Granted::UNLIMITED, whole_seconds)),
                    participants,
                    alert_margin_s: margin.map(|(margin, limit)| whole_seconds(margin.min(limit))),
                };
                (Sent::Granted, poc::Message::Granted(granted))
            }
            Notice::Taken { talker } => {
                identity = Identity::of(&self.roster[talker]);
                let taken = self.taken(talker, &identity);
                let taken = poc::Taken {
                    participants,
                    talker_ssrc: heard_as.or(taken.talker_ssrc),
                    ..taken
                };
                (Sent::Taken, poc::Message::Taken(taken))
            }
            Notice::Idle => (Sent::Idle, poc::Message::Idle),
            Notice::Deny { cause, phrase } => (Sent::Deny, poc::Message::Deny(deny(cause, phrase))),
            Notice::Revoke { cause, retry_after } => {
                let retry_after_s = whole_seconds(retry_after);
                let revoke = poc::Revoke { reason: revoke_reason(cause), retry_after_s };
                (Sent::Revoke, poc::Message::Revoke(revoke))
            }
            Notice::QueueStatus(place) => {
                let status = place.map_or(poc::QueueStatus::UNQUEUED, |place| poc::QueueStatus {
                    priority: place.priority,
                    position: place.position.unwrap_or(poc::QueueStatus::WITHHELD),
                });
                (Sent::QueueStatus, poc::Message::QueueStatus(status))
            }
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

    fn encode_moderation(
        &self,
        notice: ModeratorNotice,
        out: &mut [u8],
    ) -> Result<usize, EncodeError> {
        let identity;
        let message = match notice {
            ModeratorNotice::Request { ticket, requester, priority, asked_at, reason } => {
                identity = Identity::of(&self.roster[requester]);
                moderation::Message::Request(moderation::Request {
                    ticket: Ticket(ticket),
                    uri: identity.uri(),
                    nick: identity.name(),
                    priority,
                    timestamp: Some(ntp_time(asked_at, self.moderator_epoch)),
                    reason,
                })
            }
            ModeratorNotice::GrantedConfirm { ticket, requester, position } => {
                identity = Identity::of(&self.roster[requester]);
                let (ticket, uri) = (Ticket(ticket), identity.uri());
                moderation::Message::GrantedConfirm(moderation::GrantedConfirm {
                    ticket,
                    uri,
                    position,
                })
            }
            ModeratorNotice::Closed { ticket, closure } => {
                moderation::Message::Closed(Ticket(ticket), outcome(closure))
            }
        };
        message.encode(self.ssrc, out)
    }
}

/// All that other participants may learn of one. Every message that names someone goes through it.
enum Identity<'a> {
    Public { uri: &'a str, name: &'a str },
    Private(ArrayString<48>),
}

impl<'a> Identity<'a> {
    fn of(participant: &'a Participant) -> Self {
        let settings = &participant.settings;
        if !settings.privacy {
            return Self::Public {
                uri: &settings.uri,
                name: settings.name.as_deref().unwrap_or(""),
            };
        }
        let mut uri = ArrayString::new();
        // Ten digits fit.
        let _ = write!(uri, "sip:anonymous-{}@anonymous.invalid", participant.alias);
        Self::Private(uri)
    }

    fn uri(&self) -> &[u8] {
        match self {
            Self::Public { uri, .. } => uri.as_bytes(),
            Self::Private(uri) => uri.as_bytes(),
        }
    }

    fn name(&self) -> &[u8] {
        match self {
            Self::Public { name, .. } => name.as_bytes(),
            Self::Private(_) => ANONYMOUS_NAME.as_bytes(),
        }
    }
}

/// Rounded up, and short of the value that means unlimited.
fn whole_seconds(duration: Duration) -> u16 {
    duration.as_millis().div_ceil(1000).min(u128::from(poc::Granted::UNLIMITED - 1)) as u16
}

fn moment(time: NtpTime, epoch: NtpTime) -> Moment {
    Moment::from_nanos(time.nanos_since(epoch))
}

fn ntp_time(moment: Moment, epoch: NtpTime) -> NtpTime {
    let fractions = (i128::from(moment.as_nanos()) << 32) / 1_000_000_000;
    NtpTime(epoch.0.wrapping_add_signed(fractions as i64))
}

/// PoC has no code for the causes that only moderation and subtype 12 bring, so those get a phrase.
fn deny(cause: DenyCause, phrase: &[u8]) -> poc::Deny<'_> {
    let (reason, stock_phrase) = match cause {
        DenyCause::Taken => (DenyReason::TAKEN, ""),
        DenyCause::Alone => (DenyReason::ALONE, ""),
        DenyCause::RetryAfter => (DenyReason::RETRY_AFTER, ""),
        DenyCause::ListenOnly => (DenyReason::LISTEN_ONLY, ""),
        DenyCause::Rejected => (DenyReason::TAKEN, "Request rejected"),
        DenyCause::ModeratorTimeout => (DenyReason::TAKEN, "No answer from the moderator"),
        DenyCause::NotAuthorized => (DenyReason::INTERNAL_ERROR, "Not authorized"),
        DenyCause::UnknownTarget => (DenyReason::INTERNAL_ERROR, "Unknown user"),
    };
    poc::Deny { reason, phrase: if phrase.is_empty() { stock_phrase.as_bytes() } else { phrase } }
}

fn revoke_reason(cause: RevokeCause) -> RevokeReason {
    match cause {
        RevokeCause::Alone => RevokeReason::ALONE,
        RevokeCause::TooLong => RevokeReason::TOO_LONG,
        RevokeCause::NoPermission => RevokeReason::NO_PERMISSION,
        RevokeCause::PreEmpted | RevokeCause::Operator => RevokeReason::PRE_EMPTED,
    }
}

fn outcome(closure: Closure) -> Outcome {
    match closure {
        Closure::Unknown => Outcome::UNKNOWN,
        Closure::Granted => Outcome::GRANTED,
        Closure::Cancelled => Outcome::CANCELLED,
        Closure::Rejected => Outcome::REJECTED,
        Closure::TimedOut => Outcome::TIMED_OUT,
        Closure::Transferred => Outcome::TRANSFERRED,
    }
}
