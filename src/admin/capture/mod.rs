//! `/v1/sessions/{session}/capture`: a session's packets, as a pcapng stream.

mod pcapng;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use tokio::sync::watch;

use super::Admin;
use super::reply::{self, Outcome, Response};
use crate::model::Id;
use crate::node::{Capture, Host, Node, Phase};
use pcapng::{Pcapng, take_whole_blocks};

pub const PCAPNG: &str = "application/x-pcapng";

/// How often an empty ring is looked at. Being woken would cost the worker a system call.
const POLL: Duration = Duration::from_millis(10);

/// Statistics this often keep proxies from closing a quiet stream, and find readers that are gone.
const HEARTBEAT: Duration = Duration::from_secs(5);

/// Other calls get a turn after this much has been written.
const BYTES_PER_TURN: usize = 64 << 10;

/// Capture a session's packets
///
/// Every datagram that the session receives or sends after the response has begun, until the session
/// ends or its node stops or hands over. It holds speech, so the read-only token is refused.
#[utoipa::path(get, path = "/v1/sessions/{session}/capture", operation_id = "captureSession",
    responses((status = OK, description = "The stream, in pcapng", content_type = PCAPNG)))]
pub async fn stream(admin: &Admin, session: Id) -> Outcome {
    let (host, nodes) = (Arc::clone(&admin.host), admin.host.node.subscribe());
    let file = Pcapng::new(&session);
    let capture = admin.node()?.capture(session).await?;
    let recording = Recording { capture, file, host, nodes, told: (Instant::now(), 0) };
    let frames = stream::unfold(Some(recording), |recording| async {
        let mut recording = recording?;
        let (blocks, is_last) = recording.next_blocks().await;
        Some((Ok(Frame::data(blocks)), (!is_last).then_some(recording)))
    });
    Ok(reply::with_body(PCAPNG, StreamBody::new(frames).boxed_unsync()))
}

/// Passes on another node's capture, so that it ends between two blocks whichever node goes first.
pub fn pass_on(admin: &Admin, response: Response) -> Response {
    let (host, mut pending) = (Arc::clone(&admin.host), BytesMut::new());
    response.map(|body| {
        let chunks = body.into_data_stream();
        let chunks = chunks.take_until(async move { host.reaches(Phase::Succeeded).await });
        let frames = chunks.map(move |chunk| {
            pending.extend_from_slice(&chunk?);
            Ok(Frame::data(take_whole_blocks(&mut pending)))
        });
        StreamBody::new(frames).boxed_unsync()
    })
}

struct Recording {
    capture: Capture,
    file: Pcapng,
    host: Arc<Host>,
    nodes: watch::Receiver<Option<Arc<Node>>>,
    /// When the last statistics were written, and the missed packets that they told of.
    told: (Instant, u64),
}

impl Recording {
    /// Waits until there is something to send, and says whether that is the end.
    async fn next_blocks(&mut self) -> (Bytes, bool) {
        tokio::task::yield_now().await;
        loop {
            // First, so that all that came before the end is in the ring.
            let ending = self.ending();
            let ring = &mut self.capture.ring;
            for _ in 0..ring.waiting() {
                if ending.is_none() && self.file.len() >= BYTES_PER_TURN {
                    return (self.file.take(), false);
                }
                ring.read().into_iter().for_each(|packet| self.file.add_packet(packet));
            }
            let ((told_at, told), missed) = (self.told, ring.missed());
            if ending.is_some() || missed != told || told_at.elapsed() >= HEARTBEAT {
                self.file.add_statistics(missed, ending);
                self.told = (Instant::now(), missed);
            }
            if self.file.len() > 0 {
                return (self.file.take(), ending.is_some());
            }
            tokio::time::sleep(POLL).await;
        }
    }

    fn ending(&self) -> Option<&'static str> {
        // First, since a node that goes takes its workers with it.
        let has_writer = self.capture.ring.has_writer();
        let has_moved = self.nodes.has_changed().unwrap_or(true);
        match *self.host.phase.borrow() {
            _ if has_moved => Some("the session has moved to another process"),
            Phase::Succeeded | Phase::Stopping => Some("the node is stopping"),
            Phase::Serving => (!has_writer).then_some("the session has ended"),
        }
    }
}
