//! From a method and a path to a handler.

use hyper::body::Incoming;
use hyper::header::ALLOW;
use hyper::{Method, StatusCode};

use super::connection::Visit;
use super::forward::Call;
use super::guard::{Admission, Need};
use super::reply::{Outcome, Problem, Response};
use super::request::{self, Request};
use super::seats::Standing;
use super::{
    Admin, capture, cluster, console, drain, events, floors, health, metrics, node, openapi,
    participants, proxy, sessions,
};
use crate::model::Id;

#[derive(Clone)]
pub enum Resource {
    Console,
    ConsolePart(&'static console::Asset),
    Health,
    Readiness,
    Metrics,
    OpenApi,
    Drain,
    Node,
    Cluster,
    Events,
    Sessions,
    Session(Id),
    Capture(Id),
    History(Id),
    Participants(Id),
    Participant(Id, Id),
    Floor(floors::Path),
    Grant(floors::Path),
    Revoke(floors::Path),
    Request(floors::Path, Id),
    Confirm(floors::Path, Id),
    Approve(floors::Path, Id),
    Reject(floors::Path, Id),
}

impl Resource {
    fn at(admin: &Admin, path: &str) -> Result<Self, Problem> {
        let id = |field, segment| request::id(&admin.config, field, segment);
        let unknown =
            || Problem::new(StatusCode::NOT_FOUND, "there is no such path; see /openapi.json");
        let segments: Vec<_> = path.split('/').skip(1).collect();
        Ok(match segments[..] {
            [""] => Self::Console,
            ["console", name] => Self::ConsolePart(console::part(name).ok_or_else(unknown)?),
            ["healthz"] => Self::Health,
            ["readyz"] => Self::Readiness,
            ["metrics"] => Self::Metrics,
            ["openapi.json"] => Self::OpenApi,
            ["v1", "drain"] => Self::Drain,
            ["v1", "node"] => Self::Node,
            ["v1", "cluster"] => Self::Cluster,
            ["v1", "events"] => Self::Events,
            ["v1", "sessions"] => Self::Sessions,
            ["v1", "sessions", s] => Self::Session(id("session", s)?),
            ["v1", "sessions", s, "capture"] => Self::Capture(id("session", s)?),
            ["v1", "sessions", s, "history"] => Self::History(id("session", s)?),
            ["v1", "sessions", s, "participants"] => Self::Participants(id("session", s)?),
            ["v1", "sessions", s, "participants", p] => {
                Self::Participant(id("session", s)?, id("participant", p)?)
            }
            ["v1", "sessions", s, "floors", f, ref rest @ ..] => {
                let floor = floors::Path { session: id("session", s)?, floor: id("floor", f)? };
                match *rest {
                    [] => Self::Floor(floor),
                    ["grant"] => Self::Grant(floor),
                    ["revoke"] => Self::Revoke(floor),
                    ["queue", p] => Self::Request(floor, id("participant", p)?),
                    ["queue", p, "confirm"] => Self::Confirm(floor, id("participant", p)?),
                    ["queue", p, "approve"] => Self::Approve(floor, id("participant", p)?),
                    ["queue", p, "reject"] => Self::Reject(floor, id("participant", p)?),
                    _ => return Err(unknown()),
                }
            }
            _ => return Err(unknown()),
        })
    }

    pub fn session(&self) -> Option<&Id> {
        match self {
            Self::Capture(s) | Self::History(s) => Some(s),
            Self::Session(s) | Self::Participants(s) | Self::Participant(s, _) => Some(s),
            Self::Floor(f) | Self::Grant(f) | Self::Revoke(f) | Self::Request(f, _) => {
                Some(&f.session)
            }
            Self::Confirm(f, _) | Self::Approve(f, _) | Self::Reject(f, _) => Some(&f.session),
            _ => None,
        }
    }

    fn methods(&self) -> &'static str {
        match self {
            Self::Drain | Self::Session(_) | Self::Participant(..) => "GET, HEAD, PUT, DELETE",
            Self::Request(..) => "DELETE",
            Self::Grant(_) | Self::Revoke(_) => "POST",
            Self::Confirm(..) | Self::Approve(..) | Self::Reject(..) => "POST",
            _ => "GET, HEAD",
        }
    }
}

pub async fn respond(admin: &Admin, visit: &Visit, request: hyper::Request<Incoming>) -> Response {
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let outcome = admit(admin, visit, request).await;
    outcome
        .inspect_err(|problem| problem.log(&method, uri.path()))
        .unwrap_or_else(Problem::into_response)
}

