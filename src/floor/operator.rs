//! What the control API does to a floor.

use super::burst::Occasion;
use super::queue::{Entry, Stage};
use super::{Closure, Floor, NORMAL_PRIORITY, Seat, Turn};
use crate::model::{BurstEnd, DenyCause, DequeueCause};

impl Floor {
    /// Gives `seat` the floor, whatever the queue, the moderator and T9 say. A talker is revoked
    /// first and has its grace time.
    pub fn force_grant(
        &mut self,
        turn: &mut Turn,
        seat: Seat,
        limit_ms: Option<u32>,
    ) -> Result<(), DenyCause> {
        if self.member(seat).rights.max_priority == 0 {
            return Err(DenyCause::ListenOnly);
        } else if !self.has_listeners() {
            return Err(DenyCause::Alone);
        }
        if let Some(burst) = self.burst_of(seat)
            && burst.revocation.is_none()
            && burst.awaited_sequence.is_none()
        {
            if limit_ms.is_some() {
                burst.limit_ms = limit_ms;
                turn.sink.tell(seat, burst.notice(turn.rules, turn.now));
            }
            return Ok(());
        }

        // The operator's latest word counts.
        self.deny_queued(turn, DenyCause::Taken, |e, _| e.stage == Stage::Forced && e.seat != seat);
        let queued = self.queue.index_of(seat).map(|index| self.queue.remove(index));
        let precedence = (self.member(seat).rights.rank, NORMAL_PRIORITY);
        let request = queued.unwrap_or(Entry::new(seat, Stage::Forced, precedence, turn.now));
        let request =
            Entry { stage: Stage::Forced, limit_ms: limit_ms.or(request.limit_ms), ..request };
        if !self.permits(seat) && (self.has_room(turn.rules) || self.can_override(turn.rules, seat))
        {
            let occasion =
                if queued.is_some() { Occasion::FromQueue } else { Occasion::Unprompted };
            self.grant(turn, request, occasion);
        } else {
            self.members[seat].offence = None;
            let index = self.queue.insert(request);
            if queued.is_none_or(|before| before.stage != Stage::Forced) {
                self.report_place(turn, index);
            }
            if self.burst_of(seat).is_some() {
                self.end_burst(turn, seat, BurstEnd::Released);
            }
            self.pre_empt_if_due(turn);
        }
        Ok(())
    }

    /// Takes the request of `seat` out of the queue. Returns whether there was one.
    pub fn remove_request(&mut self, turn: &mut Turn, seat: Seat) -> bool {
        let removed = self.dequeue(turn, seat, DequeueCause::Operator, Closure::Rejected);
        if removed {
            self.tell_of_removal(turn, seat);
        }
        removed
    }
}
