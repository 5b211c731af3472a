//! Makes the server send every kind of MCPTT message, and says what Wireshark should find in each.

use serde_json::json;
use talkburst::wire::mcptt::{Kind, call, purpose};

use crate::support::{Handset, Relay};
use crate::tshark::Capture;

pub const FIELDS: [(&str, &str); 23] = [
    ("name", "rtcp.app.name"),
    ("subtype", "rtcp.app.subtype"),
    ("ids", "rtcp.mcptt.fld_id"),
    ("duration", "rtcp.app_data.mcptt.duration"),
    ("priority", "rtcp.app_data.mcptt.priority"),
    ("party", "rtcp.mcptt.granted_partys_id"),
    ("permission", "rtcp.app_data.mcptt.perm_to_req_floor"),
    ("sequence", "rtcp.app_data.mcptt.msg_seq_num"),
    // Only for the form of Deny that asks for an Ack.
    ("cause", "rtcp.app_data.mcptt.rej_cause"),
    ("deny", "rtcp.app_data.mcptt.rej_cause.floor_deny"),
    ("revoke", "rtcp.app_data.mcptt.rej_cause.floor_revoke"),
    ("phrase", "rtcp.mcptt.rej_phrase"),
    ("position", "rtcp.app_data.mcptt.queue_pos_inf"),
    ("level", "rtcp.app_data.mcptt.queue_pri_lev"),
    ("source", "rtcp.app_data.mcptt.source"),
    ("acked", "rtcp.app_data.mcptt.msg_type"),
    ("type", "rtcp.mcptt.participant_type"),
    ("reference", "rtcp.app_data.mcptt.floor_participant_ref"),
    ("users", "rtcp.app_data.mcptt.user_id"),
    ("indicator", "rtcp.app_data.mcptt.floor_ind"),
    ("ssrc", "rtcp.app_data.mcptt.rtcp"),
    ("raw", "rtcp.mcptt.fld_val"),
    ("problem", "_ws.expert.message"),
];

impl Capture {
    /// The handset's next message. `{sequence}` stands for the number that our codec reads in it.
    #[track_caller]
    fn next(&mut self, handset: &Handset, subtype: u8, fields: &str) {
        let packet = handset.next_message();
        let sequence = packet.mcpt().sequence.unwrap_or_default().to_string();
        let fields = fields.replace("{sequence}", &sequence);
        self.0.push((packet, format!("name=MCPT subtype={subtype} {fields}")));
    }

    /// tshark 4.0 checks the framing of `MCPC`, but does not read its fields.
    #[track_caller]
    fn next_of_call(&mut self, handset: &Handset, subtype: u8) {
        self.0.push((handset.next_message(), format!("name=MCPC subtype={subtype}")));
    }
}

pub fn capture(relay: &Relay) -> Capture {
    let mut capture = Capture::default();
    contention(relay, &mut capture);
    identities(relay, &mut capture);
    several_talkers(relay, &mut capture);
    pre_established_session(relay, &mut capture);
    capture
}

fn contention(relay: &Relay, capture: &mut Capture) {
    relay.put_mcptt("mc", json!({"timers": {"t2_ms": 90_000}}));
    let a = relay.join("mc", "a", json!({"max_priority": 9, "request_for_others": true}));
    capture.next(&a, 5, "ids=8,13 sequence={sequence} indicator=32768");
    a.ask(1);
    capture.next(&a, 3, "ids=2 deny=3");

    let rights = json!({"queuing": true, "max_priority": 255, "mcptt": {"extended": true}});
    let b = relay.join_idle("mc", "b", rights);
    a.ask(200);
    let granted = format!("ids=1,14,0,13 duration=90 priority=9 indicator=32768 ssrc={}", a.ssrc);
    capture.next(&a, 1, &granted);
    let taken = "ids=4,5,8,13,14 party=sip:a@example.org permission=1 sequence={sequence}";
    capture.next(&b, 2, &format!("{taken} indicator=33792 ssrc={}", a.ssrc));

    b.ask(7);
    capture.next(&b, 9, "ids=3,13 position=1 level=7 indicator=33792");
    // tshark 4.0 shows fields 21 to 25 as bytes.
    a.say_with(Kind::QueuedRequests, |cancel| cancel.purpose = Some(purpose::CANCEL_REQUEST));
    capture.next(&a, 14, "ids=21,23 raw=0001,0000 problem=Unknown field,Unknown field");
    capture.next(&b, 14, "ids=21 raw=0002 problem=Unknown field");

    let c = relay.join("mc", "c", json!({"queuing": true}));
    c.gets_taken_by("a");
    c.queues(1);
    a.say_with(Kind::QueuedRequests, |cancel| cancel.purpose = Some(purpose::CANCEL_REQUEST));
    a.gets(Kind::QueuedRequests);
    capture.next(&c, 3, "ids=2 deny=255 phrase=Request cancelled");

    b.say_with(Kind::Request, |request| {
        request.priority = Some(255);
        request.track_info = Some(b"\x01\x03car\0\0\0\0\x07");
    });
    capture.next(&b, 9, "ids=3,11,13 position=1 level=255 type=car reference=7 indicator=33792");
    capture.next(&a, 6, "ids=2 revoke=4");
    a.say_with(Kind::Release, |release| release.ack_required = true);
    capture.next(&a, 10, "ids=10,12 source=2 acked=4");
}

