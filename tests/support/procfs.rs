//! What the kernel says about a child process.

use std::fs;
use std::path::PathBuf;

use rustix::process::Signal;

use super::{Process, wait_until};

pub struct Thread(PathBuf);

impl Thread {
    #[track_caller]
    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.join(file)).unwrap()
    }

    /// One value of the `status` file.
    #[track_caller]
    pub fn status(&self, key: &str) -> String {
        let status = self.read("status");
        let value = status.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':'));
        value.unwrap().trim().to_owned()
    }

    /// Context switches plus CPU ticks. It stands still only while the thread sleeps.
    pub fn activity(&self) -> u64 {
        let stat = self.read("stat");
        let after_name = stat.rsplit_once(") ").unwrap().1;
        let ticks = after_name.split(' ').skip(11).take(2).map(str::to_owned);
        let switches = ["voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"];
        let counts = ticks.chain(switches.map(|key| self.status(key)));
        counts.map(|count| count.parse::<u64>().unwrap()).sum()
    }
}

impl Process {
    pub fn threads(&self) -> Vec<Thread> {
        self.entries("task").map(Thread).collect()
    }

    /// In the order of their numbers.
    pub fn workers(&self) -> Vec<Thread> {
        let number = |thread: &Thread| -> Option<usize> {
            thread.status("Name").strip_prefix("worker-")?.parse().ok()
        };
        let mut workers = self.threads();
        workers.retain(|thread| number(thread).is_some());
        workers.sort_by_key(number);
        workers
    }

    pub fn descriptors(&self) -> usize {
        self.entries("fd").count()
    }

    /// Runs `action` while the process is stopped, so that it finds all that was sent at once.
    pub fn while_stopped<T>(&self, action: impl FnOnce() -> T) -> T {
        self.signal(Signal::STOP);
        self.wait_for_state('T');
        let result = action();
        self.signal(Signal::CONT);
        result
    }

    /// Waits for a spell in which no thread runs at all. A loop that polls or spins has none.
    #[track_caller]
    pub fn wait_for_silence(&self, spell: std::time::Duration) {
        let activity = || self.threads().iter().map(Thread::activity).sum::<u64>();
        wait_until("no thread wakes", || {
            self.wait_for_state('S');
            let before = activity();
            std::thread::sleep(spell);
            activity() == before
        });
    }

    #[track_caller]
    fn wait_for_state(&self, state: char) {
        wait_until(&format!("every thread is in state {state}"), || {
            self.threads().iter().all(|thread| thread.status("State").starts_with(state))
        });
    }

    fn entries(&self, folder: &str) -> impl Iterator<Item = PathBuf> + use<> {
        let entries = fs::read_dir(format!("/proc/{}/{folder}", self.child.id())).unwrap();
        entries.map(|entry| entry.unwrap().path())
    }
}
