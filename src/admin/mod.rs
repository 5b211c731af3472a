//! The HTTP side: the control API, the event stream, metrics and health.

mod checks;
mod events;
mod floors;
mod guard;
mod metrics;
mod node;
mod openapi;
mod participants;
mod raw_sdp;
mod reply;
mod request;
mod routes;
mod sessions;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::config::{Config, ConfigError};
use crate::node::Node;
use guard::Guard;

/// A connection that sends no request for this long is closed. Longer than the 60 s after which
/// load balancers usually do so, so that they never reuse one that we are closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);

/// How long requests under way may take to finish at shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// After running out of descriptors, accepting again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

pub struct Admin {
    node: Node,
    config: Config,
    guard: Guard,
    stopping: watch::Receiver<bool>,
}

impl Admin {
    /// It serves until `stopping` becomes true.
    pub fn new(
        node: Node,
        config: Config,
        stopping: watch::Receiver<bool>,
    ) -> Result<Self, ConfigError> {
        Ok(Self { node, guard: Guard::new(&config)?, config, stopping })
    }

    pub async fn serve(self, listener: TcpListener) {
        let (admin, connections) = (Arc::new(self), GracefulShutdown::new());
        tokio::select! {
            () = admin.accept(listener, &connections) => {}
            Err(error) = admin.node.relay_reports() => tracing::error!("cannot watch the workers: {error}"),
            () = stopped(admin.stopping.clone()) => {}
        }
        let _ = tokio::time::timeout(SHUTDOWN_GRACE, connections.shutdown()).await;
    }

    async fn accept(self: &Arc<Self>, listener: TcpListener, connections: &GracefulShutdown) {
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
        loop {
            let stream = match listener.accept().await {
                Ok((stream, _)) => stream,
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let _ = stream.set_nodelay(true);
            let admin = Arc::clone(self);
            let service = service_fn(move |request| {
                let admin = Arc::clone(&admin);
                async move { Ok::<_, Infallible>(routes::respond(&admin, request).await) }
            });
            tokio::spawn(connections.watch(http.serve_connection(TokioIo::new(stream), service)));
        }
    }
}

async fn stopped(mut stopping: watch::Receiver<bool>) {
    // If the sender is gone, so is the server.
    let _ = stopping.wait_for(|&stopping| stopping).await;
}
