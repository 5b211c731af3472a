//! Draining, creating a session only if there is none, and the listener for monitors.

use std::sync::Barrier;

use serde_json::json;

use crate::support::{Api, Authority, Relay, Reply, refusal};

fn create_only(api: &Api, session: &str, margin: usize) -> Reply {
    let headers = [("if-none-match", "*"), ("content-type", "application/json")];
    let body = json!({"alert_margin_ms": margin}).to_string();
    api.send("PUT", &format!("/v1/sessions/{session}"), &headers, body.as_bytes())
}

#[track_caller]
fn assert_draining(reply: &Reply) {
    assert!(reply.problem(503, "").contains("draining"));
    assert_eq!(reply.headers["retry-after"], "1");
}

#[test]
fn a_draining_node_takes_no_new_session_and_serves_those_it_has() {
    let relay = Relay::start("auto");
    let [talker] = relay.group("crew");
    assert_eq!(relay.get("/v1/drain").expect(200), json!({"draining": false, "sessions": 1}));
    for _ in 0..2 {
        let state = relay.send("PUT", "/v1/drain", &[], b"").expect(200);
        assert_eq!(state, json!({"draining": true, "sessions": 1}));
    }
    assert_draining(&relay.get("/readyz"));
    assert_draining(&relay.put("/v1/sessions/new", json!({})));
    assert_eq!((relay.get("/healthz").status, relay.metrics().count("draining")), (200, 1));

    let listener = relay.join("crew", "late", json!({}));
    talker.take_floor();
    assert_eq!(talker.talk(1), listener.hear());
    relay.put("/v1/sessions/crew", json!({})).expect(200);
    create_only(&relay, "crew", 0).problem(412, "");
    relay.delete("/v1/sessions/crew").expect(204);

    assert_eq!(relay.delete("/v1/drain").expect(200), json!({"draining": false, "sessions": 0}));
    assert_eq!((relay.get("/readyz").status, relay.metrics().count("draining")), (200, 0));
    relay.create_session("new", json!({}));
}

#[test]
fn of_many_who_create_one_session_at_once_one_does() {
    let (relay, start) = (Relay::start("auto"), Barrier::new(8));
    for session in (0..20).map(|round| round.to_string()) {
        let statuses = std::thread::scope(|scope| {
            let (relay, start, session) = (&relay.api, &start, &session);
            let callers: [_; 8] = std::array::from_fn(|margin| {
                scope.spawn(move || {
                    start.wait();
                    create_only(relay, session, margin).status
                })
            });
            callers.map(|caller| caller.join().unwrap())
        });
        assert_eq!(statuses.iter().filter(|&&status| status == 412).count(), 7, "{statuses:?}");
        let winner = statuses.iter().position(|&status| status == 201).unwrap();
        let kept = relay.get(&format!("/v1/sessions/{session}")).expect(200);
        assert_eq!(kept["alert_margin_ms"], winner);
    }
    relay.delete("/v1/sessions/0").expect(204);
    create_only(&relay, "0", 0).expect(201);
    relay.send("PUT", "/v1/sessions/0", &[("if-none-match", "\"a-tag\"")], b"").expect(200);
}

#[test]
fn the_metrics_listener_needs_no_credentials_and_serves_nothing_else() {
    let authority = Authority::new();
    let own = authority.issue("node");
    let mut command = Relay::command("mmsg");
    command.args(["--metrics", "127.0.0.1:0", "--admin-token", "secret"]);
    command.args(["--admin-tls-cert", &own.cert, "--admin-tls-key", &own.key]);
    let relay = Relay::spawn(command.args(["--admin-tls-client-ca", &authority.ca()]));
    let monitor = relay.monitor();
    for path in ["/metrics", "/healthz", "/readyz"] {
        assert_eq!(monitor.send("GET", path, &[("host", "pod.example")], b"").status, 200);
        monitor.send("GET", path, &[("origin", "null")], b"").problem(403, "Origin");
        monitor.delete(path).problem(405, "");
    }
    for path in ["/v1/sessions/crew", "/v1/drain", "/v1/events", "/openapi.json", "/unknown"] {
        for method in ["GET", "PUT"] {
            let detail = monitor.with_token("secret").send(method, path, &[], b"").problem(404, "");
            assert!(detail.contains("serves only /metrics"), "{detail}");
        }
    }

    let taken = monitor.address.to_string();
    let line = refusal(Relay::command("mmsg").args(["--metrics", &taken]));
    assert!(line.starts_with(&format!("cannot listen on metrics {taken}")), "{line}");
    let line = refusal(Relay::command("mmsg").args(["--metrics", &taken, "--admin", &taken]));
    assert_eq!(line, "metrics must be another address than admin");
}

#[test]
fn the_metrics_listener_and_the_drain_pass_through_a_hand_over() {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), Relay::command("mmsg"));
    command.args(["--metrics", "127.0.0.1:0", "--handover"]).arg(folder.path().join("handover"));
    let mut old = Relay::spawn(&mut command);
    let monitor = old.monitor();
    old.create_session("crew", json!({}));
    old.send("PUT", "/v1/drain", &[], b"").expect(200);
    assert_draining(&monitor.get("/readyz"));

    let new = Relay::spawn(&mut command);
    assert_eq!((new.address, new.monitor().address), (old.address, monitor.address));
    // On the connection to the old process, which must not lend it the rights of the API.
    monitor.delete("/v1/drain").problem(404, "");
    assert_eq!(monitor.metrics().count("sessions"), 1);
    assert!(old.process.wait().success());
    assert_draining(&monitor.get("/readyz"));
}
