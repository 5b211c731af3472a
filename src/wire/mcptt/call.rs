//! Calls over a pre-established session (TS 24.380 clause 8.3): the APP packets named `MCPC`.

use super::fields::{self, keep, number, two_bytes};
use super::{ACK_BIT, codes};
use crate::wire::cursor::{Writer, collect};
use crate::wire::{EncodeError, ParseError, rtcp};

/// The name in the APP packet.
pub const NAME: [u8; 4] = *b"MCPC";

/// The message type, which is the subtype without the acknowledgement bit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
#[non_exhaustive]
pub enum Kind {
    /// A call begins.
    Connect,
    /// It ends.
    Disconnect,
    /// The client's answer to either.
    Acknowledge,
}

/// One message. Fields that do not belong to its kind are neither read nor written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// Its type.
    pub kind: Kind,
    /// The receiver is to answer with Acknowledge.
    pub ack_required: bool,
    /// Media Streams: the numbers of the audio line and of the floor control line in the SDP.
    pub media_streams: Option<[u8; 2]>,
    /// MCPTT Session Identity: one of [`session_type`], and a URI.
    pub session: Option<(u8, &'a [u8])>,
    /// Warning Text.
    pub warning: Option<&'a [u8]>,
    /// MCPTT Group Identity.
    pub group: Option<&'a [u8]>,
    /// Answer State: whether the call is confirmed.
    pub is_confirmed: Option<bool>,
    /// Inviting MCPTT User Identity.
    pub inviting_user: Option<&'a [u8]>,
    /// Reason Code, in Acknowledge: one of [`reason_code`].
    pub reason_code: Option<u16>,
    /// Reason Cause, in Disconnect.
    pub reason_cause: Option<u16>,
    /// Invited MCPTT User Identity.
    pub invited_user: Option<&'a [u8]>,
    /// PCK I_MESSAGE: a MIKEY message.
    pub key_message: Option<&'a [u8]>,
}

/// The kinds of call.
pub mod session_type {
    /// None is stated.
    pub const NONE: u8 = 0;
    /// A private call.
    pub const PRIVATE: u8 = 1;
    /// A prearranged group call.
    pub const PREARRANGED: u8 = 3;
    /// A chat group call.
    pub const CHAT: u8 = 4;
}

codes! {
    /// The client's answers.
    reason_code {
        /// It takes the call.
        ACCEPTED = 0,
        /// It is busy.
        BUSY = 1,
        /// It does not take the call.
        NOT_ACCEPTED = 2,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
enum Field {
    MediaStreams,
    Session,
    Warning,
    Group,
    AnswerState,
    Inviting,
    ReasonCode,
    ReasonCause,
    Invited,
    KeyMessage = 192,
}

fn fields_of(kind: Kind) -> &'static [Field] {
    use Field::*;
    match kind {
        Kind::Connect => {
            &[Session, Group, MediaStreams, Warning, AnswerState, Inviting, Invited, KeyMessage]
        }
        Kind::Disconnect => &[Session, ReasonCause],
        Kind::Acknowledge => &[ReasonCode],
    }
}

impl<'a> Message<'a> {
    /// A message with no fields.
    pub const fn new(kind: Kind) -> Self {
        Self {
            kind,
            ack_required: false,
            media_streams: None,
            session: None,
            warning: None,
            group: None,
            is_confirmed: None,
            inviting_user: None,
            reason_code: None,
            reason_cause: None,
            invited_user: None,
            key_message: None,
        }
    }

    /// Acknowledge, with one of [`reason_code`].
    pub const fn acknowledge(reason_code: u16) -> Self {
        Self { reason_code: Some(reason_code), ..Self::new(Kind::Acknowledge) }
    }

    /// `None` if the packet has another name or an unknown subtype. Fields that are unknown or
    /// malformed are skipped, but Acknowledge must have its Reason Code.
    pub fn parse(app: &rtcp::App<'a>) -> Result<Option<Self>, ParseError> {
        let ack_required = app.subtype & ACK_BIT != 0;
        let kind = Kind::from_repr(app.subtype & !ACK_BIT).filter(|_| app.name == NAME);
        let Some(kind) = kind.filter(|&kind| kind != Kind::Acknowledge || !ack_required) else {
            return Ok(None);
        };
        let mut message = Self { ack_required, ..Self::new(kind) };
        fields::read(app.data, |id, value| {
            if let Some(field) = Field::from_repr(id).filter(|it| fields_of(kind).contains(it)) {
                message.read(field, value);
            }
        })?;
        let is_whole = kind != Kind::Acknowledge || message.reason_code.is_some();
        is_whole.then_some(Some(message)).ok_or(ParseError::Field)
    }

    /// Writes the message as one APP packet from `ssrc`, and returns its length. It has the fields
    /// that are set, so those that its kind requires are the caller's to set.
    pub fn encode(&self, ssrc: u32, out: &mut [u8]) -> Result<usize, EncodeError> {
        if self.ack_required && self.kind == Kind::Acknowledge {
            return Err(EncodeError::OutOfRange);
        }
        let subtype = self.kind as u8 | if self.ack_required { ACK_BIT } else { 0 };
        rtcp::encode_app(NAME, subtype, ssrc, out, |writer| {
            fields_of(self.kind).iter().try_for_each(|&it| self.write(it, writer).unwrap_or(Ok(())))
        })
    }

    /// Like [`encode`](Self::encode), into a new vector.
    pub fn to_vec(&self, ssrc: u32) -> Result<Vec<u8>, EncodeError> {
        let room = fields::ROOM + self.key_message.map_or(0, <[u8]>::len);
        collect(room, |out| self.encode(ssrc, out))
    }

    fn read(&mut self, field: Field, value: &'a [u8]) {
        match field {
            Field::MediaStreams => keep(&mut self.media_streams, two_bytes(value)),
            Field::Session => {
                keep(&mut self.session, value.split_first().map(|(&kind, uri)| (kind, uri)))
            }
            Field::Warning => keep(&mut self.warning, Some(value)),
            Field::Group => keep(&mut self.group, Some(value)),
            Field::AnswerState => keep(&mut self.is_confirmed, number(value).map(|it| it != 0)),
            Field::Inviting => keep(&mut self.inviting_user, Some(value)),
            Field::ReasonCode => keep(&mut self.reason_code, number(value)),
            Field::ReasonCause => keep(&mut self.reason_cause, number(value)),
            Field::Invited => keep(&mut self.invited_user, Some(value)),
            Field::KeyMessage => keep(&mut self.key_message, Some(value)),
        }
    }

    /// `None` if the message lacks the field.
    fn write(&self, field: Field, writer: &mut Writer) -> Option<Result<(), EncodeError>> {
        let mut put = |head: &[u8], tail: &[u8]| fields::write(writer, field as u8, head, tail);
        Some(match field {
            Field::MediaStreams => put(&self.media_streams?, &[]),
            Field::Session => put(&[self.session?.0], self.session?.1),
            Field::Warning => put(self.warning?, &[]),
            Field::Group => put(self.group?, &[]),
            Field::AnswerState => put(&[0, self.is_confirmed?.into()], &[]),
            Field::Inviting => put(self.inviting_user?, &[]),
            Field::ReasonCode => put(&self.reason_code?.to_be_bytes(), &[]),
            Field::ReasonCause => put(&self.reason_cause?.to_be_bytes(), &[]),
            Field::Invited => put(self.invited_user?, &[]),
            Field::KeyMessage => put(self.key_message?, &[]),
        })
    }
}
