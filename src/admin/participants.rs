//! `/v1/sessions/{session}/participants`.

use super::reply::{self, Outcome};
use super::request::{self, Paging, Request};
use super::{Admin, checks};
use crate::model::{Id, Page, Participant};

/// List a session's participants
#[utoipa::path(get, path = "/v1/sessions/{session}/participants",
    operation_id = "listParticipants", params(Paging),
    responses((status = OK, description = "One page", body = Page<Participant>)))]
pub async fn list(admin: &Admin, session: Id, request: &Request) -> Outcome {
    let Paging { limit, cursor } = Paging::of(request)?;
    Ok(reply::json(&request::with_cursor(admin.node.participants(session, cursor, limit).await?)))
}

/// Read a participant
#[utoipa::path(get, path = "/v1/sessions/{session}/participants/{participant}",
    operation_id = "getParticipant",
    responses((status = OK, description = "The participant", body = Participant)))]
pub async fn get(admin: &Admin, session: Id, id: Id) -> Outcome {
    Ok(reply::json(&admin.node.participant(session, id).await?))
}

/// Join a session, or replace a participant's settings
///
/// Safe to repeat. The server's ports and the participant's place on each floor are kept.
#[utoipa::path(put, path = "/v1/sessions/{session}/participants/{participant}",
    operation_id = "putParticipant", request_body = Participant,
    responses(
        (status = OK, description = "Updated", body = Participant),
        (status = CREATED, description = "Joined", body = Participant)))]
pub async fn put(admin: &Admin, session: Id, id: Id, request: Request) -> Outcome {
    let settings = request::json(&admin.config, request).await?;
    checks::participant(&admin.config, &settings)?;
    Ok(reply::put(admin.node.put_participant(session, id, settings).await?))
}

/// Leave a session
#[utoipa::path(delete, path = "/v1/sessions/{session}/participants/{participant}",
    operation_id = "deleteParticipant", responses((status = NO_CONTENT, description = "Left")))]
pub async fn delete(admin: &Admin, session: Id, id: Id) -> Outcome {
    admin.node.delete_participant(session, id).await?;
    Ok(reply::no_content())
}
