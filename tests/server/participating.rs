//! The Participating PoC Function: nodes that relay their clients to a controlling node.

use serde_json::{Value, json};
use talkburst::wire::moderation::{self, Decision};
use talkburst::wire::poc::{self, AckReason, Message, SessionType, subtype};
use talkburst::wire::rtcp::Compound;

use crate::build;
use crate::support::{Handset, Packet, Relay};

crate::on_each_backend!(
    the_moderated_flow_runs_across_the_servers,
    one_node_relays_several_clients_of_one_group,
    a_client_that_the_controlling_node_dropped_gets_nothing_of_the_next,
    an_implicit_grant_reaches_a_client_whose_node_learns_of_the_call_later,
    connect_and_disconnect_frame_a_call_in_a_pre_established_session,
    a_client_that_moves_is_told_who_talks,
    a_refused_call_is_reported_and_not_relayed,
    a_silent_client_is_sent_five_connects_and_five_disconnects,
);

const PATIENT: u32 = 600_000;

fn participating(io: &str, timers: Value) -> Relay {
    let node = Relay::start(io);
    node.create_session("crew", json!({"role": "participating", "timers": timers}));
    node
}

fn controlling(io: &str, mut session: Value) -> Relay {
    let node = Relay::start(io);
    session["timers"] = json!({"t1_ms": PATIENT, "t7_ms": 0, "t20_ms": 0});
    node.create_session("crew", session);
    node
}

/// The three calls that an application server makes. `here` is for the client's own node, and
/// `there` for the controlling one.
fn join_through(own: &Relay, x: &Relay, id: &str, mut here: Value, mut there: Value) -> Handset {
    let mut handset = Handset::bind(own.ip);
    let local = &handset.join(own, "crew", id, json!({}))["local"];
    (there["rtp"], there["floor"]) = (local["rtp"].clone(), local["floor"].clone());
    let path = format!("/v1/sessions/crew/participants/{id}");
    here["controlling"] = x.put(&path, handset.document(id, there)).expect(201)["local"].take();
    assert_eq!(&handset.join(own, "crew", id, here)["local"], local);
    handset
}

fn next_moderation(moderator: &Handset) -> Packet {
    let mut packets = std::iter::repeat_with(|| moderator.next_message());
    packets.find(|packet| packet.0[8..12] == moderation::NAME).unwrap()
}

fn moderation_in(packet: &Packet) -> moderation::Message<'_> {
    let app = Compound::parse(&packet.0).unwrap().apps().next().unwrap();
    moderation::Message::parse(&app).unwrap().unwrap()
}

fn ack(handset: &Handset, subtype: u8, reason: AckReason) {
    handset.send(Message::Ack(poc::Ack { subtype, reason }));
}

fn talker_in(taken: &Packet) -> &[u8] {
    let Message::Taken(taken) = taken.message() else { panic!("not Taken") };
    taken.uri
}

/// System Description 5.23.1, with each client behind a server process of its own.
fn the_moderated_flow_runs_across_the_servers(io: &str) {
    let moderation = json!({"repeat_ms": PATIENT});
    let x = controlling(
        io,
        json!({"moderator": "a", "moderation": moderation, "alert_margin_ms": 3000}),
    );
    let [(_node_a, a), (_node_b, b), (_node_c, c)] = ["a", "b", "c"].map(|id| {
        let node = participating(io, json!({}));
        let rights = json!({"name": id.to_uppercase(), "queuing": true, "max_priority": 2});
        let handset = join_through(&node, &x, id, json!({}), rights);
        handset.wait_for(subtype::IDLE);
        (node, handset)
    });
    x.post("/v1/sessions/crew/floors/speech/grant", json!({"participant": "b"})).expect(200);
    b.wait_for(subtype::GRANTED);
    for listener in [&a, &c] {
        assert_eq!(talker_in(&listener.wait_for(subtype::TAKEN)), b"sip:b@example.org");
    }

    // Steps 1 to 6.
    let spoken = b.talk(1);
    assert_eq!([a.hear(), c.hear()], [spoken.clone(), spoken]);

    // Steps 7 to 10.
    let reason = moderation::Message::Reason(b"Casualty update").to_vec(c.ssrc).unwrap();
    let request = Message::Request(poc::Request::with_level(2));
    c.send_to_floor_port(&[reason, request.to_vec(c.ssrc).unwrap()].concat());
    let packet = next_moderation(&a);
    let moderation::Message::Request(asked) = moderation_in(&packet) else { panic!("{packet:?}") };
    assert_eq!((asked.uri, asked.nick), (&b"sip:c@example.org"[..], &b"C"[..]));
    assert_eq!((asked.priority, asked.reason), (2, &b"Casualty update"[..]));
    assert_eq!(x.floor("crew")["queue"], json!([]));

    // Steps 11 to 14.
    let moderation::Request { ticket, uri, timestamp, .. } = asked;
    let mut decision = build!(Decision { ticket, uri, priority: Some(2), timestamp });
    let say = |message: moderation::Message| a.send_to_floor_port(&message.to_vec(a.ssrc).unwrap());
    say(moderation::Message::RequestConfirm(decision));
    let status = poc::QueueStatus { priority: 2, position: 1 };
    assert_eq!(c.wait_for(subtype::QUEUE_STATUS).message(), Message::QueueStatus(status));
    assert_eq!(x.floor("crew")["queue"][0]["approved"], false);

    // Steps 15 to 19.
    decision.max_duration_ms = Some(20_000);
    say(moderation::Message::Granted(decision));
    let confirm = build!(moderation::GrantedConfirm { ticket, uri, position: 1 });
    assert_eq!(moderation_in(&next_moderation(&a)), moderation::Message::GrantedConfirm(confirm));
    assert_eq!(x.floor("crew")["queue"][0]["approved"], true);

    // Steps 20 to 23, and what follows them.
    b.release(Some(1));
    let granted = build!(poc::Granted {
        stop_talking_s: Some(20),
        participants: Some(3),
        alert_margin_s: Some(3)
    });
    assert_eq!(c.wait_for(subtype::GRANTED).message(), Message::Granted(granted));
    let spoken = c.talk(1);
    for listener in [&a, &b] {
        assert_eq!(talker_in(&listener.wait_for(subtype::TAKEN)), b"sip:c@example.org");
        assert_eq!(listener.hear(), spoken);
    }
}

