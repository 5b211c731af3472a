//! Passes a call on to another process, and its reply back.

use std::fmt::Display;
use std::path::Path;

use http_body_util::{BodyExt, Full};
use hyper::header::{CONNECTION, HeaderValue};
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;

use super::reply::{Outcome, Problem};
use super::request::Request;
use crate::handover::Errand;
use crate::model::Refusal;

/// The reply closes the connection, so that the caller's next one is to the successor. Closing it
/// unasked could cross a request that is already on its way.
pub async fn to_successor(handover: &Path, request: Request) -> Outcome {
    let mut stream = tokio::net::UnixStream::connect(handover).await.map_err(unreachable)?;
    stream.write_u8(Errand::Call as u8).await.map_err(unreachable)?;
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(unreachable)?;
    tokio::spawn(connection);
    let mut response = sender.send_request(request.map(Full::new)).await.map_err(unreachable)?;
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    Ok(response.map(BodyExt::boxed_unsync))
}

fn unreachable(error: impl Display) -> Problem {
    Refusal::unavailable(format_args!("the process that took over does not answer: {error}")).into()
}
