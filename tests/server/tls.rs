//! The API behind TLS and mutual TLS.

use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use serde_json::json;

use crate::support::{
    Api, Authority, Identity, Process, Relay, private_loopback, refusal, talkburst, wait_until,
};

fn serve(own: &Identity) -> Command {
    let mut command = Relay::command("mmsg");
    command.args(["--admin-tls-cert", &own.cert, "--admin-tls-key", &own.key]);
    command
}

fn serve_mutual(authority: &Authority) -> Command {
    let mut command = serve(&authority.issue("node"));
    command.args(["--admin-tls-client-ca", &authority.ca()]);
    command
}

#[test]
fn with_a_certificate_the_api_is_https_only() {
    let authority = Authority::new();
    let relay = Relay::spawn(serve(&authority.issue("node")).args(["--admin-token", "secret"]));
    assert!(!relay.connects() && !relay.over_tls(&Authority::new(), None).connects());

    let api = relay.over_tls(&authority, None);
    api.get("/v1/sessions").problem(401, "Authorization");
    let api = api.with_token("secret");
    let mut events = api.events();
    api.create_session("crew", json!({}));
    assert_eq!(events.wait_for("session_created")["session"], "crew");
}

#[test]
fn mutual_tls_admits_only_the_authoritys_clients() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    let relay = Relay::spawn(&mut serve_mutual(&ours));
    for client in [None, Some(theirs.issue("client")), Some(ours.issue_expired("expired"))] {
        assert!(!relay.over_tls(&ours, client.as_ref()).connects());
    }
    let api = relay.over_tls(&ours, Some(&ours.issue("client")));
    api.send("PUT", "/v1/sessions/crew", &[("host", "balancer.example")], b"").expect(201);
    // A browser offers its certificate whichever page asks.
    api.send("GET", "/metrics", &[("origin", "https://foreign.example")], b"")
        .problem(403, "Origin");
}

#[test]
fn a_certificate_does_not_stand_in_for_a_token() {
    let authority = Authority::new();
    let relay = Relay::spawn(serve_mutual(&authority).args(["--admin-token", "secret"]));
    let api = relay.over_tls(&authority, Some(&authority.issue("client")));
    api.get("/v1/sessions").problem(401, "Authorization");
    api.with_token("secret").get("/v1/sessions").expect(200);
}

#[test]
fn unusable_files_are_named_by_check_config_and_at_start() {
    let files = Authority::new();
    let (Identity { cert, key }, other) = (files.issue("node"), files.issue("other"));
    let (ca, missing, token) = (files.ca(), files.path("missing"), files.write("token", "same\n"));
    let cut = files.write("cut", &std::fs::read_to_string(&cert).unwrap()[..200]);
    let block = |label| format!("-----BEGIN {label}-----\nAAAA\n-----END {label}-----\n");
    let odd = files.write("odd", &(block("CERTIFICATE") + &block("PRIVATE KEY")));
    let pair = |cert, key| format!("admin-tls-cert = '{cert}'\nadmin-tls-key = '{key}'\n");
    let read_token = format!("admin-read-token-file = '{token}'\n");
    for (settings, expected) in [
        (format!("admin-tls-cert = '{cert}'"), "set both admin-tls-cert and admin-tls-key".into()),
        (
            format!("admin-tls-client-ca = '{ca}'"),
            "admin-tls-client-ca needs admin-tls-cert".into(),
        ),
        (pair(&missing, &key), format!("admin-tls-cert {missing} cannot be read")),
        (pair(&key, &cert), format!("admin-tls-cert {key} holds no certificate")),
        (pair(&cut, &key), format!("admin-tls-cert {cut} is cut short")),
        (pair(&odd, &key), format!("admin-tls-cert {odd} does not begin with an X.509")),
        (pair(&cert, &cert), format!("admin-tls-key {cert} holds no unencrypted private key")),
        (pair(&cert, &odd), format!("admin-tls-key {odd} must be RSA")),
        (pair(&cert, &other.key), format!("admin-tls-key {} is not the key of", other.key)),
        (format!("peer-ca = '{odd}'"), format!("peer-ca {odd} holds a bad certificate")),
        (read_token.clone(), "admin-read-token-file needs admin-token-file".into()),
        (read_token + "admin-token = 'same'", format!("admin-read-token-file {token} holds the")),
    ] {
        let file = files.write("talkburst.toml", &settings);
        let line = refusal(talkburst().args(["check-config", &file]));
        assert!(line.starts_with(&expected), "{line}");
        assert_eq!(refusal(Relay::command("mmsg").args(["--config", &file])), line);
    }
}

