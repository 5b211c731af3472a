//! Callers that hold connections open lock nobody out, and are cut off in the end.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::json;

use crate::support::{Api, Authority, PATIENCE, Relay, wait_until};

const CAP: usize = 24;
const CROWD: usize = 5 * CAP;
const HALF_A_HEAD: &str = "GET /healthz HTTP/1.1\r\nhost: local";
const PROBE: &str = "GET /healthz HTTP/1.1\r\n\r\n";
const CALL: &str = "GET /v1/drain HTTP/1.1\r\nauthorization: Bearer secret\r\n\r\n";
const EVENTS: &str = "GET /v1/events HTTP/1.1\r\nauthorization: Bearer secret\r\n\r\n";
const HALF_A_BODY: &str =
    "PUT /v1/sessions/slow HTTP/1.1\r\nauthorization: Bearer secret\r\ncontent-length: 9\r\n\r\n{";
const HALF_A_HANDSHAKE: &str = "\x16\x03\x01\x01\x00\x01";

fn start(timeout_ms: &str, flags: &[&str]) -> Relay {
    let cap = CAP.to_string();
    let own = ["--admin-token", "secret", "--admin-max-connections", &cap];
    Relay::with_flags("mmsg", &[&own, flags, &["--admin-timeout-ms", timeout_ms]].concat())
}

fn open(address: SocketAddr, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

fn crowd(address: SocketAddr, text: &str, count: usize) -> Vec<TcpStream> {
    (0..count).map(|_| open(address, text)).collect()
}

#[track_caller]
fn read_until(stream: &mut TcpStream, end: &str) {
    let mut text = Vec::new();
    while !text.ends_with(end.as_bytes()) {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        text.extend(byte);
    }
}

/// All that the server sends before it closes the connection.
#[track_caller]
fn last_words(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[track_caller]
fn assert_served_within_the_cap(api: &Api) {
    assert_eq!(api.get("/healthz").status, 200);
    api.create_session("crew", json!({}));
    let metrics = api.metrics();
    assert!(metrics.count("admin_connections") <= CAP as u64 + 1);
    assert!(metrics.count("admin_connections_refused_total") >= (CROWD - CAP) as u64);
}

#[test]
fn no_kind_of_crowd_locks_a_caller_out() {
    for text in ["", HALF_A_HEAD, PROBE, CALL, HALF_A_BODY, EVENTS] {
        let relay = start("60000", &[]);
        let _crowd = crowd(relay.address, text, CROWD);
        assert_served_within_the_cap(&relay.with_token("secret"));
    }
}

#[test]
fn nor_do_unfinished_handshakes() {
    let authority = Authority::new();
    let own = authority.issue("node");
    let relay = start("60000", &["--admin-tls-cert", &own.cert, "--admin-tls-key", &own.key]);
    let _crowd = crowd(relay.address, HALF_A_HANDSHAKE, CROWD);
    assert_served_within_the_cap(&relay.over_tls(&authority, None).with_token("secret"));
}

#[test]
fn strangers_push_out_only_each_other() {
    let relay = start("60000", &[]);
    let (mut events, mut idle) = (open(relay.address, EVENTS), open(relay.address, CALL));
    read_until(&mut events, ": connected");
    read_until(&mut idle, "}\n");
    let mut strangers = crowd(relay.address, PROBE, CROWD);
    assert_served_within_the_cap(&relay.with_token("secret"));

    assert!(last_words(strangers.remove(0)).ends_with("ok\n"));
    read_until(&mut events, "session_created");
    idle.write_all(CALL.as_bytes()).unwrap();
    read_until(&mut idle, "\"sessions\":1}\n");
}

#[test]
fn a_crowd_on_the_metrics_listener_keeps_out_no_probe_and_takes_no_seat_of_the_api() {
    let relay = start("60000", &["--metrics", "127.0.0.1:0"]);
    let monitor = relay.monitor();
    let mut silent = crowd(monitor.address, "", 200);
    assert_eq!(monitor.metrics().count("admin_connections"), 0);
    assert_eq!(last_words(silent.remove(0)), "");
}

#[test]
fn a_first_request_and_a_body_have_a_time_limit_but_an_idle_caller_has_longer() {
    let relay = start("1000", &[]);
    let mut idle = open(relay.address, CALL);
    read_until(&mut idle, "}\n");
    let [silent, half, body] = ["", HALF_A_HEAD, HALF_A_BODY].map(|text| open(relay.address, text));

    let mut dribbler = open(relay.address, HALF_A_HEAD);
    wait_until("dribbling is cut off", || dribbler.write_all(b"x").is_err());
    assert_eq!([silent, half].map(last_words), ["", ""]);
    assert!(last_words(body).starts_with("HTTP/1.1 408 "));

    idle.write_all(CALL.as_bytes()).unwrap();
    read_until(&mut idle, "\"sessions\":0}\n");
}

#[test]
fn a_handshake_has_the_same_limit() {
    let authority = Authority::new();
    let own = authority.issue("node");
    let relay = start("100", &["--admin-tls-cert", &own.cert, "--admin-tls-key", &own.key]);
    assert_eq!(last_words(open(relay.address, HALF_A_HANDSHAKE)), "");
}

#[test]
fn a_caller_that_stops_reading_is_cut_off() {
    let relay = start("1000", &["--metrics", "127.0.0.1:0"]);
    let mut stalled = open(relay.address, CALL);
    read_until(&mut stalled, "}\n");
    // The replies are more than the socket buffers hold, so the requests may not all be read.
    stalled.set_write_timeout(Some(Duration::from_secs(1))).unwrap();
    let _ = stalled.write_all(CALL.replace("/v1/drain", "/openapi.json").repeat(1000).as_bytes());
    relay.monitor().wait_for_metric("admin_connections", 0);
}

#[test]
fn an_endless_head_is_refused() {
    let relay = start("60000", &[]);
    let mut stream = open(relay.address, HALF_A_HEAD);
    // The server may hang up before the end.
    let _ = stream.write_all(&[b'x'; 200_000]);
    assert!(last_words(stream).starts_with("HTTP/1.1 431 "));
}
