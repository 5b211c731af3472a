//! Joining a session through the control API, in place of SIP.

use std::error::Error;
use std::net::SocketAddr;
use std::time::Duration;

use serde_json::{Map, Value, json};
use ureq::http::StatusCode;

use super::{Handset, Link};
use crate::cli::api::{Api, ApiError, participant_path, session_path};
use crate::client::Protocol;
use crate::client::udp::Sockets;

/// A place in a session. Dropping it leaves the session.
pub struct Membership {
    api: Api,
    /// Absent once it has left.
    path: Option<String>,
}

impl Membership {
    /// Being gone already is no error.
    pub fn leave(&mut self) -> Result<(), ApiError> {
        match self.path.take().map(|path| self.api.delete(&path)) {
            Some(Err(error)) if !error.has_status(StatusCode::NOT_FOUND) => Err(error),
            _ => Ok(()),
        }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let _ = self.leave();
    }
}

/// `settings` is the participant document. The addresses of `sockets` and a random SSRC fill in
/// for those that it lacks.
pub fn join(
    api: &Api,
    session: &str,
    id: &str,
    mut settings: Map<String, Value>,
    sockets: Sockets,
) -> Result<(Handset, Membership), Box<dyn Error>> {
    let rules = api.get(&session_path(session))?;
    let t1_ms = rules["timers"]["t1_ms"].as_u64();
    let t1 = Duration::from_millis(t1_ms.ok_or_else(|| api.foreign())?);
    settings.entry("rtp").or_insert(json!(sockets.rtp_addr()));
    settings.entry("floor").or_insert(json!(sockets.floor_addr()));
    settings.entry("ssrc").or_insert(json!(super::random_ssrc()));

    let path = participant_path(session, id);
    let joined = api.put(&path, &settings.into())?;
    let membership = Membership { api: api.clone(), path: Some(path) };
    let link = negotiated(&joined, &rules, t1).ok_or_else(|| api.foreign())?;
    Ok((Handset::new(sockets, &link)?, membership))
}

/// That of a session's or a participant's document, if it names one.
pub fn protocol_in(document: &Value) -> Option<Protocol> {
    serde_json::from_value(document["protocol"].clone()).ok()
}

fn negotiated(participant: &Value, session: &Value, t1: Duration) -> Option<Link> {
    let address = |name| participant["local"][name].as_str()?.parse::<SocketAddr>().ok();
    let threshold = session["mcptt"]["pre_emption_priority"].as_u64();
    Some(Link {
        rtp: address("rtp")?,
        floor: address("floor")?,
        ssrc: participant["ssrc"].as_u64()?.try_into().ok()?,
        protocol: protocol_in(participant).or(protocol_in(session)).unwrap_or(Protocol::Poc),
        pre_emption_priority: threshold.and_then(|level| level.try_into().ok()),
        t1: Some(t1),
        queuing: participant["queuing"] == true,
        timestamps: participant["timestamps"] == true,
        implicit_request: participant["implicit_request"] == true,
    })
}
