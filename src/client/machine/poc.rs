//! Between the state machine's terms and the `PoC1` messages, in both directions.

use std::time::{Duration, Instant};

use super::burst::Grant;
use super::listen::Announcement;
use super::{Client, Say};
use crate::client::{Call, Place};
use crate::wire::poc::{
    Ack, AckReason, Granted, Message, QueueStatus, Release, Revoke, RevokeReason, subtype,
};

pub(super) fn message(say: Say) -> Message<'static> {
    match say {
        Say::Request(request) => Message::Request(request.to_wire()),
        Say::Release { last_sequence } => Message::Release(Release { last_sequence }),
        Say::QueueStatusRequest => Message::QueueStatusRequest,
    }
}

/// Both protocols write "unknown" as 0, and "unlimited" as the largest number.
pub(super) fn burst_limit(count_s: Option<u16>) -> Option<Duration> {
    count_s.filter(|&limit| limit != Granted::UNLIMITED).and_then(seconds)
}

fn seconds(count: u16) -> Option<Duration> {
    (count > 0).then(|| Duration::from_secs(count.into()))
}

impl Client {
    pub(super) fn on_poc(&mut self, now: Instant, message: Message) {
        match message {
            Message::Granted(granted) => {
                let grant = Grant {
                    max_duration: burst_limit(granted.stop_talking_s),
                    alert_margin: granted.alert_margin_s.and_then(seconds),
                    participants: granted.participants.filter(|&count| count > 0),
                    ..Grant::default()
                };
                self.on_granted(now, grant);
            }
            Message::Taken(taken) => {
                if taken.ack_expected {
                    self.acknowledge(subtype::TAKEN_ACK_EXPECTED, AckReason::ACCEPTED);
                }
                self.on_taken(now, &Announcement { taken, ..Announcement::default() });
            }
            Message::Deny(deny) => self.on_deny(now, deny.reason, deny.phrase),
            Message::Idle => self.on_idle(now),
            Message::Revoke(Revoke { reason, retry_after_s }) => {
                let wait = seconds(retry_after_s).filter(|_| reason == RevokeReason::TOO_LONG);
                self.on_revoke(now, reason, wait);
            }
            Message::QueueStatus(status) => self.on_queue_status(now, self.place_in(status)),
            Message::Connect(connect) => {
                self.acknowledge(subtype::CONNECT, self.config.connect_answer);
                self.on_connect(Call::new(&connect));
            }
            Message::Disconnect => {
                self.acknowledge(subtype::DISCONNECT, AckReason::ACCEPTED);
                self.on_disconnect();
            }
            // Only a client sends the rest.
            _ => {}
        }
    }

    fn place_in(&self, status: QueueStatus) -> Option<Place> {
        let zero_is_head = self.awaits_answer() || !self.config.zero_position_is_unqueued;
        (status.position > 0 || (status.priority > 0 && zero_is_head)).then(|| Place::new(status))
    }

    fn acknowledge(&mut self, subtype: u8, reason: AckReason) {
        self.outbox.push_poc(self.config.ssrc, Message::Ack(Ack { subtype, reason }));
    }
}
