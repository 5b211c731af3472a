//! Having the floor: Granted, media, the alert margin and Revoke.

use std::time::{Duration, Instant};

use super::request::Waiting;
use super::{Client, Phase};
use crate::client::outbox::Outbox;
use crate::client::stamper::Stamper;
use crate::client::timer::Timer;
use crate::client::{Channel, Error, Event, State};
use crate::wire::poc::RevokeReason;
use crate::wire::rtp;

/// What fits in a UDP datagram over IPv4.
const MAX_PAYLOAD_LEN: usize = 65_507 - rtp::HEADER_LEN;

/// The terms of a grant, as far as the server states them.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Grant {
    pub max_duration: Option<Duration>,
    pub alert_margin: Option<Duration>,
    pub participants: Option<u16>,
    pub priority: Option<u8>,
    pub indicator: Option<u16>,
}

#[derive(Debug)]
pub(super) struct Permit {
    /// The user asked for the floor, or has used it.
    claimed: bool,
    /// Idle or Taken came after the last media. It is old, or the server's T1 has run out.
    doubted: bool,
    revoked: bool,
    silent_since: Instant,
    talking_since: Option<Instant>,
    alert: Option<Alert>,
}

impl Permit {
    pub fn state(&self) -> State {
        if self.revoked { State::PendingRevoke } else { State::HasPermission }
    }
}

#[derive(Debug, Clone, Copy)]
struct Alert {
    after: Duration,
    margin: Duration,
}

impl Alert {
    fn new(granted: Grant) -> Option<Self> {
        let limit = granted.max_duration?;
        let margin = granted.alert_margin?.min(limit);
        Some(Self { after: limit - margin, margin })
    }
}

/// Media made before the grant.
#[derive(Debug)]
pub(super) struct Segment {
    pub packets: Outbox,
    /// The button is up again, so Release follows the packets at once.
    pub is_complete: bool,
    max_bytes: usize,
    /// A copy, so that a discarded segment leaves no gap in the sequence numbers.
    stamper: Stamper,
}

impl Segment {
    pub fn new(max_bytes: usize, stamper: Stamper) -> Self {
        Self { packets: Outbox::default(), is_complete: false, max_bytes, stamper }
    }

    fn hold(&mut self, now: Instant, payload: &[u8], samples: u32) -> Result<(), Error> {
        if self.packets.len_bytes() + rtp::HEADER_LEN + payload.len() > self.max_bytes {
            return Err(Error::SegmentFull);
        }
        self.packets.push(Channel::Media, &[&self.stamper.stamp(now, samples), payload]);
        Ok(())
    }
}

impl Client {
    /// Sends `payload` as the next RTP packet, or holds it as part of a limited segment.
    ///
    /// `samples` is how long it plays, in RTP timestamp units. The first packet of each burst gets
    /// the marker, and a timestamp that counts the pause before it.
    pub fn send_media(&mut self, now: Instant, payload: &[u8], samples: u32) -> Result<(), Error> {
        if !(1..=MAX_PAYLOAD_LEN).contains(&payload.len()) {
            return Err(Error::Invalid("the payload must be from 1 to 65495 bytes"));
        }
        match &mut self.phase {
            Phase::Talking(_) => {
                self.outbox.push(Channel::Media, &[&self.stamper.stamp(now, samples), payload]);
                self.note_media_sent(now);
                Ok(())
            }
            Phase::Waiting(Waiting { segment: Some(segment), .. }) if !segment.is_complete => {
                segment.hold(now, payload, samples)
            }
            _ => Err(Error::NoPermission),
        }
    }

    pub(super) fn on_granted(&mut self, now: Instant, granted: Grant) {
        match &mut self.phase {
            Phase::Waiting(waiting) => {
                let (requested, segment) = (waiting.request.is_some(), waiting.segment.take());
                self.begin_burst(now, requested, granted);
                if let Some(segment) = segment {
                    self.send_segment(now, *segment);
                }
            }
            Phase::Start(_) | Phase::Listening(_) => self.begin_burst(now, false, granted),
            Phase::Releasing(_) => self.send_release(),
            Phase::Talking(permit) => {
                permit.doubted = false;
                // A grant at set-up comes without limits, and this is the first word of them.
                if permit.alert.is_none() {
                    permit.alert = Alert::new(granted);
                    self.start_alert_timer(now);
                }
                self.start_silence_timer(now);
            }
        }
    }

