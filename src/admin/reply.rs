//! Responses, and RFC 9457 problem documents.

use std::fmt::Display;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::header::{self, HeaderName, HeaderValue};
use serde::Serialize;
use utoipa::ToSchema;

use crate::model::{Change, Refusal, RefusalKind};

pub const PROBLEM_JSON: &str = "application/problem+json";

pub type Body = UnsyncBoxBody<Bytes, hyper::Error>;
pub type Response = hyper::Response<Body>;
pub type Outcome = Result<Response, Problem>;

/// An error, as in RFC 9457.
#[derive(Debug, Serialize, ToSchema)]
pub struct Problem {
    /// Always `about:blank`: the status says what kind of problem it is.
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    /// The cause, behind the field if there is one.
    detail: String,
    /// The part of the request that is at fault, such as `timers.t1_ms`.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
    #[serde(skip)]
    header: Option<Box<(HeaderName, HeaderValue)>>,
}

impl Problem {
    pub fn new(status: StatusCode, cause: impl Display) -> Self {
        Self {
            kind: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: cause.to_string(),
            field: None,
            header: None,
        }
    }

    pub fn in_field(self, field: impl Display) -> Self {
        Self { detail: format!("{field}: {}", self.detail), field: Some(field.to_string()), ..self }
    }

    pub fn with_header(self, name: HeaderName, value: &'static str) -> Self {
        Self { header: Some(Box::new((name, HeaderValue::from_static(value)))), ..self }
    }

    /// The detail is left out, since it can quote a value, and that could be a key.
    pub fn log(&self, method: &hyper::Method, path: &str) {
        let field = self.field.as_deref();
        tracing::debug!(%method, path, status = self.status, field, "refused a call");
    }

    pub fn into_response(mut self) -> Response {
        let mut response = document(PROBLEM_JSON, &self);
        *response.status_mut() = self.status.try_into().unwrap_or(StatusCode::BAD_REQUEST);
        response.headers_mut().extend(self.header.take().map(|header| *header));
        response
    }
}

impl From<Refusal> for Problem {
    fn from(Refusal { kind, field, cause }: Refusal) -> Self {
        let problem = match kind {
            RefusalKind::Invalid => Self::new(StatusCode::UNPROCESSABLE_ENTITY, cause),
            RefusalKind::NotFound => Self::new(StatusCode::NOT_FOUND, cause),
            RefusalKind::Conflict => Self::new(StatusCode::CONFLICT, cause),
            RefusalKind::Exists => Self::new(StatusCode::PRECONDITION_FAILED, cause),
            RefusalKind::Unavailable => Self::new(StatusCode::SERVICE_UNAVAILABLE, cause)
                .with_header(header::RETRY_AFTER, "1"),
        };
        match field {
            Some(field) => problem.in_field(field),
            None => problem,
        }
    }
}

pub fn with_body(content_type: &'static str, body: Body) -> Response {
    let mut response = Response::new(body);
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    // Replies hold text that handsets chose, which a browser must not take for a page.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

pub fn bytes(content_type: &'static str, body: impl Into<Bytes>) -> Response {
    with_body(content_type, Full::new(body.into()).map_err(|never| match never {}).boxed_unsync())
}

pub fn json(value: &impl Serialize) -> Response {
    document("application/json", value)
}

pub fn put(change: Change, mut response: Response) -> Response {
    if change == Change::Created {
        *response.status_mut() = StatusCode::CREATED;
    }
    response
}

pub fn no_content() -> Response {
    let mut response = Response::default();
    *response.status_mut() = StatusCode::NO_CONTENT;
    response
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("documents have only strings as keys")
}

fn document(content_type: &'static str, value: &impl Serialize) -> Response {
    bytes(content_type, to_json(value) + "\n")
}
