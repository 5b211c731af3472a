//! Making, finding and looking at sessions and their participants.

use serde_json::{Value, json};
use talkburst::wire::poc::subtype;
use unicode_width::UnicodeWidthStr;

use super::{Ending, HOSTILE, ctl, row};
use crate::support::{Authority, Handset, Process, Relay};

#[test]
fn a_session_is_created_once_changed_in_part_and_deleted() {
    let (relay, files) = (Relay::start("auto"), Authority::new());
    let file = files.write("s.json", r#"{"moderator": "a", "timers": {"t1_ms": 50, "t2_ms": 60}}"#);
    let line = format!("create 'a/b c' --file {file} --moderator boss --set timers.t2_ms=70");
    assert_eq!(ctl(&relay, &line).prints(), "created a/b c\n");
    ctl(&relay, "create 'a/b c'").fails(6, "already");
    ctl(&relay, "update 'a/b c' --set timers.t3_ms=80 --set queue.updates=all").prints();
    ctl(&relay, "update 'a/b c' --set timers.t1_ms=1").fails(2, "timers.t1_ms: must be at least");
    let (_, errors) = ctl(&relay, "update 'a/b c' --set timers.t1ms=10").exits_with(2);
    assert!(errors.ends_with("did you mean t1_ms?"), "{errors}");

    let session = relay.get("/v1/sessions/a%2Fb%20c").expect(200);
    let timers = ["t1_ms", "t2_ms", "t3_ms"].map(|timer| &session["timers"][timer]);
    assert_eq!(
        json!([timers, session["moderator"], session["queue"]["updates"]]),
        json!([[50, 70, 80], "boss", "all"])
    );
    let updated = ctl(&relay, "update 'a/b c' --set moderator=null --json").documents();
    assert_eq!(
        (&updated[0]["moderator"], &updated[0]["timers"]),
        (&Value::Null, &session["timers"])
    );

    ctl(&relay, "delete 'a/b c'").prints();
    for command in ["delete", "update", "show", "history", "queue"] {
        ctl(&relay, &format!("{command} 'a/b c'")).fails(5, "there is no session");
    }
    assert_eq!(ctl(&relay, "list").prints(), "there are no sessions\n");
    assert_eq!(ctl(&relay, "list --json").prints(), "");
    ctl(&relay, "cluster").fails(5, "not in a cluster");
}

#[test]
fn null_resets_a_field_from_a_file_too_and_a_misspelt_one_is_refused() {
    let (relay, files) = (Relay::start("auto"), Authority::new());
    let line = "create crew --moderator boss --set max_talkers=2 --set timers.t1_ms=50 --json";
    let created = ctl(&relay, line).documents().remove(0);

    ctl(&relay, "update crew --set modrator=null").fails(2, "did you mean moderator?");
    ctl(&relay, "update crew --set moderator=112").fails(2, "must be a string");
    let misspelt = files.write("misspelt", r#"{"max_talkers": null, "timers": {"t1ms": null}}"#);
    ctl(&relay, &format!("update crew --file {misspelt}")).fails(2, "did you mean t1_ms?");
    assert_eq!(relay.get("/v1/sessions/crew").expect(200), created);

    let reset = files.write("reset", r#"{"max_talkers": null, "timers": {"t1_ms": null}}"#);
    let updated = ctl(&relay, &format!("update crew --file {reset} --json")).documents().remove(0);
    assert_eq!(
        json!([updated["max_talkers"], updated["timers"]["t1_ms"], updated["moderator"]]),
        json!([1, 4000, "boss"])
    );
}

#[test]
fn a_participant_joins_by_addresses_or_by_sdp_and_leaves() {
    let (relay, files) = (Relay::start("auto"), Authority::new());
    let [talker] = relay.group("crew");
    let handset = Handset::bind(relay.ip);
    let (rtp, floor) = (handset.media.local_addr().unwrap(), handset.floor.local_addr().unwrap());
    let line = format!(
        "join crew ann --rtp {rtp} --floor {floor} --queuing --max-priority 2 --set privacy=true"
    );
    let output = ctl(&relay, &line).prints();
    talker.take_floor();
    talker.talk(1);
    let (_, source) = handset.media.recv_from(&mut [0; 200]).unwrap();
    assert_eq!(row(&output, "send RTP to")[1], source.to_string());
    let ann = relay.get("/v1/sessions/crew/participants/ann").expect(200);
    let settings = json!([ann["uri"], ann["queuing"], ann["max_priority"], ann["privacy"]]);
    assert_eq!(settings, json!(["sip:ann@localhost", true, 2, true]));

    let ip = relay.ip;
    let offer =
        format!("v=0\no=- 1 1 IN IP4 {ip}\ns=-\nc=IN IP4 {ip}\nt=0 0\nm=audio 5004 RTP/AVP 0\n");
    let offer = std::fs::File::open(files.write("offer.sdp", &offer)).unwrap();
    let answer = ctl(&relay, "join crew tel:+15550100 --sdp -").stdin(offer).prints();
    let phone = relay.get("/v1/sessions/crew/participants/tel%3A%2B15550100").expect(200);
    assert_eq!((&phone["local"]["sdp"], &phone["uri"]), (&json!(answer), &json!("tel:+15550100")));

    ctl(&relay, "join crew bob --sdp -").fails(2, "standard input is empty");
    ctl(&relay, "leave crew ann").prints();
    ctl(&relay, "leave crew ann").fails(5, "ann");
}

#[test]
fn a_list_has_every_page_and_can_be_searched() {
    let relay = Relay::start("auto");
    (0..1003).for_each(|number| drop(relay.create_session(&format!("s{number:04}"), json!({}))));
    let [talker, waiting] = relay.group("fire");
    let _named = relay.join("s1002", "x", json!({"name": "Ann & Co"}));
    talker.take_floor();
    waiting.request(1);
    waiting.wait_for(subtype::QUEUE_STATUS);

    let ids = |flags: &str| {
        let sessions = ctl(&relay, &format!("--json list {flags}")).documents();
        Vec::from_iter(sessions.iter().map(|session| session["id"].as_str().unwrap().to_owned()))
    };
    let all = ids("");
    assert!(all.len() == 1004 && all.is_sorted_by(|a, b| a < b));
    assert_eq!(ids("--limit 1001"), all[..1001]);
    assert_eq!(ids("S100"), ["s1000", "s1001", "s1002"]);
    assert_eq!(ids("--participant 'ann & co'"), ["s1002"]);
    let table = ctl(&relay, "list fire").prints();
    assert_eq!(row(&table, "fire")[..6], ["fire", "poc", "2", "taken", "p0", "1"]);
    assert_eq!(ctl(&relay, "list water").prints(), "no session matches\n");

    for line in ["list", "list --json", "watch", "top --count 1000 --interval 50ms"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let (_, errors) = Process::spawn(ctl(&relay, line).stdout(writer)).exits_with(0);
        assert_eq!(errors.trim_start_matches("talkburst: watching"), "");
    }
    let full = std::fs::File::create("/dev/full").unwrap();
    Process::spawn(ctl(&relay, "list").stdout(full)).fails(1, "cannot write the output");
}

#[test]
fn show_says_why_someone_was_not_heard() {
    let relay = Relay::start("auto");
    let [talker, waiting] = relay.group("crew");
    let unheard = relay.join("crew", "ann", json!({"name": "Ann"}));
    let _silent = relay.join("crew", "bob", json!({"name": "Bob"}));
    talker.take_floor();
    waiting.request(1);
    waiting.wait_for(subtype::QUEUE_STATUS);
    unheard.request(1);
    unheard.wait_for(subtype::DENY);
    unheard.talk(1);
    relay.wait_for_metric(r#"packets_dropped_total{reason="not_permitted"}"#, 1);

    let text = ctl(&relay, "show crew").prints();
    assert!(text.contains("speech is taken by p0\n"), "{text}");
    assert_eq!(row(&text, "p1")[..3], ["1", "p1", "1"]);
    let ann = row(&text, "Ann");
    assert_eq!(ann[3..6], [&unheard.media.local_addr().unwrap().to_string(), "2", "1"]);
    assert!(ann[10].starts_with("not_permitted, ") && row(&text, "Bob")[7] == "never", "{text}");
    assert_eq!(row(&text, "talking")[0], "p0");
    assert_eq!(row(&text, "denied")[2..], ["ann", "cause taken"]);

    let text = ctl(&relay, "show crew ann").prints();
    assert!(
        row(&text, "last drop")[1].starts_with("not_permitted") && !text.contains("p0"),
        "{text}"
    );
    assert_eq!(row(&text, "denied")[2], "ann");
    ctl(&relay, "show crew nobody").fails(5, "nobody");

    let all = ctl(&relay, "show crew --json").documents().remove(0);
    assert_eq!(
        json!([all["session"]["id"], all["floors"]["speech"]["talker"]]),
        json!(["crew", "p0"])
    );
    assert_eq!(all["participants"].as_array().unwrap().len(), 4);
    assert_eq!(all["history"], json!(ctl(&relay, "history crew --json").documents()));
    assert_eq!(all["history"], relay.get("/v1/sessions/crew/history").expect(200)["items"]);
}

#[test]
fn names_stay_text_and_wide_ones_keep_the_columns() {
    let relay = Relay::start("auto");
    let _group = relay.group::<1>("crew");
    // The API refuses control characters in an id or a name, but not these.
    let reversed = "x\u{202e}\u{2028}y";
    let _wide = relay.join("crew", "wide", json!({"name": "消防隊"}));
    let _reversed = relay.join("crew", "x%E2%80%AE%E2%80%A8y", json!({"name": reversed}));
    ctl(&relay, "grant crew").arg(reversed).prints();

    for line in ["list", "show crew", "queue crew", "history crew", "top --interval 50ms"] {
        assert!(ctl(&relay, line).prints().contains(r"x\u{202e}\u{2028}y"), "{line}");
    }
    assert_eq!(ctl(&relay, "queue crew --json").documents()[0]["talker"], reversed);
    ctl(&relay, "update crew --set").arg(format!("{HOSTILE}=1")).fails(2, r"\u{1b}[2J");

    let text = ctl(&relay, "show crew").prints();
    let states = ["STATE", "listening", "talking"];
    let starts = text
        .lines()
        .filter_map(|line| Some(line[..states.iter().find_map(|state| line.find(state))?].width()));
    let starts = Vec::from_iter(starts);
    assert_eq!(starts, [starts[0]; 4], "{text}");
}
