//! The paths about the node itself.

use std::sync::atomic::Ordering::Relaxed;

use serde::Serialize;
use utoipa::ToSchema;

use super::reply::{self, Outcome, Response};
use super::{Admin, metrics, openapi};
use crate::model::Refusal;

const TEXT: &str = "text/plain; charset=utf-8";

/// Whether the node is being emptied, and how far that is.
#[derive(Debug, Serialize, ToSchema)]
pub struct Drain {
    draining: bool,
    /// The sessions that are still on this node.
    sessions: usize,
}

/// Whether the process is alive
///
/// Fails if a worker is stuck. Needs no token.
#[utoipa::path(get, path = "/healthz", operation_id = "health", security(()),
    responses((status = OK, description = "Alive", content_type = "text/plain", body = String)))]
pub async fn health(admin: &Admin) -> Outcome {
    admin.host.check_health().await?;
    Ok(reply::bytes(TEXT, "ok\n"))
}

/// Whether the node takes calls
///
/// Fails if a worker is stuck, the node is draining or the store is failing. Needs no token.
#[utoipa::path(get, path = "/readyz", operation_id = "readiness", security(()),
    responses((status = OK, description = "Ready", content_type = "text/plain", body = String)))]
pub async fn readiness(admin: &Admin) -> Outcome {
    if admin.is_draining() {
        return Err(Refusal::unavailable("this node is draining").into());
    }
    admin.host.check_store()?;
    health(admin).await
}

/// Read whether this node is draining
#[utoipa::path(get, path = "/v1/drain", operation_id = "getDrain",
    responses((status = OK, description = "How it stands", body = Drain)))]
pub fn drain_state(admin: &Admin) -> Response {
    let sessions = admin.node().map_or(0, |node| node.session_count());
    reply::json(&Drain { draining: admin.is_draining(), sessions })
}

/// Drain this node
///
/// `/readyz` fails, and no new session is placed here. Those that are here go on as before.
#[utoipa::path(put, path = "/v1/drain", operation_id = "drain",
    responses((status = OK, description = "Draining", body = Drain)))]
pub fn drain(admin: &Admin) -> Response {
    if !admin.host.is_draining.swap(true, Relaxed) {
        tracing::info!("draining");
    }
    drain_state(admin)
}

/// Stop draining this node
#[utoipa::path(delete, path = "/v1/drain", operation_id = "undrain",
    responses((status = OK, description = "Taking new sessions", body = Drain)))]
pub fn undrain(admin: &Admin) -> Response {
    if admin.host.is_draining.swap(false, Relaxed) {
        tracing::info!("no longer draining");
    }
    drain_state(admin)
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", operation_id = "metrics",
    responses((status = OK, description = "The text format", content_type = "text/plain",
        body = String)))]
pub async fn metrics(admin: &Admin) -> Outcome {
    let node = admin.node().ok();
    let workers = match &node {
        Some(node) => node.snapshots().await?,
        None => Vec::new(),
    };
    let text = metrics::render(admin, node.as_deref(), &workers);
    Ok(reply::bytes("text/plain; version=0.0.4; charset=utf-8", text))
}

/// This description
#[utoipa::path(get, path = "/openapi.json", operation_id = "openapi",
    responses((status = OK, description = "OpenAPI 3.1", body = Object)))]
pub fn openapi() -> Response {
    reply::json(&openapi::document())
}