/// Taken with every length modulo four, in the form that asks for an Ack.
fn identities(relay: &Relay, capture: &mut Capture) {
    for uri in ["sip:a@x", "sip:ab@x", "sip:abc@x", "sip:abcd@x"] {
        let session = format!("mc{}", uri.len());
        let broadcast =
            json!({"call_kind": "broadcast", "originator": "t", "mcptt": {"ask_for_acks": true}});
        relay.put_mcptt(&session, broadcast);
        let talker = relay.join_idle(&session, "t", json!({"uri": uri, "ssrc": 7}));
        let listener = relay.join_idle(&session, "l", json!({}));
        talker.ask(1);
        capture.next(&talker, 17, "ids=1,14,0,13 duration=65535 priority=1 indicator=16384 ssrc=7");
        let taken = format!("ids=4,5,8,13,14 party={uri} permission=0 sequence={{sequence}}");
        capture.next(&listener, 18, &format!("{taken} indicator=16384 ssrc=7"));
        listener.ask(1);
        capture.next(&listener, 19, "ids=2 cause=5");
    }
}

fn several_talkers(relay: &Relay, capture: &mut Capture) {
    let [a, b] = relay.mcptt_group("multi", json!({"max_talkers": 2}));
    a.wins("a", 1, &[&b]);
    b.wins("b", 1, &[]);
    // tshark 4.0 expects a second spare byte in the list of SSRCs, and stops there.
    let taken = "ids=4,5,8,13,14,15,16 party=sip:b@example.org permission=1 sequence={sequence}";
    let lists = "users=sip:a@example.org,sip:b@example.org indicator=33920";
    let misread = a.ssrc << 8 | b.ssrc >> 24;
    let problem = "problem=Malformed Packet (Exception occurred)";
    capture.next(&a, 2, &format!("{taken} {lists} ssrc={},{misread} {problem}", b.ssrc));
    b.say(Kind::Release);
    let left = format!("ids=6,13,14 users=sip:b@example.org indicator=33920 ssrc={}", b.ssrc);
    capture.next(&a, 15, &left);
}

fn pre_established_session(relay: &Relay, capture: &mut Capture) {
    let timers = json!({"t55_ms": 600_000, "t56_ms": 600_000});
    relay.put_mcptt("mcpc", json!({"role": "participating", "timers": timers}));
    let (mut client, mut node) = (Handset::bind(relay.ip), Handset::bind(relay.ip));
    let controlling =
        json!({"rtp": node.media.local_addr().unwrap(), "floor": node.floor.local_addr().unwrap()});
    let call = json!({"type": "chat", "session_uri": "sip:s1@x", "group_uri": "sip:crew@x"});
    let in_call = json!({"pre_established": true, "controlling": controlling, "call": call});
    client.join(relay, "mcpc", "c", in_call);
    node.server = client.server;
    capture.next_of_call(&client, 16);
    let accepted = call::Message::acknowledge(call::reason_code::ACCEPTED);
    client.send_to_floor_port(&accepted.to_vec(client.ssrc).unwrap());
    capture.next_of_call(&node, 2);
    client.join(relay, "mcpc", "c", json!({"pre_established": true}));
    capture.next_of_call(&client, 17);
}
