//! Redis on its usual port, for a test that has a network of its own.

use std::path::Path;
use std::process::Command;

use crate::support::Process;

/// By name, as an operator would give it, so that the resolver runs too.
pub const URL: &str = "redis://localhost:6379/0";

pub fn start(folder: &Path) -> Process {
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--save", "", "--logfile", "/dev/stderr"]);
    let mut redis = Process::spawn(command.current_dir(folder));
    redis.wait_for_line("Ready to accept connections");
    redis
}
