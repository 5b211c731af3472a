//! A participant as bare SDP, for a caller such as a SIP proxy that has no more to hand.

use hyper::header::ACCEPT;
use serde_json::Value;

use super::Admin;
use super::reply::{self, Problem, Response};
use super::request::{self, Request};
use crate::model::{Id, Participant, Refusal, RefusalKind};
use crate::sdp;

pub const MEDIA_TYPE: &str = "application/sdp";

/// What SDP takes the place of, if the participant had joined by its addresses.
const SAID_BY_SDP: [&str; 8] =
    ["sdp", "rtp", "floor", "rtcp", "streams", "floors", "payload_type", "event_payload_type"];

/// The other parameters are text, whatever they look like.
const NUMBERS_AND_FLAGS: [&str; 13] = [
    "ssrc",
    "max_priority",
    "queuing",
    "timestamps",
    "privacy",
    "implicit_request",
    "request_for_others",
    "single_stream",
    "talk_on_audio",
    "own_ports",
    "mcptt.overrides",
    "mcptt.extended",
    "mcptt.floor_ssrc",
];

pub fn is_body(request: &Request) -> bool {
    let media_type = request::media_type(request);
    media_type == MEDIA_TYPE || media_type.starts_with("multipart/")
}

/// Whether the reply is to be SDP: `Accept` decides if it names one of our two types, and else the
/// reply is in the form of the request.
pub fn is_wanted(request: &Request) -> bool {
    let accepted = request.headers().get(ACCEPT).and_then(|value| value.to_str().ok());
    let accepted = accepted.unwrap_or("").to_ascii_lowercase();
    match (accepted.contains(MEDIA_TYPE), accepted.contains("application/json")) {
        (sdp, json) if sdp != json => sdp,
        _ => is_body(request),
    }
}

/// The participant's present settings, with the query's on top and the body as `sdp`.
pub async fn settings(
    admin: &Admin,
    session: &Id,
    id: &Id,
    request: Request,
) -> Result<Participant, Problem> {
    let present = match admin.node()?.participant(session.clone(), id.clone()).await {
        Ok(present) => serde_json::to_value(present).ok(),
        Err(Refusal { kind: RefusalKind::NotFound, .. }) => None,
        Err(refusal) => return Err(refusal.into()),
    };
    let mut document = match present {
        Some(Value::Object(document)) => document,
        _ => [("uri".to_owned(), Value::from(&**id))].into_iter().collect(),
    };
    document.retain(|field, _| !SAID_BY_SDP.contains(&field.as_str()));

    for (field, text) in request::parameters(&request) {
        let typed = NUMBERS_AND_FLAGS.contains(&&*field).then(|| text.parse().ok()).flatten();
        if let Some(option) = field.strip_prefix("mcptt.") {
            let options = document.entry("mcptt").or_insert(Value::Null);
            // Anything else is refused below.
            if options.is_null() || options.is_object() {
                options[option] = typed.unwrap_or_else(|| text.into());
            }
            continue;
        }
        match &*field {
            "sdp" => return Err(Refusal::invalid(field, "is the body").into()),
            // A URI has no spaces, so each was the plus of a telephone number.
            "uri" => document.insert(field.into(), text.replace(' ', "+").into()),
            "srtp" => document.insert(field.into(), serde_json::json!({"suite": text})),
            _ => document.insert(field.into(), typed.unwrap_or_else(|| text.into())),
        };
    }
    let body = request.body();
    if body.starts_with(b"\xff\xfe") || body.starts_with(b"\xfe\xff") {
        return Err(Refusal::invalid("sdp", "is in UTF-16: send it in UTF-8").into());
    }
    // Another part of a multipart body may be binary, and a session name may be in Latin-1.
    let text = String::from_utf8_lossy(body);
    if !text.trim().is_empty() {
        let sdp = sdp::media_part(&text).unwrap_or_else(|| text.into_owned());
        document.insert("sdp".to_owned(), sdp.into());
    }
    request::parse(&reply::to_json(&document))
}

/// Our side's SDP, or the document if the participant has none.
pub fn reply(participant: &Participant) -> Response {
    match participant.local.as_ref().and_then(|local| local.sdp.clone()) {
        Some(sdp) => reply::bytes(MEDIA_TYPE, sdp),
        None => reply::json(participant),
    }
}
