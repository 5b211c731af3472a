//! How a call begins and ends: set-up, and Connect and Disconnect.

use std::collections::VecDeque;
use std::time::Instant;

use super::burst::Grant;
use super::{Client, Phase, errands, listen, moderator};
use crate::client::numbering::Numbering;
use crate::client::timer::Timers;
use crate::client::{Call, Error, Event, Setup};
use crate::wire::EncodeError;
use crate::wire::poc::AckReason;

const MAX_HELD: usize = 16;

/// The latest floor messages that overtook the SIP answer (User Plane 6.2.5.1.1).
#[derive(Debug, Default)]
pub(super) struct Held(VecDeque<Vec<u8>>);

impl Held {
    pub fn push(&mut self, message: Result<Vec<u8>, EncodeError>) {
        self.0.extend(message);
        if self.0.len() > MAX_HELD {
            self.0.pop_front();
        }
    }
}

/// What the user was last told of a pre-established session's call. It only filters repeats: floor
/// control works throughout, so a Connect that is late or lost costs no speech.
#[derive(Debug, PartialEq)]
pub(super) enum Progress {
    Unknown,
    Connected(Box<Call>),
    Ended,
}

impl Client {
    /// Ends set-up, and acts on the floor messages that were held until now.
    ///
    /// In a pre-established session, call it again for each call that this client starts with a
    /// REFER. That is [`Error::Busy`] while the client has a request or the floor.
    pub fn handle_setup(&mut self, now: Instant, setup: Setup) -> Result<(), Error> {
        let held = match &mut self.phase {
            Phase::Start(held) => std::mem::take(held),
            Phase::Listening(_) | Phase::Releasing(_) if self.referral.is_none() => Held::default(),
            _ => return Err(Error::Busy),
        };
        self.call = Progress::Unknown;
        self.numbering = Numbering::default();
        match setup {
            Setup::Listen if matches!(self.phase, Phase::Start(_)) => {
                self.enter(Phase::Listening(None));
            }
            Setup::Listen => {}
            Setup::ImplicitRequest => self.request_implicitly(now, None),
            Setup::LimitedSegment(max_bytes) => self.request_implicitly(now, Some(max_bytes)),
            Setup::Granted => self.begin_burst(now, true, Grant::default()),
        }
        for message in held.0 {
            let replayed = self.handle_datagram(now, &message);
            debug_assert_eq!(replayed, Ok(None), "only well-formed floor messages are held");
        }
        Ok(())
    }

    pub(super) fn on_connect(&mut self, call: Call) {
        let is_repeat = matches!(&self.call, Progress::Connected(known) if **known == call);
        if self.config.connect_answer == AckReason::ACCEPTED && !is_repeat {
            self.call = Progress::Connected(Box::new(call.clone()));
            self.emit(Event::Connected(call));
        }
    }

    pub(super) fn on_disconnect(&mut self) {
        if self.call == Progress::Ended {
            return;
        }
        self.call = Progress::Ended;
        self.phase = Phase::Listening(None);
        self.timers = Timers::default();
        self.stamper.end_burst();
        self.view = listen::View::default();
        self.numbering = Numbering::default();
        self.indicator = None;
        self.errands = errands::Errands::default();
        self.referral = None;
        self.desk = moderator::Desk::default();
        self.emit(Event::Disconnected);
    }
}