    pub(super) fn begin_burst(&mut self, now: Instant, requested: bool, granted: Grant) {
        self.enter(Phase::Talking(Permit {
            claimed: requested,
            doubted: false,
            revoked: false,
            silent_since: now,
            talking_since: None,
            alert: Alert::new(granted),
        }));
        self.forget_talker();
        self.start_silence_timer(now);
        let Grant { max_duration, participants, priority, indicator, .. } = granted;
        self.emit(Event::Granted { requested, max_duration, participants, priority, indicator });
    }

    fn send_segment(&mut self, now: Instant, mut segment: Segment) {
        if segment.packets.len_bytes() > 0 {
            self.note_media_sent(now);
        }
        while let Some(packet) = segment.packets.pop() {
            self.outbox.push(Channel::Media, &[packet.bytes]);
        }
        self.stamper = segment.stamper;
        if segment.is_complete {
            self.end_burst(now);
        }
    }

    fn note_media_sent(&mut self, now: Instant) {
        let Phase::Talking(permit) = &mut self.phase else { return };
        // If the floor is in fact gone, the server answers this media with Revoke.
        permit.doubted = false;
        permit.claimed = true;
        permit.silent_since = now;
        if permit.talking_since.is_none() {
            permit.talking_since = Some(now);
            self.start_alert_timer(now);
        }
        self.start_silence_timer(now);
    }

    pub(super) fn claim_grant(&mut self, now: Instant) {
        if let Phase::Talking(permit) = &mut self.phase {
            permit.claimed = true;
            self.start_silence_timer(now);
        }
    }

    pub(super) fn doubt_grant(&mut self, now: Instant) {
        if let Phase::Talking(permit) = &mut self.phase {
            permit.doubted = true;
            self.start_silence_timer(now);
        }
    }

    fn start_silence_timer(&mut self, now: Instant) {
        let Phase::Talking(permit @ Permit { revoked: false, .. }) = &self.phase else { return };
        let mut patience = self.config.t13;
        if permit.doubted || !permit.claimed {
            patience = patience.min(self.config.unused_grant);
        }
        self.timers.resume(Timer::EndOfBurst, now, permit.silent_since, patience);
    }

    /// The server's T2 runs from the first packet, so the alert counts from there too.
    fn start_alert_timer(&mut self, now: Instant) {
        if let Phase::Talking(permit @ Permit { revoked: false, .. }) = &self.phase
            && let (Some(since), Some(alert)) = (permit.talking_since, permit.alert)
        {
            self.timers.resume(Timer::Alert, now, since, alert.after);
        }
    }

    pub(super) fn on_alert_timer(&mut self) {
        if let Phase::Talking(Permit { alert: Some(alert), .. }) = self.phase {
            self.emit(Event::EndingSoon(alert.margin));
        }
    }

    pub(super) fn on_end_of_burst_timer(&mut self, now: Instant) {
        if self.state() == State::HasPermission {
            self.emit(Event::Lapsed);
        }
        self.end_burst(now);
    }

    pub(super) fn on_revoke(
        &mut self,
        now: Instant,
        reason: RevokeReason,
        retry_after: Option<Duration>,
    ) {
        if let Some(wait) = retry_after {
            self.timers.start(Timer::RetryAfter, now, wait);
        }
        let event = Event::Revoked { reason, retry_after };
        let grace = self.config.revoke_grace;
        let may_flush = !grace.is_zero() && reason != RevokeReason::NO_PERMISSION;
        match &mut self.phase {
            Phase::Talking(permit) => {
                if !std::mem::replace(&mut permit.revoked, true) {
                    self.timers.stop(Timer::Alert);
                    self.timers.start(Timer::EndOfBurst, now, grace);
                    self.emit(event);
                }
                if !may_flush {
                    self.end_burst(now);
                }
            }
            Phase::Waiting(_) => {
                self.emit(event);
                self.withdraw(now);
            }
            // The server repeats Revoke until a Release arrives, so one for each is enough.
            Phase::Start(_) | Phase::Listening(_) | Phase::Releasing(_) => self.send_release(),
        }
    }
}
