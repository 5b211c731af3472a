//! Between the floor's terms and MCPTT's messages, in both directions.
//!
//! Unless a participant is `extended`, it is sent only what a client of Release 13 can read.

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use super::DropReason;
use super::identity::Identity;
use super::input::{Input, Said};
use super::scribe::{Correspondence, phrase_for};
use super::session::ssrc_of;
use super::stats::Sent;
use crate::floor::{Ask, Notice, Place, Seat, Taken};
use crate::model::{CallKind, DenyCause, MAX_TALKERS, Protocol, RevokeCause};
use crate::wire::mcptt::{
    Kind, Message, QueueInfo, Ssrcs, Users, call, deny, indicator, purpose, revoke,
};
use crate::wire::{EncodeError, MAX_TEXT_LEN, rtcp};

/// That of a request that states none.
const DEFAULT_PRIORITY: u8 = 1;

/// What only an MCPTT participant has.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct McpttState {
    /// From its last request, for what we say to it from then on. Empty if that had none.
    pub track_info: ArrayVec<u8, MAX_TEXT_LEN>,
    /// It has asked not to be sent media.
    pub media_stopped: bool,
    /// In a pre-established session: the type and identity of its last call, which Disconnect repeats.
    pub call: Option<(u8, Box<str>)>,
}

/// `None` if the packet is not MCPTT's, or of an unknown type.
pub fn decode<'a>(app: &rtcp::App<'a>) -> Result<Option<Said<'a>>, DropReason> {
    if let Some(message) = call::Message::parse(app).map_err(|_| DropReason::Malformed)? {
        let is_answer = message.kind == call::Kind::Acknowledge;
        return is_answer
            .then(|| Some(Input::Connected.into()))
            .ok_or(DropReason::UnexpectedMessage);
    }
    let Some(message) = Message::parse(app).map_err(|_| DropReason::Malformed)? else {
        return Ok(None);
    };
    let input = match message {
        Message { kind: Kind::Request, priority, .. } => {
            let priority = priority.unwrap_or(DEFAULT_PRIORITY);
            Input::Request(Ask { priority, timestamp: None, reason: b"" })
        }
        Message { kind: Kind::Release, .. } => Input::Release { last_sequence: None },
        Message { kind: Kind::QueuePositionRequest, .. } => Input::QueueStatusRequest,
        Message { kind: Kind::Ack, .. } => {
            Input::Ack { of_taken: message.acknowledges() == Some(Kind::Taken) }
        }
        Message { media_flow: Some(wanted), .. } => Input::MediaFlow { wanted },
        Message { purpose: Some(purpose::CANCEL_REQUEST), queued_users, .. } => {
            Input::Cancel { users: queued_users }
        }
        _ => return Err(DropReason::UnexpectedMessage),
    };
    let ack = message.ack_required.then_some(message.kind);
    Ok(Some(Said { input, ack, track_info: message.track_info }))
}

