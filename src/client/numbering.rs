//! Tells news from late copies by the Message Sequence Number of Taken and Idle (TS 24.380 clause
//! 8.2.3.10).

use std::time::{Duration, Instant};

/// A number further behind than this belongs to a new count.
const MAX_MISORDER: u16 = 1024;

/// So does one that comes this long after the message that would have overtaken it.
const MAX_DELAY: Duration = Duration::from_secs(4);

/// The latest number, and when it came.
#[derive(Debug, Default)]
pub(super) struct Numbering(Option<(u16, Instant)>);

impl Numbering {
    /// Whether the message is news. A server that restarts may count on from anywhere.
    pub fn accept(&mut self, now: Instant, number: u16) -> bool {
        let is_old = self.0.is_some_and(|(latest, since)| {
            latest.wrapping_sub(number) <= MAX_MISORDER
                && now.saturating_duration_since(since) < MAX_DELAY
        });
        if !is_old {
            self.0 = Some((number, now));
        }
        !is_old
    }
}
