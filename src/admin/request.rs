//! Reads the parts of a request: ids in the path, the query, and a JSON body.

use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::{Method, StatusCode};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;

use super::checks;
use super::reply::Problem;
use crate::config::Config;
use crate::json_text::{self, Fault};
use crate::model::{self, Id, Refusal};
use crate::text_file;

pub type Request = hyper::Request<Bytes>;

/// The id in one segment of the path. `field` is what it is the id of.
pub fn id(config: &Config, field: &str, segment: &str) -> Result<Id, Problem> {
    // The decoder lets a stray `%` through, which would hide that a caller does not encode its ids.
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    let id = percent_decode_str(segment).decode_utf8().ok();
    let id = id.filter(|_| segment.split('%').skip(1).all(is_escape));
    let id = id.ok_or_else(|| Refusal::invalid(field, "must be percent-encoded UTF-8"))?;
    checks::id(config, field, &id)?;
    Ok(id.into())
}

/// The names and values in the query, decoded.
pub fn parameters(request: &Request) -> form_urlencoded::Parse<'_> {
    form_urlencoded::parse(request.uri().query().unwrap_or("").as_bytes())
}

pub fn unknown_parameter(name: &str, expected: &str) -> Refusal {
    Refusal::invalid(name, format_args!("unknown parameter, expected {expected}"))
}

/// The `Content-Type` in lower case, without its parameters.
pub fn media_type(request: &Request) -> String {
    let content_type = request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    content_type.and_then(|value| value.split(';').next()).unwrap_or("").trim().to_ascii_lowercase()
}

/// The body as a `T`. No body at all reads as `{}`, unless a PUT said that it had JSON.
pub fn json<T: DeserializeOwned>(request: Request) -> Result<T, Problem> {
    let is_json = media_type(&request) == "application/json";
    let replaces_settings = request.method() == Method::PUT;

    let body = request.into_body();
    if body.is_empty() && is_json && replaces_settings {
        // More likely a document that went missing than a wish to reset every setting.
        let cause = "the body is empty; send {} for the defaults";
        return Err(Problem::new(StatusCode::BAD_REQUEST, cause));
    } else if body.is_empty() {
        return parse("{}");
    } else if !is_json {
        // A web page can send the other types anywhere, without its browser asking us first.
        let problem = Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "must be application/json");
        return Err(problem.in_field("Content-Type"));
    }
    let text = text_file::decode(&body)
        .map_err(|cause| Problem::new(StatusCode::BAD_REQUEST, format_args!("the body {cause}")))?;
    json_text::parse(&text).map_err(|fault| problem(fault, true))
}

/// Reads the body, within the limits on its size and time.
pub async fn receive(
    config: &Config,
    request: hyper::Request<Incoming>,
) -> Result<Request, Problem> {
    let (limit, patience) = (config.max_body_bytes, model::millis(config.admin_timeout_ms));
    let (head, body) = request.into_parts();
    let (status, cause) =
        match tokio::time::timeout(patience, Limited::new(body, limit).collect()).await {
            Ok(Ok(body)) => return Ok(Request::from_parts(head, body.to_bytes())),
            Ok(Err(error)) if error.is::<LengthLimitError>() => {
                (StatusCode::PAYLOAD_TOO_LARGE, format!("is too large: max-body-bytes is {limit}"))
            }
            Ok(Err(error)) => (StatusCode::BAD_REQUEST, format!("cannot be read: {error}")),
            Err(_) => (StatusCode::REQUEST_TIMEOUT, format!("did not arrive within {patience:?}")),
        };
    Err(Problem::new(status, format_args!("the body {cause}")))
}

/// A document that we have put together ourselves, so that its lines mean nothing to the caller.
pub fn parse<T: DeserializeOwned>(document: &str) -> Result<T, Problem> {
    json_text::parse(document).map_err(|fault| problem(fault, false))
}

fn problem(fault: Fault, names_line: bool) -> Problem {
    let (field, cause) = match fault {
        Fault::Syntax(_) => {
            return Problem::new(StatusCode::BAD_REQUEST, format_args!("the body is {fault}"));
        }
        Fault::Missing { field } => (field, "is required".to_owned()),
        Fault::Wrong { field, cause, line } if names_line => {
            (field, format!("{cause} (line {line})"))
        }
        Fault::Wrong { field, cause, .. } => (field, cause),
    };
    let problem = Problem::new(StatusCode::UNPROCESSABLE_ENTITY, cause);
    if field.is_empty() { problem } else { problem.in_field(field) }
}
