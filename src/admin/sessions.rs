//! `/v1/sessions`.

use std::sync::Arc;

use hyper::header::IF_NONE_MATCH;

use super::forward::misdirected;
use super::paging::{Paging, with_cursor};
use super::reply::{self, Outcome, Problem};
use super::request::{self, Request};
use super::{Admin, checks};
use crate::cluster::Cluster;
use crate::model::{Change, Id, Page, Refusal, RefusalKind, Session};
use crate::node::{Allowed, Node};

/// List the sessions
#[utoipa::path(get, path = "/v1/sessions", operation_id = "listSessions",
    params(Paging,
        ("search" = Option<String>, Query, nullable = false,
            description = "Only sessions whose id contains this, in either case"),
        ("participant" = Option<String>, Query, nullable = false,
            description = "Only sessions with a participant whose id, URI or name contains this")),
    responses((status = OK, description = "One page", body = Page<Session>)))]
pub async fn list(admin: &Admin, request: &Request) -> Outcome {
    let (Paging { limit, cursor }, filter) = Paging::with_filter(request)?;
    let Page { items, next } = admin.node()?.sessions(filter, cursor.as_deref(), limit).await?;
    let items = items.into_iter().map(|session| with_node(admin, session)).collect();
    Ok(reply::json(&with_cursor(Page { items, next })))
}

/// Read a session
#[utoipa::path(get, path = "/v1/sessions/{session}", operation_id = "getSession",
    responses((status = OK, description = "The session", body = Session)))]
pub async fn get(admin: &Admin, id: Id) -> Outcome {
    Ok(reply::json(&with_node(admin, admin.node()?.session(id).await?)))
}

/// Create a session, or replace its settings
///
/// Safe to repeat. Participants and the state of the floors are kept.
#[utoipa::path(put, path = "/v1/sessions/{session}", operation_id = "putSession",
    request_body = Session,
    params(("If-None-Match" = Option<String>, Header, nullable = false,
        description = "`*` to create the session only if there is none; otherwise the answer is 412")),
    responses(
        (status = OK, description = "Updated", body = Session),
        (status = CREATED, description = "Created", body = Session)))]
pub async fn put(admin: &Admin, id: Id, request: Request) -> Outcome {
    // A session has no entity tag, so only `*` can match (RFC 9110 section 13.1.2).
    let to_replace = request.headers().get_all(IF_NONE_MATCH).iter().all(|tags| tags != "*");
    let allowed = Allowed { to_create: !admin.is_draining(), to_replace };
    let settings = request::json(request)?;
    checks::session(&admin.config, &settings)?;
    let node = admin.node()?;
    let (change, session) = match admin.host.cluster().filter(|_| !node.has_session(&id)) {
        Some(cluster) => create_in(cluster, &node, id, settings, allowed).await?,
        None => node.put_session(id, settings, allowed).await?,
    };
    Ok(reply::put(change, reply::json(&with_node(admin, session))))
}

/// Of all the nodes that are asked at once, the one that claims the id first creates the session.
async fn create_in(
    cluster: &Arc<Cluster>,
    node: &Node,
    id: Id,
    settings: Session,
    allowed: Allowed,
) -> Result<(Change, Session), Problem> {
    let elsewhere = |refusal: Refusal| misdirected(refusal.cause);
    if !allowed.to_create {
        return Err(misdirected("this node is draining"));
    }
    node.check_store().and_then(|()| node.check_room()).map_err(elsewhere)?;
    if !cluster.claim(id.clone()).await.map_err(elsewhere)? {
        return Err(misdirected("another node has the session"));
    }
    let outcome = node.put_session(id.clone(), settings, allowed).await;
    if outcome.is_err() && !node.has_session(&id) {
        cluster.unclaim(id).await;
        return outcome.map_err(|refusal| match refusal.kind {
            RefusalKind::Unavailable => elsewhere(refusal),
            _ => refusal.into(),
        });
    }
    Ok(outcome?)
}

fn with_node(admin: &Admin, session: Session) -> Session {
    Session { node: admin.host.cluster().map(|cluster| cluster.node_name().into()), ..session }
}

/// End a session, with all of its participants
#[utoipa::path(delete, path = "/v1/sessions/{session}", operation_id = "deleteSession",
    responses((status = NO_CONTENT, description = "Ended")))]
pub async fn delete(admin: &Admin, id: Id) -> Outcome {
    admin.node()?.delete_session(id).await?;
    Ok(reply::no_content())
}
