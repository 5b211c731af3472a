//! tshark, with our plugin, reads what the running server captured.

use std::io::Read;

use serde_json::json;
use talkburst::wire::moderation::{self, Decision, Message, Ticket};
use talkburst::wire::{NtpTime, poc};

use crate::build;
use crate::support::{Handset, Relay, patient_session};
use crate::tools::run;

const PLUGIN: &str =
    concat!("lua_script:", env!("CARGO_MANIFEST_DIR"), "/deploy/wireshark/talkburst.lua");

const FIELDS: &str = "tbm1.subtype tbm1.ticket tbm1.uri tbm1.nick tbm1.priority tbm1.reason \
    tbm1.max_duration_ms tbm1.position tbm1.outcome tbm1.unknown_field _ws.expert.message";

/// Reads a capture to its end, and returns each packet's `fields` with bars between.
pub fn dissect(mut capture: impl Read, options: &[&str], fields: &str) -> Vec<String> {
    let mut file = Vec::new();
    capture.read_to_end(&mut file).unwrap();
    let mut arguments = vec!["-n", "-X", PLUGIN, "-r", "-", "-T", "fields", "-E", "separator=|"];
    arguments.extend(fields.split_whitespace().flat_map(|field| ["-e", field]));
    let table = run("tshark", &[&arguments, options].concat(), &file);
    String::from_utf8(table).unwrap().lines().map(str::to_owned).collect()
}

fn tell(handset: &Handset, message: Message) {
    handset.send_to_floor_port(&message.to_vec(handset.ssrc).unwrap());
}

fn wait_for_moderation(moderator: &Handset, subtype: u8) {
    let mut packets = std::iter::repeat_with(|| moderator.next_message().0);
    packets.find(|packet| packet[8..12] == moderation::NAME && packet[0] & 0x1f == subtype);
}

#[test]
fn every_moderation_message_and_field_is_read() {
    let (relay, mut session) = (Relay::start("auto"), patient_session());
    (session["moderator"], session["moderation"]) = (json!("m"), json!({"repeat_ms": 600_000}));
    relay.create_session("net", session);
    let moderator = relay.join("net", "m", json!({}));
    let rights = json!({"name": "Ünit", "queuing": true, "max_priority": 3});
    let [unit, other] = ["u", "o"].map(|id| relay.join("net", id, rights.clone()));
    moderator.take_floor();
    let [capture, for_times] = [(); 2].map(|()| relay.capture_stream("net"));

    let request = poc::Message::Request(poc::Request::with_level(2));
    let reason = Message::Reason("fire 100%s".as_bytes()).to_vec(unit.ssrc).unwrap();
    unit.send_to_floor_port(&[reason, request.to_vec(unit.ssrc).unwrap()].concat());
    wait_for_moderation(&moderator, 1);
    let about = |ticket| build!(Decision { ticket: Ticket(ticket), uri: b"sip:x" });
    let timestamp = Some(NtpTime(0xea00_0000_8000_0000));
    tell(
        &moderator,
        Message::RequestConfirm(build!(Decision { priority: Some(1), timestamp, ..about(1) })),
    );
    let timestamp = Some(NtpTime(0x0000_0001_4000_0000));
    let approval = build!(Decision { max_duration_ms: Some(70_000), timestamp, ..about(1) });
    tell(&moderator, Message::Granted(approval));
    wait_for_moderation(&moderator, 4);
    other.request(1);
    wait_for_moderation(&moderator, 1);
    tell(&moderator, Message::Reject(build!(Decision { reason: b"Not now", ..about(2) })));
    wait_for_moderation(&moderator, 6);
    tell(&moderator, Message::ClosedConfirm(Ticket(2)));
    relay.wait_for_metric("packets_received_total", 7);
    relay.delete("/v1/sessions/net").expect(204);

    let expected = [
        "0|0||||fire 100%s|||||",
        "1|1|sip:u@example.org|Ünit|2|fire 100%s|||||",
        "2|1|sip:x||1||||||",
        "3|1|sip:x||||70000||||",
        "4|1|sip:u@example.org|||||1|||",
        "1|2|sip:o@example.org|Ünit|1||||||",
        "5|2|sip:x|||Not now|||||",
        "6|2|||||||3||",
        "7|2|||||||||",
    ];
    assert_eq!(dissect(capture, &["-Y", "tbm1"], FIELDS), expected);
    let times = dissect(for_times, &["-Y", "tbm1.subtype in {2, 3}"], "tbm1.timestamp");
    assert_eq!(
        times,
        ["May 28, 2024 07:02:24.500000000 UTC", "Feb  7, 2036 06:28:17.250000000 UTC"]
    );
}

