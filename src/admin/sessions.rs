//! `/v1/sessions`.

use hyper::header::IF_NONE_MATCH;

use super::reply::{self, Outcome};
use super::request::{self, Paging, Request};
use super::{Admin, checks};
use crate::model::{Id, Page, Session};
use crate::node::Leave;

/// List the sessions
#[utoipa::path(get, path = "/v1/sessions", operation_id = "listSessions", params(Paging),
    responses((status = OK, description = "One page", body = Page<Session>)))]
pub async fn list(admin: &Admin, request: &Request) -> Outcome {
    let Paging { limit, cursor } = Paging::of(request)?;
    Ok(reply::json(&request::with_cursor(admin.node()?.sessions(cursor.as_deref(), limit).await?)))
}

/// Read a session
#[utoipa::path(get, path = "/v1/sessions/{session}", operation_id = "getSession",
    responses((status = OK, description = "The session", body = Session)))]
pub async fn get(admin: &Admin, id: Id) -> Outcome {
    Ok(reply::json(&admin.node()?.session(id).await?))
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
    let leave = Leave { to_create: !admin.is_draining(), to_replace };
    let settings = request::json(request)?;
    checks::session(&admin.config, &settings)?;
    let (change, session) = admin.node()?.put_session(id, settings, leave).await?;
    Ok(reply::put(change, reply::json(&session)))
}

/// End a session, with all of its participants
#[utoipa::path(delete, path = "/v1/sessions/{session}", operation_id = "deleteSession",
    responses((status = NO_CONTENT, description = "Ended")))]
pub async fn delete(admin: &Admin, id: Id) -> Outcome {
    admin.node()?.delete_session(id).await?;
    Ok(reply::no_content())
}
