//! `/v1/events`, as server-sent events, and each session's history.

mod bookmark;
mod reader;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;

use super::reply::{self, Outcome};
use super::request::{Request, parameters, unknown_parameter};
use super::{Admin, checks};
use crate::model::{Event, Id, Page, Refusal};
use crate::node::Phase;
use bookmark::Bookmark;
use reader::Reader;

const LAST_EVENT_ID: &str = "Last-Event-ID";

/// Follow what happens
///
/// The `data` of each server-sent event is one JSON object. All that happens after the response
/// has begun is reported, or with `Last-Event-ID` all that followed that event. An event of the
/// type `missed` stands in the place of any that are gone.
#[utoipa::path(get, path = "/v1/events", operation_id = "events",
    params(
        ("session" = Option<String>, Query, nullable = false, min_length = 1,
            description = "Only the events of this session, which need not exist yet"),
        ("Last-Event-ID" = Option<String>, Header, nullable = false,
            description = "The last `id` of an earlier stream")),
    responses((status = OK, description = "The stream", content_type = "text/event-stream",
        body = Event<String>)))]
pub async fn stream(admin: &Admin, request: &Request) -> Outcome {
    let (session, bookmark) = (chosen_session(admin, request)?, bookmark(request)?);
    let (host, mut nodes) = (admin.host.clone(), admin.host.node.subscribe());
    let node = nodes.borrow_and_update().clone();
    let mut reader = Reader::open(node.as_deref(), host.cluster(), session, bookmark).await?;
    let opening = reader.next().await;
    let texts = stream::unfold(reader, |mut reader| async { Some((reader.next().await, reader)) });
    // With a takeover or a stand-down, this node's own events come from another source.
    let end = async move {
        tokio::select! {
            () = host.reaches(Phase::Succeeded) => {}
            _ = nodes.changed() => {}
        }
    };
    let texts = stream::iter([opening]).chain(texts.take_until(end));
    let frames = texts.map(|text| Ok(Frame::data(Bytes::from(text))));
    Ok(reply::with_body("text/event-stream", StreamBody::new(frames).boxed_unsync()))
}

/// Read a session's last events
///
/// Oldest first, and always on one page.
#[utoipa::path(get, path = "/v1/sessions/{session}/history", operation_id = "getHistory",
    responses((status = OK, description = "The events", body = Page<Event<String>>)))]
pub fn history(admin: &Admin, session: &str, request: &Request) -> Outcome {
    if let Some((name, _)) = parameters(request).next() {
        return Err(unknown_parameter(&name, "none").into());
    }
    let items = admin.node()?.history(session)?.into_iter().map(Event::into_document).collect();
    Ok(reply::json(&Page { items, next: None }))
}

fn chosen_session(admin: &Admin, request: &Request) -> Result<Option<Id>, Refusal> {
    let mut session = None;
    for (name, value) in parameters(request) {
        if name != "session" {
            return Err(unknown_parameter(&name, "`session`"));
        }
        checks::id(&admin.config, &name, &value)?;
        if session.replace(value.into()).is_some() {
            return Err(Refusal::invalid(name, "must be given only once"));
        }
    }
    Ok(session)
}

fn bookmark(request: &Request) -> Result<Option<Bookmark>, Refusal> {
    let Some(id) = request.headers().get(LAST_EVENT_ID).filter(|id| !id.is_empty()) else {
        return Ok(None);
    };
    let bookmark = id.to_str().ok().and_then(Bookmark::parse);
    let cause = "must be an `id` from an earlier event stream";
    bookmark.map(Some).ok_or_else(|| Refusal::invalid(LAST_EVENT_ID, cause))
}