/// A `TBM1` packet with this first byte and body.
fn app(first: u8, body: &str) -> Vec<u8> {
    let body = hex::decode(body.replace(' ', "")).unwrap();
    [&[first, 204, 0, 2 + body.len() as u8 / 4, 0, 0, 0, 1], &b"TBM1"[..], &body].concat()
}

/// On ports that the plugin is not told of.
#[test]
fn it_finds_malformed_just_what_the_server_does() {
    let relay = Relay::with_flags("auto", &["--media-ports", "1500-1599", "--floor-burst", "999"]);
    let [member] = relay.group("crew");
    let capture = relay.capture_stream("crew");
    const MISCOUNT: &str = "Incorrect RTCP packet length information (expected 24 bytes, found 16)";
    let cases = [
        (app(0x81, ""), "1||||||||||Request is cut short"),
        (app(0x81, "00000001"), "1|1|||||||||Request lacks its Priority"),
        (app(0x84, "00000001"), "4|1|||||||||Granted Confirm lacks its Position"),
        (app(0x86, "00000001"), "6|1|||||||||Closed lacks its Outcome"),
        (app(0x82, "00000001 03020101"), "2|1|||||||||Priority has 2 bytes and must have 1"),
        (app(0x82, "00000001 04000000"), "2|1|||||||||Timestamp has 0 bytes and must have 8"),
        (app(0x85, "00000001 05ff4142"), "5|1|||||||||Field 5 runs past the end"),
        (app(0x9f, "00000001"), "31||||||||||Unknown moderation message"),
        (app(0x85, "00000001 6301aa05 01410000"), "5|1||||A||||6301aa|"),
        (app(0x85, "00000001 000500ff"), "5|1|||||||||"),
        // tshark 4.0 miscounts an APP packet with padding, whatever its name.
        (app(0xa5, "00000001 05024142 ffffff04"), &format!("5|1||||AB|||||{MISCOUNT}")),
    ];
    cases.iter().for_each(|(packet, _)| member.send_to_floor_port(packet));
    // Any body at all: the plugin must not fail, and must agree with the server.
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let body: Vec<_> = (0..4 * random.usize(0..6)).map(|_| random.u8(0..9)).collect();
        member.send_to_floor_port(&app(0x80 | random.u8(0..9), &hex::encode(body)));
    }
    relay.wait_for_metric("packets_received_total", cases.len() as u64 + 200);
    relay.delete("/v1/sessions/crew").expect(204);

    let fields = format!("tbm1.malformed frame.comment {FIELDS}");
    let rows = dissect(capture, &["-Y", "frame.packet_flags_direction == 1"], &fields);
    assert_eq!(rows.len(), cases.len() + 200);
    for (index, row) in rows.iter().enumerate() {
        let [mark, comment, read] = row.splitn(3, '|').collect::<Vec<_>>()[..] else { panic!() };
        assert_eq!(!mark.is_empty(), comment == "dropped: malformed", "{row}");
        assert!(!row.contains("Lua") && !read.starts_with('|'), "{row}");
        if let Some((_, expected)) = cases.get(index) {
            // Wireshark repeats a packet's comment among its findings.
            assert_eq!(
                read.replace(comment, "").replace("|,", "|").trim_end_matches(','),
                *expected
            );
        }
    }
}

#[test]
fn speech_and_floor_control_are_decoded_with_no_options() {
    let relay = Relay::start("auto");
    let [talker, listener] = relay.group("crew");
    listener.wait_for(poc::subtype::IDLE);
    let capture = relay.capture_stream("crew");
    talker.take_floor();
    listener.wait_for(poc::subtype::TAKEN);
    talker.talk(4711);
    listener.hear();
    relay.delete("/v1/sessions/crew").expect(204);

    let fields = "frame.packet_flags_direction rtcp.app.subtype rtp.seq _ws.expert.message";
    let rows = dissect(capture, &[], fields).join(" ").replace("0x0000000", "");
    assert_eq!(rows, "1|0|| 2|1|| 2|2|| 1||4711| 2||4711|");
}

#[test]
fn ctl_writes_no_capture_to_a_terminal() {
    let relay = Relay::start("auto");
    relay.group::<0>("crew");
    let (program, server) = (env!("CARGO_BIN_EXE_talkburst"), relay.address);
    let command = format!("'{program}' ctl --server {server} capture crew --duration 1s; echo $?");
    let screen = String::from_utf8(run("script", &["-qc", &command, "/dev/null"], b"")).unwrap();
    assert!(screen.contains("not for a terminal") && screen.ends_with("\n2\r\n"), "{screen:?}");
}
