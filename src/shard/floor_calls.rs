//! The control API's calls on a floor.

use super::Shard;
use super::session::Session;
use crate::floor::{Decision, Floor, Seat, Turn, Verdict};
use crate::model::{
    self, Approval, Confirmation, DenyCause, Grant, Id, Refusal, RefusalKind, Rejection,
    RevokeCause,
};
use crate::time::Moment;

#[derive(Debug)]
pub enum FloorCall {
    Inspect,
    Grant(Grant),
    /// One talker, or all.
    Revoke(Option<Id>),
    Dequeue(Id),
    Confirm(Id, Confirmation),
    Approve(Id, Approval),
    Reject(Id, Rejection),
}

impl Shard {
    /// Returns the floor as it is after the call.
    pub fn call_floor(
        &mut self,
        now: Moment,
        session_id: &str,
        floor_name: &str,
        call: &FloorCall,
    ) -> Result<model::Floor, Refusal> {
        let key = self.key_of(session_id)?;
        let session = &mut self.sessions[key.index()];
        let floor = session.floor_index(floor_name);
        let floor = floor.ok_or_else(|| Refusal::not_found("floor", floor_name))?;
        let highest = session.settings.protocol.highest_priority();
        if call.priority().is_some_and(|priority| !(1..=highest).contains(&priority)) {
            return Err(Refusal::invalid("priority", format_args!("must be from 1 to {highest}")));
        }
        let subject = call.subject(session, floor)?;
        session.turn(&mut self.desk, now, floor, |floor, turn| call.make(floor, turn, subject))?;

        if !matches!(call, FloorCall::Inspect) {
            session.active_at = now;
            session.note_floors(&mut self.desk);
        }
        let id_of = |seat| session.roster[seat].id.clone();
        let document = session.floors[floor].floor.describe(now, id_of);
        self.settle(now, key);
        Ok(document)
    }
}

impl FloorCall {
    fn priority(&self) -> Option<u8> {
        match self {
            Self::Confirm(_, Confirmation { priority })
            | Self::Approve(_, Approval { priority, .. }) => *priority,
            _ => None,
        }
    }

    /// The member that the call is about, if it is about one.
    fn subject(&self, session: &Session, floor: usize) -> Result<Option<Seat>, Refusal> {
        let id = match self {
            Self::Inspect | Self::Revoke(None) => return Ok(None),
            Self::Grant(Grant { participant: id, .. })
            | Self::Dequeue(id)
            | Self::Revoke(Some(id)) => id,
            Self::Confirm(id, _) | Self::Approve(id, _) | Self::Reject(id, _) => {
                if session.settings.moderator.is_none() {
                    return Err(Refusal::conflict("the session is not moderated"));
                }
                id
            }
        };
        let seat = session.seat_of(id).and_then(|seat| {
            let is_member = session.floors[floor].floor.has_member(seat);
            let cause = "the participant has no address for this floor or its streams";
            is_member.then_some(seat).ok_or_else(|| Refusal::conflict(cause))
        });
        let in_body = matches!(self, Self::Grant(_) | Self::Revoke(_));
        seat.map(Some).map_err(|no| if in_body { no.in_field("participant") } else { no })
    }

    fn make(
        &self,
        floor: &mut Floor,
        turn: &mut Turn,
        subject: Option<Seat>,
    ) -> Result<(), Refusal> {
        let Some(seat) = subject else {
            if matches!(self, Self::Revoke(_)) {
                floor.revoke_all(turn, RevokeCause::Operator);
            }
            return Ok(());
        };
        let mut decide = |verdict, priority| {
            floor.decide_for(turn, seat, Decision { priority, ..Decision::from(verdict) })
        };
        let had_request = match self {
            Self::Confirm(_, confirmation) => decide(Verdict::Confirm, confirmation.priority),
            Self::Approve(_, approval) => {
                decide(Verdict::Approve { limit_ms: approval.max_duration_ms }, approval.priority)
            }
            Self::Reject(_, Rejection { reason }) => {
                decide(Verdict::Reject { phrase: reason.as_deref().unwrap_or("").as_bytes() }, None)
            }
            Self::Grant(grant) => {
                return floor.force_grant(turn, seat, grant.max_duration_ms).map_err(cannot_grant);
            }
            Self::Revoke(_) => {
                floor.revoke(turn, seat, RevokeCause::Operator);
                true
            }
            Self::Dequeue(_) | Self::Inspect => floor.remove_request(turn, seat),
        };
        let cause = "the participant has no request waiting".to_owned();
        had_request.then_some(()).ok_or(Refusal { kind: RefusalKind::NotFound, field: None, cause })
    }
}

fn cannot_grant(cause: DenyCause) -> Refusal {
    let cause = match cause {
        DenyCause::ListenOnly => {
            "the participant may only listen: its max_priority is 0, it is on hold, or the call is another's broadcast"
        }
        _ => "the participant is alone, so nobody would hear it",
    };
    Refusal::conflict(cause).in_field("participant")
}
