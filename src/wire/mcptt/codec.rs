//! Reads and writes `MCPT` messages (TS 24.380 clauses 8.2.2 to 8.2.17).

use super::fields::{self, keep, number, two_bytes};
use super::{ACK_BIT, Kind, Message, NAME, QueueInfo, Ssrcs, Users};
use crate::wire::cursor::{Writer, collect};
use crate::wire::{EncodeError, ParseError, rtcp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
enum Field {
    Priority,
    Duration,
    Cause,
    QueueInfo,
    GrantedParty,
    Permission,
    UserId,
    QueueSize,
    Sequence,
    QueuedUserId,
    Source,
    TrackInfo,
    MessageType,
    Indicator,
    Ssrc,
    GrantedUsers,
    Ssrcs,
    FunctionalAlias,
    Location = 19,
    Purpose = 21,
    QueuedUsers,
    Result,
    MediaFlow,
    RevokeUserId,
}

impl Field {
    /// The first versions of Release 13 numbered the fields from 102.
    fn of(id: u8) -> Option<Self> {
        Self::from_repr(match id {
            102..=106 => id - 102,
            108..=116 => id - 103,
            _ => id,
        })
    }
}

/// In the order of sending. Some clients cannot read a Taken whose SSRC comes before its permission.
fn fields_of(kind: Kind) -> &'static [Field] {
    use Field::*;
    match kind {
        Kind::Request => &[Priority, UserId, TrackInfo, Indicator, FunctionalAlias, Location],
        Kind::Granted => &[
            Duration,
            Ssrc,
            Priority,
            UserId,
            QueueSize,
            QueuedUserId,
            QueueInfo,
            TrackInfo,
            Indicator,
        ],
        Kind::Taken => &[
            GrantedParty,
            Permission,
            UserId,
            Sequence,
            TrackInfo,
            Indicator,
            Ssrc,
            FunctionalAlias,
            GrantedUsers,
            Ssrcs,
            Location,
        ],
        Kind::Deny => &[Cause, UserId, TrackInfo, Indicator],
        Kind::Release => &[UserId, TrackInfo, Indicator],
        Kind::Idle => &[Sequence, TrackInfo, Indicator],
        Kind::Revoke => &[Cause, TrackInfo, Indicator],
        Kind::RevokeRequest => &[RevokeUserId, TrackInfo],
        Kind::QueuePositionRequest => &[UserId, TrackInfo],
        Kind::QueuePositionInfo => &[UserId, Ssrc, QueuedUserId, QueueInfo, TrackInfo, Indicator],
        Kind::Ack => &[Source, MessageType, TrackInfo, Location],
        Kind::MediaFlowControl => &[MediaFlow, TrackInfo],
        Kind::QueuedRequests => &[Purpose, QueuedUsers, Result, TrackInfo],
        Kind::ReleaseMultiTalker => &[UserId, Indicator, Ssrc],
    }
}

impl<'a> Message<'a> {
    /// `None` if the packet has another name or an unknown subtype. A field that is unknown or
    /// malformed is skipped, unless the message means nothing without it.
    pub fn parse(app: &rtcp::App<'a>) -> Result<Option<Self>, ParseError> {
        let ack_required = app.subtype & ACK_BIT != 0;
        let kind = Kind::from_repr(app.subtype & !ACK_BIT).filter(|_| app.name == NAME);
        let Some(kind) = kind.filter(|kind| kind.has_ack_form() || !ack_required) else {
            return Ok(None);
        };

        let (mut message, mut has_bad_list) = (Self { ack_required, ..Self::new(kind) }, false);
        fields::read(app.data, |id, value| {
            if let Some(field) = Field::of(id).filter(|field| fields_of(kind).contains(field)) {
                message.read(field, value);
                has_bad_list |= field == Field::QueuedUsers && message.queued_users.is_none();
            }
        })?;
        let is_whole = match kind {
            Kind::Deny | Kind::Revoke => message.cause.is_some(),
            Kind::QueuePositionInfo => message.queue_info.is_some(),
            Kind::MediaFlowControl => message.media_flow.is_some(),
            // Without its list, a request to cancel would be about everyone.
            Kind::QueuedRequests => message.purpose.is_some() && !has_bad_list,
            _ => true,
        };
        is_whole.then_some(Some(message)).ok_or(ParseError::Field)
    }

    /// Writes the message as one APP packet from `ssrc`, and returns its length. It has the fields
    /// that are set, so those that its kind requires are the caller's to set.
    pub fn encode(&self, ssrc: u32, out: &mut [u8]) -> Result<usize, EncodeError> {
        if self.ack_required && !self.kind.has_ack_form() {
            return Err(EncodeError::OutOfRange);
        }
        let subtype = self.kind as u8 | if self.ack_required { ACK_BIT } else { 0 };
        rtcp::encode_app(NAME, subtype, ssrc, out, |writer| {
            fields_of(self.kind).iter().try_for_each(|&it| self.write(it, writer).unwrap_or(Ok(())))
        })
    }

