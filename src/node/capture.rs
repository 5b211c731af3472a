//! Starts a capture on the worker that has the session.

use tokio::sync::OwnedSemaphorePermit;

use super::Node;
use super::calls::worker_of;
use crate::io::{CaptureReader, Mailbox, capture_ring};
use crate::model::{Id, Refusal};

/// Each has a ring of some megabytes, and takes the time of a worker and of the admin thread.
pub const MAX_CAPTURES: usize = 8;

/// A running capture. Dropping it stops it.
pub struct Capture {
    pub ring: CaptureReader,
    /// Behind the ring, so that the worker wakes to find the reader gone.
    _place: Place,
}

/// One of the node's [`MAX_CAPTURES`].
struct Place {
    worker: Mailbox,
    _permit: OwnedSemaphorePermit,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.worker.wake();
    }
}

impl Node {
    /// It has all that the session receives and sends once this returns.
    pub async fn capture(&self, session: Id) -> Result<Capture, Refusal> {
        let worker = worker_of(&self.directory(), &session)?;
        let _permit = self.captures.clone().try_acquire_owned().map_err(|_| {
            Refusal::unavailable(format_args!("the node runs {MAX_CAPTURES} captures already"))
        })?;
        let (writer, ring) = capture_ring();
        let place = Place { worker: self.workers[worker].mailbox.clone(), _permit };
        let capture = Capture { ring, _place: place };
        self.ask(worker, move |worker| worker.capture(&session, writer)).await??;
        Ok(capture)
    }
}
