//! The HTTP side: the control API, the event stream, metrics and health.

mod checks;
mod events;
mod floors;
mod guard;
mod metrics;
mod node;
mod openapi;
mod participants;
mod proxy;
mod raw_sdp;
mod reply;
mod request;
mod routes;
mod sessions;

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;

use crate::config::{Config, ConfigError};
use crate::handover::Door;
use crate::model::Refusal;
use crate::node::{Host, Node, Phase};
use guard::Guard;
use routes::Caller;

/// A connection that sends no request for this long is closed. Longer than the 60 s after which
/// load balancers usually do so, so that they never reuse one that we are closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);

/// How long requests under way may take to finish at shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// After a hand-over, open connections have this long to bring one more call and be told to close.
const LINGER: Duration = Duration::from_secs(2);

/// After running out of descriptors, accepting again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

pub struct Admin {
    host: Arc<Host>,
    config: Config,
    guard: Guard,
}

impl Admin {
    pub fn new(host: Arc<Host>) -> Result<Self, ConfigError> {
        let config = host.config.clone();
        Ok(Self { host, guard: Guard::new(&config)?, config })
    }

    fn node(&self) -> Result<Arc<Node>, Refusal> {
        self.host.node()
    }

    /// Serves until the host stops, or has a successor.
    pub async fn serve(self, listener: TcpListener, door: Option<Door>) {
        let (host, admin) = (Arc::clone(&self.host), Arc::new(self));
        let attend = async {
            let (Some(door), admin) = (door, Arc::clone(&admin)) else {
                return std::future::pending().await;
            };
            door.attend(move |stream| admin.converse(stream, Caller::Predecessor)).await
        };
        let life = async {
            tokio::select! {
                // From that moment, a connection that is accepted here is kept from the successor.
                biased;
                () = host.reaches(Phase::Succeeded) => {}
                () = admin.accept(listener) => {}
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

    async fn accept(self: &Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let _ = stream.set_nodelay(true);
                    self.converse(stream, Caller::Anyone);
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    fn converse(
        self: &Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        caller: Caller,
    ) {
        let (admin, visit) = (Arc::clone(self), self.host.visitors.subscribe());
        tokio::spawn(async move {
            let service = service_fn(|request| {
                let admin = Arc::clone(&admin);
                async move { Ok::<_, Infallible>(routes::respond(&admin, caller, request).await) }
            });
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
            let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service));
            tokio::select! {
                _ = connection.as_mut() => {}
                () = admin.host.reaches(Phase::Stopping) => {
                    connection.as_mut().graceful_shutdown();
                    let _ = connection.await;
                }
            }
            drop(visit);
        });
    }
}
