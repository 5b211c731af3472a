//! Moderated floor control, under the APP name `TBM1`.
//!
//! OMA describes the flow (System Description 5.23.1) but publishes no format for it, so this one
//! is talkburst's own. `docs/moderation.md` specifies it.

use super::cursor::{Fields, Reader, Writer, collect, exactly};
use super::rtcp::{self, App};
use super::{EncodeError, MAX_MESSAGE_LEN, NtpTime, ParseError};

/// The APP name.
pub const NAME: [u8; 4] = *b"TBM1";

mod subtype {
    pub const REASON: u8 = 0;
    pub const REQUEST: u8 = 1;
    pub const REQUEST_CONFIRM: u8 = 2;
    pub const GRANTED: u8 = 3;
    pub const GRANTED_CONFIRM: u8 = 4;
    pub const REJECT: u8 = 5;
    pub const CLOSED: u8 = 6;
    pub const CLOSED_CONFIRM: u8 = 7;
}

mod field {
    pub const URI: u8 = 1;
    pub const NICK: u8 = 2;
    pub const PRIORITY: u8 = 3;
    pub const TIMESTAMP: u8 = 4;
    pub const REASON: u8 = 5;
    pub const MAX_DURATION: u8 = 6;
    pub const POSITION: u8 = 7;
    pub const OUTCOME: u8 = 8;
}

/// Numbers a request, so that a delayed decision cannot fall on the same user's next one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Ticket(pub u32);

