//! The control API, as the commands call it.

use std::fmt::Display;
use std::io::Read;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE, IF_NONE_MATCH};
use ureq::http::request::Builder;
use ureq::http::{Method, Request, Response, StatusCode, Uri};
use ureq::tls::TlsConfig;
use ureq::{Agent, Body};

const PAGE: usize = 1000;
const TIMEOUT: Duration = Duration::from_secs(10);
/// A full page of participants with their SDP is larger than ureq allows by default.
const MAX_REPLY_BYTES: u64 = 256 << 20;

/// The texts may be the server's, so escape them for a terminal.
#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("cannot reach the API at {url}: {cause}{}", advice(url, cause))]
    Unreachable { url: String, cause: ureq::Error },
    #[error("the server refused ({status}): {detail}")]
    Refused { status: StatusCode, detail: String },
    #[error("{0} does not answer like a talkburst server")]
    Foreign(String),
}

/// A listener with TLS answers plain HTTP with an alert, which reads as a broken reply.
fn advice(url: &str, cause: &ureq::Error) -> &'static str {
    match cause {
        ureq::Error::Protocol(_) if url.starts_with("http:") => {
            "; if the server has TLS, --server must begin with https://"
        }
        _ => "",
    }
}

impl ApiError {
    pub fn has_status(&self, wanted: StatusCode) -> bool {
        matches!(self, Self::Refused { status, .. } if *status == wanted)
    }

    /// Whether the same call may work later, as after a restart or a failover.
    pub fn may_pass(&self) -> bool {
        match self {
            Self::Unreachable { .. } => true,
            Self::Refused { status, .. } => status.is_server_error(),
            Self::Foreign(_) => false,
        }
    }
}

#[derive(Clone)]
pub struct Api {
    url: String,
    token: Option<String>,
    agent: Agent,
}

impl Api {
    /// `url` has no slash at its end.
    pub fn new(url: String, token: Option<String>, tls: TlsConfig) -> Self {
        // Media goes straight to the server, so a proxy in the environment is not meant for this.
        let config = Agent::config_builder().proxy(None).max_redirects(0).tls_config(tls);
        let config = config.http_status_as_error(false).timeout_global(Some(TIMEOUT));
        Self { url, token, agent: config.build().into() }
    }

    /// The host and port that the API is at.
    pub fn authority(&self) -> Option<(String, u16)> {
        let uri: Uri = self.url.parse().ok()?;
        let port =
            uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
        Some((uri.host()?.trim_matches(['[', ']']).to_owned(), port))
    }

    pub fn get(&self, path: &str) -> Result<Value, ApiError> {
        self.call(self.request(Method::GET, path), None)
    }

    pub fn put(&self, path: &str, document: &Value) -> Result<Value, ApiError> {
        self.call(self.request(Method::PUT, path), Some(document))
    }

    /// A PUT that fails with 412 if the resource exists.
    pub fn create(&self, path: &str, document: &Value) -> Result<Value, ApiError> {
        self.call(self.request(Method::PUT, path).header(IF_NONE_MATCH, "*"), Some(document))
    }

    pub fn post(&self, path: &str, document: &Value) -> Result<Value, ApiError> {
        self.call(self.request(Method::POST, path), Some(document))
    }

