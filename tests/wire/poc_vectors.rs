//! The codec against constructed `PoC1` datagrams whose fields are written out beside them.

use serde::Deserialize;
use talkburst::wire::poc::{self, Message};
use talkburst::wire::{Datagram, NtpTime, rtcp};

use crate::build;

const RECEIVER_REPORT: u8 = 201;
const ALERT_MARGIN: u8 = 104;

#[derive(Deserialize)]
struct Vector {
    name: String,
    hex: String,
    fields: Fields,
    #[serde(rename = "use")]
    usage: Usage,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Usage {
    /// The form that we send.
    Send,
    /// A form that we only read.
    Accept,
    /// A form that we send, though OMA may never have adopted it.
    Proposal,
}

/// Unknown keys are errors, so that no field of a vector goes unchecked.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct Fields {
    messages: Vec<Fields>,
    message: String,
    subtype: u8,
    ssrc: u32,
    priority: Option<u16>,
    ntp_timestamp: Option<String>,
    designated_id: u32,
    stop_talking_s: Option<u16>,
    participants: Option<u16>,
    unknown_fields: Vec<(u8, String)>,
    ack_expected: bool,
    granted_ssrc: Option<u32>,
    uri: String,
    nick: Option<String>,
    reason: u16,
    phrase: String,
    last_seq: u16,
    seq_valid: bool,
    additional: u16,
    acked_subtype: u8,
    position: u16,
    session_type: u8,
    manual_answer_override: bool,
    inviter_uri: Option<String>,
    inviter_nick: Option<String>,
    session_uri: Option<String>,
    group_name: Option<String>,
    group_uri: Option<String>,
}

fn bytes(text: &Option<String>) -> Option<&[u8]> {
    text.as_deref().map(str::as_bytes)
}

impl Fields {
    fn packets(&self) -> &[Self] {
        if self.messages.is_empty() { std::slice::from_ref(self) } else { &self.messages }
    }

    fn request(&self) -> poc::Request {
        let time = |hex| NtpTime(u64::from_str_radix(hex, 16).unwrap());
        build!(poc::Request {
            priority: self.priority,
            timestamp: self.ntp_timestamp.as_deref().map(time)
        })
    }

    /// The vectors list this field as unknown, because tshark does not read it.
    fn alert_margin_s(&self) -> Option<u16> {
        let (_, hex) = self.unknown_fields.iter().find(|(id, _)| *id == ALERT_MARGIN)?;
        Some(u16::from_str_radix(hex, 16).unwrap())
    }

    fn to_message(&self) -> Message<'_> {
        match self.message.as_str() {
            "request" => Message::Request(self.request()),
            "request_for_other" => Message::RequestForOther(poc::RequestForOther {
                designated: self.designated_id,
                request: self.request(),
            }),
            "granted" => Message::Granted(build!(poc::Granted {
                stop_talking_s: self.stop_talking_s,
                participants: self.participants,
                alert_margin_s: self.alert_margin_s(),
            })),
            "taken" => Message::Taken(build!(poc::Taken {
                ack_expected: self.ack_expected,
                talker_ssrc: self.granted_ssrc.filter(|&ssrc| ssrc != u32::MAX),
                uri: self.uri.as_bytes(),
                nick: bytes(&self.nick),
                participants: self.participants,
            })),
            "deny" => Message::Deny(poc::Deny {
                reason: poc::DenyReason(self.reason.try_into().unwrap()),
                phrase: self.phrase.as_bytes(),
            }),
            "release" => Message::Release(poc::Release {
                last_sequence: self.seq_valid.then_some(self.last_seq),
            }),
            "idle" => Message::Idle,
            "revoke" => Message::Revoke(poc::Revoke {
                reason: poc::RevokeReason(self.reason),
                retry_after_s: self.additional,
            }),
            "ack" => Message::Ack(poc::Ack {
                subtype: self.acked_subtype,
                reason: poc::AckReason(self.reason),
            }),
            "queue_status_request" => Message::QueueStatusRequest,
            "queue_status" => Message::QueueStatus(poc::QueueStatus {
                priority: self.priority.unwrap().try_into().unwrap(),
                position: self.position,
            }),
            "disconnect" => Message::Disconnect,
            "connect" => Message::Connect(build!(poc::Connect {
                session_type: poc::SessionType(self.session_type),
                manual_answer_override: self.manual_answer_override,
                inviter_uri: bytes(&self.inviter_uri),
                inviter_nick: bytes(&self.inviter_nick),
                session_uri: bytes(&self.session_uri),
                group_name: bytes(&self.group_name),
                group_uri: bytes(&self.group_uri),
            })),
            other => panic!("no message is called {other}"),
        }
    }
}

fn vectors() -> Vec<Vector> {
    let vectors: Vec<Vector> =
        serde_json::from_str(include_str!("../data/poc-vectors.json")).unwrap();
    assert_eq!(vectors.len(), 86);
    vectors
}

fn assert_packet(name: &str, packet: rtcp::Packet, expected: &Fields) {
    if expected.message == "rtcp_receiver_report" {
        assert_eq!((packet.packet_type, packet.app()), (RECEIVER_REPORT, None), "{name}");
        return;
    }
    let app = packet.app().expect(name);
    assert_eq!((app.subtype, app.ssrc), (expected.subtype, expected.ssrc), "{name}");
    assert_eq!(Message::parse(&app), Ok(Some(expected.to_message())), "{name}");
}

#[test]
fn every_vector_decodes_to_its_fields() {
    for Vector { name, hex, fields, .. } in vectors() {
        let datagram = hex::decode(hex).unwrap();
        let Ok(Datagram::Rtcp(compound)) = Datagram::parse(&datagram) else {
            panic!("{name} is not RTCP");
        };
        assert_eq!(compound.packets().count(), fields.packets().len(), "{name}");
        for (packet, expected) in compound.packets().zip(fields.packets()) {
            assert_packet(&name, packet, expected);
        }
    }
}

#[test]
fn every_form_that_we_send_encodes_to_its_bytes() {
    for vector in vectors().into_iter().filter(|vector| vector.usage != Usage::Accept) {
        let encoded = vector.fields.to_message().to_vec(vector.fields.ssrc).unwrap();
        assert_eq!(hex::encode(encoded), vector.hex, "{}", vector.name);
    }
}
