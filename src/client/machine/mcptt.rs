//! Between the state machine's terms and the `MCPT` and `MCPC` messages, in both directions
//! (TS 24.380 clauses 6.2.4 and 9.2).

use std::time::Instant;

use super::burst::Grant;
use super::listen::Announcement;
use super::poc::burst_limit;
use super::{Client, Say};
use crate::client::{Call, Config, Event, Place};
use crate::wire::mcptt::{Kind, Message, QueueInfo, call, indicator, purpose, source};
use crate::wire::poc::{self, DenyReason, RevokeReason};

pub(super) fn message(say: Say, config: &Config) -> Message<'static> {
    let plain = Message::new;
    match say {
        Say::Request(request) => {
            let (priority, indicator) = (request.priority, request.indicator);
            Message { priority, indicator, ..plain(Kind::Request) }
        }
        Say::Release { .. } => {
            Message { ack_required: config.ask_for_acks, ..plain(Kind::Release) }
        }
        Say::QueueStatusRequest => plain(Kind::QueuePositionRequest),
    }
}

impl Client {
    /// The latest Floor Indicator of an MCPTT call: bits of [`indicator`], without `DUAL_FLOOR`,
    /// which is about one message.
    pub fn indicator(&self) -> Option<u16> {
        self.indicator
    }

    pub(super) fn on_mcptt(&mut self, now: Instant, message: &Message) {
        // A repeat is acknowledged too, since it may be the Ack that was lost.
        if message.ack_required {
            self.send_mcptt(Message::ack(message.kind, source::PARTICIPANT));
        }
        if message.sequence.is_some_and(|number| !self.numbering.accept(now, number)) {
            return;
        }
        self.note_indicator(message.indicator);
        let (cause, phrase) = message.cause.unwrap_or_default();
        match message.kind {
            Kind::Granted => {
                let grant = Grant {
                    max_duration: burst_limit(message.duration_s),
                    priority: message.priority,
                    indicator: message.indicator,
                    ..Grant::default()
                };
                self.on_granted(now, grant);
            }
            Kind::Taken => self.on_taken(now, &announcement(message)),
            Kind::Idle if message.indicator.is_some_and(|it| it & indicator::DUAL_FLOOR != 0) => {
                self.on_override_idle(now);
            }
            Kind::Idle => self.on_idle(now),
            Kind::ReleaseMultiTalker => {
                self.on_talker_left(now, message.user_id.unwrap_or_default(), message.ssrc);
            }
            // 255 is "other reason".
            Kind::Deny => self.on_deny(now, DenyReason(cause.try_into().unwrap_or(255)), phrase),
            Kind::Revoke => self.on_revoke(now, RevokeReason(cause), None),
            Kind::QueuePositionInfo => {
                self.on_queue_status(now, message.queue_info.and_then(place))
            }
            Kind::QueuedRequests => match message.purpose {
                Some(purpose::CANCEL_RESULT) => self.on_cancel_result(message.result),
                Some(purpose::CANCEL_NOTIFICATION) => self.on_cancelled(now),
                _ => {}
            },
            Kind::Ack => match message.acknowledges() {
                Some(Kind::Release) => self.finish_release(now),
                Some(Kind::MediaFlowControl) => self.end_media_flow(true),
                _ => {}
            },
            // Only a client sends the rest.
            _ => {}
        }
    }

    pub(super) fn on_call_control(&mut self, message: &call::Message) {
        let answer = match message.kind {
            call::Kind::Connect => {
                self.on_connect(Call::from_mcptt(message));
                self.config.connect_answer.0
            }
            call::Kind::Disconnect => {
                self.on_disconnect();
                call::reason_code::ACCEPTED
            }
            call::Kind::Acknowledge => return,
        };
        let ssrc = self.config.header_ssrc();
        self.outbox.push_floor(|out| call::Message::acknowledge(answer).encode(ssrc, out));
    }

    pub(super) fn send_mcptt(&mut self, message: Message) {
        self.outbox.push_floor(|out| message.encode(self.config.header_ssrc(), out));
    }

    fn note_indicator(&mut self, bits: Option<u16>) {
        let Some(bits) = bits.map(|bits| bits & !indicator::DUAL_FLOOR) else { return };
        if self.indicator.replace(bits).is_some_and(|earlier| earlier != bits) {
            self.emit(Event::IndicatorChanged(bits));
        }
    }
}

fn announcement<'a>(message: &Message<'a>) -> Announcement<'a> {
    Announcement {
        taken: poc::Taken {
            talker_ssrc: message.ssrc,
            uri: message.granted_party.unwrap_or_default(),
            privacy: message.granted_party.is_none(),
            ..poc::Taken::default()
        },
        may_request: message.may_request,
        indicator: message.indicator,
        users: message.granted_users,
        ssrcs: message.ssrcs,
    }
}

fn place(QueueInfo { position, priority }: QueueInfo) -> Option<Place> {
    let known = (position != QueueInfo::UNDISCLOSED).then_some(position.into());
    (position != QueueInfo::NOT_QUEUED).then_some(Place { priority, position: known })
}
