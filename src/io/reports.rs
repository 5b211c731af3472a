//! What workers tell the admin side unasked. A worker never waits to do so.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};
use std::time::SystemTime;

use crossbeam::queue::{ArrayQueue, SegQueue};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::bell::Bell;
use super::clock::Clock;
use crate::model::{Event, Id};
use crate::shard::Shard;

const MAX_EVENTS: usize = 16_384;

/// With this many waiting, the admin side is woken even if it would have come by itself.
const MANY_EVENTS: usize = MAX_EVENTS / 8;

#[derive(Debug)]
pub struct Reports {
    pub events: ArrayQueue<Event<SystemTime>>,
    pub lost_events: AtomicU64,
    /// Sessions that ended by themselves, each with the revision of its last PUT. None may be lost.
    pub ended_sessions: SegQueue<(Id, u64)>,
    /// The admin side sleeps until it is told of an event. While they keep coming, it comes for them.
    is_asleep: AtomicBool,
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
            is_asleep: AtomicBool::new(false),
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

    /// For the admin side: asks to be woken for the next event. Returns false if one has come.
    pub fn may_sleep(&self) -> bool {
        self.is_asleep.store(true, Ordering::Relaxed);
        // With the fence in `collect`: either the worker sees the flag, or this sees its event.
        fence(Ordering::SeqCst);
        self.events.is_empty() && self.lost_events.load(Ordering::Relaxed) == 0
    }

    pub(super) fn announce_events(&self) {
        self.bell.ring();
    }

    /// Takes what `shard` has to report. Returns whether that has to be announced.
    pub(super) fn collect(&self, shard: &mut Shard, clock: &Clock) -> bool {
        let (mut has_news, mut lost) = (false, shard.take_lost_events());
        while let Some(ended) = shard.next_ended_session() {
            self.ended_sessions.push(ended);
        }
        while let Some(event) = shard.next_event() {
            let event = event.map_time(|moment| clock.wall_time(moment));
            lost += u64::from(self.events.push(event).is_err());
            has_news = true;
        }
        if lost > 0 {
            self.lost_events.fetch_add(lost, Ordering::Relaxed);
        }
        has_news && {
            fence(Ordering::SeqCst);
            self.is_asleep.swap(false, Ordering::Relaxed) || self.events.len() >= MANY_EVENTS
        }
    }
}
