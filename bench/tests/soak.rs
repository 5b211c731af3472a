//! A few seconds of the soak. `tests/interop/run` installs what it needs.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

const BENCH: &str = env!("CARGO_BIN_EXE_talkburst-bench");

/// Returns the exit status, and all that was printed.
fn soak(flags: &str, more: &[&str]) -> (Option<i32>, String) {
    let output = Command::new("unshare")
        .args(["--map-root-user", BENCH, "soak", "--warm-up-seconds", "1", "--seconds", "3"])
        .args(flags.split(' '))
        .args(more)
        .output()
        .unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn no_back_end_loses_or_keeps_anything() {
    // So short a warm-up leaves buffers untouched, and a busy machine delays packets.
    let patient = ["--talkburst-flags", "--receive-buffers 1024 --max-media-delay-ms 60000"];
    let (status, text) = soak("--groups 2 --memory-tolerance-mib 16", &patient);
    assert_eq!(status, Some(0), "{text}");
    assert!(text.contains("| Verdict | passed | passed | passed |"), "{text}");
}

/// A script stands in for the server's process. It runs a real one that drops speech, and once the
/// soak has begun it takes memory, a descriptor, a session and a pair of ports for good.
#[test]
fn a_server_that_loses_and_leaks_fails_each_verdict() {
    let script = format!(
        r#"#!/bin/bash
        call() {{ curl --silent --fail --noproxy '*' --oauth2-bearer "$TALKBURST_ADMIN_TOKEN" "$@"; }}
        sessions=http://$TALKBURST_ADMIN/v1/sessions
        setpriv --pdeathsig KILL {} "$@" --media-rate 1 --media-burst 5 &
        for _ in $(seq 600); do call "$sessions/soak-0" && break; sleep 0.1; done
        exec 9</dev/null
        LC_ALL=C printf -v hoard %8000000s
        call -X PUT "$sessions/leak"
        call -X PUT "$sessions/leak/participants/1" \
            --json '{{"uri": "sip:leak@example.org", "rtp": "10.128.0.1:6000", "own_ports": true}}'
        wait"#,
        Path::new(BENCH).with_file_name("talkburst").display()
    );
    let folder = tempfile::tempdir().unwrap();
    let server = folder.path().join("leaky");
    fs::write(&server, script).unwrap();
    fs::set_permissions(&server, fs::Permissions::from_mode(0o755)).unwrap();

    let flags = "--io mmsg --groups 1 --settle-seconds 4";
    let (status, text) = soak(flags, &["--talkburst", server.to_str().unwrap()]);

    assert_eq!(status, Some(1), "{text}");
    let faults: Vec<_> = text.lines().filter(|line| line.starts_with("FAULT mmsg: ")).collect();
    let verdicts = [
        "lost",
        "memory",
        "descriptors",
        "UDP sockets",
        "pairs of ports",
        "sessions",
        "participants",
    ];
    for verdict in verdicts {
        assert!(faults.iter().any(|fault| fault.contains(verdict)), "{verdict}: {text}");
    }
}
