//! A worker's load, where the admin side can read it without asking.

use std::sync::atomic::{AtomicU16, AtomicU64, AtomicUsize, Ordering::Relaxed};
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
    /// Its share of a core, in thousandths.
    pub busy_permille: u16,
}

#[derive(Debug)]
pub struct LoadGauge {
    origin: Instant,
    participants: AtomicUsize,
    packet_rate: AtomicU64,
    shed: AtomicU64,
    busy_permille: AtomicU16,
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
    /// CPU time.
    pub busy: Duration,
}

impl Totals {
    /// Whether it is time for the next.
    pub fn are_stale(&self, now: Duration) -> bool {
        now >= self.at + PERIOD
    }
}

impl LoadGauge {
    pub fn new(origin: Instant) -> Self {
        Self {
            origin,
            participants: AtomicUsize::new(0),
            packet_rate: AtomicU64::new(0),
            shed: AtomicU64::new(0),
            busy_permille: AtomicU16::new(0),
            measured_at_ms: AtomicU64::new(0),
        }
    }

    pub fn origin(&self) -> Instant {
        self.origin
    }

    pub fn set_participants(&self, participants: usize) {
        self.participants.store(participants, Relaxed);
    }

    /// Publishes the rates from `last` to `now`, and returns the datagrams received a second.
    pub fn measure(&self, last: Totals, now: Totals) -> f64 {
        let period = now.at - last.at;
        let rate = |now: u64, last| now.saturating_sub(last) as f64 / period.as_secs_f64();
        let received = rate(now.received, last.received);
        self.packet_rate.store((received + rate(now.sent, last.sent)) as u64, Relaxed);
        self.shed.store(if period < LIFETIME { now.shed - last.shed } else { 0 }, Relaxed);
        let busy = now.busy.saturating_sub(last.busy).div_duration_f64(period);
        self.busy_permille.store((busy.min(1.0) * 1000.0).round() as u16, Relaxed);
        self.measured_at_ms.store(now.at.as_millis() as u64, Relaxed);
        received
    }

    pub fn read(&self, now: Instant) -> Load {
        let measured_at = self.origin + Duration::from_millis(self.measured_at_ms.load(Relaxed));
        let is_fresh = now.saturating_duration_since(measured_at) < LIFETIME;
        Load {
            participants: self.participants.load(Relaxed),
            packet_rate: if is_fresh { self.packet_rate.load(Relaxed) } else { 0 },
            is_shedding: is_fresh && self.shed.load(Relaxed) > 0,
            busy_permille: if is_fresh { self.busy_permille.load(Relaxed) } else { 0 },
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
        assert!(!last.are_stale(ms(100)) && last.are_stale(ms(250)));
        let mut at = |time, packets: u64, shed, busy| {
            let (received, sent) = (packets / 4, packets - packets / 4);
            let now = Totals { at: ms(time), received, sent, shed, busy: ms(busy) };
            gauge.measure(std::mem::replace(&mut last, now), now);
            let load = gauge.read(origin + ms(time));
            (load.packet_rate, load.is_shedding, load.busy_permille)
        };
        assert_eq!(at(500, 1000, 7, 400), (2000, true, 800));
        assert_eq!(at(750, 1100, 7, 425), (400, false, 100));
        assert_eq!(gauge.read(origin + ms(1749)).packet_rate, 400);
        assert_eq!(gauge.read(origin + ms(1750)), Load::default());
    }
}
