//! Asking for the floor on behalf of another user (subtype 12).

use std::time::Instant;

use super::{Client, Phase};
use crate::client::timer::Timer;
use crate::client::{Error, Event, Protocol, Referral, Request};
use crate::wire::poc::{Message, RequestForOther, Taken};

/// A request for another user that has had no answer.
#[derive(Debug)]
pub(super) struct Asking {
    message: RequestForOther,
    sends_left: u32,
}

impl Client {
    /// Asks for the floor for the client whose SSRC is `designated`. [`Event::Referral`] follows.
    ///
    /// The server answers with the messages that answer the client's own requests, so only one of
    /// the two can be in progress; the other is [`Error::Busy`]. A talker may name its successor.
    /// The message has no room for a reason, and MCPTT has no such message.
    pub fn request_for(
        &mut self,
        now: Instant,
        designated: u32,
        request: Request,
    ) -> Result<(), Error> {
        if self.config.protocol != Protocol::Poc {
            return Err(Error::Invalid("only PoC has a request for another user"));
        }
        request.check(Protocol::Poc)?;
        if designated == self.config.ssrc {
            return Err(Error::Invalid("the designated client must be another one"));
        }
        if !request.reason.is_empty() {
            return Err(Error::Invalid("a request for another user cannot carry a reason"));
        }
        match self.phase {
            Phase::Start(_) => return Err(Error::NotSetUp),
            Phase::Listening(_) | Phase::Talking(_) if self.referral.is_none() => {}
            _ => return Err(Error::Busy),
        }
        let message = RequestForOther { designated, request: request.to_wire() };
        self.referral = Some(Asking { message, sends_left: self.config.request_tries });
        self.on_referral_timer(now);
        Ok(())
    }

    pub(super) fn on_referral_timer(&mut self, now: Instant) {
        let Some(asking) = &mut self.referral else { return };
        if asking.sends_left == 0 {
            return self.end_referral(now, Referral::TimedOut);
        }
        asking.sends_left -= 1;
        self.outbox.push_poc(self.config.ssrc, Message::RequestForOther(asking.message));
        self.timers.start(Timer::Referral, now, self.config.t11);
    }

    /// A talker whose SSRC is not given may be the designated one, and no better answer would come.
    pub(super) fn match_referral(&mut self, now: Instant, taken: &Taken) {
        if let Some(asking) = &self.referral
            && taken.talker_ssrc.is_none_or(|ssrc| ssrc == asking.message.designated)
        {
            self.end_referral(now, Referral::Granted);
        }
    }

    pub(super) fn end_referral(&mut self, now: Instant, answer: Referral) {
        self.referral = None;
        self.timers.stop(Timer::Referral);
        self.emit(Event::Referral(answer));
        // A second copy of the other user's Queue Status must not pass for the client's own.
        self.start_audit(now, false);
    }
}
