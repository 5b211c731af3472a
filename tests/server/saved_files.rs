//! Files and bodies as people save and type them: each is read, or refused with the cause.

use serde_json::json;

use crate::ctl::{Ending, ctl};
use crate::settings::{check_config, file_with};
use crate::support::{Relay, Reply, refusal};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn readable_forms(text: &str) -> [Vec<u8>; 6] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        text.into(),
        text.replace('\n', "\r").into(),
        format!("\u{feff}{windows}").into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        windows.into(),
    ]
}

/// `text` has an ë on its second line.
fn unreadable_forms(text: &str) -> [(Vec<u8>, &'static str); 5] {
    let marked = format!("\u{feff}{text}");
    [
        (text.chars().map(|character| character as u8).collect(), "line 2 has the byte 0xeb"),
        (utf16(text, u16::to_le_bytes), "UTF-16 with no byte-order mark"),
        (utf16(&marked, u16::to_le_bytes)[..9].into(), "cut short"),
        (
            marked.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
            "UTF-32",
        ),
        (format!("{text}\0\0").into(), "zero byte"),
    ]
}

fn put(relay: &Relay, body: &[u8]) -> Reply {
    relay.send("PUT", "/v1/sessions/crew", &[("content-type", "application/json")], body)
}

#[test]
fn json_is_read_in_each_encoding_as_a_body_and_by_ctl() {
    let relay = Relay::start("mmsg");
    relay.create_session("crew", json!({}));
    let update = |content: &[u8]| {
        let file = file_with(content);
        let mut command = ctl(&relay, "update crew --json --file");
        command.arg(file.path());
        (file, command)
    };
    let text = "{\n\"moderator\": \"Zoë\"\n}\n";
    for content in readable_forms(text) {
        assert_eq!(put(&relay, &content).expect(200)["moderator"], "Zoë");
        put(&relay, b"{}").expect(200);
        assert_eq!(update(&content).1.documents()[0]["moderator"], "Zoë");
    }
    for (content, cause) in unreadable_forms(text) {
        let detail = put(&relay, &content).problem(400, "");
        assert!(detail.contains(cause), "{detail}");
        update(&content).1.fails(2, cause);
    }
    let cause = "timers.t1ms: unknown field; did you mean t1_ms? (line 3)";
    for content in readable_forms("{\n\"timers\": {\n\"t1ms\": 100\n}}") {
        assert_eq!(put(&relay, &content).problem(422, "timers.t1ms"), cause);
        update(&content).1.fails(2, cause);
    }
    update(br#"{"moderator": "a", "moderator": "b"}"#).1.fails(2, "moderator: is given twice");
}

#[test]
fn a_slip_in_json_is_named_with_its_place() {
    let relay = Relay::start("mmsg");
    for (status, body, ending) in [
        (422, "{\"maxTalkers\": 2}", "did you mean max_talkers? (line 1)"),
        (422, "{\"queue\": {\n\"Limit\"\n: 2}}", "did you mean limit? (line 2)"),
        (422, "{\"queue\": {\"x\": 2}}", "timestamp_window_ms, limit (line 1)"),
        (422, "{\n\"protocol\": \"MCPTT\"\n}", "did you mean mcptt? (line 2)"),
        (422, "{\n\"max_revokes\": 4.0\n}", "with no point or exponent (line 2)"),
        (422, "{\n\"max_revokes\": \"4\",\n\"id\": 1}", "with no quotes (line 2)"),
        (422, "{\"dual_floor\": \"true\"}", "true or false, with no quotes (line 1)"),
        (400, "{\"id\": \"ë\",\n}", "trailing comma (line 1, column 11)"),
        (400, "{\n  // crew\n}", "JSON has no comments (line 2, column 3)"),
        (400, "{\"id\": “a”}", "U+201C is a curly quote; use a straight one (line 1, column 8)"),
        (400, "{\"id\":\u{a0}1}", "U+00A0 is a special space; use a plain one (line 1, column 7)"),
        (400, "{'id': 1}", "strings take double quotes (line 1, column 2)"),
        (400, "{\"id\": NaN}", "unless it is true, false or null (line 1, column 8)"),
        (400, "{\"id\": \"C:\\x\"}", "must be doubled (line 1, column 12)"),
        (400, "```json\n{}\n```", "Markdown fence; remove that line (line 1, column 1)"),
        (400, "{\"id\": 1", "it ends too soon (line 1, column 8)"),
    ] {
        let problem = put(&relay, body.as_bytes()).expect(status);
        assert!(problem["detail"].as_str().unwrap().ends_with(ending), "{body}: {problem}");
    }
}

#[test]
fn toml_is_read_in_each_encoding() {
    let text = "workers = 2\n# Zoë\nMediaPorts = '20000-20099'\n";
    for content in readable_forms(text) {
        let line = refusal(&mut check_config(&file_with(content)));
        assert!(
            line.ends_with(
                r#"line 3: there is no setting "MediaPorts"; did you mean media-ports?"#
            ),
            "{line}"
        );
    }
    for (content, cause) in unreadable_forms(text) {
        let line = refusal(&mut check_config(&file_with(content)));
        assert!(line.contains(cause) && line.ends_with("save it as UTF-8"), "{line}");
    }
    assert!(check_config(&file_with("")).exits_with(0).1.contains("is empty"));
}

#[test]
fn a_slip_in_toml_is_named_with_its_place() {
    for (content, cause) in [
        ("io\u{a0}= 'auto'", "U+00A0 is a special space"),
        ("io = “auto”", "U+201C is a curly quote; use a straight one (column 6)"),
        ("media–ip = '127.0.0.1'", "U+2013 is a long dash"),
        ("```toml", "``` is a Markdown fence"),
        ("// Relay", "a comment starts with #"),
        ("io: auto", "this file is TOML"),
        ("io = auto", "a value needs quotes"),
        ("admin = 127.0.0.1:8780", "a value needs quotes"),
        (r#"store = "C:\data""#, "a backslash needs 'single quotes'"),
        ("store = ['a', 'b']", "store takes one value, not a list"),
        ("admin-hosts = [1]", "admin-hosts must have each of its items in quotes"),
        (
            "max-sessions = 1e3",
            r#"max-sessions must be a whole number from 1 to 100000000, not "1e3""#,
        ),
    ] {
        let line = refusal(&mut check_config(&file_with(format!("workers = 0x2\n{content}\n"))));
        assert!(line.contains(&format!("line 2: {cause}")), "{content}: {line}");
    }
}

#[test]
fn a_token_is_what_was_written_in_whichever_file() {
    // TOML would take this one for a number.
    let settings = file_with("admin-token = 12e45");
    let relay = Relay::spawn(Relay::command("mmsg").arg("--config").arg(settings.path()));
    for content in readable_forms("12e45 \n\n") {
        ctl(&relay, "list --token-file").arg(file_with(content).path()).prints();
    }
    for (content, cause) in
        [("a\nb", "several lines"), ("Bearer a", "a space"), ("a\u{200b}", "U+200B")]
    {
        let file = file_with(content);
        ctl(&relay, "list --token-file").arg(file.path()).fails(2, cause);
        assert!(
            refusal(
                check_config(&settings)
                    .env("TALKBURST_ADMIN_TOKEN", "")
                    .arg("--admin-token-file")
                    .arg(file.path())
            )
            .contains(cause)
        );
    }
}

#[test]
fn a_misspelt_variable_is_warned_of_but_those_of_kubernetes_are_not() {
    let warning =
        "TALKBURST_MEDIA_PORT is unknown and has no effect; did you mean TALKBURST_MEDIA_PORTS?";
    let names =
        ["MEDIA_PORT", "SERVICE_HOST", "SERVICE_PORT_API", "PORT", "PORT_8780_TCP", "TLS_CA"];
    let variables = names.map(|name| (format!("TALKBURST_{name}"), "1"));
    let relay = Relay::spawn(Relay::command("mmsg").envs(variables.clone()));
    let warnings =
        Vec::from_iter(relay.process.log.iter().filter(|line| line.contains("TALKBURST_")));
    assert!(matches!(warnings[..], [line] if line.ends_with(warning)), "{warnings:?}");
    let (_, errors) = check_config(&file_with("workers = 1")).envs(variables).exits_with(0);
    assert_eq!(errors, format!("talkburst: the variable {warning}"));
    let (_, errors) = ctl(&relay, "list").env("talkburst_server", "x").exits_with(0);
    assert!(errors.ends_with("did you mean TALKBURST_SERVER?"), "{errors}");
}
