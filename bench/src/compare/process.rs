//! A relay's process, which is killed when this is dropped.

use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::unistd::Pid;

use crate::interrupt;

pub struct Process {
    name: &'static str,
    pub child: Child,
}

impl Process {
    pub fn spawn(name: &'static str, command: &mut Command) -> Result<Self> {
        Ok(Self { name, child: command.spawn().with_context(|| format!("cannot start {name}"))? })
    }

    pub fn wait_until_ready<T>(&mut self, mut probe: impl FnMut() -> Result<T>) -> Result<()> {
        let give_up = Instant::now() + Duration::from_secs(20);
        while let Err(error) = probe() {
            if let Some(status) = self.child.try_wait()? {
                bail!("{} did not start ({status})", self.name);
            }
            if Instant::now() > give_up {
                return Err(error.context(format!("{} does not answer", self.name)));
            }
            interrupt::sleep(Duration::from_millis(20))?;
        }
        Ok(())
    }

    /// The scheduler's exact total, over all threads.
    pub fn run_time(&self) -> Result<Duration> {
        let clock = nix::time::clock_getcpuclockid(Pid::from_raw(self.child.id() as i32))?;
        Ok(clock.now()?.into())
    }

    pub fn resident_bytes(&self) -> Result<u64> {
        self.bytes_in_status("VmRSS:")
    }

    /// Without the pages of files, which the kernel drops and reads again as it likes, and with
    /// what it has swapped out.
    pub fn own_bytes(&self) -> Result<u64> {
        Ok(self.bytes_in_status("RssAnon:")? + self.bytes_in_status("VmSwap:")?)
    }

    fn bytes_in_status(&self, label: &str) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kib = status.split_whitespace().skip_while(|&word| word != label).nth(1);
        Ok(kib.with_context(|| format!("{} has ended", self.name))?.parse::<u64>()? * 1024)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
