//! Running outside programs.

use std::io::Write;
use std::process::{Command, Stdio};

use rustix::process::geteuid;

/// Runs a program to its end and returns its standard output. It must succeed.
#[track_caller]
pub fn run(program: &str, arguments: &[&str], input: &[u8]) -> Vec<u8> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap_or_else(|error| {
        panic!("cannot run {program}, which tests/interop/run installs: {error}")
    });
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let (out, err) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{command:?} failed:\n{out}{err}");
    output.stdout
}

/// Runs `body` in a network namespace of its own, with only loopback, by running the calling test
/// again in a new process.
pub fn in_own_network(body: impl FnOnce()) {
    const INSIDE: &str = "INTEROP_IN_OWN_NETWORK";
    if std::env::var_os(INSIDE).is_some() {
        run("ip", &["link", "set", "lo", "up"], b"");
        return body();
    }
    let (program, thread) = (std::env::current_exe().unwrap(), std::thread::current());
    let again = [program.to_str().unwrap(), "--exact", thread.name().unwrap()];
    // In a user namespace, even root is held to RLIMIT_MEMLOCK.
    let become_root = if geteuid().is_root() { &[][..] } else { &["--map-root-user"] };
    let unshare = ["--net", "env", &format!("{INSIDE}=1")];
    let report = run("unshare", &[become_root, &unshare, &again].concat(), b"");
    assert!(String::from_utf8_lossy(&report).contains(" 1 passed;"), "the test did not run");
}
