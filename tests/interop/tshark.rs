//! Wireshark reads every kind of message that the server sends, and finds the right values.

use std::collections::BTreeSet;
use std::fmt::Write;

use serde_json::json;
use talkburst::wire::poc::{self, subtype};

use crate::support::{Handset, Packet, Relay};
use crate::tools::run;
use crate::tshark_mcptt;

crate::on_each_backend!(every_message_decodes);

/// The fields that are compared, each as `short name=value` if tshark finds it.
const FIELDS: [(&str, &str); 21] = [
    ("name", "rtcp.app.name"),
    ("subtype", "rtcp.app.subtype"),
    ("t2", "rtcp.app.poc1.stt"),
    ("ssrc", "rtcp.app.poc1.ssrc.granted"),
    ("uri", "rtcp.app.poc1.sip.uri"),
    ("nick", "rtcp.app.poc1.disp.name"),
    ("count", "rtcp.app.poc1.participants"),
    ("reason", "rtcp.app.poc1.reason.code"),
    ("phrase", "rtcp.app.poc1.reason.phrase"),
    ("retry", "rtcp.app.poc1.new.time.request"),
    ("priority", "rtcp.app.poc1.qsresp.priority"),
    ("position", "rtcp.app.poc1.qsresp.position"),
    ("acked", "rtcp.app.poc1.ack.subtype"),
    ("call", "rtcp.app.poc1.conn.session.type"),
    ("inviter", "rtcp.app.poc1.conn.sdes.a.id"),
    ("inviter_nick", "rtcp.app.poc1.conn.sdes.a.dn"),
    ("session", "rtcp.app.poc1.conn.sdes.sess.id"),
    ("group_name", "rtcp.app.poc1.conn.sdes.grp.dn"),
    ("group", "rtcp.app.poc1.conn.sdes.grp.id"),
    ("rtp_sequence", "rtp.seq"),
    ("problem", "_ws.expert.message"),
];

/// Datagrams from the server, each with what tshark should make of it.
#[derive(Default)]
pub struct Capture(pub Vec<(Packet, String)>);

impl Capture {
    #[track_caller]
    fn expect(&mut self, handset: &Handset, subtype: u8, fields: &str) {
        let expected = format!("name=PoC1 subtype={subtype} {fields}");
        self.0.push((handset.wait_for(subtype), expected.trim_end().to_owned()));
    }

    /// For a message with a PoC 2 field. tshark 4.0 reads those before it, and then complains.
    #[track_caller]
    fn expect_with_false_alarm(&mut self, handset: &Handset, subtype: u8, fields: &str) {
        self.expect(handset, subtype, &format!("{fields} problem=Incorrect RTCP packet length"));
    }

    fn decode(&self, fields: &[(&str, &str)]) -> Vec<String> {
        let mut dump = String::new();
        for (Packet(bytes), _) in &self.0 {
            let bytes: Vec<_> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            writeln!(dump, "000000 {}", bytes.join(" ")).unwrap();
        }
        let pcap = run("text2pcap", &["-u", "20000,5004", "-", "-"], dump.as_bytes());
        let mut arguments = vec!["-n", "-r", "-", "-d", "udp.port==20000,rtp", "-T", "fields"];
        arguments.extend(fields.iter().flat_map(|(_, field)| ["-e", field]));
        let table = String::from_utf8(run("tshark", &arguments, &pcap)).unwrap();
        let summary = |row: &str| {
            let found = fields.iter().zip(row.split('\t')).filter(|(_, value)| !value.is_empty());
            let found: Vec<_> = found.map(|((name, _), value)| format!("{name}={value}")).collect();
            // The rest of that complaint gives byte counts.
            found.join(" ").split(" information").next().unwrap().to_owned()
        };
        table.lines().map(summary).collect()
    }

    /// How many different kinds of floor message there are.
    fn kinds(&self) -> usize {
        let kinds = self.0.iter().filter_map(|(Packet(bytes), _)| match &bytes[8..12] {
            name @ (b"PoC1" | b"MCPT" | b"MCPC") => Some((name, bytes[0] & 0x0f)),
            name @ b"TBM1" => Some((name, 0)),
            _ => None,
        });
        kinds.collect::<BTreeSet<_>>().len()
    }

