//! How long a core was busy, whoever kept it so.
//!
//! Most kernels find user, system and softirq time by sampling at each tick, which a load with a
//! fixed period fools. Idle time is clocked on entry and exit, so busy time is taken as the rest.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::lab::{self, Lab};

/// The unit of `/proc/stat`.
const TICK_MS: u64 = 10;

pub struct CoreClock {
    at: Instant,
    idle: Duration,
    stolen: Duration,
}

pub struct CoreUse {
    pub elapsed: Duration,
    pub busy: Duration,
    /// Time that the hypervisor gave to others while the core wanted it.
    pub stolen: Duration,
}

impl CoreClock {
    pub fn read(lab: &Lab) -> Result<Self> {
        // A core's idle total is brought up to date when it wakes, so read it from there.
        lab::pin(lab.relay_core)?;
        let at = Instant::now();
        let timers = std::fs::read_to_string("/proc/timer_list");
        let stat = std::fs::read_to_string("/proc/stat");
        lab::pin(lab.generator_core)?;
        let coarse = idle_and_stolen(&stat?, lab.relay_core);
        let (idle, stolen) = coarse.context("/proc/stat does not list the relay's core")?;
        let exact = timers.ok().and_then(|timers| exact_idle(&timers, lab.relay_core));
        Ok(Self { at, idle: exact.unwrap_or(idle), stolen })
    }

    pub fn since(&self, earlier: &Self) -> CoreUse {
        let elapsed = self.at - earlier.at;
        let busy = elapsed.saturating_sub(self.idle.saturating_sub(earlier.idle));
        CoreUse { elapsed, busy, stolen: self.stolen.saturating_sub(earlier.stolen) }
    }
}

impl CoreUse {
    pub fn load(&self) -> f64 {
        self.busy.div_duration_f64(self.elapsed)
    }
}

fn idle_and_stolen(stat: &str, core: usize) -> Option<(Duration, Duration)> {
    let name = format!("cpu{core} ");
    let row = stat.lines().find_map(|line| line.strip_prefix(&name))?;
    let ticks: Vec<u64> = row.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let [_, _, _, idle, iowait, _, _, stolen, ..] = ticks[..] else { return None };
    let time = |ticks: u64| Duration::from_millis(ticks * TICK_MS);
    Some((time(idle + iowait), time(stolen)))
}

/// The same total in nanoseconds. Only root may read it, and only a tickless kernel keeps it.
fn exact_idle(timers: &str, core: usize) -> Option<Duration> {
    let section = timers.split_once(&format!("\ncpu: {core}\n"))?.1.split("\ncpu: ").next()?;
    let field = |name| {
        let value = section.split_once(name)?.1.trim_start_matches([' ', ':']);
        value.split(' ').next()?.parse::<u64>().ok()
    };
    let nanoseconds = field(".idle_sleeptime")? + field(".iowait_sleeptime")?;
    (nanoseconds > 0).then(|| Duration::from_nanos(nanoseconds))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_named_core_and_counts_waiting_for_a_disk_as_idle() {
        let stat = "cpu  9 9 9 9 9 9 9 9\ncpu10 8 8 8 8 8 8 8 8\ncpu1 1 2 3 40 5 6 7 8 0 0\n";
        let [idle, stolen] = [450, 80].map(Duration::from_millis);
        assert_eq!(idle_and_stolen(stat, 1), Some((idle, stolen)));

        let timers = "now\ncpu: 0\n  .idle_sleeptime : 0 nsecs\n  .iowait_sleeptime: 0 nsecs\n\
                      cpu: 1\n  .idle_sleeptime : 700 nsecs\n  .iowait_sleeptime: 30 nsecs\n";
        assert_eq!(exact_idle(timers, 1), Some(Duration::from_nanos(730)));
        assert_eq!(exact_idle(timers, 0), None);
    }
}
