//! The client's place in the queue, and keeping it in step with the server's.

use std::time::Instant;

use super::request::Waiting;
use super::{Client, Phase, Say};
use crate::client::timer::Timer;
use crate::client::{Error, Event, Place, Referral, State};

/// Bounds an audit, for a server that never answers Queue Status Request.
const MAX_AUDIT_QUESTIONS: u8 = 20;

/// A check that the client is out of the queue, after a message that said so but may have been old.
#[derive(Debug, Clone, Copy)]
pub(super) struct Audit {
    /// The user gave the request up, so one that still stands is withdrawn and not resumed.
    withdrawn: bool,
    questions: u8,
}

impl Client {
    /// Asks once for the client's place. [`Event::Queued`] or [`Event::Unqueued`] is the answer.
    pub fn request_queue_status(&mut self) -> Result<(), Error> {
        if self.state() == State::Start {
            return Err(Error::NotSetUp);
        }
        if self.referral.is_some() {
            return Err(Error::Busy);
        }
        self.status_wanted = true;
        self.send(Say::QueueStatusRequest);
        Ok(())
    }

    /// The first question waits, to let what is in flight arrive.
    pub(super) fn start_audit(&mut self, now: Instant, withdrawn: bool) {
        if let Phase::Listening(audit) = &mut self.phase {
            let withdrawn = withdrawn || audit.is_some_and(|earlier| earlier.withdrawn);
            *audit = Some(Audit { withdrawn, questions: 0 });
            self.timers.start(Timer::Status, now, self.config.t11);
        }
    }

    pub(super) fn on_status_timer(&mut self, now: Instant) {
        // The answer would be taken for the referral's. An audit starts when that ends.
        if self.referral.is_some() {
            return;
        }
        if let Phase::Listening(Some(audit)) = &mut self.phase {
            if audit.questions == MAX_AUDIT_QUESTIONS {
                return self.enter(Phase::Listening(None));
            }
            audit.questions += 1;
        }
        self.send(Say::QueueStatusRequest);
        self.timers.start(Timer::Status, now, self.config.status_interval);
    }

    /// Whether a request, the client's own or one for another user, has had no answer.
    pub(super) fn awaits_answer(&self) -> bool {
        self.timers.is_running(Timer::Request) || self.referral.is_some()
    }

    pub(super) fn on_queue_status(&mut self, now: Instant, place: Option<Place>) {
        let wanted = std::mem::take(&mut self.status_wanted);
        match place {
            Some(place) => self.on_queued(now, place, wanted),
            None => self.on_unqueued(now, wanted),
        }
    }

    pub(super) fn on_cancelled(&mut self, now: Instant) {
        if let Phase::Waiting(_) = self.phase {
            self.emit(Event::RequestCancelled);
            self.stop_waiting(now);
        }
    }

    fn on_queued(&mut self, now: Instant, place: Place, wanted: bool) {
        if self.referral.is_some() {
            return self.end_referral(now, Referral::Queued(place));
        }
        let moved = match &mut self.phase {
            Phase::Waiting(waiting) => waiting.place.replace(place) != Some(place),
            Phase::Listening(Some(Audit { questions: 0, .. })) => return self.on_status_timer(now),
            Phase::Listening(Some(Audit { withdrawn: true, .. })) => return self.withdraw(now),
            Phase::Listening(_) => {
                self.enter(Phase::Waiting(Waiting { place: Some(place), ..Waiting::default() }));
                true
            }
            Phase::Releasing(releasing) => {
                releasing.may_be_queued = true;
                return;
            }
            Phase::Start(_) | Phase::Talking(_) => return,
        };
        self.timers.stop(Timer::Request);
        self.timers.start(Timer::Status, now, self.config.status_interval);
        if moved || wanted {
            self.emit(Event::Queued(place));
        }
    }

    fn on_unqueued(&mut self, now: Instant, wanted: bool) {
        if wanted || self.state() == State::Queued {
            self.emit(Event::Unqueued);
        }
        match &self.phase {
            Phase::Waiting(Waiting { place: Some(_), .. }) => self.stop_waiting(now),
            Phase::Listening(Some(audit)) if audit.questions > 0 => {
                self.enter(Phase::Listening(None));
            }
            Phase::Releasing(releasing) if releasing.is_withdrawal() => {
                self.enter(Phase::Listening(None));
                self.start_audit(now, false);
            }
            _ => {}
        }
    }
}