    fn check(&self, fields: &[(&str, &str)]) {
        let decoded = self.decode(fields);
        assert_eq!(decoded.len(), self.0.len());
        for (decoded, (packet, expected)) in decoded.iter().zip(&self.0) {
            assert_eq!(decoded, expected, "{}", hex::encode(&packet.0));
        }
    }
}

fn every_message_decodes(io: &str) {
    let (relay, mut capture) = (Relay::start(io), Capture::default());
    contention(&relay, &mut capture);
    talking_too_long(&relay, &mut capture);
    identities(&relay, &mut capture);
    moderation(&relay, &mut capture);
    pre_established_session(&relay, &mut capture);
    capture.check(&FIELDS);
    let mcptt = tshark_mcptt::capture(&relay);
    mcptt.check(&tshark_mcptt::FIELDS);

    // The metrics list every kind, so a new one cannot be left out of either protocol.
    let metrics = relay.metrics().0;
    let kinds = metrics.keys().filter(|series| series.starts_with("floor_messages_sent_total"));
    let kinds = kinds.count();
    let (mcptt_only, moderation) = (["release_multi_talker", "queued_requests"], ["moderation"]);
    assert_eq!(capture.kinds(), kinds - mcptt_only.len());
    // A participating node's Acknowledge counts as an Ack too, but is another message.
    assert_eq!(mcptt.kinds(), kinds - moderation.len() + 1);
}

fn contention(relay: &Relay, capture: &mut Capture) {
    relay.create_session("crew", json!({"timers": {"t1_ms": 60_000, "t3_ms": 60_000}}));
    let alice = relay.join("crew", "alice", json!({"name": "Alice"}));
    capture.expect(&alice, subtype::IDLE, "");
    alice.request(1);
    capture.expect(&alice, subtype::DENY, "reason=3");

    let bob = relay.join("crew", "bob", json!({"queuing": true, "max_priority": 3}));
    let carol = relay.join("crew", "carol", json!({}));
    let dave = relay.join("crew", "dave", json!({"max_priority": 0}));
    alice.request(1);
    capture.expect(&alice, subtype::GRANTED, "t2=30 count=4");
    let taken = format!("ssrc={} uri=sip:alice@example.org nick=Alice count=4", alice.ssrc);
    capture.expect(&bob, subtype::TAKEN, &taken);
    alice.talk(4711);
    capture.0.push((bob.hear(), "rtp_sequence=4711".to_owned()));

    carol.request(1);
    capture.expect(&carol, subtype::DENY, "reason=1");
    dave.request(1);
    capture.expect(&dave, subtype::DENY, "reason=5");
    carol.talk(1);
    capture.expect(&carol, subtype::REVOKE, "reason=3");
    bob.request(2);
    capture.expect(&bob, subtype::QUEUE_STATUS, "priority=2 position=1");
    bob.release(None);
    capture.expect(&bob, subtype::QUEUE_STATUS, "priority=0 position=0");
    bob.request(3);
    capture.expect(&alice, subtype::REVOKE, "reason=4");
    alice.release(None);
    capture.expect(&bob, subtype::GRANTED, "t2=30 count=4");

    for id in ["alice", "carol", "dave"] {
        relay.delete(&format!("/v1/sessions/crew/participants/{id}")).expect(204);
    }
    capture.expect(&bob, subtype::REVOKE, "reason=1");
}

fn talking_too_long(relay: &Relay, capture: &mut Capture) {
    let timers = json!({"t1_ms": 60_000, "t2_ms": 10, "t9_ms": 60_000});
    relay.create_session("brief", json!({"timers": timers, "participant_count": false}));
    let [talker, listener] = ["a", "b"].map(|id| relay.join("brief", id, json!({})));
    talker.request(1);
    capture.expect(&talker, subtype::GRANTED, "t2=1");
    listener.wait_for(subtype::TAKEN);
    talker.talk(1);
    capture.expect(&talker, subtype::REVOKE, "reason=2 retry=63");
    talker.release(Some(1));
    capture.expect(&listener, subtype::IDLE, "");
    talker.request(1);
    capture.expect(&talker, subtype::DENY, "reason=4");
}

