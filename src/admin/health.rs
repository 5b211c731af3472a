//! `/healthz` and `/readyz`, for probes and load balancers.

use super::Admin;
use super::reply::{self, Outcome};
use crate::model::Refusal;

const TEXT: &str = "text/plain; charset=utf-8";

/// Whether the process is alive
///
/// Fails if a worker is stuck. Needs no token.
#[utoipa::path(get, path = "/healthz", operation_id = "health", security(()),
    responses((status = OK, description = "Alive", content_type = "text/plain", body = String)))]
pub async fn liveness(admin: &Admin) -> Outcome {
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
    liveness(admin).await
}