#[test]
fn beyond_loopback_mutual_tls_will_do_for_a_token_but_tls_alone_will_not() {
    let authority = Authority::new();
    let (own, file) =
        (authority.issue("node"), authority.write("open.toml", "admin = '0.0.0.0:1'"));
    let mut check = talkburst();
    check.args(["check-config", &file, "--admin-tls-cert", &own.cert, "--admin-tls-key", &own.key]);
    assert!(refusal(&mut check).contains("or admin-tls-client-ca for mutual TLS"));
    check.args(["--admin-tls-client-ca", &authority.ca()]);
    assert!(check.output().unwrap().status.success());
}

#[test]
fn a_hand_over_renews_the_certificate_and_fails_no_call() {
    let authority = Authority::new();
    let (client, mut command) = (authority.issue("client"), serve_mutual(&authority));
    command.args(["--handover", &authority.path("handover")]);
    let mut old = Relay::spawn(&mut command);
    let api = old.over_tls(&authority, Some(&client));

    let (created, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let _new = std::thread::scope(|scope| {
        scope.spawn(|| {
            for index in (0..100_000).take_while(|_| !is_over.load(Relaxed)) {
                // Every other call has a handshake of its own.
                let fresh = api.over_tls(&authority, Some(&client));
                [&api, &fresh][index % 2].create_session(&index.to_string(), json!({}));
                created.fetch_add(1, Relaxed);
            }
        });
        wait_until("calls are flowing", || created.load(Relaxed) > 4);
        authority.issue("node");
        let new = Relay::spawn(&mut command);
        assert!(old.process.wait().success());
        is_over.store(true, Relaxed);
        new
    });
    assert_eq!(api.metrics().count("sessions"), created.into_inner() as u64);
}

#[test]
fn a_hand_over_changes_the_authority_and_the_token_unless_the_files_are_bad() {
    let (first, second) = (Authority::new(), Authority::new());
    let (socket, media_ip) = (first.path("handover"), private_loopback().to_string());
    let serve_with = |own: &Identity, token: &str| {
        let mut command = serve(own);
        command.args(["--handover", &socket, "--media-ip", &media_ip]);
        command.args(["--admin-token-file", &first.write("token", token)]);
        command
    };
    let mut old = Relay::spawn(&mut serve_with(&first.issue("node"), "old"));
    let caller =
        |authority, token| Api::new(old.api.address).over_tls(authority, None).with_token(token);
    caller(&first, "old").create_session("crew", json!({}));

    let mismatched = Identity { key: second.issue("other").key, ..second.issue("node") };
    assert!(refusal(&mut serve_with(&mismatched, "new")).contains("is not the key of"));
    caller(&first, "old").get("/v1/sessions/crew").expect(200);

    let _new = Relay::spawn(&mut serve_with(&second.issue("node"), "new"));
    assert!(old.process.wait().success());
    assert!(!caller(&first, "new").connects());
    caller(&second, "old").get("/v1/sessions/crew").problem(401, "Authorization");
    caller(&second, "new").get("/v1/sessions/crew").expect(200);
}

#[test]
fn the_client_joins_over_mutual_tls() {
    let authority = Authority::new();
    let (relay, own) = (Relay::spawn(&mut serve_mutual(&authority)), authority.issue("client"));
    let mut events = relay.over_tls(&authority, Some(&own)).events();
    let client = |scheme: &str, flags: &[&str]| {
        let mut command = talkburst();
        command.args(["client", "--session", "crew", "--create", "--id", "unit-1", "--server"]);
        command.arg(format!("{scheme}://{}", relay.address)).args(flags).arg("quit");
        command
    };
    let flags = ["--tls-ca", &authority.ca(), "--tls-cert", &own.cert, "--tls-key", &own.key];
    assert!(Process::spawn(&mut client("https", &flags)).wait().success());
    assert_eq!(events.wait_for("joined")["participant"], "unit-1");

    assert!(refusal(&mut client("https", &[])).contains("needs --tls-ca"));
    assert!(refusal(&mut client("http", &flags)).contains("begins with https://"));
    assert!(refusal(&mut client("https", &flags[..2])).contains("cannot reach the API"));
    let other = authority.issue("other");
    let mismatched = [&flags[..5], &[&other.key]].concat();
    assert!(refusal(&mut client("https", &mismatched)).contains("is not the key of"));
}