    /// Like [`encode`](Self::encode), into a new vector.
    pub fn to_vec(&self, ssrc: u32) -> Result<Vec<u8>, EncodeError> {
        collect(fields::ROOM, |out| self.encode(ssrc, out))
    }

    fn read(&mut self, field: Field, value: &'a [u8]) {
        let (first_byte, text) = (two_bytes(value).map(|[first, _]| first), Some(value));
        match field {
            Field::Priority => keep(&mut self.priority, first_byte),
            Field::Duration => keep(&mut self.duration_s, number(value)),
            Field::Cause => {
                let cause = value.split_first_chunk();
                keep(
                    &mut self.cause,
                    cause.map(|(code, phrase)| (u16::from_be_bytes(*code), phrase)),
                );
            }
            Field::QueueInfo => {
                let info =
                    two_bytes(value).map(|[position, priority]| QueueInfo { position, priority });
                keep(&mut self.queue_info, info);
            }
            Field::GrantedParty => keep(&mut self.granted_party, text),
            Field::Permission => keep(&mut self.may_request, number(value).map(|it| it != 0)),
            Field::UserId => keep(&mut self.user_id, text),
            Field::QueueSize => keep(&mut self.queue_size, number(value)),
            Field::Sequence => keep(&mut self.sequence, number(value)),
            Field::QueuedUserId => keep(&mut self.queued_user_id, text),
            Field::Source => keep(&mut self.source, number(value)),
            Field::TrackInfo => keep(&mut self.track_info, text.filter(|it| is_track_info(it))),
            Field::MessageType => keep(&mut self.message_type, first_byte),
            Field::Indicator => keep(&mut self.indicator, number(value)),
            Field::Ssrc => {
                let ssrc = value.first_chunk().filter(|_| value.len() == 6);
                keep(&mut self.ssrc, ssrc.copied().map(u32::from_be_bytes));
            }
            Field::GrantedUsers => keep(&mut self.granted_users, Users::parse(value)),
            Field::Ssrcs => keep(&mut self.ssrcs, Ssrcs::parse(value)),
            Field::FunctionalAlias => keep(&mut self.functional_alias, text),
            Field::Location => keep(&mut self.location, text),
            Field::Purpose => keep(&mut self.purpose, number(value)),
            Field::QueuedUsers => keep(&mut self.queued_users, Users::parse(value)),
            Field::Result => keep(&mut self.result, number(value)),
            Field::MediaFlow => keep(&mut self.media_flow, first_byte.map(|bits| bits & 0x80 != 0)),
            Field::RevokeUserId => keep(&mut self.revoke_user_id, text),
        }
    }

    /// `None` if the message lacks the field.
    fn write(&self, field: Field, writer: &mut Writer) -> Option<Result<(), EncodeError>> {
        let mut put = |head: &[u8], tail: &[u8]| fields::write(writer, field as u8, head, tail);
        Some(match field {
            Field::Priority => put(&[self.priority?, 0], &[]),
            Field::Duration => put(&self.duration_s?.to_be_bytes(), &[]),
            Field::Cause => put(&self.cause?.0.to_be_bytes(), self.cause?.1),
            Field::QueueInfo => put(&[self.queue_info?.position, self.queue_info?.priority], &[]),
            Field::GrantedParty => put(self.granted_party?, &[]),
            Field::Permission => put(&[0, self.may_request?.into()], &[]),
            Field::UserId => put(self.user_id?, &[]),
            Field::QueueSize => put(&self.queue_size?.to_be_bytes(), &[]),
            Field::Sequence => put(&self.sequence?.to_be_bytes(), &[]),
            Field::QueuedUserId => put(self.queued_user_id?, &[]),
            Field::Source => put(&self.source?.to_be_bytes(), &[]),
            Field::TrackInfo => put(self.track_info?, &[]),
            Field::MessageType => put(&[self.message_type?, 0], &[]),
            Field::Indicator => put(&self.indicator?.to_be_bytes(), &[]),
            Field::Ssrc => put(&self.ssrc?.to_be_bytes(), &[0, 0]),
            Field::GrantedUsers => put(self.granted_users?.0, &[]),
            // A list too long for its count is too long for its field.
            Field::Ssrcs => put(&[(self.ssrcs?.0.len() / 4) as u8, 0], self.ssrcs?.0),
            Field::FunctionalAlias => put(self.functional_alias?, &[]),
            Field::Location => put(self.location?, &[]),
            Field::Purpose => put(&self.purpose?.to_be_bytes(), &[]),
            Field::QueuedUsers => put(self.queued_users?.0, &[]),
            Field::Result => put(&self.result?.to_be_bytes(), &[]),
            Field::MediaFlow => put(&[u8::from(self.media_flow?) << 7, 0], &[]),
            Field::RevokeUserId => put(self.revoke_user_id?, &[]),
        })
    }
}

/// Two bytes, the participant type with its padding, and references of four bytes each.
fn is_track_info(value: &[u8]) -> bool {
    let [_, type_len, rest @ ..] = value else { return false };
    rest.len() % 4 == 0 && usize::from(*type_len) <= rest.len()
}
