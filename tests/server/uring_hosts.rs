//! Hosts that refuse or ration io_uring, and how a ring waits.

use std::process::Command;

use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::support::{Process, Relay, refusal, wait_until};

/// Runs `test` on a thread of its own, so that only its children inherit what it gives up.
fn on_own_thread(test: impl FnOnce() + Send) {
    std::thread::scope(|scope| scope.spawn(test).join().unwrap());
}

fn refuse(syscall: libc::c_long, errno: i32) {
    let (rules, refusal) = ([(syscall, vec![])].into(), SeccompAction::Errno(errno as u32));
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, architecture).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}

fn assert_forwards(relay: &Relay) {
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    let spoken = talker.talk(1);
    assert_eq!(listener.hear(), spoken);
}

fn uses(relay: &Relay, io: &str) -> bool {
    relay.metrics().0.contains_key(&format!(r#"io_backend_info{{backend="{io}"}}"#))
}

#[test]
fn auto_takes_io_uring_where_it_works() {
    let relay = Relay::start("auto");
    assert!(uses(&relay, "uring"), "{:?}", relay.process.log);
}

#[test]
fn a_refusal_is_explained_and_only_auto_falls_back() {
    for (syscall, errno, cause) in [
        (libc::SYS_io_uring_setup, libc::EPERM, "a seccomp profile, such as Docker's default"),
        (libc::SYS_io_uring_setup, libc::ENOSYS, "the kernel lacks it"),
        (libc::SYS_io_uring_setup, libc::EINVAL, "Linux 6.1"),
        (libc::SYS_io_uring_register, libc::EPERM, "seccomp"),
        (libc::SYS_io_uring_enter, libc::EPERM, "seccomp"),
    ] {
        on_own_thread(|| {
            refuse(syscall, errno);

            let line = refusal(&mut Relay::command("uring"));
            assert!(line.starts_with("cannot use io_uring: ") && line.contains(cause), "{line}");

            let relay = Relay::start("auto");
            let explains = |line: &String| line.contains("falling back") && line.contains(cause);
            assert!(relay.process.log.iter().any(explains) && uses(&relay, "mmsg"));
            assert_forwards(&relay);
        });
    }
}

fn with_little_locked_memory(io: &str) -> Command {
    let (serve, mut shell) = (Relay::command(io), Command::new("sh"));
    shell.args(["-c", r#"ulimit -l 64 && exec "$@""#, "sh"]);
    shell.arg(serve.get_program()).args(serve.get_args()).args(["--workers", "16"]);
    for (name, value) in serve.get_envs() {
        match value {
            Some(value) => shell.env(name, value),
            None => shell.env_remove(name),
        };
    }
    shell
}

#[test]
fn a_low_memlock_limit_is_survived_or_named() {
    on_own_thread(|| {
        // Only root may do this, and only root needs to. That it took is checked below.
        let _ = remove_capability_from_bounding_set(CapabilitySet::IPC_LOCK);
        let names_limit = |line: &String| line.contains("RLIMIT_MEMLOCK (ulimit -l) is 64 KiB");

        let relay = Relay::spawn(&mut with_little_locked_memory("auto"));
        let held = u64::from_str_radix(&relay.process.threads()[0].status("CapEff"), 16).unwrap();
        assert_eq!(held & CapabilitySet::IPC_LOCK.bits(), 0);
        assert!(uses(&relay, "uring") || relay.process.log.iter().any(names_limit));
        assert_forwards(&relay);

        // Whether rings count against the limit depends on the kernel.
        let mut by_name = Process::spawn(&mut with_little_locked_memory("uring"));
        if uses(&relay, "uring") {
            by_name.wait_for_line(" ready ");
        } else {
            assert_eq!(by_name.wait().code(), Some(1));
            assert!(by_name.log.iter().any(names_limit));
        }
    });
}

#[test]
fn an_idle_ring_opts_out_of_iowait_where_the_kernel_lets_it() {
    let relay = Relay::start("uring");
    let supported = io_uring::IoUring::new(2).unwrap().params().is_feature_no_iowait();
    let workers = relay.process.workers();
    assert_eq!(workers.len(), 2);

    // The system's iowait figure mixes in every other process, so look at the call itself.
    for worker in workers {
        let mut call = String::new();
        wait_until("the worker waits in its ring", || {
            call = worker.read("syscall");
            call.starts_with(&format!("{} ", libc::SYS_io_uring_enter))
        });
        let flags = u32::from_str_radix(&call.split(' ').nth(4).unwrap()[2..], 16).unwrap();
        assert_eq!(flags & io_uring::EnterFlags::NO_IOWAIT.bits() != 0, supported);
    }
}
