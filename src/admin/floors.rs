//! `/v1/sessions/{session}/floors/{floor}`. Every call returns the floor as it then is.

use serde::Deserialize;

use super::reply::{self, Outcome};
use super::request::{self, Request};
use super::{Admin, checks};
use crate::model::{Approval, Confirmation, Floor, Grant, Id, Rejection};
use crate::shard::FloorCall;

#[derive(Clone)]
pub struct Path {
    pub session: Id,
    pub floor: Id,
}

async fn call(admin: &Admin, path: Path, call: FloorCall) -> Outcome {
    Ok(reply::json(&admin.node()?.call_floor(path.session, path.floor, call).await?))
}

/// Read the talker and the queue
#[utoipa::path(get, path = "/v1/sessions/{session}/floors/{floor}", operation_id = "getFloor",
    responses((status = OK, description = "The floor", body = Floor)))]
pub async fn get(admin: &Admin, path: Path) -> Outcome {
    call(admin, path, FloorCall::Inspect).await
}

/// Give a participant the floor
///
/// A talker is revoked first, and keeps the floor until it releases or T3 runs out.
#[utoipa::path(post, path = "/v1/sessions/{session}/floors/{floor}/grant", operation_id = "grant",
    request_body = Grant, responses((status = OK, description = "The floor", body = Floor)))]
pub async fn grant(admin: &Admin, path: Path, request: Request) -> Outcome {
    let grant: Grant = request::json(request)?;
    checks::id(&admin.config, "participant", &grant.participant)?;
    checks::timer("max_duration_ms", grant.max_duration_ms)?;
    call(admin, path, FloorCall::Grant(grant)).await
}

/// Take the floor from the talker
///
/// It keeps the floor until it releases or T3 runs out. On an idle floor this does nothing.
#[utoipa::path(post, path = "/v1/sessions/{session}/floors/{floor}/revoke", operation_id = "revoke",
    responses((status = OK, description = "The floor", body = Floor)))]
pub async fn revoke(admin: &Admin, path: Path, request: Request) -> Outcome {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Nothing {}

    let Nothing {} = request::json(request)?;
    call(admin, path, FloorCall::Revoke).await
}

/// Take a request out of the queue
#[utoipa::path(delete, path = "/v1/sessions/{session}/floors/{floor}/queue/{participant}",
    operation_id = "dequeue", responses((status = OK, description = "The floor", body = Floor)))]
pub async fn dequeue(admin: &Admin, path: Path, participant: Id) -> Outcome {
    call(admin, path, FloorCall::Dequeue(participant)).await
}

/// Moderate: let a request into the queue, or change its priority
#[utoipa::path(post, path = "/v1/sessions/{session}/floors/{floor}/queue/{participant}/confirm",
    operation_id = "confirm", request_body = Option<Confirmation>,
    responses((status = OK, description = "The floor", body = Floor)))]
pub async fn confirm(admin: &Admin, path: Path, participant: Id, request: Request) -> Outcome {
    let confirmation: Confirmation = request::json(request)?;
    checks::priority(confirmation.priority)?;
    call(admin, path, FloorCall::Confirm(participant, confirmation)).await
}

/// Moderate: approve a request
#[utoipa::path(post, path = "/v1/sessions/{session}/floors/{floor}/queue/{participant}/approve",
    operation_id = "approve", request_body = Option<Approval>,
    responses((status = OK, description = "The floor", body = Floor)))]
pub async fn approve(admin: &Admin, path: Path, participant: Id, request: Request) -> Outcome {
    let approval: Approval = request::json(request)?;
    checks::priority(approval.priority)?;
    checks::timer("max_duration_ms", approval.max_duration_ms)?;
    call(admin, path, FloorCall::Approve(participant, approval)).await
}

/// Moderate: refuse a request
#[utoipa::path(post, path = "/v1/sessions/{session}/floors/{floor}/queue/{participant}/reject",
    operation_id = "reject", request_body = Option<Rejection>,
    responses((status = OK, description = "The floor", body = Floor)))]
pub async fn reject(admin: &Admin, path: Path, participant: Id, request: Request) -> Outcome {
    let rejection: Rejection = request::json(request)?;
    checks::text(&admin.config, "reason", rejection.reason.as_deref())?;
    call(admin, path, FloorCall::Reject(participant, rejection)).await
}