fn one_node_relays_several_clients_of_one_group(io: &str) {
    let (x, node) = (controlling(io, json!({})), participating(io, json!({})));
    let clients = ["a", "b", "c"].map(|id| join_through(&node, &x, id, json!({}), json!({})));
    for (turn, talker) in clients.iter().enumerate() {
        talker.take_floor();
        let burst: Vec<_> = (0..200).map(|sequence| talker.talk(sequence)).collect();
        talker.release(Some(199));
        for listener in clients.iter().filter(|listener| listener.ssrc != talker.ssrc) {
            assert!(burst.iter().all(|packet| listener.hear() == *packet), "turn {turn}");
        }
        talker.wait_for(subtype::IDLE);
    }
    node.wait_for_metric(r#"packets_sent_total{kind="media"}"#, 3 * 3 * 200);
}

fn a_client_that_the_controlling_node_dropped_gets_nothing_of_the_next(io: &str) {
    let (x, node) = (controlling(io, json!({})), participating(io, json!({})));
    let talker = x.join("crew", "talker", json!({}));
    let dropped = join_through(&node, &x, "dropped", json!({}), json!({}));
    dropped.wait_for(subtype::IDLE);
    x.delete("/v1/sessions/crew/participants/dropped").expect(204);
    let next = join_through(&node, &x, "next", json!({}), json!({}));

    dropped.request(1);
    x.wait_for_metric(r#"packets_dropped_total{reason="unknown_source"}"#, 1);
    talker.take_floor();
    assert_eq!(talker.talk(1), next.hear());
    assert_eq!(node.metrics().count(r#"packets_sent_total{kind="media"}"#), 1);
}

fn an_implicit_grant_reaches_a_client_whose_node_learns_of_the_call_later(io: &str) {
    let (x, node) = (controlling(io, json!({})), participating(io, json!({})));
    let listener = x.join("crew", "listener", json!({}));
    let caller = join_through(&node, &x, "caller", json!({}), json!({"implicit_request": true}));

    caller.wait_for(subtype::GRANTED);
    assert_eq!(caller.talk(1), listener.hear());
    // The SSRC of the node in between must not be taken for the client's.
    listener.release(None);
    let packet = listener.wait_for(subtype::TAKEN);
    assert!(matches!(packet.message(), Message::Taken(t) if t.talker_ssrc.is_none()));
    let packet = listener.wait_for(subtype::TAKEN);
    assert!(matches!(packet.message(), Message::Taken(t) if t.talker_ssrc == Some(caller.ssrc)));
}

fn connect_and_disconnect_frame_a_call_in_a_pre_established_session(io: &str) {
    let (x, node) = (controlling(io, json!({})), participating(io, json!({})));
    let mut events = node.events().filter(|event| event["type"] != "joined");
    let [talker, _] = ["talker", "other"].map(|id| x.join("crew", id, json!({})));
    talker.take_floor();
    let call = json!({"type": "ad_hoc", "manual_answer_override": true, "inviter_uri": "sip:t@x"});
    let here = json!({"pre_established": true, "call": call});
    let mut client = join_through(&node, &x, "client", here, json!({}));

    let connect = build!(poc::Connect {
        session_type: SessionType::AD_HOC,
        manual_answer_override: true,
        inviter_uri: Some(b"sip:t@x"),
    });
    assert_eq!(client.wait_for(subtype::CONNECT).message(), Message::Connect(connect));
    ack(&client, subtype::CONNECT, AckReason::ACCEPTED);
    assert_eq!(events.next().unwrap()["type"], "connected");
    assert_eq!(talker_in(&client.wait_for(subtype::TAKEN)), b"sip:talker@example.org");
    assert_eq!(talker.talk(1), client.hear());

    client.join(&node, "crew", "client", json!({"pre_established": true}));
    client.wait_for(subtype::DISCONNECT);
    ack(&client, subtype::DISCONNECT, AckReason::ACCEPTED);
    let event = events.next().unwrap();
    assert_eq!((&event["type"], &event["acknowledged"]), (&json!("disconnected"), &json!(true)));
    client.request(1);
    node.wait_for_metric(r#"packets_dropped_total{reason="no_call"}"#, 1);
}

fn a_client_that_moves_is_told_who_talks(io: &str) {
    let (x, node) = (controlling(io, json!({})), participating(io, json!({})));
    let [talker, _] = ["talker", "other"].map(|id| x.join("crew", id, json!({})));
    talker.take_floor();
    let client = join_through(&node, &x, "client", json!({}), json!({}));
    client.wait_for(subtype::TAKEN);

    let call = node.get("/v1/sessions/crew/participants/client").expect(200)["controlling"].take();
    let mut moved = Handset::bind(node.ip);
    moved.join(&node, "crew", "client", json!({"controlling": call}));
    assert_eq!(talker_in(&moved.wait_for(subtype::TAKEN)), b"sip:talker@example.org");
    assert_eq!(talker.talk(1), moved.hear());
}

fn a_refused_call_is_reported_and_not_relayed(io: &str) {
    let (x, node) = (controlling(io, json!({})), participating(io, json!({})));
    let mut events = node.events().filter(|event| event["type"] != "joined");
    let client = join_through(&node, &x, "client", json!({"pre_established": true}), json!({}));

    client.wait_for(subtype::CONNECT);
    ack(&client, subtype::CONNECT, AckReason::BUSY);
    let event = events.next().unwrap();
    assert_eq!((&event["type"], &event["cause"]), (&json!("connect_failed"), &json!("busy")));
    let dropped = node.metrics().count(r#"packets_dropped_total{reason="no_call"}"#);
    client.talk(1);
    node.wait_for_metric(r#"packets_dropped_total{reason="no_call"}"#, dropped + 1);
    assert_eq!(x.metrics().count("packets_received_total"), 0);
}

fn a_silent_client_is_sent_five_connects_and_five_disconnects(io: &str) {
    let x = controlling(io, json!({}));
    let node = participating(io, json!({"t15_ms": 10, "t16_ms": 10}));
    let mut events = node.events().filter(|event| event["type"] != "joined");
    let mut client = join_through(&node, &x, "client", json!({"pre_established": true}), json!({}));

    assert_eq!(events.next().unwrap()["cause"], "no_answer");
    client.join(&node, "crew", "client", json!({"pre_established": true}));
    assert_eq!(events.next().unwrap()["acknowledged"], false);
    for (subtype, kind) in [(subtype::CONNECT, "connect"), (subtype::DISCONNECT, "disconnect")] {
        (0..5).for_each(|_| drop(client.wait_for(subtype)));
        assert_eq!(
            node.metrics().count(&format!(r#"floor_messages_sent_total{{type="{kind}"}}"#)),
            5
        );
    }
}

#[test]
fn a_field_for_the_other_role_is_refused() {
    let node = participating("mmsg", json!({}));
    node.create_session("plain", json!({}));
    let handset = Handset::bind(node.ip);
    let own = handset.document("a", json!({}));
    let elsewhere = json!({"rtp": "127.0.0.1:9", "floor": "127.0.0.1:9"});
    for (session, settings, field) in [
        ("plain", json!({"controlling": elsewhere}), "controlling"),
        ("crew", json!({"queuing": true}), "queuing"),
        ("crew", json!({"call": {}}), "call"),
        ("crew", json!({"pre_established": true, "call": {"type": "party"}}), "call.type"),
        ("crew", json!({"controlling": {"rtp": own["rtp"], "floor": own["floor"]}}), "controlling"),
        ("crew", json!({"controlling": {"rtp": "127.0.0.1:9"}}), "controlling.floor"),
    ] {
        let path = format!("/v1/sessions/{session}/participants/a");
        assert_eq!(node.put(&path, handset.document("a", settings)).expect(422)["field"], field);
    }
    let moderated = json!({"role": "participating", "moderator": "a"});
    assert_eq!(node.put("/v1/sessions/crew", moderated).expect(422)["field"], "moderator");
    node.join("crew", "a", json!({}));
    assert_eq!(node.put("/v1/sessions/crew", json!({})).expect(409)["field"], "role");
}