/// One moderation message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message<'a> {
    /// Requester: why it wants the floor. Goes before the `PoC1` Request, in the same datagram.
    Reason(&'a [u8]),
    /// Server: someone asks for the floor. Repeated until the moderator answers.
    Request(Request<'a>),
    /// Moderator: the request may wait in the queue.
    RequestConfirm(Decision<'a>),
    /// Moderator: the request is approved. Repeated until Granted Confirm or Closed.
    Granted(Decision<'a>),
    /// Server: answers Granted.
    GrantedConfirm(GrantedConfirm<'a>),
    /// Moderator: the request is refused. Repeated until Closed.
    Reject(Decision<'a>),
    /// Server: the request no longer waits. Repeated until Closed Confirm.
    Closed(Ticket, Outcome),
    /// Moderator: answers Closed.
    ClosedConfirm(Ticket),
}

/// A request, as the moderator sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Request<'a> {
    /// Names the request in every later message.
    pub ticket: Ticket,
    /// The requester's address.
    pub uri: &'a [u8],
    /// The requester's nick name; may be empty.
    pub nick: &'a [u8],
    /// From 1 to 3.
    pub priority: u8,
    /// The time by which the request is ordered within its priority.
    pub timestamp: Option<NtpTime>,
    /// Why the requester wants the floor; may be empty.
    pub reason: &'a [u8],
}

/// What a moderator says about a request. A part left out stays as it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Decision<'a> {
    /// The request.
    pub ticket: Ticket,
    /// The requester's address, for whoever reads a capture. The server goes by the ticket.
    pub uri: &'a [u8],
    /// The priority to queue the request at.
    pub priority: Option<u8>,
    /// The time to order the request by.
    pub timestamp: Option<NtpTime>,
    /// In Granted: the longest burst, in place of T2.
    pub max_duration_ms: Option<u32>,
    /// In Reject: the phrase for the requester's Deny; may be empty.
    pub reason: &'a [u8],
}

/// The server's answer to an approval.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct GrantedConfirm<'a> {
    /// The request.
    pub ticket: Ticket,
    /// The requester's address.
    pub uri: &'a [u8],
    /// The place in the queue, from 1; 0 when the requester already has the floor.
    pub position: u16,
}

/// How a request ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Outcome(pub u8);

impl Outcome {
    /// The server has no such request any more.
    pub const UNKNOWN: Self = Self(0);
    /// The requester got the floor.
    pub const GRANTED: Self = Self(1);
    /// The requester withdrew it, or left.
    pub const CANCELLED: Self = Self(2);
    /// It was refused, by a moderator or by the server.
    pub const REJECTED: Self = Self(3);
    /// Nobody decided in time.
    pub const TIMED_OUT: Self = Self(4);
    /// The session has another moderator now, or none.
    pub const TRANSFERRED: Self = Self(5);
}

/// Every message is a ticket and some of these fields.
#[derive(Default)]
struct Body<'a> {
    decision: Decision<'a>,
    nick: &'a [u8],
    position: Option<u16>,
    outcome: Option<u8>,
}

impl<'a> Message<'a> {
    /// Reads the message in `app`. Another APP name or an unknown subtype gives `None`.
    pub fn parse(app: &App<'a>) -> Result<Option<Self>, ParseError> {
        if app.name != NAME || app.subtype > subtype::CLOSED_CONFIRM {
            return Ok(None);
        }
        let Body { decision, nick, position, outcome } = Body::parse(Reader::new(app.data))?;
        let Decision { ticket, uri, priority, timestamp, reason, .. } = decision;
        Ok(Some(match app.subtype {
            subtype::REASON => Self::Reason(reason),
            subtype::REQUEST => {
                let priority = priority.ok_or(ParseError::Field)?;
                Self::Request(Request { ticket, uri, nick, priority, timestamp, reason })
            }
            subtype::REQUEST_CONFIRM => Self::RequestConfirm(decision),
            subtype::GRANTED => Self::Granted(decision),
            subtype::GRANTED_CONFIRM => {
                let position = position.ok_or(ParseError::Field)?;
                Self::GrantedConfirm(GrantedConfirm { ticket, uri, position })
            }
            subtype::REJECT => Self::Reject(decision),
            subtype::CLOSED => Self::Closed(ticket, Outcome(outcome.ok_or(ParseError::Field)?)),
            _ => Self::ClosedConfirm(ticket),
        }))
    }

    /// Writes this message as sent by `ssrc`, and returns its length.
    pub fn encode(&self, ssrc: u32, out: &mut [u8]) -> Result<usize, EncodeError> {
        let (subtype, body) = self.to_body();
        rtcp::encode_app(NAME, subtype, ssrc, out, |writer| body.write(writer))
    }

    /// Like [`encode`](Self::encode), into a new vector.
    pub fn to_vec(&self, ssrc: u32) -> Result<Vec<u8>, EncodeError> {
        collect(MAX_MESSAGE_LEN, |out| self.encode(ssrc, out))
    }

    fn to_body(self) -> (u8, Body<'a>) {
        let body = |decision| Body { decision, ..Body::default() };
        let about = |ticket| Decision { ticket, ..Decision::default() };
        match self {
            Self::Reason(reason) => {
                (subtype::REASON, body(Decision { reason, ..about(Ticket(0)) }))
            }
            Self::Request(Request { ticket, uri, nick, priority, timestamp, reason }) => {
                let priority = Some(priority);
                let decision = Decision { uri, priority, timestamp, reason, ..about(ticket) };
                (subtype::REQUEST, Body { nick, ..body(decision) })
            }
            Self::RequestConfirm(decision) => (subtype::REQUEST_CONFIRM, body(decision)),
            Self::Granted(decision) => (subtype::GRANTED, body(decision)),
            Self::GrantedConfirm(GrantedConfirm { ticket, uri, position }) => {
                let decision = Decision { uri, ..about(ticket) };
                (subtype::GRANTED_CONFIRM, Body { position: Some(position), ..body(decision) })
            }
            Self::Reject(decision) => (subtype::REJECT, body(decision)),
            Self::Closed(ticket, outcome) => {
                (subtype::CLOSED, Body { outcome: Some(outcome.0), ..body(about(ticket)) })
            }
            Self::ClosedConfirm(ticket) => (subtype::CLOSED_CONFIRM, body(about(ticket))),
        }
    }
}

impl<'a> Body<'a> {
    fn parse(mut reader: Reader<'a>) -> Result<Self, ParseError> {
        let mut body = Self::default();
        let decision = &mut body.decision;
        decision.ticket = Ticket(reader.u32()?);
        for next in Fields::new(reader) {
            match next? {
                (field::URI, value) => decision.uri = value,
                (field::NICK, value) => body.nick = value,
                (field::PRIORITY, value) => decision.priority = Some(exactly::<1>(value)?[0]),
                (field::TIMESTAMP, value) => {
                    decision.timestamp = Some(NtpTime(u64::from_be_bytes(exactly(value)?)));
                }
                (field::REASON, value) => decision.reason = value,
                (field::MAX_DURATION, value) => {
                    decision.max_duration_ms = Some(u32::from_be_bytes(exactly(value)?));
                }
                (field::POSITION, value) => {
                    body.position = Some(u16::from_be_bytes(exactly(value)?));
                }
                (field::OUTCOME, value) => body.outcome = Some(exactly::<1>(value)?[0]),
                _ => {}
            }
        }
        Ok(body)
    }

    fn write(&self, writer: &mut Writer) -> Result<(), EncodeError> {
        let text = |text: &'a [u8]| (!text.is_empty()).then_some(text);
        let decision = &self.decision;
        writer.put(&decision.ticket.0.to_be_bytes())?;
        writer.field(field::URI, text(decision.uri))?;
        writer.field(field::NICK, text(self.nick))?;
        writer.field(field::PRIORITY, decision.priority.map(u8::to_be_bytes))?;
        writer.field(field::TIMESTAMP, decision.timestamp.map(|time| time.0.to_be_bytes()))?;
        writer.field(field::REASON, text(decision.reason))?;
        writer.field(field::MAX_DURATION, decision.max_duration_ms.map(u32::to_be_bytes))?;
        writer.field(field::POSITION, self.position.map(u16::to_be_bytes))?;
        writer.field(field::OUTCOME, self.outcome.map(u8::to_be_bytes))
    }
}
