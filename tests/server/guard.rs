//! Who may call the API.

use serde_json::json;

use crate::support::{Relay, Reply};

const SESSION: &str = "/v1/sessions/crew";

fn create(relay: &Relay, headers: &[(&str, &str)]) -> Reply {
    relay.send("PUT", SESSION, headers, b"")
}

#[test]
fn what_a_foreign_web_page_could_send_is_refused() {
    let relay = Relay::start("auto");
    for (header, value) in [
        ("Host", "rebound.example"),
        ("Host", "localhost.rebound.example:8780"),
        ("Host", "127.0.0.1.rebound.example"),
        ("Origin", "https://foreign.example"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "null"),
        ("Sec-Fetch-Site", "cross-site"),
        ("Sec-Fetch-Site", "same-site"),
    ] {
        create(&relay, &[(header, value)]).problem(403, header);
        relay.send("GET", "/metrics", &[(header, value)], b"").problem(403, header);
    }
    for kind in ["text/plain", "application/x-www-form-urlencoded", "multipart/form-data"] {
        relay.send("PUT", SESSION, &[("content-type", kind)], b"{}").problem(415, "Content-Type");
    }
    relay.send("PUT", SESSION, &[], b"{}").problem(415, "Content-Type");
    assert_eq!(relay.get("/v1/sessions").expect(200)["items"], json!([]));
}

#[test]
fn our_own_names_and_pages_are_served() {
    let relay = Relay::with_flags("auto", &["--admin-hosts", "relay.example, other.example"]);
    let origin = format!("http://{}", relay.address);
    for header in [
        ("Host", "LOCALHOST:8780"),
        ("Host", "[::1]:8780"),
        ("Host", "Other.Example:443"),
        ("Origin", &origin),
        ("Sec-Fetch-Site", "same-origin"),
        ("Sec-Fetch-Site", "none"),
    ] {
        relay.send("GET", "/v1/sessions", &[header], b"").expect(200);
    }
}

fn assert_needs_token(mut relay: Relay, token: &str) {
    let (longer, shorter) = (format!("Bearer {token}x"), format!("Bearer {}", &token[1..]));
    for wrong in [&longer, &shorter, "Bearer", token, &format!("Basic {token}")] {
        create(&relay, &[("authorization", wrong)]).problem(401, "Authorization");
    }
    for path in ["/metrics", "/v1/events", "/v1/sessions", "/openapi.json", "/unknown"] {
        let reply = relay.get(path);
        reply.problem(401, "Authorization");
        assert_eq!(reply.headers["www-authenticate"], "Bearer");
    }
    assert_eq!(["/healthz", "/readyz"].map(|probe| relay.get(probe).status), [200, 200]);

    let right = format!("bearer {token}");
    create(&relay, &[("authorization", &right), ("host", "balancer.example")]).expect(201);

    relay.process.signal(rustix::process::Signal::TERM);
    relay.process.wait();
    assert!(!relay.process.log.concat().contains(token));
}

#[test]
fn a_token_guards_all_but_the_probes() {
    let relay = Relay::spawn(Relay::command("auto").env("TALKBURST_ADMIN_TOKEN", "open-sesame"));
    assert_needs_token(relay, "open-sesame");
}

#[test]
fn the_token_may_come_from_a_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}from-a-file\r\n").unwrap();
    let relay = Relay::spawn(Relay::command("auto").arg("--admin-token-file").arg(file.path()));
    assert_needs_token(relay, "from-a-file");
}

#[test]
fn the_read_only_token_changes_nothing() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "look\n").unwrap();
    let mut command = Relay::command("auto");
    command.args(["--admin-token", "touch", "--admin-read-token-file"]).arg(file.path());
    let relay = Relay::spawn(&mut command);
    let (reader, writer) = (relay.with_token("look"), relay.with_token("touch"));
    let mut events = reader.events();
    writer.create_session("crew", json!({}));
    events.wait_for("session_created");

    for path in [SESSION, "/v1/drain", "/v1/sessions/crew/floors/speech/revoke", "/unknown"] {
        for method in ["PUT", "POST", "DELETE", "OPTIONS"] {
            reader.send(method, path, &[], b"").problem(403, "Authorization");
        }
    }
    for path in [SESSION, "/metrics", "/openapi.json"] {
        assert_eq!(
            ["GET", "HEAD"].map(|method| reader.send(method, path, &[], b"").status),
            [200; 2]
        );
    }
    assert_eq!(reader.get("/v1/drain").expect(200), json!({"draining": false, "sessions": 1}));
    relay.with_token("looks").get(SESSION).problem(401, "Authorization");
}
