//! Prometheus's own linter finds nothing in the metrics.

use serde_json::json;

use crate::support::Relay;
use crate::tools::run;

crate::on_each_backend!(the_metrics_are_clean);

fn the_metrics_are_clean(io: &str) {
    let relay = Relay::start(io);
    relay.create_session("crew", json!({}));
    let [talker, listener] = ["a", "b"].map(|id| relay.join("crew", id, json!({})));
    talker.take_floor();
    assert_eq!(talker.talk(1), listener.hear());

    let page = relay.get("/metrics").text;
    assert!(page.contains("talkburst_request_to_grant_seconds_count 1\n"), "{page}");
    run("promtool", &["check", "metrics"], page.as_bytes());
}