async fn admit(admin: &Admin, visit: &Visit, request: hyper::Request<Incoming>) -> Outcome {
    let resource = Resource::at(admin, request.uri().path());
    let need = match resource {
        Ok(Resource::Health | Resource::Readiness) => Need::Probe,
        Ok(Resource::Console) if request.method().is_safe() => Need::Page,
        Ok(Resource::ConsolePart(_)) if request.method().is_safe() => Need::PagePart,
        Ok(Resource::Metrics) => Need::Metrics,
        Ok(Resource::Capture(_)) => Need::Speech,
        _ => Need::Api,
    };
    if admin.guard.admit(visit.caller, &request, need)? == Admission::Trusted {
        visit.admit();
    }
    let resource = resource?;
    // Whole before the gates, so that a slow caller cannot hold up a hand-over.
    let request = request::receive(&admin.config, request).await?;
    visit.note(Standing::Served);
    // Outside the gates too, or two nodes that hand over at once could wait for each other.
    match admin.host.cluster() {
        Some(cluster) => Call { admin, cluster, resource, request }.answer().await,
        None => serve_here(admin, resource, request).await,
    }
}

pub async fn serve_here(admin: &Admin, resource: Resource, request: Request) -> Outcome {
    // A successor is told about draining along with its first copy of the members.
    let is_member =
        matches!(resource, Resource::Drain | Resource::Session(_) | Resource::Participant(..));
    let _membership = match is_member && !request.method().is_safe() {
        true => Some(admin.host.membership.read().await),
        false => None,
    };
    let _calls = admin.host.calls.read().await;
    match &admin.config.handover {
        Some(path) if admin.host.has_gone() => proxy::to_successor(path, request).await,
        _ => handle(admin, resource, request).await,
    }
}

async fn handle(admin: &Admin, resource: Resource, request: Request) -> Outcome {
    // hyper leaves the body out of the answer to HEAD.
    let method =
        if request.method() == Method::HEAD { Method::GET } else { request.method().clone() };
    match (method, resource) {
        (Method::GET, Resource::Console) => Ok(console::serve(&console::PAGE)),
        (Method::GET, Resource::ConsolePart(asset)) => Ok(console::serve(asset)),
        (Method::GET, Resource::Health) => health::liveness(admin).await,
        (Method::GET, Resource::Readiness) => health::readiness(admin).await,
        (Method::GET, Resource::Metrics) => metrics::get(admin).await,
        (Method::GET, Resource::OpenApi) => Ok(openapi::get()),
        (Method::GET, Resource::Drain) => Ok(drain::get(admin)),
        (Method::PUT, Resource::Drain) => Ok(drain::put(admin)),
        (Method::DELETE, Resource::Drain) => Ok(drain::delete(admin)),
        (Method::GET, Resource::Events) => events::stream(admin, &request).await,
        (Method::GET, Resource::History(s)) => events::history(admin, &s, &request),
        (Method::GET, Resource::Node) => node::get(admin).await,
        (Method::GET, Resource::Cluster) => cluster::get(admin).await,
        (Method::GET, Resource::Sessions) => sessions::list(admin, &request).await,
        (Method::GET, Resource::Session(s)) => sessions::get(admin, s).await,
        (Method::PUT, Resource::Session(s)) => sessions::put(admin, s, request).await,
        (Method::DELETE, Resource::Session(s)) => sessions::delete(admin, s).await,
        (Method::GET, Resource::Capture(s)) => capture::stream(admin, s).await,
        (Method::GET, Resource::Participants(s)) => participants::list(admin, s, &request).await,
        (Method::GET, Resource::Participant(s, p)) => {
            participants::get(admin, s, p, &request).await
        }
        (Method::PUT, Resource::Participant(s, p)) => participants::put(admin, s, p, request).await,
        (Method::DELETE, Resource::Participant(s, p)) => participants::delete(admin, s, p).await,
        (Method::GET, Resource::Floor(f)) => floors::get(admin, f).await,
        (Method::POST, Resource::Grant(f)) => floors::grant(admin, f, request).await,
        (Method::POST, Resource::Revoke(f)) => floors::revoke(admin, f, request).await,
        (Method::DELETE, Resource::Request(f, p)) => floors::dequeue(admin, f, p).await,
        (Method::POST, Resource::Confirm(f, p)) => floors::confirm(admin, f, p, request).await,
        (Method::POST, Resource::Approve(f, p)) => floors::approve(admin, f, p, request).await,
        (Method::POST, Resource::Reject(f, p)) => floors::reject(admin, f, p, request).await,
        (method, resource) => {
            let cause = format!("this path takes {}, not {method}", resource.methods());
            Err(Problem::new(StatusCode::METHOD_NOT_ALLOWED, cause)
                .with_header(ALLOW, resource.methods()))
        }
    }
}
