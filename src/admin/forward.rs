//! In a cluster, takes a call about a session to the node that has it, or that is to get it.
//!
//! Only the node that a call comes in at forwards it. One that is sent a call in error answers 421,
//! and the first looks again. So no call can go round in circles.

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::header::{CONNECTION, HeaderValue};

use super::peers::PeerError;
use super::reply::{Outcome, Problem, Response};
use super::request::Request;
use super::routes::{self, Resource};
use super::{Admin, capture};
use crate::cluster::Cluster;
use crate::model::{Id, Refusal};
use crate::store::redis::{Slot, View, Whereabouts};

/// On a forwarded call: the slot that it is meant for.
const SLOT_HEADER: &str = "talkburst-slot";

/// Each but the last is a node that turned the call down.
const MAX_ATTEMPTS: usize = 8;

/// A reply between nodes that is read and not passed on is never longer than this.
const MAX_PROBLEM_BYTES: usize = 1 << 16;

/// One call, on its way through the cluster.
pub struct Call<'a> {
    pub admin: &'a Admin,
    pub cluster: &'a Arc<Cluster>,
    pub resource: Resource,
    pub request: Request,
}

/// Says that the call had no effect here, and may do better elsewhere.
pub fn misdirected(cause: impl std::fmt::Display) -> Problem {
    Problem::new(StatusCode::MISDIRECTED_REQUEST, cause)
}

pub fn unheld(slot: &Slot) -> Refusal {
    Refusal::unavailable(format_args!("no node holds the slot {} at present", slot.name))
}

pub fn check_whole(view: &View) -> Result<(), Refusal> {
    match view.mending {
        true => Err(Refusal::unavailable("the nodes have yet to write their sessions to Redis")),
        false => Ok(()),
    }
}

impl Call<'_> {
    pub async fn answer(self) -> Outcome {
        if let Some(slot) = self.request.headers().get(SLOT_HEADER) {
            let is_ours = slot.to_str().is_ok_and(|slot| self.cluster.holds(slot));
            return match is_ours || self.admin.host.has_gone() {
                true => self.here().await,
                false => Err(misdirected("the slot has moved")),
            };
        }
        match (&self.resource, self.resource.session()) {
            _ if self.admin.host.has_gone() => self.here().await,
            (Resource::Sessions, _) if self.request.method().is_safe() => {
                self.gather_sessions().await
            }
            (_, Some(session)) => self.seek(session).await,
            _ => self.here().await,
        }
    }

    async fn here(&self) -> Outcome {
        routes::serve_here(self.admin, self.resource.clone(), self.request.clone()).await
    }

    async fn seek(&self, session: &Id) -> Outcome {
        let creates =
            matches!(self.resource, Resource::Session(_)) && self.request.method() == "PUT";
        let (mut unwilling, mut cause) = (Vec::new(), "no node holds a slot".to_owned());
        for _ in 0..MAX_ATTEMPTS {
            // Without asking Redis, so that this works while that is down.
            let response = if self.admin.node().is_ok_and(|node| node.has_session(session)) {
                self.here().await.unwrap_or_else(Problem::into_response)
            } else {
                let whereabouts = match self.cluster.locate(session.clone()).await {
                    Ok(whereabouts) => whereabouts,
                    Err(outage) => Whereabouts::In(self.ask_around(session).await.ok_or(outage)?),
                };
                match whereabouts {
                    Whereabouts::In(slot) => self.send_to(&slot).await.map_err(failed_at(&slot))?,
                    Whereabouts::Nowhere(view) if creates => {
                        check_whole(&view)?;
                        let slots =
                            view.slots.into_iter().filter(|it| !unwilling.contains(&it.name));
                        let Some(placement) = self.cluster.place(slots) else { break };
                        unwilling.push(placement.slot.name.clone());
                        match self.send_to(&placement.slot).await {
                            Err(error @ PeerError::NeverSent(_)) => {
                                misdirected(failed_at(&placement.slot)(error).cause).into_response()
                            }
                            outcome => outcome.map_err(failed_at(&placement.slot))?,
                        }
                    }
                    Whereabouts::Nowhere(view) => {
                        check_whole(&view)?;
                        return match self.admin.node() {
                            Ok(_) => self.here().await,
                            Err(_) => Err(Refusal::not_found("session", session).into()),
                        };
                    }
                }
            };
            if response.status() != StatusCode::MISDIRECTED_REQUEST {
                return Ok(response);
            }
            cause = detail_of(response).await;
        }
        Err(Refusal::unavailable(cause).into())
    }

    /// Finds a session without Redis, so that reads and floor calls work at any node meanwhile.
    async fn ask_around(&self, session: &Id) -> Option<Slot> {
        let session_path: Vec<_> = self.request.uri().path().split('/').take(4).collect();
        let request = hyper::Request::head(session_path.join("/")).body(Bytes::new()).ok()?;
        let probe = Call { resource: Resource::Session(session.clone()), request, ..*self };
        for slot in self.cluster.last_known_slots() {
            if probe.send_to(&slot).await.is_ok_and(|reply| reply.status().is_success()) {
                return Some(slot);
            }
        }
        None
    }

    /// Has the slot's holder answer, which may be this node.
    pub async fn send_to(&self, slot: &Slot) -> Result<Response, PeerError> {
        let mut request = self.request.clone();
        let name = HeaderValue::try_from(&slot.name);
        let name = name.map_err(|error| PeerError::NeverSent(error.to_string()))?;
        request.headers_mut().insert(SLOT_HEADER, name);
        if self.cluster.holds(&slot.name) {
            let outcome = routes::serve_here(self.admin, self.resource.clone(), request).await;
            return Ok(outcome.unwrap_or_else(Problem::into_response));
        } else if !slot.is_held() {
            return Ok(Problem::from(unheld(slot)).into_response());
        }
        self.cluster.count_forwarded();
        let mut response = self.admin.peers.send(&slot.peer_url, request).await?;
        response.headers_mut().remove(CONNECTION);
        let response = response.map(BodyExt::boxed_unsync);
        let is_capture =
            matches!(self.resource, Resource::Capture(_)) && response.status().is_success();
        Ok(if is_capture { capture::pass_on(self.admin, response) } else { response })
    }
}

pub fn failed_at(slot: &Slot) -> impl FnOnce(PeerError) -> Refusal {
    move |error| Refusal::unavailable(format_args!("the holder of the slot {} {error}", slot.name))
}

/// The cause in a problem document.
pub async fn detail_of(response: Response) -> String {
    let status = response.status();
    let problem = super::cluster::read_json(response, MAX_PROBLEM_BYTES).await;
    let problem: serde_json::Value = problem.unwrap_or_default();
    problem["detail"].as_str().map_or_else(|| format!("a node answered {status}"), str::to_owned)
}
