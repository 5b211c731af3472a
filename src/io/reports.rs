//! What workers tell the admin side unasked. A worker never waits to do so.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::SystemTime;

use crossbeam::queue::{ArrayQueue, SegQueue};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::bell::Bell;
use super::clock::Clock;
use crate::model::{Event, Id};
use crate::shard::Shard;

const MAX_EVENTS: usize = 16_384;

#[derive(Debug)]
pub struct Reports {
    pub events: ArrayQueue<Event<SystemTime>>,
    pub lost_events: AtomicU64,
    /// Sessions that ended by themselves, each with the revision of its last PUT. None may be lost.
    pub ended_sessions: SegQueue<(Id, u64)>,
    /// While nobody reads the event stream, workers discard their events.
    pub subscribers: AtomicUsize,
    /// Some worker has changes for the store.
    pub has_changes: AtomicBool,
    bell: Bell,
}

impl Reports {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            events: ArrayQueue::new(MAX_EVENTS),
            lost_events: AtomicU64::new(0),
            ended_sessions: SegQueue::new(),
            subscribers: AtomicUsize::new(0),
            has_changes: AtomicBool::new(false),
            bell: Bell::new()?,
        })
    }

    /// For the admin side: becomes readable, as an edge, when there is something new.
    pub fn listen(&self) -> io::Result<AsyncFd<BorrowedFd<'_>>> {
        // SAFETY: a borrowed descriptor stays open, and the same, for as long as the borrow.
        Ok(unsafe { AsyncFd::register_with_interest(self.bell.as_fd(), Interest::READABLE) }?)
    }

    pub(super) fn announce_changes(&self) {
        self.has_changes.store(true, Ordering::Release);
        self.bell.ring();
    }

    /// Takes what `shard` has to report.
    pub(super) fn collect(&self, shard: &mut Shard, clock: &Clock) {
        let (mut news, mut lost) = (false, shard.take_lost_events());
        while let Some(ended) = shard.next_ended_session() {
            self.ended_sessions.push(ended);
            news = true;
        }
        while let Some(event) = shard.next_event() {
            if self.subscribers.load(Ordering::Relaxed) > 0 {
                let event = event.map_time(|moment| clock.wall_time(moment));
                lost += u64::from(self.events.push(event).is_err());
                news = true;
            }
        }
        if lost > 0 {
            self.lost_events.fetch_add(lost, Ordering::Relaxed);
        }
        if news {
            self.bell.ring();
        }
    }
}
