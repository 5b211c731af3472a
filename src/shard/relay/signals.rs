//! A link's signals, and the client's answers, in each protocol.

use super::link::Signal;
use crate::model::{self, CallType, ConnectFailure, Protocol};
use crate::shard::roster::Participant;
use crate::wire::mcptt::call::{self, reason_code, session_type};
use crate::wire::poc::{self, AckReason, SessionType, subtype};
use crate::wire::{EncodeError, ParseError, mcptt, rtcp};

/// What a floor message means to a participating node.
#[derive(Debug, Clone, Copy)]
pub enum Heard {
    /// The client's answer. MCPTT does not say to what.
    Answer { to: Option<Signal>, refusal: Option<ConnectFailure> },
    /// It is for the other side.
    Other,
}

/// `None` if it is no message of the protocol.
pub fn hear(protocol: Protocol, app: &rtcp::App) -> Result<Option<Heard>, ParseError> {
    let answer = |to, accepted: bool, busy: bool| {
        let cause = if busy { ConnectFailure::Busy } else { ConnectFailure::NotAccepted };
        Heard::Answer { to, refusal: (!accepted).then_some(cause) }
    };
    Ok(match protocol {
        Protocol::Poc => poc::Message::parse(app)?.map(|message| match message {
            poc::Message::Ack(poc::Ack { subtype: subtype::CONNECT, reason }) => answer(
                Some(Signal::Connect),
                reason == AckReason::ACCEPTED,
                reason == AckReason::BUSY,
            ),
            poc::Message::Ack(poc::Ack { subtype: subtype::DISCONNECT, .. }) => {
                answer(Some(Signal::Disconnect), true, false)
            }
            _ => Heard::Other,
        }),
        Protocol::Mcptt => match call::Message::parse(app)?.map(|message| message.reason_code) {
            Some(Some(code)) => {
                Some(answer(None, code == reason_code::ACCEPTED, code == reason_code::BUSY))
            }
            Some(None) => Some(Heard::Other),
            None => mcptt::Message::parse(app)?.map(|_| Heard::Other),
        },
    })
}

impl Participant {
    pub(super) fn encode_signal(
        &self,
        signal: Signal,
        ssrc: u32,
        out: &mut [u8],
    ) -> Result<usize, EncodeError> {
        let call = self.settings.call.as_deref();
        let Some(state) = &self.mcptt else {
            let ready = poc::Ack { subtype: subtype::CONNECT, reason: AckReason::ACCEPTED };
            let message = match signal {
                Signal::Connect => poc_connect(call),
                Signal::Disconnect => poc::Message::Disconnect,
                Signal::Ready => poc::Message::Ack(ready),
            };
            return message.encode(ssrc, out);
        };
        let session = state.call.as_ref().map(|(kind, uri)| (*kind, uri.as_bytes()));
        let asking =
            |kind| call::Message { ack_required: true, session, ..call::Message::new(kind) };
        let message = match signal {
            Signal::Connect => call::Message {
                group: call.and_then(|call| call.group_uri.as_deref()).map(str::as_bytes),
                inviting_user: call.and_then(|call| call.inviter_uri.as_deref()).map(str::as_bytes),
                media_streams: Some([1, 2]),
                ..asking(call::Kind::Connect)
            },
            Signal::Disconnect => asking(call::Kind::Disconnect),
            Signal::Ready => {
                return call::Message::acknowledge(reason_code::ACCEPTED).encode(ssrc, out);
            }
        };
        message.encode(self.settings.mcptt().floor_ssrc.unwrap_or(ssrc), out)
    }

    /// Keeps the identity of the call that begins, for its Disconnect.
    pub(super) fn remember_call(&mut self) {
        let Some(state) = &mut self.mcptt else { return };
        let call = self.settings.call.as_deref();
        let kind = match call.and_then(|call| call.kind) {
            None | Some(CallType::AdHoc) => session_type::NONE,
            Some(CallType::OneToOne) => session_type::PRIVATE,
            Some(CallType::PreArranged) => session_type::PREARRANGED,
            Some(CallType::Chat) => session_type::CHAT,
        };
        state.call =
            Some((kind, call.and_then(|call| call.session_uri.as_deref()).unwrap_or("").into()));
    }
}

fn poc_connect(call: Option<&model::Call>) -> poc::Message<'_> {
    let Some(call) = call else { return poc::Message::Connect(poc::Connect::default()) };
    let [inviter_uri, inviter_nick, session_uri, group_name, group_uri] =
        call.texts().map(|(_, text)| text.map(str::as_bytes));
    poc::Message::Connect(poc::Connect {
        session_type: match call.kind {
            None => SessionType::NONE,
            Some(CallType::OneToOne) => SessionType::ONE_TO_ONE,
            Some(CallType::AdHoc) => SessionType::AD_HOC,
            Some(CallType::PreArranged) => SessionType::PRE_ARRANGED,
            Some(CallType::Chat) => SessionType::CHAT,
        },
        manual_answer_override: call.manual_answer_override,
        inviter_uri,
        inviter_nick,
        session_uri,
        group_name,
        group_uri,
    })
}
