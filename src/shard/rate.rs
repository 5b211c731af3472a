//! Rate limits for one sender, by the generic cell rate algorithm: one stored time and no timer.

use std::time::Duration;

use crate::time::Moment;

#[derive(Debug, Clone, Copy)]
pub struct Rate {
    interval: Duration,
    burst_time: Duration,
}

impl Rate {
    /// `per_second` in the long run, and `burst` at once.
    pub fn new(per_second: u32, burst: u32) -> Self {
        let interval = Duration::from_secs(1) / per_second.max(1);
        Self { interval, burst_time: interval * burst }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Allowance {
    /// When the sender will have its whole burst back.
    full_at: Moment,
}

impl Allowance {
    /// Takes `count` from the allowance if it has that much.
    pub fn take(&mut self, now: Moment, rate: Rate, count: u32) -> bool {
        let full_at = self.full_at.max(now) + rate.interval * count;
        let conforms = full_at <= now + rate.burst_time;
        if conforms {
            self.full_at = full_at;
        }
        conforms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allows_the_burst_at_once_and_then_the_rate() {
        let (rate, mut allowance) = (Rate::new(100, 30), Allowance::default());
        let mut taken_at = |ms| {
            let now = Moment::ZERO + Duration::from_millis(ms);
            (0..1000).filter(|_| allowance.take(now, rate, 1)).count()
        };
        assert_eq!([0, 9, 10, 110, 60_000].map(&mut taken_at), [30, 0, 1, 10, 30]);
    }
}
