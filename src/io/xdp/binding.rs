//! Getting a queue, which only one socket can have at a time.

use std::io;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};

use super::XdpSettings;
use super::queue::{Queue, is_busy};
use super::tables::Link;

/// The kernel frees a queue a moment after its last socket is closed, as at a restart.
const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(20);

/// A predecessor has gone long before this, so the cause is another and trying can slow down.
const OVERDUE: Duration = Duration::from_secs(60);
const LONG_PAUSE: Duration = Duration::from_secs(5);

pub enum Binding {
    Bound(Box<Queue>),
    /// A thread tries for it, for as long as `_interest` is held.
    Awaited {
        queue: Receiver<Box<Queue>>,
        _interest: Sender<()>,
    },
}

impl Binding {
    /// Any obstacle but a predecessor is an error, so that a hand-over fails while it can be undone.
    pub fn open(link: &Link, settings: &XdpSettings) -> io::Result<Self> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match bind(link, settings) {
                Err(error) if is_busy(&error) && settings.has_predecessor => {
                    return Self::await_queue(link.clone(), settings.clone());
                }
                Err(error) if is_busy(&error) && Instant::now() < deadline => {
                    std::thread::sleep(PAUSE);
                }
                bound => return bound.map(Self::Bound),
            }
        }
    }

    /// Never waits.
    pub fn queue(&mut self) -> Option<&mut Queue> {
        if let Self::Awaited { queue, .. } = self {
            *self = Self::Bound(queue.try_recv().ok()?);
        }
        match self {
            Self::Bound(queue) => Some(queue),
            Self::Awaited { .. } => None,
        }
    }

    fn await_queue(link: Link, settings: XdpSettings) -> io::Result<Self> {
        tracing::info!(interface = %link.name, queue = settings.queue, "sending by socket until the queue is free");
        let ((deliver, queue), (_interest, wanted)) = (channel::bounded(1), channel::bounded(0));
        let (began, mut pause) = (Instant::now(), PAUSE);
        let thread = std::thread::Builder::new().name(format!("xdp-bind-{}", settings.queue));
        thread.spawn(move || {
            while wanted.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                match bind(&link, &settings) {
                    Ok(queue) => return drop(deliver.send(queue)),
                    Err(error) if pause == PAUSE && began.elapsed() > OVERDUE => {
                        tracing::warn!("still sending by socket, and not through AF_XDP: {error}");
                        pause = LONG_PAUSE;
                    }
                    Err(_) => {}
                }
            }
        })?;
        Ok(Self::Awaited { queue, _interest })
    }
}

fn bind(link: &Link, settings: &XdpSettings) -> io::Result<Box<Queue>> {
    let queue = Queue::open(link, settings.queue, settings.zero_copy, settings.send_buffer)?;
    tracing::info!(interface = %link.name, queue = settings.queue, zero_copy = queue.zero_copy, "sending through AF_XDP");
    Ok(Box::new(queue))
}
