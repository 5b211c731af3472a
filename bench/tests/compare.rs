//! A very short comparison with the real rtpengine. `tests/interop/run` installs what it needs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

/// Runs one part, and waits until nothing holds the namespaces that it names.
fn compare(part: &str, results: &Path) {
    let output = Command::new("unshare")
        .args(["--map-root-user", env!("CARGO_BIN_EXE_talkburst-bench"), "compare"])
        .args(["--parts", part, "--contenders", "uring,rtpengine,bare", "--shapes", "2x3"])
        .args(["--seconds", "0.3", "--rounds", "1", "--participants", "1000", "--json"])
        .arg(results)
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{log}");

    let networks: Vec<_> = log.split(' ').filter(|word| word.starts_with("net:[")).collect();
    assert_eq!(networks.len(), 2, "{log}");
    let give_up = Instant::now() + Duration::from_secs(10);
    while let Some(holder) = networks.iter().find_map(|network| holder_of(network)) {
        assert!(Instant::now() < give_up, "{} keeps a namespace alive", holder.display());
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// A namespace lives while a process is in it, has it open, or has it mounted.
fn holder_of(network: &str) -> Option<PathBuf> {
    let entries = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    let mut links = entries("/proc".into()).flat_map(|process| {
        let descriptors = entries(process.path().join("fd")).map(|entry| entry.path());
        descriptors.chain([process.path().join("ns/net")])
    });
    let mounts = PathBuf::from("/proc/self/mountinfo");
    let mounted = fs::read_to_string(&mounts).unwrap().contains(network).then_some(mounts);
    mounted.or_else(|| links.find(|link| link.read_link().is_ok_and(|to| to == Path::new(network))))
}

#[test]
fn rtpengine_and_its_rivals_deliver_everything_and_no_namespace_is_left() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("results.json");
    compare("cpu", &file);
    compare("delivery", &file);

    let results: Value = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
    for (place, contender) in ["uring", "rtpengine", "bare"].into_iter().enumerate() {
        let cell = &results["cpu"]["figures"]["cells"][place];
        assert_eq!(cell["contender"], contender);
        assert_eq!(cell["runs"][0]["packets"], 15 * 2 * 3);
        let check = &results["delivery"]["figures"][place];
        assert_eq!(check["received"], 5 * 2 * 3);
        assert_eq!(check["faults"], json!([]));
    }
}

#[test]
fn both_relays_encrypt_for_each_listener_with_both_suites() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("results.json");
    compare("srtp", &file);

    let results: Value = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
    for (place, suite) in ["counter-mode", "gcm"].into_iter().enumerate() {
        let race = &results["srtp"]["figures"][place];
        assert_eq!(race["suite"], suite);
        for (place, contender) in ["uring", "rtpengine"].into_iter().enumerate() {
            let cell = &race["cpu"]["cells"][place];
            assert_eq!(cell["contender"], contender);
            assert_eq!(cell["runs"][0]["packets"], 15 * 2 * 3);
            assert_eq!(race["delivery"][place]["received"], 5 * 2 * 3);
        }
    }
}

#[test]
fn a_small_node_is_handed_over_and_restored() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("results.json");
    compare("recovery", &file);

    let results: Value = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
    let figures = &results["recovery"]["figures"];
    let hand_over = ["packets", "calls", "lost", "doubled", "failed_calls"];
    let hand_over = hand_over.map(|name| figures["hand_over"][name].as_u64().unwrap());
    assert!(matches!(hand_over, [(1000..), (3..), 0, 0, 0]), "{figures}");
    assert!(figures["crashes"][0]["restore_seconds"].as_f64().unwrap() > 0.0);
}
