//! `PoC1` bytes to messages.

use super::codes::{UNKNOWN_SSRC, field, item};
use super::{
    Ack, AckReason, Connect, Deny, DenyReason, Granted, Message, NAME, QueueStatus, Release,
    Request, RequestForOther, Revoke, RevokeReason, SessionType, Taken, subtype,
};
use crate::wire::cursor::{Fields, Reader, exactly};
use crate::wire::rtcp::App;
use crate::wire::{NtpTime, ParseError};

impl<'a> Message<'a> {
    /// Reads the message in `app`. Another APP name or an unknown subtype gives `None`.
    pub fn parse(app: &App<'a>) -> Result<Option<Self>, ParseError> {
        if app.name != NAME {
            return Ok(None);
        }
        let mut body = Reader::new(app.data);
        Ok(Some(match app.subtype {
            subtype::REQUEST => Self::Request(request(body)?),
            subtype::GRANTED => Self::Granted(granted(body)?),
            subtype::TAKEN => Self::Taken(taken(body)?),
            subtype::TAKEN_ACK_EXPECTED => {
                Self::Taken(Taken { ack_expected: true, ..taken(body)? })
            }
            subtype::DENY => {
                Self::Deny(Deny { reason: DenyReason(body.u8()?), phrase: body.text()? })
            }
            subtype::RELEASE => Self::Release(release(body)?),
            subtype::IDLE => Self::Idle,
            subtype::REVOKE => Self::Revoke(Revoke {
                reason: RevokeReason(body.u16()?),
                retry_after_s: body.u16()?,
            }),
            subtype::ACK => {
                let word = body.u16()?;
                Self::Ack(Ack { subtype: (word >> 11) as u8, reason: AckReason(word & 0x7ff) })
            }
            subtype::QUEUE_STATUS_REQUEST => Self::QueueStatusRequest,
            subtype::QUEUE_STATUS => {
                Self::QueueStatus(QueueStatus { priority: body.u8()?, position: body.u16()? })
            }
            subtype::DISCONNECT => Self::Disconnect,
            subtype::REQUEST_FOR_OTHER => Self::RequestForOther(RequestForOther {
                designated: body.u32()?,
                request: request(body)?,
            }),
            subtype::CONNECT => Self::Connect(connect(body)?),
            _ => return Ok(None),
        }))
    }
}

fn number(value: &[u8]) -> Result<Option<u16>, ParseError> {
    Ok(Some(u16::from_be_bytes(exactly(value)?)))
}

fn request(body: Reader) -> Result<Request, ParseError> {
    let mut request = Request::default();
    let draft_options = &[field::DRAFT_PRIORITY, field::DRAFT_TIMESTAMP];
    let mut fields = Fields::new(body).with_inclusive_length(draft_options);
    while !fields.may_be_fill() {
        match fields.next().transpose()? {
            Some((field::PRIORITY, value)) => request.priority = number(value)?,
            Some((field::DRAFT_PRIORITY, value)) => {
                request.priority = Some(u8::from_be_bytes(exactly(value)?).into());
            }
            Some((field::TIMESTAMP | field::DRAFT_TIMESTAMP, value)) => {
                request.timestamp = Some(NtpTime(u64::from_be_bytes(exactly(value)?)));
            }
            _ => {}
        }
    }
    // No other option is as short as fill, and a priority that is already given stands.
    if let Some(Ok((field::DRAFT_PRIORITY, &[level]))) = fields.next() {
        request.priority.get_or_insert(level.into());
    }
    Ok(request)
}

fn granted(body: Reader) -> Result<Granted, ParseError> {
    let mut granted = Granted::default();
    for next in Fields::new(body) {
        match next? {
            (field::STOP_TALKING, value) => granted.stop_talking_s = number(value)?,
            (field::PARTICIPANTS, value) => granted.participants = number(value)?,
            // The size of this field is our assumption, so another size is no error.
            (field::ALERT_MARGIN, value) => granted.alert_margin_s = number(value).unwrap_or(None),
            _ => {}
        }
    }
    Ok(granted)
}

fn taken(mut body: Reader) -> Result<Taken, ParseError> {
    let mut taken = Taken::default();
    // The draft form starts at the CNAME item, which puts a character of the URI at offset 4.
    if body.rest().get(4) == Some(&item::CNAME) {
        taken.talker_ssrc = Some(body.u32()?).filter(|&ssrc| ssrc != UNKNOWN_SSRC);
    }
    if body.u8()? != item::CNAME {
        return Err(ParseError::Field);
    }
    taken.uri = body.text()?;
    for next in Fields::new(body) {
        match next? {
            (item::NAME, value) => taken.nick = Some(value),
            (field::PARTICIPANTS, value) => taken.participants = number(value)?,
            (field::PRIVACY, value) => taken.privacy = value.iter().any(|&byte| byte != 0),
            (field::ANONYMOUS_IDENTITY, value) => taken.anonymous_identity = Some(value),
            _ => {}
        }
    }
    Ok(taken)
}

fn release(mut body: Reader) -> Result<Release, ParseError> {
    if body.rest().is_empty() {
        return Ok(Release::default());
    }
    // The released form sets this byte's top bit; the draft allows any value but zero.
    let (sequence, invalid) = (body.u16()?, body.u8()?);
    Ok(Release { last_sequence: (invalid == 0).then_some(sequence) })
}

fn connect(mut body: Reader) -> Result<Connect, ParseError> {
    let (present, session_type, indications) = (body.u16()?, body.u8()?, body.u8()?);
    let mut item = |index: u16| {
        if present & 0x8000 >> index == 0 {
            return Ok(None);
        }
        let _item_type = body.u8()?;
        body.text().map(Some)
    };
    Ok(Connect {
        session_type: SessionType(session_type),
        manual_answer_override: indications & 0x80 != 0,
        inviter_uri: item(0)?,
        inviter_nick: item(1)?,
        session_uri: item(2)?,
        group_name: item(3)?,
        group_uri: item(4)?,
    })
}
