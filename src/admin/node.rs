//! The paths about the node itself.

use super::reply::{self, Outcome, Response};
use super::{Admin, metrics, openapi};

const TEXT: &str = "text/plain; charset=utf-8";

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
/// Needs no token.
#[utoipa::path(get, path = "/readyz", operation_id = "readiness", security(()),
    responses((status = OK, description = "Ready", content_type = "text/plain", body = String)))]
pub async fn readiness(admin: &Admin) -> Outcome {
    health(admin).await
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", operation_id = "metrics",
    responses((status = OK, description = "The text format", content_type = "text/plain",
        body = String)))]
pub async fn metrics(admin: &Admin) -> Outcome {
    let text = metrics::render(&*admin.node()?, &admin.node()?.snapshots().await?);
    Ok(reply::bytes("text/plain; version=0.0.4; charset=utf-8", text))
}

/// This description
#[utoipa::path(get, path = "/openapi.json", operation_id = "openapi",
    responses((status = OK, description = "OpenAPI 3.1", body = Object)))]
pub fn openapi() -> Response {
    reply::json(&openapi::document())
}
