//! `/v1/events`: server-sent events.

use std::future::ready;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;

use super::Admin;
use super::reply::{self, Outcome};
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
pub fn stream(admin: &Admin) -> Outcome {
    let events = stream::unfold(admin.node()?.subscribe(), |mut subscription| async move {
        let text = match tokio::time::timeout(HEARTBEAT, subscription.next()).await {
            Ok(event) => {
                let event =
                    event?.map_time(|time| humantime::format_rfc3339_micros(time).to_string());
                format!("data: {}\n\n", reply::to_json(&event))
            }
            Err(_) => ":\n\n".to_owned(),
        };
        Some((text, subscription))
    });
    let host = admin.host.clone();
    let frames = stream::once(ready(": connected\n\n".to_owned()))
        .chain(events.take_until(async move { host.reaches(Phase::Succeeded).await }))
        .map(|text| Ok(Frame::data(Bytes::from(text))));
    Ok(reply::with_body("text/event-stream", StreamBody::new(frames).boxed_unsync()))
}
