//! Stored samples of each format, which every later release must read.
//!
//! `WRITE_SAMPLE=1 cargo test --lib sample` writes that of the present format from [`scene`].

use std::mem::ManuallyDrop;
use std::path::PathBuf;

use super::mcptt::{TRACK_INFO, ask, flow};
use super::*;
use crate::floor::Freshness;
use crate::shard::SavedSession;
use crate::store::{self, FORMAT};
use crate::wire::moderation::{Decision, Message::Granted};

/// When every sample was taken.
const TAKEN_AT_MS: u32 = 2_000_000;
const KEY: &str = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

/// Sessions that hold every type that is saved, each with timers that are running. The transcript
/// cannot follow SRTP, so this rig is paused, and its closing checks do not apply.
pub fn scene() -> ManuallyDrop<Rig> {
    let mut rig = ManuallyDrop::new(Rig::new(json!({"expiry_s": 2030, "timers": {"t4_ms": 0}})));
    rig.wait(TAKEN_AT_MS - 100);
    rig.pause();
    for add in [talking, revoked, penalised, moderated, early, signalled, rewritten, relayed] {
        add(&mut rig);
        rig.driver.run();
    }
    for add in [several_talkers, pre_established] {
        add(&mut rig);
        rig.driver.run();
    }
    for _ in 0..2 {
        rig.wait(50);
        rig.driver.run();
    }
    rig.driver.sent.clear();
    rig
}

fn talking(rig: &mut Rig) {
    let floors = json!({"speech": ["audio"], "camera": ["video"]});
    let timers = json!({"t7_ms": 1000, "t20_ms": 700});
    rig.open("talking", json!({"floors": floors, "timers": timers, "acknowledge_taken": true}));
    let (video, camera) = (rig.media_address("a/v"), rig.floor_address("a/v"));
    let settings = json!({"streams": {"video": video}, "floors": {"camera": camera}});
    rig.put("a", settings);
    rig.put("b", json!({"name": "B", "privacy": true, "queuing": true, "timestamps": true}));
    rig.put("c", json!({"request_for_others": true, "ssrc": 7}));
    rig.send("a", request(1));
    rig.talk("a", 1);
    rig.send("a", release_after(9));
    rig.send("b", (stamped_request(1, rig.wall_clock(-50)), STATUS_REQUEST));
    rig.talk("c", 1);
}

fn revoked(rig: &mut Rig) {
    rig.open("revoked", json!({"timers": {"t2_ms": 50}}));
    ["d", "e"].into_iter().for_each(|name| rig.put(name, queuing(3)));
    rig.send("d", request(1));
    rig.talk("d", 1);
    rig.send("e", request(3));
    rig.send("d", RELEASE);
    rig.talk("e", 1);
}

fn penalised(rig: &mut Rig) {
    rig.open("penalised", json!({"timers": {"t2_ms": 10, "t3_ms": 10}}));
    ["s", "t"].into_iter().for_each(|name| rig.put(name, json!({})));
    rig.send("s", request(1));
    rig.talk("s", 1);
}

fn moderated(rig: &mut Rig) {
    rig.open("moderated", json!({"moderator": "m", "moderation": {"timeout_ms": 20_000}}));
    ["m", "f", "g", "h", "i"].into_iter().for_each(|name| rig.put(name, queuing(2)));
    for name in ["f", "g", "h", "i"] {
        rig.send(name, (reason("Smoke"), request(2)));
    }
    let limited = |ticket| Granted(Decision { max_duration_ms: Some(9000), ..about(ticket) });
    rig.send("m", ((limited(1), limited(2)), confirm(3)));
}

fn early(rig: &mut Rig) {
    rig.open("early", json!({"indication": "unconfirmed"}));
    rig.put("j", json!({"implicit_request": true}));
    rig.talk("j", 1);
    rig.send("j", release_after(1));
}

fn signalled(rig: &mut Rig) {
    rig.open("signalled", json!({"codecs": {"audio": "PCMU/8000"}}));
    let [media, floor] = [rig.media_address("k"), rig.floor_address("k")].map(|it| it.port());
    let rtcp = rig.media_address("k/rtcp").port();
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=audio {media} RTP/SAVP 0 101\r\na=rtpmap:101 telephone-event/8000\r\na=rtcp:{rtcp}\r\n\
         a=mid:1\r\na=ptime:20\r\n\
         a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{KEY}|2^31|1:4\r\n\
         m=application {floor} udp TBCP\r\na=fmtp:TBCP queuing=1;tb_priority=2;timestamp=1;multimedia=1\r\n\
         m=video 9 RTP/AVP 31\r\n"
    );
    rig.put("k", json!({"rtp": null, "floor": null, "sdp": sdp, "max_priority": 2}));
    rig.put("invited", json!({"rtp": null, "floor": null}));
}

fn rewritten(rig: &mut Rig) {
    rig.open("rewritten", json!({}));
    let srtp = json!({"suite": "AES_CM_128_HMAC_SHA1_80", "key": KEY, "local_key": KEY});
    rig.put("l", json!({"floor": null, "talk_on_audio": true}));
    ["o", "p"].into_iter().for_each(|name| rig.put(name, json!({"srtp": srtp})));
    rig.put("q", json!({"single_stream": true, "payload_type": 96, "event_payload_type": 101}));
    rig.talk("l", 1);
    rig.driver.run();
    // They have one key, so what `o` was sent will do as a packet of `p`.
    let (to, from) = (rig.media_address("o"), rig.media_address("p"));
    let (_, packet) = rig.driver.sent.iter().find(|(leg, _)| leg.remote == to).unwrap().clone();
    rig.deliver(rig.pair("p"), from, &packet);

    rig.shard().add_ports(FIRST_PAIR + 2, 0);
    let (rtp, floor) = (rig.media_address("n/private"), rig.floor_address("n/private"));
    rig.put("n", json!({"nat": "learn", "source": "127.0.0.1/32", "rtp": rtp, "floor": floor}));
    rig.send("n", STATUS_REQUEST);
}

