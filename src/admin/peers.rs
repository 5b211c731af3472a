//! Calls to the API of other nodes.

use std::error::Error;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, HeaderName, HeaderValue};
use hyper::{Request, Response, Uri};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::time::timeout;
use tower_service::Service;

use crate::config::{Config, ConfigError};

/// With the TLS handshake.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Until the head of the reply. Longer than the other node waits for a worker.
const REPLY_TIMEOUT: Duration = Duration::from_secs(8);

/// Well within the other node's idle timeout, so that it never closes one that we are reusing.
const POOL_TIMEOUT: Duration = Duration::from_secs(30);
const POOL_SIZE: usize = 32;

/// Finds a node that vanished in the middle of an event stream.
const KEEPALIVE: Duration = Duration::from_secs(5);

/// Calls between nodes carry headers of their own, whose names begin with this.
const OWN_PREFIX: &str = "talkburst-";

/// The headers that bear on what a call means. The others are about the caller and its connection.
const MEANINGFUL_HEADERS: [&str; 3] = ["accept", "content-type", "if-none-match"];

#[derive(Debug, thiserror::Error)]
pub enum PeerError {
    /// The call had no effect, so it can go elsewhere.
    #[error("cannot be reached: {0}")]
    NeverSent(String),
    #[error("did not answer, and the call may yet take effect: {0}")]
    MayHaveArrived(String),
}

#[derive(Clone)]
pub struct Peers {
    client: Client<Connector, Full<Bytes>>,
    authorization: Option<HeaderValue>,
}

impl Peers {
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(KEEPALIVE));
        tcp.set_keepalive_interval(Some(KEEPALIVE));
        tcp.set_keepalive_retries(Some(2));
        let tls = HttpsConnectorBuilder::new().with_tls_config(config.peer_tls()?);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(POOL_TIMEOUT)
            .pool_max_idle_per_host(POOL_SIZE)
            .build(Connector(tls.https_or_http().enable_http1().wrap_connector(tcp)));
        let authorization = config.token()?.map(|token| {
            let value = HeaderValue::try_from(format!("Bearer {}", token.reveal()));
            let mut value = value.expect("a token is printable ASCII");
            value.set_sensitive(true);
            value
        });
        Ok(Self { client, authorization })
    }

    /// Makes the call with this node's own rights, so a caller's request must have been admitted.
    /// `base_url` is like `https://10.0.0.2:8780`. The body of the reply has no time limit.
    pub async fn send(
        &self,
        base_url: &str,
        request: Request<Bytes>,
    ) -> Result<Response<Incoming>, PeerError> {
        match timeout(REPLY_TIMEOUT, self.client.request(self.as_our_own(base_url, request)?)).await
        {
            Ok(Ok(response)) => Ok(response),
            Ok(Err(error)) if error.is_connect() => Err(PeerError::NeverSent(root_cause(&error))),
            Ok(Err(error)) => Err(PeerError::MayHaveArrived(root_cause(&error))),
            Err(_) => Err(PeerError::MayHaveArrived(format!("nothing came in {REPLY_TIMEOUT:?}"))),
        }
    }

    fn as_our_own(
        &self,
        base_url: &str,
        request: Request<Bytes>,
    ) -> Result<Request<Full<Bytes>>, PeerError> {
        let (head, body) = request.into_parts();
        let unusable = || PeerError::NeverSent(format!("{base_url:?} is not the URL of a node"));
        let mut uri = base_url.parse::<Uri>().map_err(|_| unusable())?.into_parts();
        uri.path_and_query = head.uri.path_and_query().cloned();

        let mut request = Request::new(Full::new(body));
        *request.method_mut() = head.method;
        *request.uri_mut() =
            Uri::from_parts(uri).ok().filter(|uri| uri.scheme().is_some()).ok_or_else(unusable)?;
        let passed = head.headers.iter().filter(|(name, _)| is_passed_on(name));
        let headers = request.headers_mut();
        headers.extend(passed.map(|(name, value)| (name.clone(), value.clone())));
        headers.extend(self.authorization.clone().map(|value| (AUTHORIZATION, value)));
        Ok(request)
    }
}

fn is_passed_on(name: &HeaderName) -> bool {
    MEANINGFUL_HEADERS.contains(&name.as_str()) || name.as_str().starts_with(OWN_PREFIX)
}

/// The outer errors say only at which step it was.
fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// Puts one time limit on the name look-up, the connection and the handshake together.
#[derive(Clone)]
struct Connector(HttpsConnector<HttpConnector>);

impl Service<Uri> for Connector {
    type Response = <HttpsConnector<HttpConnector> as Service<Uri>>::Response;
    type Error = Box<dyn Error + Send + Sync>;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, context: &mut Context) -> Poll<Result<(), Self::Error>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connecting = timeout(CONNECT_TIMEOUT, self.0.call(uri));
        Box::pin(async {
            connecting.await.map_err(|_| format!("no connection in {CONNECT_TIMEOUT:?}"))?
        })
    }
}

#[cfg(test)]
mod tests;
