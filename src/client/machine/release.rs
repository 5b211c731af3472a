//! Giving up the floor, or a request for it.

use std::time::Instant;

use super::request::Waiting;
use super::{Client, Phase, Say};
use crate::client::State;
use crate::client::timer::Timer;

/// A Release that has had no answer.
#[derive(Debug)]
pub(super) struct Releasing {
    purpose: Purpose,
    repeats_left: u32,
    pub may_be_queued: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Purpose {
    EndBurst { last_sequence: Option<u16> },
    Withdraw,
}

impl Releasing {
    pub fn is_withdrawal(&self) -> bool {
        self.purpose == Purpose::Withdraw
    }

    /// To the user, a request is gone as soon as it is withdrawn.
    pub fn state(&self) -> State {
        if self.is_withdrawal() { State::NoPermission } else { State::PendingRelease }
    }
}

impl Client {
    /// The button is up: ends the burst or withdraws the request, if there is either.
    ///
    /// A request that holds media of a limited segment stands, so that those words are heard, and
    /// Release follows them. A second call withdraws it and discards them.
    pub fn release(&mut self, now: Instant) {
        match &mut self.phase {
            Phase::Talking(_) => self.end_burst(now),
            Phase::Waiting(Waiting { segment: Some(segment), .. })
                if segment.packets.len_bytes() > 0 && !segment.is_complete =>
            {
                segment.is_complete = true;
            }
            Phase::Waiting(_) => self.withdraw(now),
            Phase::Start(_) | Phase::Listening(_) | Phase::Releasing(_) => {}
        }
    }

    pub(super) fn end_burst(&mut self, now: Instant) {
        self.forget_talker();
        let last_sequence = self.stamper.end_burst();
        // If the Granted was an old one, a request may still be queued. Media would have ended it.
        let may_be_queued = self.config.queuing && last_sequence.is_none();
        self.start_releasing(now, Purpose::EndBurst { last_sequence }, may_be_queued);
    }

    pub(super) fn withdraw(&mut self, now: Instant) {
        // From listening, it is a Queue Status that shows there to be something to withdraw.
        let may_be_queued = self.may_be_queued() || matches!(self.phase, Phase::Listening(_));
        self.start_releasing(now, Purpose::Withdraw, may_be_queued);
    }

    fn start_releasing(&mut self, now: Instant, purpose: Purpose, may_be_queued: bool) {
        let repeats_left = self.config.release_tries - 1;
        self.enter(Phase::Releasing(Releasing { purpose, repeats_left, may_be_queued }));
        self.send_release();
        self.timers.start(Timer::Release, now, self.config.t10);
    }

    pub(super) fn send_release(&mut self) {
        let last_sequence = match self.phase {
            Phase::Releasing(Releasing {
                purpose: Purpose::EndBurst { last_sequence }, ..
            }) => last_sequence,
            _ => None,
        };
        self.send(Say::Release { last_sequence });
    }

    pub(super) fn on_release_timer(&mut self, now: Instant) {
        let Phase::Releasing(releasing) = &mut self.phase else { return };
        let interval = if releasing.repeats_left > 0 {
            releasing.repeats_left -= 1;
            self.config.t10
        } else if releasing.is_withdrawal() {
            // The server's T1 ends a burst without our help, but nothing ends a queued request.
            self.config.status_interval
        } else {
            return self.finish_release(now);
        };
        self.send_release();
        self.timers.start(Timer::Release, now, interval);
    }

    /// Idle and Taken also go to everyone, so they do not prove that a request has left the queue.
    pub(super) fn finish_release(&mut self, now: Instant) {
        let Phase::Releasing(releasing) = &self.phase else { return };
        let (may_be_queued, withdrawn) = (releasing.may_be_queued, releasing.is_withdrawal());
        self.enter(Phase::Listening(None));
        if may_be_queued {
            self.start_audit(now, withdrawn);
        }
    }
}