/// Taken with every length modulo four, an unknown SSRC, the form that asks for an Ack, and privacy.
fn identities(relay: &Relay, capture: &mut Capture) {
    let settings =
        json!({"timers": {"t1_ms": 60_000, "t2_ms": 0, "t20_ms": 0}, "acknowledge_taken": true});
    let grant = |session: &str, talker_settings| {
        relay.create_session(session, settings.clone());
        let talker = relay.join(session, "t", talker_settings);
        let listener = relay.join(session, "l", json!({}));
        let path = format!("/v1/sessions/{session}/floors/speech/grant");
        relay.post(&path, json!({"participant": "t"})).expect(200);
        (talker, listener)
    };
    for uri in ["sip:a@x", "sip:ab@x", "sip:abc@x", "sip:abcd@x"] {
        let (talker, listener) = grant(&uri.len().to_string(), json!({"uri": uri}));
        capture.expect(&talker, subtype::GRANTED, "t2=65535 count=2");
        let taken = format!("ssrc={} uri={uri} count=2", u32::MAX);
        capture.expect(&listener, subtype::TAKEN_ACK_EXPECTED, &taken);
    }
    let (_talker, listener) =
        grant("private", json!({"privacy": true, "name": "Secret", "ssrc": 7}));
    let taken = "ssrc=7 uri=sip:anonymous@anonymous.invalid nick=Anonymous count=2";
    capture.expect_with_false_alarm(&listener, subtype::TAKEN_ACK_EXPECTED, taken);
}

fn moderation(relay: &Relay, capture: &mut Capture) {
    let queue = json!({"positions": "withheld"});
    relay.create_session("net", json!({"moderator": "m", "alert_margin_ms": 5000, "queue": queue}));
    let [moderator, unit] = ["m", "u"].map(|id| relay.join("net", id, json!({"queuing": true})));
    let decide = |verdict: &str, body| {
        relay.post(&format!("/v1/sessions/net/floors/speech/queue/u/{verdict}"), body).expect(200)
    };
    unit.request(1);
    let referral =
        std::iter::repeat_with(|| moderator.next_message()).find(|p| p.0[8..12] != poc::NAME);
    capture.0.push((referral.unwrap(), "name=TBM1 subtype=1".to_owned()));
    decide("confirm", json!({}));
    capture.expect(&unit, subtype::QUEUE_STATUS, "priority=1 position=65535");
    decide("reject", json!({"reason": "Not now"}));
    capture.expect(&unit, subtype::DENY, "reason=1 phrase=Not now");

    unit.request(1);
    relay.wait_for_metric("queue_depth", 1);
    decide("approve", json!({"max_duration_ms": 12_000}));
    capture.expect_with_false_alarm(&unit, subtype::GRANTED, "t2=12 count=2");
}

fn pre_established_session(relay: &Relay, capture: &mut Capture) {
    relay.create_session("relayed", json!({"role": "participating"}));
    let (mut client, mut node) = (Handset::bind(relay.ip), Handset::bind(relay.ip));
    let controlling =
        json!({"rtp": node.media.local_addr().unwrap(), "floor": node.floor.local_addr().unwrap()});
    let call = json!({
        "type": "pre_arranged", "inviter_uri": "sip:d@x", "inviter_name": "Dispatch",
        "session_uri": "sip:s1@x", "group_name": "Crew", "group_uri": "sip:crew@x",
    });
    let in_call = json!({"pre_established": true, "controlling": controlling, "call": call});
    client.join(relay, "relayed", "c", in_call);
    node.server = client.server;
    let connect = "call=3 inviter=sip:d@x inviter_nick=Dispatch session=sip:s1@x group_name=Crew";
    capture.expect(&client, subtype::CONNECT, &format!("{connect} group=sip:crew@x"));
    let accepted = poc::Ack { subtype: subtype::CONNECT, reason: poc::AckReason::ACCEPTED };
    client.send(poc::Message::Ack(accepted));
    capture.expect(&node, subtype::ACK, "acked=15");
    client.join(relay, "relayed", "c", json!({"pre_established": true}));
    capture.expect(&client, subtype::DISCONNECT, "");
}
