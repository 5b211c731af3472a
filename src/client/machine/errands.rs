//! What an MCPTT client can ask for besides the floor: that its media stop or resume, and that
//! queued requests be cancelled.

use std::time::Instant;

use super::{Client, Say};
use crate::client::timer::Timer;
use crate::client::{Error, Event, Protocol, State};
use crate::wire::MAX_TEXT_LEN;
use crate::wire::mcptt::{Kind, Message, Users, purpose};

#[derive(Debug, Default)]
pub(super) struct Errands {
    /// The client last asked not to be sent media.
    pub media_stopped: bool,
    /// Present while that, or its opposite, has had no Ack.
    media_flow_sends_left: Option<u32>,
    awaits_cancel_result: bool,
}

impl Client {
    /// MCPTT: asks the server to stop sending media to this client, or to resume. Floor messages
    /// keep coming. It is repeated like a Request, and [`Event::MediaFlow`] follows.
    ///
    /// An Ack does not say which of the two it is for, so until then this is [`Error::Busy`].
    pub fn set_media_flow(&mut self, now: Instant, wanted: bool) -> Result<(), Error> {
        self.check_errand(self.errands.media_flow_sends_left.is_some())?;
        self.errands.media_stopped = !wanted;
        self.errands.media_flow_sends_left = Some(self.config.request_tries);
        self.timers.stop(Timer::EndOfMedia);
        self.expect_media_of_shown_talker(now);
        self.on_media_flow_timer(now);
        Ok(())
    }

    /// MCPTT: asks the server to cancel the queued requests of the users with these URIs.
    /// [`Event::CancelResult`] follows.
    ///
    /// It is sent once, because a repeat could cancel requests that were made since.
    pub fn cancel_requests(&mut self, now: Instant, users: &[&str]) -> Result<(), Error> {
        let mut room = [0; MAX_TEXT_LEN];
        let list = Users::new(users.iter().map(|uri| uri.as_bytes()), &mut room).ok();
        let list = list.filter(|_| !users.is_empty());
        let problem = Error::Invalid("the list must name a user, and fit in 255 bytes");
        self.send_cancel(now, Some(list.ok_or(problem)?))
    }

    /// Like [`cancel_requests`](Self::cancel_requests), for everyone in the queue.
    pub fn cancel_all_requests(&mut self, now: Instant) -> Result<(), Error> {
        self.send_cancel(now, None)
    }

    fn send_cancel(&mut self, now: Instant, queued_users: Option<Users>) -> Result<(), Error> {
        self.check_errand(self.errands.awaits_cancel_result)?;
        let purpose = Some(purpose::CANCEL_REQUEST);
        self.send_mcptt(Message { purpose, queued_users, ..Message::new(Kind::QueuedRequests) });
        let patience = self.config.t11.saturating_mul(self.config.request_tries);
        self.timers.start(Timer::Cancel, now, patience);
        self.errands.awaits_cancel_result = true;
        Ok(())
    }

    /// Without a `result`, none came in time.
    pub(super) fn on_cancel_result(&mut self, result: Option<u16>) {
        if !std::mem::take(&mut self.errands.awaits_cancel_result) {
            return;
        }
        self.timers.stop(Timer::Cancel);
        self.emit(Event::CancelResult(result));
        // Whoever cancels is not notified of its own request.
        if self.state() == State::Queued {
            self.send(Say::QueueStatusRequest);
        }
    }

    pub(super) fn on_media_flow_timer(&mut self, now: Instant) {
        let Some(sends_left @ 1..) = &mut self.errands.media_flow_sends_left else {
            return self.end_media_flow(false);
        };
        *sends_left -= 1;
        let (media_flow, kind) = (Some(!self.errands.media_stopped), Kind::MediaFlowControl);
        self.send_mcptt(Message { ack_required: true, media_flow, ..Message::new(kind) });
        self.timers.start(Timer::MediaFlow, now, self.config.t11);
    }

    pub(super) fn end_media_flow(&mut self, acknowledged: bool) {
        if self.errands.media_flow_sends_left.take().is_some() {
            self.timers.stop(Timer::MediaFlow);
            self.emit(Event::MediaFlow { wanted: !self.errands.media_stopped, acknowledged });
        }
    }

    fn check_errand(&self, is_under_way: bool) -> Result<(), Error> {
        if self.config.protocol != Protocol::Mcptt {
            Err(Error::Invalid("only MCPTT has that message"))
        } else if self.state() == State::Start {
            Err(Error::NotSetUp)
        } else if is_under_way {
            Err(Error::Busy)
        } else {
            Ok(())
        }
    }
}
