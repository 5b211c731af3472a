//! The server under the system-call filters in deploy/, through calls, its store and a hand-over.
//!
//! Where a real filter would return an error, these kill, so that no refusal goes unnoticed.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process_group};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};
use serde_json::{Value, json};

use crate::local_redis;
use crate::support::{Relay, patient_session, talkburst};
use crate::tools::{in_own_network, run};
use crate::veth::Far;

const DEFAULT_SETTINGS: &str = "deploy/systemd/talkburst.toml";

/// Calls that glibc tries and can do without.
const OPTIONAL: [libc::c_long; 1] = [libc::SYS_clone3];

/// A call with no rules is allowed whatever its arguments.
type AllowList = BTreeMap<libc::c_long, Vec<SeccompRule>>;

#[test]
fn the_unit_allows_all_that_the_server_does() {
    in_own_network(|| serve_on_each_backend(&unit_list()));
}

#[test]
fn the_container_profile_allows_all_that_the_server_does() {
    in_own_network(|| serve_on_each_backend(&profile_list()));
}

fn serve_on_each_backend(allowed: &AllowList) {
    assert!(!allowed.contains_key(&libc::SYS_bpf) && !allowed.contains_key(&libc::SYS_mount));
    let far = Far::new();
    for (io, in_redis) in [("uring", false), ("mmsg", false), ("xdp", false), ("uring", true)] {
        let folder = tempfile::tempdir().unwrap();
        let _redis = in_redis.then(|| local_redis::start(folder.path()));
        let store = if in_redis { local_redis::URL.into() } else { folder.path().join("store") };
        let socket = folder.path().join("handover");
        let mut serve = Relay::command(io);
        serve.args(["--config", DEFAULT_SETTINGS, "--media-ip", "10.1.0.1"]);
        serve.args(["--metrics", "127.0.0.1:0", "--handover"]).arg(&socket);
        serve.arg("--store").arg(store).process_group(0);
        let mut relay = confined(allowed, || Relay::spawn(&mut serve));
        let _successors = Group(Pid::from_child(&relay.process.child));
        assert_eq!(relay.process.workers()[0].status("Seccomp"), "2");

        relay.create_session("crew", patient_session());
        let [mut talker, mut listener] = [(); 2].map(|()| far.handset("10.1.0.2"));
        talker.join(&relay, "crew", "talker", json!({}));
        listener.join(&relay, "crew", "listener", json!({}));
        talker.take_floor();
        assert_eq!(talker.talk(1), listener.hear());
        assert!(relay.metrics().count("store_writes_total") > 0);

        let mut reload = talkburst();
        reload.args(["reload", "--handover"]).arg(&socket);
        let outcome = confined(allowed, || reload.output().unwrap());
        assert!(outcome.status.success(), "{io}: {outcome:?}");
        relay.process.wait_for_line("stopping");
        assert!(relay.process.child.wait().unwrap().success());

        assert_eq!(talker.talk(2), listener.hear());
        relay.create_session("later", json!({}));
        assert_eq!(relay.metrics().count(&format!(r#"io_backend_info{{backend="{io}"}}"#)), 1);
    }
}

/// Ends a process group, since a successor is not the test's child.
struct Group(Pid);

impl Drop for Group {
    fn drop(&mut self) {
        let _ = kill_process_group(self.0, Signal::KILL);
    }
}

/// Runs `start` on a thread of its own, whose children inherit the filter.
fn confined<T: Send>(allowed: &AllowList, start: impl FnOnce() -> T + Send) -> T {
    let apply = |calls, others, listed| {
        let architecture = std::env::consts::ARCH.try_into().unwrap();
        let filter = SeccompFilter::new(calls, others, listed, architecture).unwrap();
        seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
    };
    let unlisted = OPTIONAL.into_iter().filter(|call| !allowed.contains_key(call));
    let refused: AllowList = unlisted.map(|call| (call, vec![])).collect();
    let survived = refused.clone().into_iter().chain(allowed.clone()).collect();
    std::thread::scope(|scope| {
        let thread = scope.spawn(|| {
            apply(refused, SeccompAction::Allow, SeccompAction::Errno(libc::ENOSYS as u32));
            apply(survived, SeccompAction::KillProcess, SeccompAction::Allow);
            start()
        });
        thread.join().unwrap()
    })
}

/// `None` for a call that this architecture lacks.
fn number(name: &str) -> Option<libc::c_long> {
    let output = Command::new("scmp_sys_resolver").arg(name).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().parse().ok().filter(|&number| number >= 0)
}

/// The calls behind a word of `SystemCallFilter`.
fn expand(word: &str) -> Vec<String> {
    if !word.starts_with('@') {
        return vec![word.to_owned()];
    }
    let listing = run("systemd-analyze", &["syscall-filter", word], b"");
    let listing = String::from_utf8(listing).unwrap();
    let members = listing.lines().skip(1).map(str::trim);
    members.filter(|line| !line.is_empty() && !line.starts_with('#')).flat_map(expand).collect()
}

fn unit_list() -> AllowList {
    let unit = include_str!("../../deploy/systemd/talkburst.service");
    let mut names = BTreeSet::new();
    for words in unit.lines().filter_map(|line| line.strip_prefix("SystemCallFilter=")) {
        let listed: BTreeSet<_> =
            words.trim_start_matches('~').split(' ').flat_map(expand).collect();
        names = if words.starts_with('~') { &names - &listed } else { &names | &listed };
    }
    names.iter().filter_map(|name| Some((number(name)?, vec![]))).collect()
}

fn profile_list() -> AllowList {
    let profile = include_str!("../../deploy/docker/seccomp.json");
    let profile: Value = serde_json::from_str(profile).unwrap();
    assert_eq!(profile["defaultErrnoRet"], libc::ENOSYS);
    let mut allowed = AllowList::new();
    for entry in profile["syscalls"].as_array().unwrap() {
        assert_eq!(entry["action"], "SCMP_ACT_ALLOW");
        let conditions = entry["args"].as_array().map(|args| args.iter().map(condition).collect());
        let rule = conditions.map(|conditions| SeccompRule::new(conditions).unwrap());
        let names = entry["names"].as_array().unwrap();
        for call in names.iter().filter_map(|name| number(name.as_str().unwrap())) {
            allowed.entry(call).or_default().extend(rule.clone());
        }
    }
    allowed
}

fn condition(argument: &Value) -> SeccompCondition {
    let field = |name: &str| argument[name].as_u64().unwrap();
    let (operator, value) = match argument["op"].as_str().unwrap() {
        "SCMP_CMP_EQ" => (SeccompCmpOp::Eq, field("value")),
        "SCMP_CMP_MASKED_EQ" => (SeccompCmpOp::MaskedEq(field("value")), field("valueTwo")),
        other => panic!("{other} is not translated"),
    };
    SeccompCondition::new(field("index") as u8, SeccompCmpArgLen::Qword, operator, value).unwrap()
}
