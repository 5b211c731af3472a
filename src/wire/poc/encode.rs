//! Messages to `PoC1` bytes, in the released forms.

use super::codes::{UNKNOWN_SSRC, field, item};
use super::{Ack, Connect, Message, NAME, Release, Request, Taken};
use crate::wire::cursor::{Writer, collect};
use crate::wire::{EncodeError, MAX_MESSAGE_LEN, rtcp};

impl Message<'_> {
    /// Writes this message as sent by `ssrc`, and returns its length.
    pub fn encode(&self, ssrc: u32, out: &mut [u8]) -> Result<usize, EncodeError> {
        rtcp::encode_app(NAME, self.subtype(), ssrc, out, |body| self.write_body(body))
    }

    /// Like [`encode`](Self::encode), into a new vector.
    pub fn to_vec(&self, ssrc: u32) -> Result<Vec<u8>, EncodeError> {
        collect(MAX_MESSAGE_LEN, |out| self.encode(ssrc, out))
    }

    fn write_body(&self, body: &mut Writer) -> Result<(), EncodeError> {
        match self {
            Self::Idle | Self::QueueStatusRequest | Self::Disconnect => Ok(()),
            Self::Request(options) => request(options, body),
            Self::RequestForOther(other) => {
                body.put(&other.designated.to_be_bytes())?;
                request(&other.request, body)
            }
            Self::Granted(granted) => {
                body.field(field::STOP_TALKING, granted.stop_talking_s.map(u16::to_be_bytes))?;
                body.field(field::PARTICIPANTS, granted.participants.map(u16::to_be_bytes))?;
                body.field(field::ALERT_MARGIN, granted.alert_margin_s.map(u16::to_be_bytes))
            }
            Self::Taken(talker) => taken(talker, body),
            Self::Deny(deny) => {
                body.put(&[deny.reason.0])?;
                body.text(deny.phrase)
            }
            Self::Release(Release { last_sequence: Some(last) }) => body.put(&last.to_be_bytes()),
            Self::Release(Release { last_sequence: None }) => body.put(&[0, 0, 0x80]),
            Self::Revoke(revoke) => {
                body.put(&revoke.reason.0.to_be_bytes())?;
                body.put(&revoke.retry_after_s.to_be_bytes())
            }
            Self::Ack(Ack { subtype, reason }) => {
                if *subtype > 0x1f || reason.0 > 0x7ff {
                    return Err(EncodeError::OutOfRange);
                }
                body.put(&(u16::from(*subtype) << 11 | reason.0).to_be_bytes())
            }
            Self::QueueStatus(status) => {
                body.put(&[status.priority])?;
                body.put(&status.position.to_be_bytes())
            }
            Self::Connect(call) => connect(call, body),
        }
    }
}

fn request(request: &Request, body: &mut Writer) -> Result<(), EncodeError> {
    body.field(field::PRIORITY, request.priority.map(u16::to_be_bytes))?;
    body.field(field::TIMESTAMP, request.timestamp.map(|time| time.0.to_be_bytes()))
}

fn taken(taken: &Taken, body: &mut Writer) -> Result<(), EncodeError> {
    body.put(&taken.talker_ssrc.unwrap_or(UNKNOWN_SSRC).to_be_bytes())?;
    body.field(item::CNAME, Some(taken.uri))?;
    body.field(item::NAME, taken.nick)?;
    body.align()?;
    body.field(field::PARTICIPANTS, taken.participants.map(u16::to_be_bytes))?;
    body.field(field::PRIVACY, taken.privacy.then_some(1u16.to_be_bytes()))?;
    body.field(field::ANONYMOUS_IDENTITY, taken.anonymous_identity)
}

fn connect(call: &Connect, body: &mut Writer) -> Result<(), EncodeError> {
    let items = [
        (item::CNAME, call.inviter_uri),
        (item::NAME, call.inviter_nick),
        (item::CNAME, call.session_uri),
        (item::NAME, call.group_name),
        (item::CNAME, call.group_uri),
    ];
    let present = items.iter().fold(0u16, |bits, (_, text)| bits << 1 | u16::from(text.is_some()));
    body.put(&(present << (16 - items.len())).to_be_bytes())?;
    body.put(&[call.session_type.0, u8::from(call.manual_answer_override) << 7])?;
    items.into_iter().try_for_each(|(item_type, text)| body.field(item_type, text))
}
