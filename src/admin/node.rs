//! `/v1/node`: the node and its workers at a glance, for people and not for Prometheus.

use std::collections::BTreeMap;

use enum_map::EnumMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::Admin;
use super::reply::{self, Outcome};
use crate::io::{Load, Snapshot};

/// One node. Its counters run from the start of the process.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Node)]
pub struct Overview {
    version: &'static str,
    /// Null outside a cluster.
    #[schema(required)]
    name: Option<String>,
    uptime_s: u64,
    draining: bool,
    sessions: usize,
    participants: usize,
    /// Datagrams, by the reason for which they were dropped.
    dropped: BTreeMap<&'static str, u64>,
    /// A standby has none.
    workers: Vec<Worker>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Worker {
    worker: usize,
    /// The I/O back end.
    io: &'static str,
    /// The share of its core that it has used of late, from 0 to 1.
    load: f64,
    sessions: usize,
    participants: usize,
    /// Requests that wait, on all its floors.
    queued: usize,
    packets_received: u64,
    packets_sent: u64,
    packets_dropped: u64,
}

impl Worker {
    fn new(worker: usize, io: &'static str, snapshot: &Snapshot, load: Load) -> Self {
        let stats = &snapshot.shard;
        Self {
            worker,
            io,
            load: f64::from(load.busy_permille) / 1000.0,
            sessions: stats.sessions,
            participants: stats.participants,
            queued: stats.queue_depth,
            packets_received: stats.packets_received,
            packets_sent: EnumMap::from_fn(|kind| snapshot.io.packets_sent(kind)).values().sum(),
            packets_dropped: stats.dropped.values().sum(),
        }
    }
}

/// Read this node's load
#[utoipa::path(get, path = "/v1/node", operation_id = "getNode",
    responses((status = OK, description = "The node that was called", body = Overview)))]
pub async fn get(admin: &Admin) -> Outcome {
    let (mut workers, mut dropped) = (Vec::new(), BTreeMap::new());
    if let Ok(node) = admin.node() {
        for (snapshot, load) in node.snapshots().await?.iter().zip(node.loads()) {
            workers.push(Worker::new(workers.len(), node.backend(), snapshot, load));
            for (reason, count) in snapshot.shard.dropped {
                *dropped.entry(reason.into()).or_default() += count;
            }
        }
    }
    Ok(reply::json(&Overview {
        version: env!("CARGO_PKG_VERSION"),
        name: admin.host.cluster().map(|cluster| cluster.node_name().to_owned()),
        uptime_s: admin.started_at.elapsed().as_secs(),
        draining: admin.is_draining(),
        sessions: workers.iter().map(|worker| worker.sessions).sum(),
        participants: workers.iter().map(|worker| worker.participants).sum(),
        dropped,
        workers,
    }))
}
