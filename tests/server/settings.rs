//! Where settings come from, and what is said about a bad one.

use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::{Relay, private_loopback, refusal, talkburst};

pub fn file_with(content: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    file
}

pub fn check_config(file: &NamedTempFile) -> Command {
    let mut command = talkburst();
    command.arg("check-config").arg(file.path());
    command
}

#[test]
fn flags_beat_variables_and_variables_beat_the_file() {
    let ip = private_loopback();
    let file = file_with(format!(
        "admin = '{ip}:0'\nmedia-ip = '{ip}'\nmedia-ports = '20000-20019'\nworkers = 1\nio = 'uring'"
    ));
    let mut command = talkburst();
    command.args(["serve", "--workers", "3", "--config"]).arg(file.path());
    let relay = Relay::spawn(command.env("TALKBURST_WORKERS", "2").env("TALKBURST_IO", "mmsg"));

    assert_eq!((relay.ip, relay.process.workers().len()), (ip, 3));
    let metrics = relay.metrics();
    assert_eq!(metrics.count(r#"io_backend_info{backend="mmsg"}"#), 1);
    assert_eq!(metrics.count("port_pairs_free"), 10 - 3);
}

#[test]
fn a_bad_value_is_named_with_where_it_came_from() {
    let cause = r#"workers must be a whole number from 1 to 1024, not "-1""#;
    let flag = refusal(Relay::command("auto").args(["--workers", "-1"]));
    assert_eq!(flag, format!("--{cause}"));
    let variable = refusal(Relay::command("auto").env("TALKBURST_WORKERS", "-1"));
    assert_eq!(variable, format!("TALKBURST_WORKERS: {cause}"));
    let file = file_with("# Relay\n\nworkers = -1\n");
    let line = refusal(Relay::command("auto").arg("--config").arg(file.path()));
    assert_eq!(line, format!("{} line 3: {cause}", file.path().display()));
}

#[test]
fn a_bad_file_is_refused_with_the_cause() {
    for (content, cause) in [
        ("worker = 2", r#"line 1: there is no setting "worker"; did you mean workers?"#),
        ("io = 'auto'\nadmin = 127.0.0.1:8780", "line 2: "),
        ("[server]\nworkers = 2", "line 1: server is a table"),
        ("workers = 1\nworkers = 2", "line 2: "),
        ("max-sessions = 1\nmax_sessions = 2", "line 2: max_sessions is set twice"),
        ("io = 'epoll'", "io must be auto, uring, mmsg or xdp"),
        ("media-ports = '20999-20000'", "media-ports must be a range"),
        ("media-ports = '20001-20004'\nworkers = 2", "each of the 2 workers needs one"),
        ("media-ip = '0.0.0.0'", "set advertise-ip"),
        ("media-ip = '255.255.255.255'", "must be a plain address"),
        ("advertise-ip = '255.255.255.255'", "participants cannot send to"),
        ("advertise-ip = '::1'", "both be IPv4 or both be IPv6"),
        ("admin-hosts = ['relay.example:8780']", "admin-hosts must be host names"),
        ("admin-hosts = ['https://relay.example']", "admin-hosts must be host names"),
        ("admin-token = 'two words'", "admin-token must hold one word"),
        ("admin-token = 'a'\nadmin-token-file = 'b'", "not both"),
        ("admin-token-file = '/dev/null'", "admin-token-file /dev/null must hold one word"),
    ] {
        let line = refusal(&mut check_config(&file_with(content)));
        assert!(line.contains(cause), "{content}: {line}");
    }
    let mut of_deleted_file = check_config(&file_with(""));
    assert!(refusal(&mut of_deleted_file).contains("cannot be read"));
    assert!(refusal(&mut check_config(&file_with(b"# Z\xfcrich"))).contains("save it as UTF-8"));
}

#[test]
fn admin_beyond_loopback_needs_a_token() {
    for admin in ["0.0.0.0:8780", "[::]:8780", "203.0.113.1:8780"] {
        let file = file_with(format!("admin = '{admin}'"));
        let line = refusal(&mut check_config(&file));
        assert!(line.contains("needs admin-token-file or admin-token"), "{line}");
        assert_eq!(refusal(check_config(&file).env("TALKBURST_ADMIN_TOKEN", "")), line);

        let checked = check_config(&file).env("TALKBURST_ADMIN_TOKEN", "secret").output().unwrap();
        assert!(checked.status.success() && checked.stdout.ends_with(b"is valid\n"));
    }
}

#[test]
fn a_file_is_read_however_it_was_saved() {
    // The refusal quotes both values, which shows that they were read.
    let text = "# Zürich\r\nmedia_ports = ' 20000 - 20005 '\r\n\r\n\tworkers = '7'";
    let marked = format!("\u{feff}{text}");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
    let encodings: [Vec<u8>; 4] =
        [text.into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)];
    for content in encodings {
        let line = refusal(&mut check_config(&file_with(content)));
        assert!(line.contains("room for 3 pairs") && line.contains("7 workers"), "{line}");
    }
}
