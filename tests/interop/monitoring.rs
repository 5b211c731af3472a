//! The scrape configuration, alerts and dashboard in deploy/, with a real Prometheus.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use talkburst::wire::poc::subtype;

use crate::local_redis;
use crate::support::{Api, Handset, Process, Relay, wait_until};
use crate::tools::in_own_network;

const PROMETHEUS: &str = "127.0.0.1:9090";

#[test]
fn every_panel_has_data_and_every_alert_has_its_metrics() {
    // The files name fixed ports.
    in_own_network(|| {
        let folder = tempfile::tempdir().unwrap();
        // Only a node in a cluster has every metric.
        let _redis = local_redis::start(folder.path());
        let mut serve = Relay::command("uring");
        // The handsets take turns far faster than people do.
        serve.args(["--floor-rate", "10000"]);
        serve.args(["--config", "deploy/systemd/talkburst.toml", "--store", local_redis::URL]);
        let relay = Relay::spawn(&mut serve);
        let _prometheus = start_prometheus(folder.path());
        let prometheus = Api::new(PROMETHEUS.parse().unwrap());

        let handsets = relay.group("crew");
        let queries = dashboard_queries();
        assert!(queries.len() > 20, "{queries:?}");
        let mut sequence = 0;
        for query in queries {
            wait_until(&format!("{query} has data"), || {
                sequence += 1;
                take_turns(&handsets, sequence);
                has_data(&prometheus, &query)
            });
        }

        let rules = prometheus.get("/api/v1/rules").expect(200);
        let rules = rules["data"]["groups"][0]["rules"].as_array().unwrap();
        let expressions = rules.iter().map(|rule| rule["query"].as_str().unwrap());
        let words = expressions.flat_map(|it| it.split(|c: char| !c.is_alphanumeric() && c != '_'));
        let metrics: BTreeSet<_> = words.filter(|word| word.starts_with("talkburst_")).collect();
        assert!(metrics.len() > 10, "{metrics:?}");
        for metric in metrics {
            assert!(has_data(&prometheus, metric), "an alert names {metric}");
        }
        assert!(rules.iter().all(|rule| rule["health"] == "ok"), "{rules:?}");
    });
}

/// With the files as they are shipped, but for the intervals.
fn start_prometheus(folder: &Path) -> Process {
    for name in ["prometheus.yml", "targets.yml", "alerts.yml"] {
        let text = fs::read_to_string(Path::new("deploy/prometheus").join(name)).unwrap();
        fs::write(folder.join(name), text.replace("interval: 15s", "interval: 500ms")).unwrap();
    }
    let mut command = Command::new("prometheus");
    command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    command.args(["--web.listen-address", PROMETHEUS]).current_dir(folder);
    let mut process = Process::spawn(&mut command);
    process.wait_for_line("Server is ready");
    process
}

/// With the variables filled in as Grafana does it.
fn dashboard_queries() -> Vec<String> {
    let dashboard = include_str!("../../deploy/grafana/dashboard.json");
    let dashboard: Value = serde_json::from_str(dashboard).unwrap();
    let nodes = &dashboard["templating"]["list"][1];
    let (all, choices) = (nodes["allValue"].as_str().unwrap(), nodes["query"].as_str().unwrap());
    let choices = choices.strip_prefix("label_values(").unwrap().strip_suffix(", instance)");

    let panels = dashboard["panels"].as_array().unwrap().iter().filter(|it| it["type"] != "row");
    let targets = panels.flat_map(|panel| panel["targets"].as_array().unwrap());
    let queries = targets.map(|target| target["expr"].as_str().unwrap()).chain([choices.unwrap()]);
    queries.map(|it| it.replace("$instance", all).replace("$__rate_interval", "1m")).collect()
}

/// Adds to every histogram: a grant on a free floor, one from the queue, and a listener's report.
fn take_turns([talker, listener]: &[Handset; 2], sequence: u16) {
    talker.take_floor();
    assert_eq!(talker.talk(sequence), listener.hear());
    let report = [0x81c9_0007, listener.ssrc, talker.ssrc, 0x0500_0001, 0, 80, 0, 0];
    listener.send_to_floor_port(report.map(u32::to_be_bytes).as_flattened());
    listener.request(1);
    listener.wait_for(subtype::QUEUE_STATUS);
    talker.release(None);
    listener.wait_for(subtype::GRANTED);
    listener.release(None);
    listener.wait_for(subtype::IDLE);
}

/// A quantile of no observations is NaN, which a panel does not draw.
fn has_data(prometheus: &Api, query: &str) -> bool {
    let parameters =
        form_urlencoded::Serializer::new(String::new()).append_pair("query", query).finish();
    let reply = prometheus.get(&format!("/api/v1/query?{parameters}")).expect(200);
    let series = reply["data"]["result"].as_array().unwrap();
    !series.is_empty() && series.iter().all(|series| series["value"][1] != "NaN")
}