fn relayed(rig: &mut Rig) {
    rig.open("relayed", json!({"role": "participating"}));
    let node = json!({"rtp": rig.media_address("r/node"), "floor": rig.floor_address("r/node")});
    let call = json!({"type": "chat", "group_name": "Crew", "inviter_uri": "sip:x@example.org"});
    rig.put("r", json!({"controlling": node, "pre_established": true, "call": call}));
}

fn several_talkers(rig: &mut Rig) {
    let policy = json!({"pre_emption_priority": 200, "ask_for_acks": true, "c20": 5});
    rig.open(
        "several-talkers",
        json!({
            "protocol": "mcptt", "max_talkers": 2, "dual_floor": true, "call_kind": "emergency",
            "originator": "u", "mcptt": policy, "queue": {"limit": 4},
        }),
    );
    rig.put("u", json!({"rank": "emergency", "max_priority": 200}));
    rig.put("v", json!({"protocol": "poc", "rank": "imminent_peril"}));
    rig.put("w", json!({"mcptt": {"overrides": true, "extended": false, "floor_ssrc": 9}}));
    rig.put("x", json!({"queuing": true, "max_priority": 9, "mcptt": {"hears": "overridden"}}));
    rig.send("u", ask(200));
    rig.send("v", request(1));
    rig.send("w", ask(1));
    let mut tracked = ask(9);
    tracked.track_info = Some(TRACK_INFO);
    rig.send("x", (tracked, flow(false)));
    ["u", "v", "w"].into_iter().for_each(|name| rig.talk(name, 1));
}

fn pre_established(rig: &mut Rig) {
    rig.open("pre-established", json!({"role": "participating", "protocol": "mcptt"}));
    let node = json!({"rtp": rig.media_address("y/node"), "floor": rig.floor_address("y/node")});
    let call = json!({"type": "pre_arranged", "session_uri": "sip:call@example.org"});
    rig.put("y", json!({"controlling": node, "pre_established": true, "call": call}));
}

fn path(format: u32, extension: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), &format!("tests/data/store-{format}.{extension}")].iter().collect()
}

/// A line a record: its session, its name and its bytes.
fn lines_of(sessions: Vec<SavedSession>) -> Vec<String> {
    let mut lines = Vec::new();
    for session in sessions {
        let id = session.id.clone();
        lines.extend(session.into_records().map(|(part, record)| {
            let bytes = String::from_utf8(store::encode(&record)).unwrap();
            format!("{id} {} {bytes}\n", store::name_of(&part))
        }));
    }
    lines
}

fn restore(lines: &str, now: Moment) -> Shard {
    let mut stored = std::collections::BTreeMap::<_, Vec<_>>::new();
    for line in lines.lines() {
        let [session, name, bytes] = line.splitn(3, ' ').collect::<Vec<_>>().try_into().unwrap();
        stored.entry(session.into()).or_default().push((name.to_owned(), bytes.into()));
    }
    let (sessions, damage) = store::decode_all(stored.into_iter().collect()).unwrap();
    assert!(damage.is_empty(), "{damage:?}");
    succession::successor(now, EPOCH, sessions).shard
}

/// Later releases may add fields, and nothing else.
#[track_caller]
fn expect_within(old: &Value, new: &Value, place: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(_)) => {
            old.iter()
                .for_each(|(key, it)| expect_within(it, &new[key], &format!("{place}.{key}")));
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).for_each(|(old, new)| expect_within(old, new, place));
        }
        _ => assert_eq!(old, new, "in {place}"),
    }
}

#[test]
fn the_sample_of_each_format_is_read_in_full() {
    let now = Moment::ZERO + model::millis(TAKEN_AT_MS);
    if std::env::var_os("WRITE_SAMPLE").is_some() {
        let mut rig = scene();
        let lines = lines_of(rig.shard().save_page(now, None, Freshness::Exact)).concat();
        // Restored once, so that its seats are those that any restore gives.
        let lines = lines_of(restore(&lines, now).save_page(now, None, Freshness::Exact));
        std::fs::write(path(FORMAT, "records"), lines.concat()).unwrap();
        let documents = rig.shard().documents(now);
        let documents = documents.as_array().unwrap().iter().map(|it| format!("{it}\n"));
        std::fs::write(path(FORMAT, "documents"), documents.collect::<String>()).unwrap();
    }
    for format in 1..=FORMAT {
        let read = |extension| std::fs::read_to_string(path(format, extension)).unwrap();
        let (lines, documents) = (read("records"), read("documents"));
        let documents = documents.lines().map(|line| line.parse::<Value>().unwrap()).collect();
        let mut shard = restore(&lines, now);
        expect_within(&documents, &shard.documents(now), "the documents");
        if format == FORMAT {
            // A field that was renamed, and has a default, would otherwise be lost in silence.
            let json = |line: &str| line[line.find('{').unwrap()..].parse::<Value>().unwrap();
            let again = lines_of(shard.save_page(now, None, Freshness::Exact));
            let again = again.iter().map(|line| json(line)).collect();
            expect_within(&lines.lines().map(json).collect(), &again, "the records");
        }
    }
}
