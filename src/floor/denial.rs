//! Saying no to a request.

use std::time::Duration;

use super::{Floor, Notice, Seat, Turn};
use crate::model::{DenyCause, EventKind};
use crate::time::Moment;

/// A handset that has not heard Deny sends its Request again within this time, and nothing in the
/// message tells that from another press of the button.
const RETRANSMISSION: Duration = Duration::from_millis(1100);

#[derive(Debug, Clone, Copy)]
pub(super) struct Denial {
    seat: Seat,
    priority: u8,
    cause: DenyCause,
    /// The floor's count of grants: with another talker, it is another request.
    grants: u16,
    at: Moment,
}

impl Floor {
    /// Denies a request that has just come from `seat`.
    pub(super) fn refuse(&mut self, turn: &mut Turn, seat: Seat, priority: u8, cause: DenyCause) {
        let denial = Denial { seat, priority, cause, grants: self.grants, at: turn.now };
        let is_repeat = self.last_denial.replace(denial).is_some_and(|last| {
            (last.seat, last.priority, last.cause, last.grants)
                == (seat, priority, cause, self.grants)
                && turn.now.since(last.at) < RETRANSMISSION
        });
        if !is_repeat {
            turn.sink.report(Some(seat), EventKind::Requested { priority });
        }
        deny(turn, seat, cause, b"");
    }
}

pub(super) fn deny(turn: &mut Turn, seat: Seat, cause: DenyCause, phrase: &[u8]) {
    turn.sink.tell(seat, Notice::Deny { cause, phrase });
    turn.sink.report(Some(seat), EventKind::Denied { cause });
}
