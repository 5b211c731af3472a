//! The client state machine: its state, and the dispatch of datagrams and deadlines. Each file
//! beside this one handles one part of the protocol, except that `poc` and `mcptt` translate the
//! messages.

mod burst;
mod call;
mod errands;
mod listen;
mod mcptt;
mod moderator;
mod poc;
mod queue;
mod referral;
mod release;
mod request;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Instant;

use super::numbering::Numbering;
use super::outbox::Outbox;
use super::stamper::Stamper;
use super::timer::{Timer, Timers};
use super::{Config, Error, Event, Protocol, Request, State, Transmit};
use crate::wire::{self, Datagram, ParseError, moderation, rtcp, rtp};

/// Past this many events that the caller has not taken, the oldest is dropped.
const MAX_EVENTS: usize = 1024;

/// One participant's floor control on one floor, without I/O.
///
/// Feed it [`handle_setup`](Self::handle_setup), [`handle_datagram`](Self::handle_datagram),
/// [`handle_timeout`](Self::handle_timeout) and what the user does. After any of those, drain
/// [`poll_transmit`](Self::poll_transmit) and [`poll_event`](Self::poll_event), and set a timer by
/// [`poll_timeout`](Self::poll_timeout). The same calls always give the same results.
#[derive(Debug)]
pub struct Client {
    config: Config,
    phase: Phase,
    timers: Timers,
    outbox: Outbox,
    events: VecDeque<Event>,
    stamper: Stamper,
    view: listen::View,
    call: call::Progress,
    referral: Option<referral::Asking>,
    desk: moderator::Desk,
    /// The user asked for the queue status, so even an unchanged one is an event.
    status_wanted: bool,
    numbering: Numbering,
    indicator: Option<u16>,
    errands: errands::Errands,
}

/// What the client says in either protocol.
#[derive(Debug, Clone, Copy)]
enum Say<'a> {
    Request(&'a Request),
    Release { last_sequence: Option<u16> },
    QueueStatusRequest,
}

impl Say<'_> {
    fn encode(self, config: &Config, out: &mut [u8]) -> Result<usize, wire::EncodeError> {
        match config.protocol {
            Protocol::Poc => poc::message(self).encode(config.header_ssrc(), out),
            Protocol::Mcptt => mcptt::message(self, config).encode(config.header_ssrc(), out),
        }
    }
}

/// [`State`], with what each state has to remember.
#[derive(Debug)]
enum Phase {
    Start(call::Held),
    Listening(Option<queue::Audit>),
    Waiting(request::Waiting),
    Talking(burst::Permit),
    Releasing(release::Releasing),
}

impl Client {
    /// A client in [`State::Start`].
    pub fn new(config: Config) -> Result<Self, Error> {
        config.check()?;
        Ok(Self {
            phase: Phase::Start(call::Held::default()),
            timers: Timers::default(),
            outbox: Outbox::default(),
            events: VecDeque::new(),
            stamper: Stamper::new(&config),
            view: listen::View::default(),
            call: call::Progress::Unknown,
            referral: None,
            desk: moderator::Desk::default(),
            status_wanted: false,
            numbering: Numbering::default(),
            indicator: None,
            errands: errands::Errands::default(),
            config,
        })
    }

    /// The settings.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Where the client stands.
    pub fn state(&self) -> State {
        match &self.phase {
            Phase::Start(_) => State::Start,
            Phase::Listening(_) => State::NoPermission,
            Phase::Waiting(waiting) => waiting.state(),
            Phase::Talking(permit) => permit.state(),
            Phase::Releasing(releasing) => releasing.state(),
        }
    }

    /// Takes a datagram from either of the server's addresses, and hands back the RTP packet to
    /// play, if it is one. That allocates nothing.
    ///
    /// A malformed message is an error and changes nothing; others in its datagram still count.
    pub fn handle_datagram<'a>(
        &mut self,
        now: Instant,
        bytes: &'a [u8],
    ) -> Result<Option<rtp::Packet<'a>>, ParseError> {
        match Datagram::parse(bytes)? {
            // RTP without a payload is a keep-alive (RFC 6263 section 4.6).
            Datagram::Rtp(packet) if !packet.payload.is_empty() => {
                self.on_media(now, &packet.header);
                Ok(Some(packet))
            }
            Datagram::Rtcp(compound) => {
                let mut result = Ok(None);
                for app in compound.apps() {
                    result = self.on_app(now, &app).and(result);
                }
                result
            }
            Datagram::Rtp(_) | Datagram::KeepAlive => Ok(None),
        }
    }

    /// Acts on every deadline that `now` has reached. An early call does nothing.
    pub fn handle_timeout(&mut self, now: Instant) {
        for timer in Timer::ALL {
            if !self.timers.expire(timer, now) {
                continue;
            }
            match timer {
                Timer::Release => self.on_release_timer(now),
                Timer::Request => self.on_request_timer(now),
                Timer::RetryAfter => self.emit(Event::RetryAllowed),
                Timer::EndOfMedia => self.show_idle(),
                Timer::Status => self.on_status_timer(now),
                Timer::EndOfBurst => self.on_end_of_burst_timer(now),
                Timer::Alert => self.on_alert_timer(),
                Timer::Referral => self.on_referral_timer(now),
                Timer::Decision => self.on_decision_timer(now),
                Timer::MediaFlow => self.on_media_flow_timer(now),
                Timer::Cancel => self.on_cancel_result(None),
            }
        }
    }

    /// The next datagram to send. Take them promptly: floor messages beyond 1,024 are dropped.
    pub fn poll_transmit(&mut self) -> Option<Transmit<'_>> {
        self.outbox.pop()
    }

    /// The next event. Only the latest 1,024 are kept.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.earliest()
    }

    fn on_app(&mut self, now: Instant, app: &rtcp::App) -> Result<(), ParseError> {
        let is_poc = self.config.protocol == Protocol::Poc;
        if is_poc && let Some(message) = wire::poc::Message::parse(app)? {
            match &mut self.phase {
                Phase::Start(held) => held.push(message.to_vec(app.ssrc)),
                _ => self.on_poc(now, message),
            }
        } else if !is_poc && let Some(message) = wire::mcptt::Message::parse(app)? {
            match &mut self.phase {
                Phase::Start(held) => held.push(message.to_vec(app.ssrc)),
                _ => self.on_mcptt(now, &message),
            }
        } else if !is_poc && let Some(message) = wire::mcptt::call::Message::parse(app)? {
            match &mut self.phase {
                Phase::Start(held) => held.push(message.to_vec(app.ssrc)),
                _ => self.on_call_control(&message),
            }
        } else if let Some(message) = moderation::Message::parse(app)? {
            match &mut self.phase {
                Phase::Start(held) => held.push(message.to_vec(app.ssrc)),
                _ => self.on_moderation(message),
            }
        }
        Ok(())
    }

    /// Changes phase, and drops the timers and any held media of the old one.
    fn enter(&mut self, phase: Phase) {
        for timer in
            [Timer::Release, Timer::Request, Timer::Status, Timer::EndOfBurst, Timer::Alert]
        {
            self.timers.stop(timer);
        }
        self.phase = phase;
    }

    fn send(&mut self, say: Say) {
        self.outbox.push_floor(|out| say.encode(&self.config, out));
    }

    fn emit(&mut self, event: Event) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }
}
