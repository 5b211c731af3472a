//! From a listener to requests: TLS, and the time limits on a client.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hyper::header::{CONNECTION, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio_io_timeout::TimeoutWriter;

use super::capture::PCAPNG;
use super::guard::Caller;
use super::reply::Response;
use super::seats::{Seat, Seats, Standing};
use super::{Admin, routes};
use crate::model::millis;
use crate::node::Phase;

/// A connection that sends no further request for this long is closed. Longer than the 60 s after
/// which load balancers usually do so, so that they never reuse one that we are closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);

/// After running out of descriptors, accepting again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

/// Room for a path with three of the longest ids, all percent-encoded.
const MAX_HEAD_BYTES: usize = 64 << 10;

/// One connection.
pub struct Visit {
    pub caller: Caller,
    /// The predecessor's calls have theirs over there.
    seat: Option<Seat>,
    has_asked: AtomicBool,
    is_admitted: AtomicBool,
}

impl Visit {
    fn new(caller: Caller, seat: Option<Seat>) -> Self {
        Self { caller, seat, has_asked: false.into(), is_admitted: false.into() }
    }

    /// The caller has shown its right to be here.
    pub fn admit(&self) {
        self.is_admitted.store(true, Relaxed);
        self.note(Standing::Idle);
    }

    /// A stranger stays one whatever it does, so that health checks cannot be used to hold a seat.
    pub fn note(&self, standing: Standing) {
        if self.is_admitted.load(Relaxed) {
            self.seat.iter().for_each(|seat| seat.set(standing));
        }
    }

    fn conclude(&self, mut response: Response) -> Response {
        let headers = response.headers_mut();
        let is_stream =
            headers.get(CONTENT_TYPE).is_some_and(|it| it == "text/event-stream" || it == PCAPNG);
        self.note(if is_stream { Standing::Streaming } else { Standing::Idle });
        if self.seat.as_ref().is_some_and(Seat::gives_way) {
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }

    /// Ends when the connection is to be cut off.
    async fn outstays(&self, patience: Duration) {
        let Some(seat) = &self.seat else { return std::future::pending().await };
        let is_late = tokio::time::timeout(patience, seat.dismissed()).await.is_err();
        if is_late && self.has_asked.load(Relaxed) {
            seat.dismissed().await;
        }
    }
}

impl Admin {
    pub(super) async fn accept(
        self: &Arc<Self>,
        listener: TcpListener,
        seats: &Arc<Seats>,
        caller: Caller,
    ) {
        loop {
            match listener.accept().await {
                Ok((stream, source)) => {
                    self.welcome(stream, Visit::new(caller, Some(seats.take(source.ip()))));
                    seats.make_room().await;
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    pub(super) fn welcome_predecessor(self: &Arc<Self>, stream: UnixStream) {
        let (admin, presence) = (Arc::clone(self), self.host.visitors.subscribe());
        tokio::spawn(async move {
            admin.converse(stream, &Visit::new(Caller::Predecessor, None)).await;
            drop(presence);
        });
    }

    fn welcome(self: &Arc<Self>, stream: TcpStream, visit: Visit) {
        let (admin, presence) = (Arc::clone(self), self.host.visitors.subscribe());
        tokio::spawn(async move {
            tokio::select! {
                biased;
                () = visit.outstays(millis(admin.config.admin_timeout_ms)) => {}
                () = admin.secure_and_converse(stream, &visit) => {}
            }
            drop(presence);
        });
    }

    async fn secure_and_converse(&self, stream: TcpStream, visit: &Visit) {
        let _ = stream.set_nodelay(true);
        let source = stream.peer_addr().ok();
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(millis(self.config.admin_timeout_ms)));
        let stream = pin!(stream);
        let Some(tls) = self.tls.as_ref().filter(|_| visit.caller != Caller::Monitor) else {
            return self.converse(stream, visit).await;
        };
        tokio::select! {
            handshake = tls.accept(stream) => match handshake {
                Ok(stream) => self.converse(stream, visit).await,
                // Anyone can cause this, as often as they like.
                Err(error) => tracing::debug!(?source, "a TLS handshake failed: {error}"),
            },
            () = self.host.reaches(Phase::Stopping) => {}
        }
    }

    async fn converse(&self, stream: impl AsyncRead + AsyncWrite + Unpin, visit: &Visit) {
        let service = service_fn(|request| async move {
            visit.has_asked.store(true, Relaxed);
            Ok::<_, Infallible>(visit.conclude(routes::respond(self, visit, request).await))
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new())
            .header_read_timeout(IDLE_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES);
        let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            _ = connection.as_mut() => {}
            () = self.host.reaches(Phase::Stopping) => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        }
    }
}
