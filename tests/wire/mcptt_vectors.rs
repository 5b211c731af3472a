//! The codec against constructed `MCPT` and `MCPC` datagrams whose fields are written out beside them.

use serde::Deserialize;
use serde_json::{Map, Value, json};
use talkburst::wire::mcptt::{self, Kind, Users, call};
use talkburst::wire::rtcp::{App, Compound};

/// Forms that we only read: old ids, unknown fields, another order, and the other list of SSRCs.
const NEVER_SENT: [&str; 6] = [
    "request_location_geo",
    "request_legacy_ids",
    "request_unknown_field",
    "request_unknown_long_field",
    "taken_ssrc_before_permission",
    "taken_multi_talker_two_spare",
];

#[derive(Deserialize)]
struct Vector {
    name: String,
    hex: String,
    fields: Map<String, Value>,
}

fn vectors() -> Vec<Vector> {
    let vectors: Vec<_> = serde_json::from_str(include_str!("../data/mcptt-vectors.json")).unwrap();
    assert_eq!(vectors.len(), 78);
    vectors
}

fn only_packet(datagram: &[u8]) -> App<'_> {
    let packets = Compound::parse(datagram).unwrap();
    assert_eq!(packets.packets().count(), 1);
    packets.apps().next().unwrap()
}

fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap()
}

fn uris(users: Users<'_>) -> Vec<&str> {
    users.iter().map(text).collect()
}

fn track_info(value: &[u8]) -> Value {
    let [queueing, type_len, rest @ ..] = value else { panic!("{value:?}") };
    let type_len = usize::from(*type_len);
    let (references, _) = rest[type_len.next_multiple_of(4)..].as_chunks();
    let references: Vec<_> = references.iter().copied().map(u32::from_be_bytes).collect();
    json!({"queueing": queueing, "participant_type": text(&rest[..type_len]), "refs": references})
}

/// In the vectors' own terms, with null for what is absent.
fn floor_fields(message: mcptt::Message) -> Value {
    let reject = |(cause, phrase): (u16, &[u8])| match phrase {
        [] => json!({"cause": cause}),
        _ => json!({"cause": cause, "phrase": text(phrase)}),
    };
    let location = |value: &[u8]| match value {
        [kind] => json!({"type": kind}),
        _ => json!({"type": value[0], "value": hex::encode(&value[1..])}),
    };
    let place = |it: mcptt::QueueInfo| json!({"position": it.position, "priority": it.priority});
    json!({
        "type": message.kind as u8,
        "ack_required": message.ack_required,
        "priority": message.priority,
        "duration": message.duration_s,
        "reject": message.cause.map(reject),
        "queue_info": message.queue_info.map(place),
        "granted_party": message.granted_party.map(text),
        "permission": message.may_request.map(u8::from),
        "user_id": message.user_id.map(text),
        "queue_size": message.queue_size,
        "seq": message.sequence,
        "queued_user_id": message.queued_user_id.map(text),
        "source": message.source,
        "track_info": message.track_info.map(track_info),
        "message_type": message.message_type,
        "indicator": message.indicator,
        "audio_ssrc": message.ssrc,
        "granted_users": message.granted_users.map(uris),
        "ssrc_list": message.ssrcs.map(|ssrcs| ssrcs.iter().collect::<Vec<_>>()),
        "functional_alias": message.functional_alias.map(text),
        "location": message.location.map(location),
        "purpose": message.purpose,
        "queued_users": message.queued_users.map(uris),
        "result": message.result,
        "media_flow_resume": message.media_flow,
        "revoke_user": message.revoke_user_id.map(text),
    })
}

fn call_fields(message: call::Message) -> Value {
    json!({
        "type": message.kind as u8,
        "ack_required": message.ack_required,
        "media_streams": message.media_streams,
        "session": message.session.map(|(kind, uri)| json!({"type": kind, "uri": text(uri)})),
        "warning": message.warning.map(text),
        "group": message.group.map(text),
        "answer_state": message.is_confirmed.map(u8::from),
        "inviting": message.inviting_user.map(text),
        "reason_code": message.reason_code,
        "reason_cause": message.reason_cause,
        "invited": message.invited_user.map(text),
        "pck_i_message": message.key_message.map(hex::encode),
    })
}

/// The packet's fields, and the bytes that we write for them.
fn read_and_write(app: &App) -> (Value, Vec<u8>) {
    match (mcptt::Message::parse(app).unwrap(), call::Message::parse(app).unwrap()) {
        (Some(message), None) => (floor_fields(message), message.to_vec(app.ssrc).unwrap()),
        (None, Some(message)) => (call_fields(message), message.to_vec(app.ssrc).unwrap()),
        both => panic!("{app:?} is read as {both:?}"),
    }
}

#[test]
fn every_vector_decodes_to_its_fields() {
    for Vector { name, hex, fields } in vectors() {
        let datagram = hex::decode(hex).unwrap();
        let app = only_packet(&datagram);
        let (mut found, _) = read_and_write(&app);
        (found["app"], found["ssrc"]) = (json!(text(&app.name)), json!(app.ssrc));
        found.as_object_mut().unwrap().retain(|_, value| !value.is_null());

        let known = fields.into_iter().filter(|(key, _)| !key.starts_with("unknown_"));
        let plain = |key: String| key.replace("legacy_", "").replace("_two_spare", "");
        let expected = known.map(|(key, value)| (plain(key), value)).collect();
        assert_eq!(found, Value::Object(expected), "{name}");
    }
}

#[test]
fn every_form_that_we_send_encodes_to_its_bytes() {
    for Vector { name, hex, .. } in vectors() {
        let datagram = hex::decode(&hex).unwrap();
        let (fields, written) = read_and_write(&only_packet(&datagram));
        if NEVER_SENT.contains(&&*name) {
            assert_ne!(written, datagram, "{name}");
            assert_eq!(read_and_write(&only_packet(&written)).0, fields, "{name}");
        } else {
            assert_eq!(hex::encode(written), hex, "{name}");
        }
    }
}

#[test]
fn an_ack_is_understood_with_or_without_the_acknowledgement_bit() {
    let acks = vectors().into_iter().filter(|vector| vector.name.starts_with("ack_of_granted"));
    let acknowledged = acks.map(|vector| {
        let datagram = hex::decode(vector.hex).unwrap();
        mcptt::Message::parse(&only_packet(&datagram)).unwrap().unwrap().acknowledges()
    });
    assert_eq!(acknowledged.collect::<Vec<_>>(), [Some(Kind::Granted); 2]);
}
