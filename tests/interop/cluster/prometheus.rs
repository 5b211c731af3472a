//! A real Prometheus that scrapes every node.

use std::net::TcpStream;
use std::process::Command;

use serde_json::json;

use super::site::Site;
use super::{TOKEN, nodes, wait_for};
use crate::support::{Api, Process};

const ADDRESS: &str = "127.0.0.1:9090";

pub fn start(site: &Site) -> Process {
    let targets = [0, 1, 2].map(nodes::api);
    let job = json!({
        "job_name": "talkburst", "scrape_interval": "1s",
        "authorization": {"credentials": TOKEN}, "static_configs": [{"targets": targets}],
    });
    let file = site.path("prometheus.yml");
    std::fs::write(&file, json!({"scrape_configs": [job]}).to_string()).unwrap();
    let mut command = Command::new("prometheus");
    command.args(["--config.file", &file, "--storage.tsdb.path", &site.path("series")]);
    Process::spawn(command.args(["--web.listen-address", ADDRESS, "--log.level", "warn"]))
}

/// Waits until `query` gives any series.
#[track_caller]
pub fn wait_until_it_sees(query: &str) {
    wait_for("Prometheus listens", || TcpStream::connect(ADDRESS).is_ok());
    let api = Api::new(ADDRESS.parse().unwrap());
    let encoded: String = form_urlencoded::byte_serialize(query.as_bytes()).collect();
    wait_for(&format!("Prometheus sees {query}"), || {
        let reply = api.get(&format!("/api/v1/query?query={encoded}"));
        reply.status != 503 && reply.expect(200)["data"]["result"] != json!([])
    });
}
