//! Floor messages to single participants, and events, until the driver takes them.

use std::collections::VecDeque;

use super::stats::Histogram;
use super::{TapId, Transmit};
use crate::floor::Seat;
use crate::media::{Leg, PacketQueue};
use crate::model::Event;
use crate::time::Moment;

/// Enough for a reply to every member of the largest group, twice over.
const MAX_REPLIES: usize = 16_384;
const MAX_REPLY_BYTES: usize = 2 << 20;
const MAX_GRANTS: usize = 4096;
const MAX_GRANT_BYTES: usize = 32 * MAX_GRANTS;
const MAX_EVENTS: usize = 16_384;
const MAX_SEATS: usize = 1 << u16::BITS;

/// Where a message goes, and its session's tap.
type Label = (Leg, Option<TapId>);

pub struct Outbox {
    grants: PacketQueue<Label>,
    replies: PacketQueue<Label>,
    /// The serial number of the last reply that was accepted.
    last_reply: u64,
    /// When the datagram being handled arrived; `None` for timers and commands.
    pub input_arrived_at: Option<Moment>,
    /// The arrival of each Request that was granted at once and is not answered yet.
    granted_requests: Vec<Moment>,
    /// Members that the session being handled is to lose.
    pub expelled: Vec<Seat>,
    events: VecDeque<Event<Moment>>,
    lost_events: u64,
}

impl Outbox {
    pub fn new() -> Self {
        Self {
            grants: PacketQueue::new(MAX_GRANTS, MAX_GRANT_BYTES),
            replies: PacketQueue::new(MAX_REPLIES, MAX_REPLY_BYTES),
            last_reply: 0,
            input_arrived_at: None,
            granted_requests: Vec::with_capacity(MAX_GRANTS),
            expelled: Vec::with_capacity(MAX_SEATS),
            events: VecDeque::with_capacity(MAX_EVENTS),
            lost_events: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.grants.is_empty() && self.replies.is_empty()
    }

    /// Queues a message behind all others. `last_reply` belongs to its receiver. Returns whether
    /// there was room.
    pub fn reply(&mut self, label: Label, message: &[u8], last_reply: &mut u64) -> bool {
        let accepted = self.replies.push(label, message);
        if accepted {
            self.last_reply += 1;
            *last_reply = self.last_reply;
        }
        accepted
    }

    /// Like [`reply`](Self::reply), but ahead of everyone else's replies. It never overtakes one to
    /// the same receiver, who would take a stale Revoke or Deny for news.
    pub fn grant(&mut self, label: Label, message: &[u8], last_reply: &mut u64) -> bool {
        let last_sent = self.last_reply - self.replies.len() as u64;
        (*last_reply <= last_sent && self.grants.push(label, message))
            || self.reply(label, message, last_reply)
    }

    /// The datagram being handled, if any, was a Request that is granted at once.
    pub fn time_grant(&mut self) {
        if self.granted_requests.len() < MAX_GRANTS {
            self.granted_requests.extend(self.input_arrived_at);
        }
    }

    pub fn transmit(&mut self, now: Moment, out: &mut impl Transmit, latency: &mut Histogram) {
        for queue in [&mut self.grants, &mut self.replies] {
            while out.room() > 0
                && let Some((&(leg, tap), message)) = queue.front()
            {
                out.attribute(tap);
                out.send(leg, message);
                queue.pop();
            }
        }
        if self.grants.is_empty() {
            self.granted_requests.drain(..).for_each(|arrival| latency.observe(now.since(arrival)));
        }
    }

    pub fn report(&mut self, event: Event<Moment>) {
        if self.events.len() < MAX_EVENTS {
            self.events.push_back(event);
        } else {
            self.lost_events += 1;
        }
    }

    pub fn next_event(&mut self) -> Option<Event<Moment>> {
        let event = self.events.pop_front();
        if self.events.is_empty() {
            // Back to the start, so that only the front of the memory is ever touched.
            self.events.clear();
        }
        event
    }

    pub fn take_lost_events(&mut self) -> u64 {
        std::mem::take(&mut self.lost_events)
    }
}
