//! How long a core was busy, whoever kept it so.
//!
//! Most kernels find the times in `/proc/stat` by sampling at each tick, which a load with a fixed
//! period fools. So busy time is taken from something that is clocked exactly.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::lab::{self, Lab};

/// The unit of `/proc/stat`.
const TICK_MS: u64 = 10;

/// What counts as busy.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    /// All but idle time, where the kernel clocks that on entry and exit.
    #[default]
    NotIdle,
    /// The run time of every thread on the core. It lacks interrupts that find the core idle.
    Threads,
}

pub struct CoreClock {
    at: Instant,
    totals: Totals,
    stolen: Duration,
}

enum Totals {
    Idle(Duration),
    /// By each thread's directory: its run time, and whether it last ran on the relay's core.
    Threads(HashMap<PathBuf, (Duration, bool)>),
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
        let timers = fs::read_to_string("/proc/timer_list");
        let stat = fs::read_to_string("/proc/stat");
        lab::pin(lab.generator_core)?;
        let stolen = stolen(&stat?, lab.relay_core);
        let stolen = stolen.context("/proc/stat does not list the relay's core")?;
        let totals = match timers.ok().and_then(|timers| exact_idle(&timers, lab.relay_core)) {
            Some(idle) => Totals::Idle(idle),
            None => Totals::Threads(threads(lab.relay_core)?),
        };
        Ok(Self { at, totals, stolen })
    }

    pub fn basis(&self) -> Basis {
        match self.totals {
            Totals::Idle(_) => Basis::NotIdle,
            Totals::Threads(_) => Basis::Threads,
        }
    }

    pub fn since(&self, earlier: &Self) -> CoreUse {
        let elapsed = self.at - earlier.at;
        let busy = match (&self.totals, &earlier.totals) {
            (Totals::Idle(now), Totals::Idle(then)) => {
                elapsed.saturating_sub(now.saturating_sub(*then))
            }
            (Totals::Threads(now), Totals::Threads(then)) => {
                let here = now.iter().filter(|(_, (_, is_here))| *is_here);
                let before = |thread| then.get(thread).map_or(Duration::ZERO, |(time, _)| *time);
                here.map(|(thread, (time, _))| time.saturating_sub(before(thread))).sum()
            }
            _ => unreachable!("a kernel keeps its idle clock or never had one"),
        };
        CoreUse { elapsed, busy, stolen: self.stolen.saturating_sub(earlier.stolen) }
    }
}

impl CoreUse {
    pub fn load(&self) -> f64 {
        self.busy.div_duration_f64(self.elapsed)
    }
}

fn stolen(stat: &str, core: usize) -> Option<Duration> {
    let name = format!("cpu{core} ");
    let row = stat.lines().find_map(|line| line.strip_prefix(&name))?;
    let ticks: u64 = row.split_whitespace().nth(7)?.parse().ok()?;
    Some(Duration::from_millis(ticks * TICK_MS))
}

fn threads(core: usize) -> Result<HashMap<PathBuf, (Duration, bool)>> {
    // Threads come and go, and most of /proc is not a process.
    let entries = |directory: &Path| fs::read_dir(directory).into_iter().flatten().flatten();
    let processes = entries("/proc".as_ref())
        .filter(|entry| entry.file_name().to_str().is_some_and(|it| it.parse::<u32>().is_ok()));
    let threads = processes.flat_map(|process| entries(&process.path().join("task")));
    let read = |thread: PathBuf| {
        let [schedstat, stat] = ["schedstat", "stat"].map(|it| fs::read_to_string(thread.join(it)));
        let (time, last_core) = run_time_and_core(&schedstat.ok()?, &stat.ok()?)?;
        Some((thread, (time, last_core == core)))
    };
    let threads: HashMap<_, _> = threads.filter_map(|thread| read(thread.path())).collect();
    let has_run = threads.values().any(|(time, _)| !time.is_zero());
    ensure!(has_run, "this kernel shows neither exact idle time nor the threads' schedstat");
    Ok(threads)
}

fn run_time_and_core(schedstat: &str, stat: &str) -> Option<(Duration, usize)> {
    let nanoseconds = schedstat.split(' ').next()?.parse().ok()?;
    // The core is field 39. The name, which is field 2, may hold anything.
    let core = stat.rsplit_once(") ")?.1.split(' ').nth(39 - 3)?.parse().ok()?;
    Some((Duration::from_nanos(nanoseconds), core))
}

/// Only root may read it, and only a tickless kernel keeps it. Linux 7.3 no longer does.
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
        assert_eq!(stolen(stat, 1), Some(Duration::from_millis(80)));

        let timers = "now\ncpu: 0\n  .idle_sleeptime : 0 nsecs\n  .iowait_sleeptime: 0 nsecs\n\
                      cpu: 1\n  .idle_sleeptime : 700 nsecs\n  .iowait_sleeptime: 30 nsecs\n";
        assert_eq!(exact_idle(timers, 1), Some(Duration::from_nanos(730)));
        assert_eq!(exact_idle(timers, 0), None);
    }

    #[test]
    fn without_an_idle_clock_the_threads_of_the_core_are_added_up() {
        let fields: Vec<_> = (3..=52).map(|field| field.to_string()).collect();
        let stat = format!("7 (a) b) {}\n", fields.join(" "));
        assert_eq!(run_time_and_core("900 5 6\n", &stat), Some((Duration::from_nanos(900), 39)));

        let clock = |threads: &[(&str, u64, bool)]| {
            let thread =
                |&(id, ms, here): &(&str, _, _)| (id.into(), (Duration::from_millis(ms), here));
            let totals = Totals::Threads(threads.iter().map(thread).collect());
            CoreClock { at: Instant::now(), totals, stolen: Duration::ZERO }
        };
        let first = clock(&[("relay", 100, true), ("softirq", 7, false), ("generator", 1, false)]);
        let last = [
            ("relay", 400, true),
            ("softirq", 27, true),
            ("generator", 900, false),
            ("new", 1, true),
        ];
        assert_eq!(clock(&last).since(&first).busy, Duration::from_millis(321));
    }
}
