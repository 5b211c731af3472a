//! `run` against talkburst.

use std::net::Ipv4Addr;
use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use talkburst::{Config, Server};

use crate::authority::Authority;
use crate::{bench, finish, finish_with_json, run_against};

fn server(settings: &[(&str, &str)]) -> Server {
    let ip = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
    let ip = ip.to_string();
    let usual = [
        ("admin", "127.0.0.1:0"),
        ("media-ip", &ip),
        ("workers", "1"),
        ("pin-workers", "false"),
        // A busy machine is not to be taken for an overloaded worker.
        ("max-media-delay-ms", "60000"),
    ];
    let mut config = Config::default();
    for (key, value) in usual.iter().chain(settings) {
        config.set(key, value).unwrap();
    }
    Server::start(config).unwrap()
}

fn get(server: &Server, path: &str) -> String {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let response = agent.get(format!("http://{}{path}", server.admin_addr())).call();
    response.unwrap().body_mut().read_to_string().unwrap()
}

fn metric(server: &Server, series: &str) -> u64 {
    let (text, name) = (get(server, "/metrics"), format!("talkburst_{series} "));
    text.lines().find_map(|line| line.strip_prefix(&name)).unwrap().parse().unwrap()
}

fn wait_for_speech(server: &Server) {
    let give_up = Instant::now() + Duration::from_secs(30);
    while metric(server, "packets_sent_total{kind=\"media\"}") == 0 && Instant::now() < give_up {
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn fields(object: &Value) -> String {
    let mut names: Vec<_> = object.as_object().unwrap().keys().map(String::as_str).collect();
    names.sort_unstable();
    names.join(" ")
}

#[test]
fn a_run_with_contention_is_clean_and_agrees_with_the_server() {
    run_with_contention("");
}

#[test]
fn so_is_one_in_mcptt() {
    assert_eq!(run_with_contention("--protocol mcptt")["protocol"], "mcptt");
}

#[test]
fn so_is_one_in_mixed_groups() {
    assert_eq!(run_with_contention("--protocol mixed")["protocol"], "mixed");
}

fn run_with_contention(more_flags: &str) -> Value {
    let server = server(&[]);
    let flags = "--groups 4 --members 4 --threads 2 --seconds 2 --burst-seconds 0.2 \
                 --contention 0.3 --pre-emption 0.3";
    let flags = format!("{flags} {more_flags}");
    let outcome = finish_with_json(&mut run_against(server.admin_addr(), &flags));
    assert_eq!(outcome.status, Some(0), "{}", outcome.text);

    let run = &outcome.json["runs"][0];
    assert_eq!(run["packets"]["sent"], metric(&server, "packets_forwarded_total"));
    assert_eq!(run["packets"]["received"], metric(&server, "packets_sent_total{kind=\"media\"}"));
    assert_eq!(run["packets"]["received"], run["forwarding_latency_us"]["samples"]);
    assert_eq!(run["floor"]["granted"], run["floor"]["requests"]);
    assert_ne!(run["floor"]["pre_empted"], 0);
    assert_ne!(metric(&server, "queue_wait_seconds_count"), 0);
    assert_ne!(metric(&server, "packets_dropped_total{reason=\"not_permitted\"}"), 0);
    assert_eq!(metric(&server, "sessions"), 0);
    run.clone()
}

#[test]
fn each_kind_of_media_has_its_size() {
    for (media, bytes) in [("amr", 45), ("g711", 172), ("video", 1200)] {
        let server = server(&[]);
        let flags = format!("--groups 1 --members 2 --seconds 0.5 --media {media}");
        let outcome = finish(&mut run_against(server.admin_addr(), &flags));
        assert_eq!(outcome.status, Some(0), "{}", outcome.text);
        let sent = |unit| metric(&server, &format!("{unit}_sent_total{{kind=\"media\"}}"));
        assert_eq!(sent("bytes") / sent("packets"), bytes);
    }
}

#[test]
fn a_search_writes_every_load_with_the_promised_fields() {
    let server = server(&[]);
    let flags = "--groups 1 --members 2 --seconds 0.5 --search-up-to 3";
    let outcome = finish_with_json(&mut run_against(server.admin_addr(), flags));
    assert!(outcome.text.contains("without a fault: 3 groups"), "{}", outcome.text);

    assert_eq!(fields(&outcome.json), "highest_clean_groups runs version");
    let runs = outcome.json["runs"].as_array().unwrap();
    assert_eq!(runs.iter().map(|run| run["groups"].clone()).collect::<Vec<_>>(), [1, 2, 3]);
    assert_eq!(
        fields(&runs[0]),
        "faults floor forwarding_latency_us generator_limits grant_latency_us groups \
         longest_gap_ms media members outages packets protocol quiet_groups seconds"
    );
    assert_eq!(
        fields(&runs[0]["packets"]),
        "corrupt duplicated expected lost overlapping received received_per_second reordered sent \
         wrong_talker"
    );
    assert_eq!(
        fields(&runs[0]["floor"]),
        "denied granted pre_empted queued repeated requests unanswered"
    );
    assert_eq!(fields(&runs[0]["grant_latency_us"]), "max p50 p99 p999 samples");
}

#[test]
fn the_token_comes_from_the_variable_or_a_file() {
    const TOKEN: &str = "a-token-for-this-test";
    let server = server(&[("admin-token", TOKEN)]);
    let run = || run_against(server.admin_addr(), "--groups 1 --members 2 --seconds 0.1");
    assert!(finish(&mut run()).text.contains("--token-file or TALKBURST_ADMIN_TOKEN"));
    assert_eq!(finish(run().env("TALKBURST_ADMIN_TOKEN", TOKEN)).status, Some(0));

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("{TOKEN}\n")).unwrap();
    assert_eq!(finish(run().arg("--token-file").arg(file.path())).status, Some(0));
}

#[test]
fn the_api_may_be_behind_mutual_tls() {
    let authority = Authority::new();
    let (ca, node, own) = (authority.ca(), authority.issue("node"), authority.issue("bench"));
    let server = server(&[
        ("admin-tls-cert", &node.cert),
        ("admin-tls-key", &node.key),
        ("admin-tls-client-ca", &ca),
    ]);
    let url = format!("https://{}", server.admin_addr());
    let mut run = bench(&format!("run --server {url} --groups 2 --members 2 --seconds 0.1"));
    assert!(finish(run.args(["--tls-ca", &ca])).text.contains("cannot reach"));
    assert_eq!(finish(run.args(["--tls-cert", &own.cert, "--tls-key", &own.key])).status, Some(0));
}

#[test]
fn a_refusal_is_shown_and_leaves_no_session() {
    let server = server(&[("max-sessions", "2")]);
    let outcome = finish(&mut run_against(server.admin_addr(), "--groups 3 --members 2"));
    assert_eq!(outcome.status, Some(2));
    assert!(outcome.text.contains("503"), "{}", outcome.text);
    assert_eq!(metric(&server, "sessions"), 0);
}

#[test]
fn ctrl_c_leaves_no_session() {
    let server = server(&[]);
    let mut command = run_against(server.admin_addr(), "--groups 3 --members 2 --seconds 60");
    let mut child = command.stderr(Stdio::null()).spawn().unwrap();
    wait_for_speech(&server);
    let sessions_meanwhile = metric(&server, "sessions");
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_eq!((sessions_meanwhile, metric(&server, "sessions")), (3, 0));
}

#[test]
fn riding_out_reports_audio_that_never_came_back_when_told_to_finish() {
    let (server, results) = (server(&[]), tempfile::NamedTempFile::new().unwrap());
    let flags = "--groups 1 --quiet-groups 20 --members 3 --seconds 60 --ride-out --json";
    let mut command = run_against(server.admin_addr(), flags);
    let command = command.arg(results.path()).stdout(Stdio::null()).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    wait_for_speech(&server);
    let participants = metric(&server, "participants");
    drop(server);
    // The outage that is to be measured.
    std::thread::sleep(Duration::from_millis(500));
    kill_process(Pid::from_child(&child), Signal::USR1).unwrap();
    assert_eq!((child.wait().unwrap().code(), participants), (Some(0), 63));

    let run = &serde_json::from_reader::<_, Value>(results).unwrap()["runs"][0];
    assert!(run["seconds"].as_f64() < Some(60.0), "{run}");
    assert!(run["packets"]["lost"] != 0 || run["floor"]["unanswered"] != 0, "{run}");
    let last = run["outages"].as_array().unwrap().last().unwrap();
    assert!(last["longest_ms"].as_u64() >= Some(500), "{run}");
    assert!(run["longest_gap_ms"].as_u64() >= last["longest_ms"].as_u64(), "{run}");
}

#[test]
fn a_search_waits_for_a_node_that_the_last_load_left_full() {
    let server = server(&[("workers", "1"), ("max-worker-packet-rate", "10")]);
    let flags = "--groups 1 --members 2 --seconds 0.8 --search-up-to 2";
    let outcome = finish(&mut run_against(server.admin_addr(), flags));
    assert!(outcome.text.contains("without a fault: 2 groups"), "{}", outcome.text);
}
