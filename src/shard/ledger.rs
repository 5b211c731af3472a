//! What has come from one participant and gone to it, so that an operator can tell why it was not
//! heard. The counts wrap at 2^32, which a talker reaches after some years.

use super::DropReason;
use crate::model::{LastDrop, Packets};
use crate::time::Moment;

#[derive(Debug, Clone, Copy, Default)]
pub struct Ledger {
    received: u32,
    dropped: u32,
    /// Without those that its places among the streams' listeners still hold.
    sent: u32,
    heard_at: Option<Moment>,
    /// These two are apart, because a pair of them would take eight bytes more.
    drop_reason: Option<DropReason>,
    dropped_at: Moment,
}

impl Ledger {
    pub fn count_received(&mut self, now: Moment, dropped: Option<DropReason>) {
        (self.received, self.heard_at) = (self.received.wrapping_add(1), Some(now));
        if let Some(reason) = dropped {
            self.count_dropped(now, reason, 1);
        }
    }

    pub fn count_dropped(&mut self, now: Moment, reason: DropReason, packets: u32) {
        self.dropped = self.dropped.wrapping_add(packets);
        (self.drop_reason, self.dropped_at) = (Some(reason), now);
    }

    pub fn count_sent(&mut self, packets: u32) {
        self.sent = self.sent.wrapping_add(packets);
    }

    pub fn packets(&self) -> Packets {
        let Self { received, dropped, sent, .. } = *self;
        Packets { received, dropped, sent }
    }

    pub fn last_heard_ms(&self, now: Moment) -> Option<u64> {
        self.heard_at.map(|then| now.millis_since(then))
    }

    pub fn last_drop(&self, now: Moment) -> Option<LastDrop> {
        let ago_ms = now.millis_since(self.dropped_at);
        self.drop_reason.map(|reason| LastDrop { reason: reason.into(), ago_ms })
    }
}
