//! Between the floor's terms and the moderator's messages, which are the same in both protocols.

use super::DropReason;
use super::identity::Identity;
use super::input::{Input, moment};
use super::scribe::Correspondence;
use crate::floor::{Closure, Decision, ModeratorNotice, Verdict};
use crate::model::Protocol;
use crate::time::Moment;
use crate::wire::moderation::{self, Outcome, Ticket};
use crate::wire::{EncodeError, NtpTime, rtcp};

pub fn decode<'a>(app: &rtcp::App<'a>, moderator_epoch: NtpTime) -> Result<Input<'a>, DropReason> {
    let decision = |said: moderation::Decision, verdict| Input::Decision {
        ticket: said.ticket.0,
        decision: Decision {
            verdict,
            priority: said.priority,
            timestamp: said.timestamp.map(|time| moment(time, moderator_epoch)),
        },
    };
    let message = moderation::Message::parse(app).map_err(|_| DropReason::Malformed)?;
    Ok(match message.ok_or(DropReason::UnknownMessage)? {
        moderation::Message::Reason(reason) => Input::Reason(reason),
        moderation::Message::RequestConfirm(said) => decision(said, Verdict::Confirm),
        moderation::Message::Granted(said) => {
            decision(said, Verdict::Approve { limit_ms: said.max_duration_ms })
        }
        moderation::Message::Reject(said) => {
            decision(said, Verdict::Reject { phrase: said.reason })
        }
        moderation::Message::ClosedConfirm(Ticket(ticket)) => Input::ClosedConfirm { ticket },
        _ => return Err(DropReason::UnexpectedMessage),
    })
}

impl Correspondence<'_> {
    pub fn encode_moderation(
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
                    priority: self.rules.priority_for(Protocol::Poc, priority),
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

fn ntp_time(moment: Moment, epoch: NtpTime) -> NtpTime {
    let fractions = (i128::from(moment.as_nanos()) << 32) / 1_000_000_000;
    NtpTime(epoch.0.wrapping_add_signed(fractions as i64))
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