impl Correspondence<'_> {
    /// Writes the message for `notice`, and returns its kind and length. `heard_as` is as for PoC.
    pub fn encode_mcptt(
        &self,
        (seat, notice): (Seat, Notice),
        heard_as: Option<u32>,
        out: &mut [u8],
    ) -> Result<(Sent, usize), EncodeError> {
        let is_extended = self.roster[seat].is_extended(self.rules);
        let (mut identity, mut dual_floor) = (None, false);
        let (sent, message) = match notice {
            Notice::Granted { limit, used, priority, overrides } => {
                dual_floor = overrides;
                let left = limit.map(|limit| limit.saturating_sub(used).as_millis().div_ceil(1000));
                let duration_s = Some(left.map_or(u16::MAX, |left| left.min(0xfffe) as u16));
                let priority = Some(self.rules.priority_for(Protocol::Mcptt, priority));
                let ssrc = self.ssrc_of(seat);
                (
                    Sent::Granted,
                    Message { duration_s, priority, ssrc, ..Message::new(Kind::Granted) },
                )
            }
            Notice::Taken(taken) => {
                return Ok((Sent::Taken, self.encode_taken(seat, taken, heard_as, out)?));
            }
            Notice::Idle { sequence, of_override } => {
                dual_floor = of_override;
                (Sent::Idle, Message { sequence: Some(sequence), ..Message::new(Kind::Idle) })
            }
            Notice::TalkerLeft { talker } => {
                let user_id = Some(identity.insert(Identity::of(&self.roster[talker])).uri());
                let ssrc = Some(self.ssrc_of(talker).unwrap_or(0));
                (
                    Sent::ReleaseMultiTalker,
                    Message { user_id, ssrc, ..Message::new(Kind::ReleaseMultiTalker) },
                )
            }
            Notice::Deny { cause, phrase } => {
                let cause = Some(shortened((deny_cause(cause), phrase_for(cause, phrase))));
                (Sent::Deny, Message { cause, ..Message::new(Kind::Deny) })
            }
            Notice::Revoke { cause, of_override, .. } => {
                dual_floor = of_override;
                (
                    Sent::Revoke,
                    Message {
                        cause: Some((revoke_cause(cause), b"")),
                        ..Message::new(Kind::Revoke)
                    },
                )
            }
            Notice::QueueStatus(place) => {
                let queue_info = Some(self.queue_info(place));
                (Sent::QueueStatus, Message { queue_info, ..Message::new(Kind::QueuePositionInfo) })
            }
            // An older client would discard the notification, and go on waiting.
            Notice::Cancelled if !is_extended => {
                let cause = Some((deny::OTHER, &b"Request cancelled"[..]));
                (Sent::Deny, Message { cause, ..Message::new(Kind::Deny) })
            }
            Notice::Cancelled => {
                let purpose = Some(purpose::CANCEL_NOTIFICATION);
                (Sent::QueuedRequests, Message { purpose, ..Message::new(Kind::QueuedRequests) })
            }
            Notice::Moderator(notice) => {
                return Ok((Sent::Moderation, self.encode_moderation(notice, out)?));
            }
        };
        let has_indicator = is_extended || !matches!(message.kind, Kind::Deny | Kind::Revoke);
        let indicator = has_indicator.then(|| self.indicator(seat, dual_floor));
        Ok((sent, self.finish(seat, Message { indicator, ..message }, out)?))
    }

    fn encode_taken(
        &self,
        seat: Seat,
        taken: Taken,
        heard_as: Option<u32>,
        out: &mut [u8],
    ) -> Result<usize, EncodeError> {
        const MOST: usize = MAX_TALKERS as usize + 1;
        let lists = self.rules.max_talkers > 1
            && self.roster[seat].follows_all_talkers(self.rules, self.floor_index);
        let listed = taken.talkers.as_slice().iter().filter(|_| lists);
        let identities: ArrayVec<_, MOST> =
            listed.clone().map(|&it| Identity::of(&self.roster[it])).collect();
        let ssrcs: ArrayVec<_, MOST> =
            listed.map(|&it| self.ssrc_of(it).unwrap_or(0).to_be_bytes()).collect();
        // The two lists go together, and the field may be too short for the identities.
        let mut room = [0; MAX_TEXT_LEN];
        let granted_users =
            Users::new(identities.iter().map(Identity::uri), &mut room).ok().filter(|_| lists);

        let talker = &self.roster[taken.talker].settings;
        let message = Message {
            ack_required: self.rules.acknowledge_taken,
            granted_party: (!talker.privacy).then_some(talker.uri.as_bytes()),
            may_request: Some(taken.may_request),
            sequence: Some(taken.sequence),
            indicator: Some(self.indicator(seat, taken.overrides)),
            ssrc: heard_as.or(self.ssrc_of(taken.talker)),
            granted_users,
            ssrcs: granted_users.map(|_| Ssrcs::new(&ssrcs)),
            ..Message::new(Kind::Taken)
        };
        self.finish(seat, message, out)
    }

    /// Adds what every message to this participant has, and writes it.
    pub fn finish(
        &self,
        seat: Seat,
        message: Message,
        out: &mut [u8],
    ) -> Result<usize, EncodeError> {
        let participant = &self.roster[seat];
        let track_info = participant.mcptt.as_ref().map(|it| &it.track_info[..]);
        let asks = self.rules.mcptt.ask_for_acks && message.kind.has_ack_form();
        let message = Message {
            ack_required: message.ack_required || asks,
            track_info: track_info.filter(|it| !it.is_empty()),
            ..message
        };
        message.encode(participant.settings.mcptt().floor_ssrc.unwrap_or(self.ssrc), out)
    }

    fn indicator(&self, seat: Seat, dual_floor: bool) -> u16 {
        let kind = match self.rules.call_kind {
            CallKind::Normal => indicator::NORMAL,
            CallKind::Broadcast => indicator::BROADCAST,
            CallKind::ImminentPeril => indicator::IMMINENT_PERIL,
            CallKind::Emergency => indicator::EMERGENCY,
        };
        let bit = |is_set: bool, bit| if is_set { bit } else { 0 };
        kind | bit(self.roster[seat].queues(self.rules, self.floor_index), indicator::QUEUEING)
            | bit(dual_floor, indicator::DUAL_FLOOR)
            | bit(self.rules.max_talkers > 1, indicator::MULTI_TALKER)
    }

    fn queue_info(&self, place: Option<Place>) -> QueueInfo {
        let Some(Place { priority, position }) = place else {
            return QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 };
        };
        let position =
            position.and_then(|it| it.try_into().ok()).filter(|&it| it < QueueInfo::NOT_QUEUED);
        let priority = self.rules.priority_for(Protocol::Mcptt, priority);
        QueueInfo { position: position.unwrap_or(QueueInfo::UNDISCLOSED), priority }
    }

    fn ssrc_of(&self, seat: Seat) -> Option<u32> {
        ssrc_of(self.roster, self.floor, self.ssrcs, seat)
    }
}

/// The cause takes two of the field's bytes. The phrase is cut between characters.
fn shortened((cause, phrase): (u16, &[u8])) -> (u16, &[u8]) {
    let is_start = |&len: &usize| phrase.get(len).is_none_or(|byte| byte & 0xc0 != 0x80);
    (cause, &phrase[..(0..=phrase.len().min(MAX_TEXT_LEN - 2)).rfind(is_start).unwrap_or(0)])
}

fn deny_cause(cause: DenyCause) -> u16 {
    match cause {
        DenyCause::Taken => deny::TAKEN,
        DenyCause::Alone => deny::ALONE,
        DenyCause::RetryAfter => deny::RETRY_AFTER,
        DenyCause::ListenOnly => deny::RECEIVE_ONLY,
        DenyCause::QueueFull => deny::QUEUE_FULL,
        DenyCause::Rejected
        | DenyCause::ModeratorTimeout
        | DenyCause::NotAuthorized
        | DenyCause::UnknownTarget => deny::OTHER,
    }
}

fn revoke_cause(cause: RevokeCause) -> u16 {
    match cause {
        RevokeCause::Alone => revoke::ALONE,
        RevokeCause::TooLong => revoke::TOO_LONG,
        RevokeCause::NoPermission => revoke::NO_PERMISSION,
        RevokeCause::PreEmpted | RevokeCause::Operator => revoke::PRE_EMPTED,
    }
}
