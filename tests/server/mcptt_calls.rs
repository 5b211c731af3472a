//! MCPTT calls over a pre-established session, with the client behind a participating node.

use serde_json::{Value, json};
use talkburst::wire::mcptt::Kind;
use talkburst::wire::mcptt::call::{self, reason_code, session_type};

use crate::support::{Handset, Packet, Relay};

crate::on_each_backend!(
    connect_and_disconnect_frame_a_call_across_two_nodes,
    a_refused_call_is_disconnected,
    a_session_identity_must_fit_connect,
    a_silent_client_is_sent_c55_connects_and_c56_disconnects,
);

const SESSION: Option<(u8, &[u8])> = Some((session_type::PREARRANGED, b"sip:s1@example.org"));

/// Client `c` on its own node, and the settings that call it into the group on `controlling`.
fn ready_to_call(own: &Relay, controlling: &Relay, timer_ms: u32) -> (Handset, Value) {
    let timers = json!({"t55_ms": timer_ms, "t56_ms": timer_ms});
    own.put_mcptt("crew", json!({"role": "participating", "timers": timers, "mcptt": {"c56": 2}}));
    let mut client = Handset::bind(own.ip);
    let local = client.join(own, "crew", "c", json!({"pre_established": true}))["local"].take();
    let relayed = client.document("c", json!({"rtp": local["rtp"], "floor": local["floor"]}));
    let joined = controlling.put("/v1/sessions/crew/participants/c", relayed).expect(201);
    let call = json!({
        "type": "pre_arranged", "session_uri": "sip:s1@example.org",
        "group_uri": "sip:crew@example.org", "inviter_uri": "sip:a@example.org",
    });
    (client, json!({"pre_established": true, "controlling": joined["local"], "call": call}))
}

fn answer(client: &Handset, code: u16) {
    client.send_to_floor_port(&call::Message::acknowledge(code).to_vec(client.ssrc).unwrap());
}

/// Skips floor control, which is relayed whether or not the client has answered.
fn next_of_the_call(client: &Handset) -> Packet {
    let mut packets = std::iter::repeat_with(|| client.next_message());
    packets.find(|packet| packet.first_app().name == call::NAME).unwrap()
}

fn connect_and_disconnect_frame_a_call_across_two_nodes(io: &str) {
    let (own, controlling) = (Relay::start(io), Relay::start(io));
    let [a] = controlling.mcptt_group("crew", json!({}));
    let (mut client, in_call) = ready_to_call(&own, &controlling, 600_000);
    a.wins("a", 1, &[]);
    // Its Idle and Taken come before the call, and are lost.
    own.wait_for_metric("packets_received_total", 2);
    let mut events = own.events();

    client.join(&own, "crew", "c", in_call);
    let packet = client.next_message();
    let connect = packet.mcpc();
    assert_eq!((connect.kind, connect.ack_required), (call::Kind::Connect, true));
    assert_eq!((connect.session, connect.media_streams), (SESSION, Some([1, 2])));
    assert_eq!(connect.group, Some(&b"sip:crew@example.org"[..]));
    assert_eq!(connect.inviting_user, Some(&b"sip:a@example.org"[..]));
    answer(&client, reason_code::ACCEPTED);
    events.wait_for("connected");

    client.gets_taken_by("a");
    assert_eq!(a.talk(1), client.hear());
    a.say(Kind::Release);
    a.gets(Kind::Idle);
    client.gets(Kind::Idle);
    client.wins("c", 1, &[&a]);
    assert_eq!(client.talk(1), a.hear());

    client.join(&own, "crew", "c", json!({"pre_established": true}));
    let packet = client.next_message();
    assert_eq!((packet.mcpc().kind, packet.mcpc().session), (call::Kind::Disconnect, SESSION));
    answer(&client, reason_code::ACCEPTED);
    assert_eq!(events.wait_for("disconnected")["acknowledged"], true);
}

fn a_refused_call_is_disconnected(io: &str) {
    let (own, controlling) = (Relay::start(io), Relay::start(io));
    controlling.put_mcptt("crew", json!({}));
    let (mut client, in_call) = ready_to_call(&own, &controlling, 600_000);
    let mut events = own.events();

    client.join(&own, "crew", "c", in_call);
    assert_eq!(next_of_the_call(&client).mcpc().kind, call::Kind::Connect);
    answer(&client, reason_code::BUSY);
    assert_eq!(events.wait_for("connect_failed")["cause"], "busy");
    assert_eq!(next_of_the_call(&client).mcpc().kind, call::Kind::Disconnect);
}

fn a_session_identity_must_fit_connect(io: &str) {
    let (own, controlling) = (Relay::start(io), Relay::start(io));
    controlling.put_mcptt("crew", json!({}));
    let (mut client, mut in_call) = ready_to_call(&own, &controlling, 600_000);

    in_call["call"]["session_uri"] = json!("u".repeat(255));
    let reply = own.put("/v1/sessions/crew/participants/c", client.document("c", in_call.clone()));
    assert!(reply.problem(422, "call.session_uri").contains("254"));
    in_call["call"]["session_uri"] = json!("u".repeat(254));
    client.join(&own, "crew", "c", in_call);
    assert_eq!(next_of_the_call(&client).mcpc().session.unwrap().1.len(), 254);
}

fn a_silent_client_is_sent_c55_connects_and_c56_disconnects(io: &str) {
    use call::Kind::{Connect, Disconnect};

    let (own, controlling) = (Relay::start(io), Relay::start(io));
    controlling.put_mcptt("crew", json!({}));
    let (mut client, in_call) = ready_to_call(&own, &controlling, 10);
    let mut events = own.events();

    client.join(&own, "crew", "c", in_call);
    assert_eq!(events.wait_for("connect_failed")["cause"], "no_answer");
    assert_eq!(events.wait_for("disconnected")["acknowledged"], false);
    let sent = std::array::from_fn(|_| next_of_the_call(&client).mcpc().kind);
    assert_eq!(sent, [Connect, Connect, Connect, Disconnect, Disconnect]);
    assert_eq!(own.metrics().sum("floor_messages_sent_total"), 5.0);
}
