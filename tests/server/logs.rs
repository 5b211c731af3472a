//! The log is lines of text or of JSON, whatever callers send.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Api, Process, Relay};

const FORGERY: &str = "\n{\"level\":\"error\"}\r\u{1b}[2J\u{9b}2J\u{85}\u{2028}\u{202e}\"";

/// The whole log of a server that has refused a call with `FORGERY` as a key.
fn log_after_forgery(mut server: Process, api: &Api) -> Vec<String> {
    api.put("/v1/sessions/crew", json!({FORGERY: 1})).expect(422);
    server.signal(Signal::TERM);
    assert!(server.wait().success());
    assert!(
        server.log.concat().chars().all(|c| c.is_ascii() && !c.is_control()),
        "{:?}",
        server.log
    );
    std::mem::take(&mut server.log)
}

/// A variable's name is logged in the message, and as it is; a caller's key in a field.
fn serve(format: &str) -> std::process::Command {
    let mut command = Relay::command("mmsg");
    command.args(["--log-level", "debug", "--log-format", format]);
    command.env(format!("TALKBURST_{FORGERY}"), "");
    command
}

#[test]
fn text_from_outside_cannot_begin_a_line_or_drive_the_terminal() {
    let Relay { process, api, .. } = Relay::spawn(&mut serve("text"));
    let log = log_after_forgery(process, &api);
    for line in &log {
        humantime::parse_rfc3339(line.split(' ').next().unwrap()).expect(line);
    }
    assert_eq!(log.iter().filter(|line| line.contains(r"\u{1b}[2J")).count(), 2, "{log:?}");
}

#[test]
fn in_json_every_line_is_an_object_that_keeps_the_text_and_the_types() {
    let mut server = Process::spawn(&mut serve("json"));
    let ready: Value = server.wait_for_line(r#""message":"ready""#).parse().unwrap();
    assert_eq!(json!([ready["level"], ready["workers"], ready["io"]]), json!(["info", 2, "mmsg"]));
    let api = Api::new(ready["admin"].as_str().unwrap().parse().unwrap());

    let mut second = Process::spawn(serve("json").args(["--admin", &api.address.to_string()]));
    assert_eq!(second.wait().code(), Some(1));
    let last: Value = second.log.last().unwrap().parse().unwrap();
    assert!(last["level"] == "error" && last["message"].to_string().contains("in use"), "{last}");

    let log = log_after_forgery(server, &api);
    let log = Vec::from_iter(log.iter().map(|line| line.parse::<Value>().expect(line)));
    for line in &log {
        humantime::parse_rfc3339(line["time"].as_str().unwrap()).unwrap();
        assert_ne!(line["level"], "error");
    }
    assert!(log.iter().any(|line| line["field"] == FORGERY && line["status"] == 422));
    assert!(log.iter().any(|line| line["message"].as_str().unwrap().contains(FORGERY)));
}
