//! Asks for the floor on behalf of an endpoint that has no button, when its audio starts.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::time::{Moment, Shift};

/// Audio that follows a pause this long is a new attempt to talk.
const PAUSE: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Trigger {
    heard_at: Moment,
    /// It has asked since the last pause. Asking again would undo a Revoke, or pester a moderator.
    spent: bool,
}

impl Trigger {
    /// Takes a packet that is not silent, and returns whether to ask. A pause of `t1` has cost it
    /// the floor, so that is long enough too.
    pub fn hear(&mut self, now: Moment, t1: Duration) -> bool {
        self.spent &= now.since(self.heard_at) < PAUSE.min(t1);
        self.heard_at = now;
        !self.spent
    }

    pub fn shifted(mut self, shift: Shift) -> Self {
        shift.apply([&mut self.heard_at]);
        self
    }

    pub fn spend(&mut self) {
        self.spent = true;
    }
}