    /// The items of a list, read page by page as they are needed. Each filter starts with `&`.
    pub fn items(
        &self,
        path: &str,
        filters: &str,
        limit: Option<usize>,
    ) -> impl Iterator<Item = Result<Value, ApiError>> + use<'_> {
        let limit = limit.unwrap_or(usize::MAX);
        let first = format!("{path}?limit={}{filters}", limit.min(PAGE));
        let mut next = Some(first.clone());
        let pages = std::iter::from_fn(move || {
            Some(match self.get(&next.take()?).map(|mut page| (page["items"].take(), page)) {
                Ok((Value::Array(items), page)) => {
                    next =
                        page["next"].as_str().map(|at| format!("{first}&cursor={}", encoded(at)));
                    items.into_iter().map(Ok).collect()
                }
                Ok(_) => vec![Err(self.foreign())],
                Err(error) => vec![Err(error)],
            })
        });
        pages.flatten().take(limit)
    }

    pub fn delete(&self, path: &str) -> Result<Value, ApiError> {
        self.call(self.request(Method::DELETE, path), None)
    }

    /// A GET whose reply goes on for as long as the server likes. A read fails after `silence`.
    pub fn stream(
        &self,
        path: &str,
        headers: &[(&str, &str)],
        silence: Option<Duration>,
    ) -> Result<impl Read + Send + use<>, ApiError> {
        let request = self.request(Method::GET, path);
        let request =
            headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let request = request.body(()).map_err(|cause| self.unreachable(cause.into()))?;
        let config = self.agent.configure_request(request).timeout_global(None);
        let config = config.timeout_connect(Some(TIMEOUT)).timeout_recv_response(Some(TIMEOUT));
        let response = self.agent.run(config.timeout_per_read(silence).build());
        match response.map_err(|cause| self.unreachable(cause))? {
            response if response.status().is_success() => Ok(response.into_body().into_reader()),
            response => Err(self.refusal(response)),
        }
    }

    /// For a reply that lacks what every talkburst server sends.
    pub fn foreign(&self) -> ApiError {
        ApiError::Foreign(self.url.clone())
    }

    fn unreachable(&self, cause: ureq::Error) -> ApiError {
        ApiError::Unreachable { url: self.url.clone(), cause }
    }

    fn request(&self, method: Method, path: &str) -> Builder {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.header(AUTHORIZATION, format!("Bearer {token}")),
            None => request,
        }
    }

    fn call(&self, request: Builder, body: Option<&Value>) -> Result<Value, ApiError> {
        let send = || match body {
            Some(body) => {
                let request = request.header(CONTENT_TYPE, "application/json");
                self.agent.run(request.body(body.to_string())?)
            }
            None => self.agent.run(request.body(())?),
        };
        match send().map_err(|cause| self.unreachable(cause))? {
            response if response.status() == StatusCode::NO_CONTENT => Ok(Value::Null),
            response if response.status().is_success() => self.document(response),
            response => Err(self.refusal(response)),
        }
    }

    fn document(&self, mut response: Response<Body>) -> Result<Value, ApiError> {
        let bytes = response.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec();
        let bytes = bytes.map_err(|cause| self.unreachable(cause))?;
        serde_json::from_slice(&bytes).ok().filter(Value::is_object).ok_or_else(|| self.foreign())
    }

    fn refusal(&self, response: Response<Body>) -> ApiError {
        let status = response.status();
        let problem = self.document(response).unwrap_or_default();
        let detail = match problem["detail"].as_str() {
            Some(detail) if status == StatusCode::UNAUTHORIZED => {
                format!("{detail}; it comes from --token-file or TALKBURST_ADMIN_TOKEN")
            }
            // Our bodies are one line, which is not a line of anything that the user wrote.
            Some(detail) => detail.trim_end_matches(" (line 1)").to_owned(),
            // A balancer with no node behind it answers in words of its own.
            None if status.is_server_error() => format!("{} gave no cause", self.url),
            None => return self.foreign(),
        };
        ApiError::Refused { status, detail }
    }
}

/// Checks an id on the command line. An empty one would name another resource.
pub fn id(text: &str) -> Result<String, &'static str> {
    if text.is_empty() { Err("must not be empty") } else { Ok(text.to_owned()) }
}

/// An id as a segment of a path, or any text as the value of a parameter.
pub fn encoded(text: &str) -> impl Display {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

pub fn session_path(session: &str) -> String {
    format!("/v1/sessions/{}", encoded(session))
}

pub fn participant_path(session: &str, id: &str) -> String {
    format!("{}/participants/{}", session_path(session), encoded(id))
}
