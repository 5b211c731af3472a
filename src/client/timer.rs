//! The client's deadlines.

use std::time::{Duration, Instant};

#[derive(Debug, Clone, Copy)]
pub(super) enum Timer {
    /// T10: Release has had no answer.
    Release,
    /// T11: Request has had no answer.
    Request,
    /// T12: the client may ask again.
    RetryAfter,
    /// T13: the burst being heard has gone silent.
    EndOfMedia,
    /// It is time to ask for the queue status.
    Status,
    /// The client's own burst has gone silent, or the grace after Revoke is over.
    EndOfBurst,
    /// The burst has reached the alert margin.
    Alert,
    /// A request for another user has had no answer.
    Referral,
    /// A moderator's decisions have had no answer.
    Decision,
    /// Media Flow Control has had no Ack.
    MediaFlow,
    /// A request to cancel queued requests has had no result.
    Cancel,
}

impl Timer {
    pub const ALL: [Self; 11] = [
        Self::Release,
        Self::Request,
        Self::RetryAfter,
        Self::EndOfMedia,
        Self::Status,
        Self::EndOfBurst,
        Self::Alert,
        Self::Referral,
        Self::Decision,
        Self::MediaFlow,
        Self::Cancel,
    ];
}

#[derive(Debug, Default)]
pub(super) struct Timers([Option<Instant>; Timer::ALL.len()]);

impl Timers {
    /// A deadline beyond the reach of `Instant` never comes.
    pub fn start(&mut self, timer: Timer, now: Instant, after: Duration) {
        self.0[timer as usize] = now.checked_add(after);
    }

    /// Starts `timer` as if it had run `since`. No deadline lies in the past, where it would turn a
    /// simulated clock back.
    pub fn resume(&mut self, timer: Timer, now: Instant, since: Instant, after: Duration) {
        self.0[timer as usize] = since.checked_add(after).map(|deadline| deadline.max(now));
    }

    pub fn stop(&mut self, timer: Timer) {
        self.0[timer as usize] = None;
    }

    pub fn deadline(&self, timer: Timer) -> Option<Instant> {
        self.0[timer as usize]
    }

    pub fn is_running(&self, timer: Timer) -> bool {
        self.deadline(timer).is_some()
    }

    /// Stops `timer` if it is due, and says whether it was.
    pub fn expire(&mut self, timer: Timer, now: Instant) -> bool {
        self.0[timer as usize].take_if(|deadline| *deadline <= now).is_some()
    }

    pub fn earliest(&self) -> Option<Instant> {
        self.0.iter().flatten().min().copied()
    }
}
