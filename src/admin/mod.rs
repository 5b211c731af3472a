//! The HTTP side: the control API, the event stream, the console, metrics and health.

mod capture;
mod checks;
mod cluster;
mod connection;
mod console;
mod drain;
mod events;
mod floors;
mod forward;
mod guard;
mod health;
mod metrics;
mod node;
mod openapi;
mod paging;
mod participants;
mod peers;
mod proxy;
mod raw_sdp;
mod reply;
mod request;
mod routes;
mod seats;
mod sessions;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::process::{Resource, getrlimit};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::config::{Config, ConfigError};
use crate::handover::Door;
use crate::model::Refusal;
use crate::node::{Host, Node, Phase};
use guard::{Caller, Guard};
use peers::Peers;
use seats::Seats;

/// How long requests under way may take to finish at shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// After a hand-over, open connections have this long to bring one more call and be told to close.
const LINGER: Duration = Duration::from_secs(2);

/// Apart from those of the API, so that a flood of either leaves the other alone.
const MONITOR_SEATS: usize = 128;

pub struct Listeners {
    pub admin: TcpListener,
    pub metrics: Option<TcpListener>,
}

pub struct Admin {
    host: Arc<Host>,
    config: Config,
    guard: Guard,
    tls: Option<TlsAcceptor>,
    seats: Arc<Seats>,
    peers: Peers,
    started_at: Instant,
}

impl Admin {
    pub fn new(host: Arc<Host>) -> Result<Self, ConfigError> {
        let config = host.config.clone();
        // Callers must not use up the descriptors that media ports and the store need.
        let descriptors = getrlimit(Resource::Nofile).current.and_then(|it| it.try_into().ok());
        let capacity = config.admin_max_connections.min(descriptors.unwrap_or(usize::MAX) / 2);
        Ok(Self {
            host,
            guard: Guard::new(&config)?,
            tls: config.admin_tls()?.map(|tls| Arc::new(tls).into()),
            seats: Seats::new(capacity),
            peers: Peers::new(&config)?,
            config,
            started_at: Instant::now(),
        })
    }

    fn is_draining(&self) -> bool {
        self.host.is_draining.load(Relaxed)
    }

    fn node(&self) -> Result<Arc<Node>, Refusal> {
        self.host.node()
    }

    /// Serves until the host stops, or has a successor.
    pub async fn serve(self, listeners: Listeners, door: Option<Door>) {
        let (host, admin) = (Arc::clone(&self.host), Arc::new(self));
        let attend = async {
            let (Some(door), admin) = (door, Arc::clone(&admin)) else {
                return std::future::pending().await;
            };
            door.attend(move |stream| admin.welcome_predecessor(stream)).await
        };
        let monitor = async {
            let Some(listener) = listeners.metrics else { return std::future::pending().await };
            admin.accept(listener, &Seats::new(MONITOR_SEATS), Caller::Monitor).await;
        };
        let life = async {
            tokio::select! {
                // From that moment, a connection that is accepted here is kept from the successor.
                biased;
                () = host.reaches(Phase::Succeeded) => {}
                () = admin.accept(listeners.admin, &admin.seats, Caller::Anyone) => {}
                () = monitor => {}
                error = attend => tracing::error!("cannot listen on the handover socket: {error}"),
            }
            tokio::select! {
                () = host.reaches(Phase::Stopping) => {}
                _ = tokio::time::timeout(LINGER, host.visitors.closed()) => {}
            }
            host.phase.send_replace(Phase::Stopping);
            let _ = tokio::time::timeout(SHUTDOWN_GRACE, host.visitors.closed()).await;
            host.stop().await;
        };
        tokio::select! {
            () = life => {}
            error = host.run() => tracing::error!("cannot watch the workers: {error}"),
        }
        host.phase.send_replace(Phase::Stopping);
        host.node.send_replace(None);
    }
}
