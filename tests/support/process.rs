//! A child process that cannot outlive its test.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, channel};

use rustix::process::{Pid, Signal, kill_process};

use super::{PATIENCE, wait_until};

pub struct Process {
    pub child: Child,
    lines: Receiver<String>,
    /// The lines of standard error that have been read so far.
    pub log: Vec<String>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let spawned = command.stderr(Stdio::piped()).spawn();
        let mut child = spawned.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let stderr = BufReader::new(child.stderr.take().unwrap());
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            stderr.lines().map_while(Result::ok).try_for_each(|l| sender.send(l))
        });
        Self { child, lines, log: Vec::new() }
    }

    /// Reads standard error up to the next line that holds `text`.
    #[track_caller]
    pub fn wait_for_line(&mut self, text: &str) -> String {
        while let Ok(line) = self.lines.recv_timeout(PATIENCE) {
            self.log.push(line.clone());
            if line.contains(text) {
                return line;
            }
        }
        panic!("no line holds {text:?}:\n{}", self.log.join("\n"));
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for the exit, and reads the rest of the log.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_until("the process exits", || self.child.try_wait().unwrap().is_some());
        self.log.extend(std::iter::from_fn(|| self.lines.recv_timeout(PATIENCE).ok()));
        self.child.wait().unwrap()
    }
}

/// Runs a command that must fail, and returns the one line in which it says why.
#[track_caller]
pub fn refusal(command: &mut Command) -> String {
    let mut process = Process::spawn(command);
    assert_eq!(process.wait().code(), Some(1));
    // A host with small socket buffers is warned of, whatever else happens.
    let lines: Vec<_> = process.log.iter().filter(|line| !line.contains("net.core.")).collect();
    let [line] = lines[..] else { panic!("not one line: {lines:?}") };
    line.strip_prefix("talkburst: ").expect("the program names itself").to_owned()
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            self.log.extend(self.lines.try_iter());
            eprintln!("process {} wrote:\n{}", self.child.id(), self.log.join("\n"));
        }
    }
}
