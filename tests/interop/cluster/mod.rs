//! A cluster with real Redis, HAProxy, the media balancer and Prometheus keeps its promises while
//! its parts fail. `bench/failover` runs the same scenario at full size.

mod balancer;
mod ears;
mod events;
mod floating;
mod haproxy;
mod ledger;
mod load;
mod nodes;
mod prometheus;
mod site;

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{Api, PATIENCE, Reply};
use crate::tools::in_own_network;
use events::Cluster;
use load::{Scale, gap_row, unix_ms};
use nodes::SLOTS;
use site::{BALANCER, ROUTER, Site, deployed};

const TOKEN: &str = "the-token-of-the-cluster-test";

type Event = (&'static str, fn(&mut Cluster));

/// The last shows that Redis and the upgraded node still had everything.
const EVENTS: [Event; 6] = [
    ("A node is killed", |cluster| cluster.kill(SLOTS[0])),
    ("A node is paused, and resumes", |cluster| cluster.pause()),
    ("A node is cut off from Redis", |cluster| cluster.cut_off()),
    ("Redis is killed, and restarts", |cluster| cluster.restart_redis()),
    ("A node is upgraded", |cluster| cluster.upgrade()),
    ("The upgraded node is killed", |cluster| cluster.kill(SLOTS[0])),
];

#[test]
fn calls_survive_each_failure_with_one_owner_and_one_talker() {
    // What is printed inside the namespace is shown only after a failure.
    let gaps = Path::new(env!("CARGO_TARGET_TMPDIR")).join("failover.md");
    in_own_network(|| {
        let (site, scale) = (Site::new(), Scale::chosen());
        let _prometheus = prometheus::start(&site);
        let mut cluster = Cluster::start(&site, &scale, &deployed(BALANCER));
        let slots = format!("The slots have {:?} sessions.\n", nodes::sessions_by_slot());
        let spans = EVENTS.map(|(name, event)| {
            let from = unix_ms();
            eprintln!("{from}: {name}");
            event(&mut cluster);
            cluster.settle();
            assert_eq!(cluster.from_former_owners, 0, "{name}");
            (name, from, unix_ms())
        });
        for query in [
            "sum(up) == 3",
            "sum(talkburst_cluster_active) == 2",
            "max(talkburst_cluster_slots_unheld) == 0",
            "sum(max_over_time(talkburst_cluster_stand_downs_total[5m])) > 0",
        ] {
            prometheus::wait_until_it_sees(query);
        }

        let (results, broken) = cluster.audit(|ledger| assert!(!ledger.deleted.is_empty()));
        assert_eq!(broken, [""; 0]);
        results.iter().for_each(|run| assert_eq!(run["faults"], json!([]), "{run}"));
        let rows = spans.map(|(name, from, to)| gap_row(&results[0], name, from, to)).concat();
        let head = "| Event | Median gap | 90th percentile | Longest |\n|---|---|---|---|\n";
        fs::write(&gaps, slots + "\n" + head + &rows).unwrap();
    });
    println!("\n{}", fs::read_to_string(gaps).unwrap());
}

#[test]
fn the_checks_notice_a_missing_fence_and_a_missing_session() {
    in_own_network(|| {
        let (site, scale) = (Site::new(), Scale::small());
        let unfenced = site.path("unfenced");
        let source = fs::read_to_string(deployed(BALANCER)).unwrap();
        fs::copy(deployed(BALANCER), &unfenced).unwrap();
        fs::write(&unfenced, source.replace("name fenced drop", "name fenced")).unwrap();

        let mut cluster = Cluster::start(&site, &scale, Path::new(&unfenced));
        assert!((0..5).any(|_| cluster.pause_and_cut_off()), "no stale speech got through");
        assert_ne!(cluster.from_former_owners, 0);
        let mut expected = Vec::new();
        let (results, broken) = cluster.audit(|ledger| {
            let member = ledger.present.iter().find(|path| path.ends_with("unit")).unwrap();
            call("DELETE", member, &Value::Null).expect(204);
            let session = ledger.deleted.first().unwrap();
            call("PUT", session, &json!({})).expect(201);
            expected = vec![format!("{member} was lost"), format!("{session} is back")];
        });
        assert_eq!(broken, expected);
        assert_ne!(results[0]["faults"], json!([]));
        assert_ne!(results[0]["packets"]["overlapping"], 0, "{}", results[0]);
    });
}

/// Through HAProxy, on a new connection.
fn call(method: &str, path: &str, body: &Value) -> Reply {
    call_at(&format!("{ROUTER}:8780"), method, path, body)
}

fn call_node(node: usize, method: &str, path: &str, body: &Value) -> Reply {
    call_at(&nodes::api(node), method, path, body)
}

fn call_at(address: &str, method: &str, path: &str, body: &Value) -> Reply {
    let bearer = format!("Bearer {TOKEN}");
    let headers = [("authorization", bearer.as_str()), ("content-type", "application/json")];
    Api::new(address.parse().unwrap()).send(method, path, &headers, body.to_string().as_bytes())
}

/// Like `wait_until`, for conditions that start a program, and steps of many calls.
#[track_caller]
fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + 2 * PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(150));
    }
}
