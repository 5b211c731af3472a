//! Asking for the floor, up to the answer.

use std::time::Instant;

use super::burst::Segment;
use super::{Client, Phase, Say};
use crate::client::event::text;
use crate::client::timer::Timer;
use crate::client::{Error, Event, Place, Protocol, Referral, Request, State};
use crate::wire::moderation;
use crate::wire::poc::{DenyReason, priority};

/// A request that is pending or queued.
#[derive(Debug, Default)]
pub(super) struct Waiting {
    /// Absent when someone else put the client in the queue.
    pub request: Option<Request>,
    pub repeats_left: u32,
    pub place: Option<Place>,
    pub segment: Option<Box<Segment>>,
}

impl Waiting {
    pub fn state(&self) -> State {
        match (self.place, &self.segment) {
            (Some(_), _) => State::Queued,
            (None, Some(_)) => State::LimitedSegment,
            (None, None) => State::PendingRequest,
        }
    }

    fn is_pre_emptive(&self) -> bool {
        self.request.as_ref().is_some_and(|own| own.priority == Some(priority::PRE_EMPTIVE))
    }
}

impl Client {
    /// The button is down: asks for the floor.
    ///
    /// While a request is pending or queued, this changes its priority. It keeps its timestamp, and
    /// its reason unless a new one is given. With the floor in hand, nothing is sent.
    pub fn request(&mut self, now: Instant, mut request: Request) -> Result<(), Error> {
        request.check(self.config.protocol)?;
        match self.state() {
            State::Start => return Err(Error::NotSetUp),
            State::PendingRevoke => return Err(Error::Busy),
            State::HasPermission => {
                self.claim_grant(now);
                return Ok(());
            }
            _ if self.referral.is_some() => return Err(Error::Busy),
            _ => {}
        }
        if let Some(until) = self.timers.deadline(Timer::RetryAfter).filter(|&until| until > now) {
            return Err(Error::RetryAfter(until - now));
        }

        let mut waiting = match &mut self.phase {
            Phase::Waiting(waiting) => std::mem::take(waiting),
            _ => Waiting::default(),
        };
        if let Some(earlier) = waiting.request {
            request.timestamp = earlier.timestamp.or(request.timestamp);
            // A change of level has to name it, even if it is the normal one (User Plane 6.5.2.1).
            request.priority = request.priority.or(earlier.priority.and(Some(priority::NORMAL)));
            if request.reason.is_empty() {
                request.reason = earlier.reason;
            }
        }
        waiting.request = Some(request);
        waiting.repeats_left = self.config.request_tries - 1;
        if let Some(segment) = &mut waiting.segment {
            segment.is_complete = false;
        }
        self.enter(Phase::Waiting(waiting));
        self.send_request(now);
        Ok(())
    }

    /// The SIP request was the first send, so only the repeats are ours.
    pub(super) fn request_implicitly(&mut self, now: Instant, segment_bytes: Option<usize>) {
        self.enter(Phase::Waiting(Waiting {
            request: Some(Request::new()),
            repeats_left: self.config.implicit_request_tries - 1,
            place: None,
            segment: segment_bytes.map(|max_bytes| Box::new(Segment::new(max_bytes, self.stamper))),
        }));
        self.timers.start(Timer::Request, now, self.config.t11);
    }

    fn send_request(&mut self, now: Instant) {
        let Phase::Waiting(Waiting { request: Some(request), .. }) = &self.phase else { return };
        let (config, ssrc) = (&self.config, self.config.header_ssrc());
        self.outbox.push_floor(|out| {
            let start = match request.reason.as_bytes() {
                [] => 0,
                reason => moderation::Message::Reason(reason).encode(ssrc, out)?,
            };
            Ok(start + Say::Request(request).encode(config, &mut out[start..])?)
        });
        self.timers.start(Timer::Request, now, self.config.t11);
    }

    pub(super) fn on_request_timer(&mut self, now: Instant) {
        let Phase::Waiting(waiting) = &mut self.phase else { return };
        if waiting.repeats_left > 0 {
            waiting.repeats_left -= 1;
            self.send_request(now);
        } else if waiting.place.is_some() {
            // Only a change of priority went unanswered, and the request stands.
            self.on_status_timer(now);
        } else {
            // It may be the answers that were lost.
            self.emit(Event::RequestTimedOut);
            self.withdraw(now);
        }
    }

    pub(super) fn on_deny(&mut self, now: Instant, reason: DenyReason, phrase: &[u8]) {
        if self.referral.is_some() {
            self.end_referral(now, Referral::Denied { reason, phrase: text(phrase) });
        } else if let Phase::Waiting(_) = self.phase {
            self.emit(Event::Denied { reason, phrase: text(phrase) });
            self.stop_waiting(now);
        }
    }

    /// Without queuing, a request is lost when someone else starts to talk, unless it pre-empts.
    /// In MCPTT only the server knows whether it does, or whether there is room for both.
    pub(super) fn yield_to_talker(&mut self, now: Instant) {
        if self.config.protocol == Protocol::Poc
            && matches!(&self.phase, Phase::Waiting(waiting) if !waiting.is_pre_emptive())
            && !self.may_be_queued()
        {
            self.emit(Event::Denied { reason: DenyReason::TAKEN, phrase: String::new() });
            self.stop_waiting(now);
        }
    }

    /// The server has ended the request, unless that was an old message.
    pub(super) fn stop_waiting(&mut self, now: Instant) {
        let may_be_queued = self.may_be_queued();
        self.enter(Phase::Listening(None));
        if may_be_queued {
            self.start_audit(now, false);
        }
    }

    /// A moderated session queues even the clients that did not negotiate it.
    pub(super) fn may_be_queued(&self) -> bool {
        self.config.queuing || self.state() == State::Queued
    }
}
