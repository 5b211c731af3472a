//! `/v1/sessions/{session}/participants`.

use super::paging::{Paging, with_cursor};
use super::reply::{self, Outcome, Response};
use super::request::{self, Request};
use super::{Admin, checks, raw_sdp};
use crate::model::{Id, Page, Participant};

/// List a session's participants
#[utoipa::path(get, path = "/v1/sessions/{session}/participants",
    operation_id = "listParticipants",
    params(Paging, ("search" = Option<String>, Query, nullable = false,
        description = "Only participants whose id, URI or name contains this, in either case")),
    responses((status = OK, description = "One page", body = Page<Participant>)))]
pub async fn list(admin: &Admin, session: Id, request: &Request) -> Outcome {
    let (Paging { limit, cursor }, needle) = Paging::with_search(request)?;
    let node = admin.node()?;
    let page = match needle {
        Some(needle) => node.find_participants(session, needle, cursor, limit).await?,
        None => node.participants(session, cursor, limit).await?,
    };
    Ok(reply::json(&with_cursor(page)))
}

/// Read a participant
#[utoipa::path(get, path = "/v1/sessions/{session}/participants/{participant}",
    operation_id = "getParticipant",
    responses((status = OK, description = "The participant, or the server's SDP without its keys",
        content((Participant = "application/json"), (String = "application/sdp")))))]
pub async fn get(admin: &Admin, session: Id, id: Id, request: &Request) -> Outcome {
    Ok(form_for(request)(&admin.node()?.participant(session, id).await?))
}

/// Join a session, or replace a participant's settings
///
/// Safe to repeat. The server's ports and the participant's place on each floor are kept.
///
/// The body may be bare SDP, or empty for the server's offer. Other fields then come from the query,
/// and those that are not there keep their values.
#[utoipa::path(put, path = "/v1/sessions/{session}/participants/{participant}",
    operation_id = "putParticipant",
    request_body(content((Participant = "application/json"), (String = "application/sdp"))),
    responses(
        (status = OK, description = "Updated",
            content((Participant = "application/json"), (String = "application/sdp"))),
        (status = CREATED, description = "Joined",
            content((Participant = "application/json"), (String = "application/sdp")))))]
pub async fn put(admin: &Admin, session: Id, id: Id, request: Request) -> Outcome {
    let form = form_for(&request);
    let settings = match raw_sdp::is_body(&request) {
        true => raw_sdp::settings(admin, &session, &id, request).await?,
        false => request::json(request)?,
    };
    checks::participant(&admin.config, &settings)?;
    let (change, participant) = admin.node()?.put_participant(session, id, settings).await?;
    Ok(reply::put(change, form(&participant)))
}

fn form_for(request: &Request) -> fn(&Participant) -> Response {
    if raw_sdp::is_wanted(request) { raw_sdp::reply } else { reply::json }
}

/// Leave a session
#[utoipa::path(delete, path = "/v1/sessions/{session}/participants/{participant}",
    operation_id = "deleteParticipant", responses((status = NO_CONTENT, description = "Left")))]
pub async fn delete(admin: &Admin, session: Id, id: Id) -> Outcome {
    admin.node()?.delete_participant(session, id).await?;
    Ok(reply::no_content())
}
