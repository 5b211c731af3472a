//! What others do with the floor: Taken, Idle and their media.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use super::{Client, Phase};
use crate::client::timer::Timer;
use crate::client::{Event, State, Talker};
use crate::wire::poc::{AckReason, Message, Taken, subtype};
use crate::wire::rtp;

/// What the client knows of the others, to tell news from repeats.
#[derive(Debug, Default)]
pub(super) struct View {
    shown: Option<Shown>,
    last_heard_ssrc: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shown {
    Idle,
    /// A hash of the talker's identity, which spares each client a copy of it.
    Taken(u64),
}

impl Shown {
    fn taken(taken: &Taken) -> Self {
        let mut hasher = DefaultHasher::new();
        (taken.talker_ssrc, taken.uri, taken.anonymous_identity).hash(&mut hasher);
        Self::Taken(hasher.finish())
    }
}

impl Client {
    pub(super) fn on_taken(&mut self, now: Instant, taken: &Taken) {
        if taken.ack_expected {
            self.acknowledge(subtype::TAKEN_ACK_EXPECTED, AckReason::ACCEPTED);
        }
        self.match_referral(now, taken);
        if let Phase::Talking(_) = self.phase {
            return self.doubt_grant(now);
        }
        self.timers.start(Timer::EndOfMedia, now, self.config.t13);
        let shown = Some(Shown::taken(taken));
        if std::mem::replace(&mut self.view.shown, shown) != shown {
            self.emit(Event::Taken(Talker::new(taken)));
        }
        self.finish_release(now);
        self.yield_to_talker(now);
    }

    pub(super) fn on_idle(&mut self, now: Instant) {
        if let Phase::Talking(_) = self.phase {
            return self.doubt_grant(now);
        }
        self.timers.stop(Timer::EndOfMedia);
        self.show_idle();
        self.finish_release(now);
        // An idle floor hints that the request is gone, though it may only await a moderator.
        if self.state() == State::Queued {
            self.send(Message::QueueStatusRequest);
        }
    }

    pub(super) fn on_media(&mut self, now: Instant, header: &rtp::Header) {
        let same_source = self.view.last_heard_ssrc.replace(header.ssrc) == Some(header.ssrc);
        if matches!(self.phase, Phase::Start(_) | Phase::Talking(_)) {
            return;
        }
        // Floor messages overtake media, so the tail of a burst can follow the news of its end.
        let begins_burst =
            !self.timers.is_running(Timer::EndOfMedia) && (header.marker || !same_source);
        self.timers.start(Timer::EndOfMedia, now, self.config.t13);
        if begins_burst {
            if self.state() == State::PendingRelease {
                self.finish_release(now);
            }
            self.yield_to_talker(now);
        }
    }

    pub(super) fn show_idle(&mut self) {
        if self.view.shown.replace(Shown::Idle) != Some(Shown::Idle) {
            self.emit(Event::Idle);
        }
    }

    /// The floor is ours, so whatever follows the burst is news.
    pub(super) fn forget_talker(&mut self) {
        self.view.shown = None;
        self.timers.stop(Timer::EndOfMedia);
    }
}
