//! `/v1/drain`: keeping new sessions off this node.

use std::sync::atomic::Ordering::Relaxed;

use serde::Serialize;
use utoipa::ToSchema;

use super::Admin;
use super::reply::{self, Response};

/// Whether the node is being emptied, and how far that is.
#[derive(Debug, Serialize, ToSchema)]
pub struct Drain {
    draining: bool,
    /// The sessions that are still on this node.
    sessions: usize,
}

/// Read whether this node is draining
#[utoipa::path(get, path = "/v1/drain", operation_id = "getDrain",
    responses((status = OK, description = "How it stands", body = Drain)))]
pub fn get(admin: &Admin) -> Response {
    let sessions = admin.node().map_or(0, |node| node.session_count());
    reply::json(&Drain { draining: admin.is_draining(), sessions })
}

/// Drain this node
///
/// `/readyz` fails, and no new session is placed here. Those that are here go on as before.
#[utoipa::path(put, path = "/v1/drain", operation_id = "drain",
    responses((status = OK, description = "Draining", body = Drain)))]
pub fn put(admin: &Admin) -> Response {
    if !admin.host.is_draining.swap(true, Relaxed) {
        tracing::info!("draining");
    }
    get(admin)
}

/// Stop draining this node
#[utoipa::path(delete, path = "/v1/drain", operation_id = "undrain",
    responses((status = OK, description = "Taking new sessions", body = Drain)))]
pub fn delete(admin: &Admin) -> Response {
    if admin.host.is_draining.swap(false, Relaxed) {
        tracing::info!("no longer draining");
    }
    get(admin)
}
