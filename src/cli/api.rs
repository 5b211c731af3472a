//! The control API, as the commands call it.

use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::Agent;
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE};
use ureq::http::{Method, Request, StatusCode, Uri};
use ureq::tls::TlsConfig;

const TIMEOUT: Duration = Duration::from_secs(10);

/// The texts may be the server's, so escape them for a terminal.
#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("cannot reach the API at {url}: {cause}")]
    Unreachable { url: String, cause: ureq::Error },
    #[error("the server refused ({status}): {detail}")]
    Refused { status: StatusCode, detail: String },
    #[error("{0} does not answer like a talkburst server")]
    Foreign(String),
}

impl ApiError {
    pub fn has_status(&self, wanted: StatusCode) -> bool {
        matches!(self, Self::Refused { status, .. } if *status == wanted)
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
        self.call(Method::GET, path, None)
    }

    pub fn put(&self, path: &str, document: &Value) -> Result<Value, ApiError> {
        self.call(Method::PUT, path, Some(document))
    }

    pub fn delete(&self, path: &str) -> Result<(), ApiError> {
        self.call(Method::DELETE, path, None).map(drop)
    }

    /// For a reply that lacks what every talkburst server sends.
    pub fn foreign(&self) -> ApiError {
        ApiError::Foreign(self.url.clone())
    }

    fn call(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Value, ApiError> {
        let (status, text) = (self.exchange(method, path, body))
            .map_err(|cause| ApiError::Unreachable { url: self.url.clone(), cause })?;
        if status == StatusCode::NO_CONTENT {
            return Ok(Value::Null);
        }
        let reply: Value = serde_json::from_str(&text).map_err(|_| self.foreign())?;
        if status.is_success() {
            return Ok(reply);
        }
        let detail = reply["detail"].as_str().ok_or_else(|| self.foreign())?;
        Err(ApiError::Refused { status, detail: detail.to_owned() })
    }

    fn exchange(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> Result<(StatusCode, String), ureq::Error> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        if let Some(token) = &self.token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        let mut response = match body {
            Some(body) => {
                let request = request.header(CONTENT_TYPE, "application/json");
                self.agent.run(request.body(body.to_string())?)?
            }
            None => self.agent.run(request.body(())?)?,
        };
        Ok((response.status(), response.body_mut().read_to_string()?))
    }
}

pub fn session_path(session: &str) -> String {
    format!("/v1/sessions/{}", utf8_percent_encode(session, NON_ALPHANUMERIC))
}

pub fn participant_path(session: &str, id: &str) -> String {
    format!("{}/participants/{}", session_path(session), utf8_percent_encode(id, NON_ALPHANUMERIC))
}
