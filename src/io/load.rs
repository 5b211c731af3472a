//! A worker's load, where the admin side can read it without asking.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Rates are taken over at least this long.
const PERIOD: Duration = Duration::from_millis(250);

/// A worker does not wake just to say that it is idle, so a figure this old means that it is.
const LIFETIME: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Load {
    pub participants: usize,
    /// Datagrams received and media packets sent, a second.
    pub packet_rate: u64,
    /// It has shed media within the last period.
    pub is_shedding: bool,
}

#[derive(Debug)]
pub struct LoadGauge {
    origin: Instant,
    participants: AtomicUsize,
    packet_rate: AtomicU64,
    shed: AtomicU64,
    measured_at_ms: AtomicU64,
}

/// A worker's running totals.
#[derive(Debug, Clone, Copy, Default)]
pub struct Totals {
    /// Since the gauge was made.
    pub at: Duration,
    pub received: u64,
    pub sent: u64,
    pub shed: u64,
}

impl LoadGauge {
    pub fn new(origin: Instant) -> Self {
        Self {
            origin,
            participants: AtomicUsize::new(0),
            packet_rate: AtomicU64::new(0),
            shed: AtomicU64::new(0),
            measured_at_ms: AtomicU64::new(0),
        }
    }

    pub fn origin(&self) -> Instant {
        self.origin
    }

    pub fn set_participants(&self, participants: usize) {
        self.participants.store(participants, Relaxed);
    }

    /// If a period has passed: publishes the rates since `last`, makes `now` the last, and returns
    /// the datagrams received a second.
    pub fn measure(&self, last: &mut Totals, now: Totals) -> Option<f64> {
        let period = now.at.checked_sub(last.at).filter(|&period| period >= PERIOD)?;
        let last = std::mem::replace(last, now);
        let rate = |now: u64, last| now.saturating_sub(last) as f64 / period.as_secs_f64();
        let received = rate(now.received, last.received);
        self.packet_rate.store((received + rate(now.sent, last.sent)) as u64, Relaxed);
        self.shed.store(if period < LIFETIME { now.shed - last.shed } else { 0 }, Relaxed);
        self.measured_at_ms.store(now.at.as_millis() as u64, Relaxed);
        Some(received)
    }

    pub fn read(&self, now: Instant) -> Load {
        let measured_at = self.origin + Duration::from_millis(self.measured_at_ms.load(Relaxed));
        let is_fresh = now.saturating_duration_since(measured_at) < LIFETIME;
        Load {
            participants: self.participants.load(Relaxed),
            packet_rate: if is_fresh { self.packet_rate.load(Relaxed) } else { 0 },
            is_shedding: is_fresh && self.shed.load(Relaxed) > 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_those_of_the_last_period_and_lapse_when_the_worker_sleeps() {
        let (origin, ms) = (Instant::now(), Duration::from_millis);
        let (gauge, mut last) = (LoadGauge::new(origin), Totals::default());
        let mut at = |time, packets: u64, shed| {
            gauge.measure(
                &mut last,
                Totals { at: ms(time), received: packets / 4, sent: packets - packets / 4, shed },
            );
            let load = gauge.read(origin + ms(time));
            (load.packet_rate, load.is_shedding)
        };
        assert_eq!(at(100, 900, 0), (0, false));
        assert_eq!(at(500, 1000, 7), (2000, true));
        assert_eq!(at(750, 1100, 7), (400, false));
        assert_eq!(gauge.read(origin + ms(1749)).packet_rate, 400);
        assert_eq!(gauge.read(origin + ms(1750)), Load::default());
    }
}
