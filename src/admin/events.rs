//! `/v1/events`: server-sent events.

use std::future::ready;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;

use super::Admin;
use super::reply::{self, Outcome};
use crate::cluster::to_json;
use crate::model::Event;
use crate::node::Phase;

/// A comment this often keeps proxies from closing a quiet stream, and finds readers that are gone.
const HEARTBEAT: Duration = Duration::from_secs(15);

/// Follow what happens
///
/// The `data` of each server-sent event is one JSON object. All that happens after the response
/// has begun is reported; a reader that falls behind gets an event of the type `missed`.
#[utoipa::path(get, path = "/v1/events", operation_id = "events",
    responses((status = OK, description = "The stream", content_type = "text/event-stream",
        body = Event<String>)))]
pub async fn stream(admin: &Admin) -> Outcome {
    let (host, mut nodes) = (admin.host.clone(), admin.host.node.subscribe());
    let own = nodes.borrow_and_update().as_ref().map(|node| node.subscribe());
    let others = match host.cluster() {
        Some(cluster) => Some(cluster.subscribe().await?),
        None => None,
    };
    let own = stream::unfold(own, |mut own| async {
        let event = to_json(own.as_mut()?.next().await?);
        Some((format!("data: {event}\n\n"), own))
    });
    let others = stream::unfold(others, |mut others| async {
        let event = others.as_mut()?.next().await?;
        Some((format!("data: {event}\n\n"), others))
    });
    let texts = stream::unfold(Box::pin(stream::select(own, others)), |mut events| async {
        let text = tokio::time::timeout(HEARTBEAT, events.next()).await;
        Some((text.unwrap_or_else(|_| Some(":\n\n".to_owned()))?, events))
    });
    // With a takeover or a stand-down, this node's own events come from another source.
    let end = async move {
        tokio::select! {
            () = host.reaches(Phase::Succeeded) => {}
            _ = nodes.changed() => {}
        }
    };
    let frames = stream::once(ready(": connected\n\n".to_owned()))
        .chain(texts.take_until(end))
        .map(|text| Ok(Frame::data(Bytes::from(text))));
    Ok(reply::with_body("text/event-stream", StreamBody::new(frames).boxed_unsync()))
}
