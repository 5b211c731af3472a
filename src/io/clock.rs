//! A worker's clocks. Timers run on the monotonic one alone; the wall clock only labels events and
//! places the timestamps in requests.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rustix::time::{ClockId, clock_gettime};

use crate::time::Moment;

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Smaller differences come from reading two clocks, and would shuffle equal timestamps.
const SMALLEST_STEP: Duration = Duration::from_millis(5);

#[derive(Debug)]
pub struct Clock {
    origin: Instant,
    /// The wall clock at `origin`, as judged at `checked_at`.
    epoch: SystemTime,
    checked_at: Moment,
}

impl Clock {
    /// `origin` is `Moment::ZERO`.
    pub fn new(origin: Instant) -> Self {
        Self { origin, epoch: SystemTime::now() - origin.elapsed(), checked_at: Moment::ZERO }
    }

    pub fn now(&self) -> Moment {
        Moment::ZERO + self.origin.elapsed()
    }

    pub fn epoch(&self) -> SystemTime {
        self.epoch
    }

    pub fn wall_time(&self, moment: Moment) -> SystemTime {
        self.epoch + moment.since(Moment::ZERO)
    }

    /// Follows the wall clock, and returns whether the epoch has moved.
    pub fn follow_wall_clock(&mut self, now: Moment) -> bool {
        if now.since(self.checked_at) < CHECK_INTERVAL {
            return false;
        }
        self.checked_at = now;
        let epoch = SystemTime::now().checked_sub(self.origin.elapsed()).unwrap_or(UNIX_EPOCH);
        let step = epoch.duration_since(self.epoch).unwrap_or_else(|back| back.duration());
        if step >= SMALLEST_STEP {
            self.epoch = epoch;
        }
        step >= SMALLEST_STEP
    }
}

/// The CPU time of the calling thread. Waiting, which io_uring may report as iowait, is not in it.
pub fn thread_cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
