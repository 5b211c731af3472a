//! Reads the parts of a request: ids in the path, and a JSON body.

use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::{Method, StatusCode};
use percent_encoding::percent_decode_str;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::checks;
use super::reply::Problem;
use crate::config::Config;
use crate::model::{self, Id, Refusal};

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
        return parse(b"{}");
    } else if !is_json {
        // A web page can send the other types anywhere, without its browser asking us first.
        let problem = Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "must be application/json");
        return Err(problem.in_field("Content-Type"));
    }
    parse(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body))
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

pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Problem> {
    if body.contains(&0) || str::from_utf8(body).is_err() {
        return Err(Problem::new(StatusCode::BAD_REQUEST, "the body is not UTF-8 text"));
    }
    let mut input = serde_json::Deserializer::from_slice(body);
    let mut track = serde_path_to_error::Track::new();
    let parsed = model::object(serde_path_to_error::Deserializer::new(&mut input, &mut track));
    let error = match parsed.and_then(|value| input.end().map(|()| value)) {
        Ok(value) => return Ok(value),
        Err(error) => error,
    };

    // The kind of `error` cannot say which it is: a number in place of an enum counts as bad syntax.
    if let Err(error) = serde_json::from_slice::<IgnoredAny>(body) {
        let cause = format_args!("the body is not valid JSON: {error}");
        return Err(Problem::new(StatusCode::BAD_REQUEST, cause));
    }

    let path = track.path();
    let (text, position) =
        (error.to_string(), format!(" at line {} column {}", error.line(), error.column()));
    let cause = text.strip_suffix(&position).unwrap_or(&text);
    // Serde reports a field that is missing or doubled at the object round it.
    let named =
        ["missing field `", "duplicate field `"].iter().find_map(|lead| cause.strip_prefix(lead));
    let parts = path.iter().map(ToString::to_string).filter(|part| part != "?");
    let field: Vec<_> =
        parts.chain(named.map(|name| name.trim_end_matches('`').to_owned())).collect();
    let problem = Problem::new(StatusCode::UNPROCESSABLE_ENTITY, in_plain_words(cause));
    Err(if field.is_empty() { problem } else { problem.in_field(field.join(".")) })
}

/// Some of serde's causes name Rust's types, or do not say what would have been right.
fn in_plain_words(cause: &str) -> &str {
    let expected = cause.rsplit_once(", expected ").map_or(cause, |(_, expected)| expected);
    match expected {
        "expected value" => "must be a string",
        "u8" => "must be a whole number, not negative, that fits 8 bits",
        "u32" => "must be a whole number, not negative, that fits 32 bits",
        "socket address" | "invalid socket address syntax" => {
            "must be an IP address and a port, such as 127.0.0.1:5004 or [::1]:5004"
        }
        "invalid IP address syntax" => "must be a network, such as 127.0.0.1/32",
        _ => cause,
    }
}
