//! The life of a session: creating, changing, its timers, and its end.

use super::session::Session;
use super::{Desk, DropReason, SessionKey, Shard};
use crate::model::{self, Change, EventKind, Id, LeaveCause, Refusal, SessionEnd};
use crate::time::{Moment, is_due};

/// Sessions whose timers one call handles, so that many at once do not hold up the packets.
const MAX_EXPIRIES: usize = 64;

impl Shard {
    pub fn put_session(
        &mut self,
        now: Moment,
        id: Id,
        revision: u64,
        settings: model::Session,
    ) -> Result<(Change, model::Session), Refusal> {
        let (change, key) = match self.keys.get(&id) {
            Some(&key) => {
                self.sessions[key.index()].revision = revision;
                self.update_session(now, key, settings)?;
                (Change::Updated, key)
            }
            None => (Change::Created, self.create_session(now, id, revision, settings)),
        };
        let session = &mut self.sessions[key.index()];
        session.active_at = now;
        session.note_settings(&mut self.desk);
        self.assign_moderator(now, key);
        self.settle(now, key);
        Ok((change, self.describe_session(key)))
    }

    pub fn session(&self, id: &str) -> Result<model::Session, Refusal> {
        Ok(self.describe_session(self.key_of(id)?))
    }

    pub fn delete_session(&mut self, now: Moment, id: &str) -> Result<(), Refusal> {
        self.end_session(now, self.key_of(id)?, SessionEnd::Deleted);
        Ok(())
    }

    /// Acts on due timers. If [`next_deadline`](Self::next_deadline) is still past, there are more.
    pub fn expire(&mut self, now: Moment) {
        for _ in 0..MAX_EXPIRIES {
            let due = self.deadlines.first().filter(|&(deadline, _)| deadline <= now);
            let Some((_, key)) = due else { return };
            self.deadlines.remove(key);
            self.sessions[key.index()].expire(&mut self.desk, now);
            while let Some(seat) = self.desk.outbox.expelled.pop() {
                self.remove_participant(now, key, seat, LeaveCause::UnpermittedMedia);
            }

            let session = &self.sessions[key.index()];
            let inactive = session.floors.iter().all(|named| named.floor.is_inactive());
            let cause = if inactive && session.settings.end_on_inactivity {
                SessionEnd::Inactivity
            } else if is_due(session.expiry(&self.desk), now) {
                SessionEnd::Expired
            } else {
                self.settle(now, key);
                continue;
            };
            self.ended.push((session.id.clone(), session.revision));
            self.end_session(now, key, cause);
        }
    }

    pub(super) fn key_of(&self, id: &str) -> Result<SessionKey, Refusal> {
        self.keys.get(id).copied().ok_or_else(|| Refusal::not_found("session", id))
    }

    fn create_session(
        &mut self,
        now: Moment,
        id: Id,
        revision: u64,
        settings: model::Session,
    ) -> SessionKey {
        // All ones would read as an unknown SSRC.
        let session = Session::new(now, id, settings, self.random.u32(1..u32::MAX));
        session.report(&mut self.desk, now, None, EventKind::SessionCreated);
        self.insert_session(Session { revision, ..session })
    }

    pub(super) fn insert_session(&mut self, session: Session) -> SessionKey {
        let id = session.id.clone();
        let key = SessionKey(self.sessions.insert(Box::new(session)) as u32);
        self.keys.insert(id, key);
        self.deadlines.reserve(key);
        self.backlog.reserve(self.sessions.len());
        self.ended.reserve(self.sessions.len());
        self.desk.stats.sessions += 1;
        key
    }

    fn update_session(
        &mut self,
        now: Moment,
        key: SessionKey,
        settings: model::Session,
    ) -> Result<(), Refusal> {
        let session = &mut self.sessions[key.index()];
        let other_floors = settings.layout() != session.settings.layout();
        let fixed = [
            ("role", settings.role != session.settings.role),
            ("floors", other_floors),
            ("protocol", settings.protocol != session.settings.protocol),
            ("end_to_end", settings.end_to_end != session.settings.end_to_end),
        ];
        if let Some((field, _)) =
            fixed.iter().find(|(_, differs)| *differs && session.roster.len() > 0)
        {
            let cause = "cannot change while the session has participants";
            return Err(Refusal::conflict(cause).in_field(field));
        }
        session.check_codecs(&settings)?;
        let former = std::mem::replace(&mut session.settings, settings);
        if other_floors {
            let abandoned = self.backlog.abandon(key, &mut session.backlog);
            self.desk.stats.dropped[DropReason::Abandoned] += abandoned as u64;
            session.lay_out_floors(now);
            session.note_floors(&mut self.desk);
        }
        session.apply_rules(&mut self.desk, now, &former);
        session.links_due = session.links_due.map(|_| now);
        Ok(())
    }

    pub(super) fn assign_moderator(&mut self, now: Moment, key: SessionKey) {
        let session = &mut self.sessions[key.index()];
        for floor in 0..session.floors.len() {
            let seat = session.moderator(floor);
            session.turn(&mut self.desk, now, floor, |floor, turn| floor.set_moderator(turn, seat));
        }
    }

    fn end_session(&mut self, now: Moment, key: SessionKey, cause: SessionEnd) {
        let session = self.remove_session(now, key);
        self.desk.note(&session.id, None);
        session.report_end(&mut self.desk, now, cause);
    }

    pub(super) fn remove_session(&mut self, now: Moment, key: SessionKey) -> Box<Session> {
        for seat in self.sessions[key.index()].roster.all_seats() {
            self.detach(now, key, seat);
        }
        let mut session = self.sessions.remove(key.index());
        self.keys.remove(&session.id);
        self.deadlines.remove(key);
        self.taps.close(key);

        let stats = &mut self.desk.stats;
        let mut abandoned = self.backlog.abandon(key, &mut session.backlog);
        for named in &session.floors {
            stats.queue_depth -= named.floor.queue_len();
            abandoned += named.delay.as_ref().map_or(0, |line| line.len());
        }
        stats.dropped[DropReason::Abandoned] += abandoned as u64;
        stats.participants -= session.roster.len();
        stats.sessions -= 1;
        session
    }
}

impl Session {
    /// Brings the running floors into line with settings that have replaced `former`.
    fn apply_rules(&mut self, desk: &mut Desk, now: Moment, former: &model::Session) {
        let is_new = self.settings != *former;
        let seats: Vec<_> = self.roster.seats_after(None).filter(|_| is_new).collect();
        seats.iter().for_each(|&seat| self.connect_streams(seat));
        for floor in 0..self.floors.len() {
            let mut members: Vec<_> =
                seats.iter().filter_map(|&seat| Some((seat, self.rights(seat, floor)?))).collect();
            // A talker that loses its right comes last, since the floor may pass on at once.
            let talks = |seat| self.floors[floor].floor.permits(seat);
            members.sort_by_key(|&(seat, rights)| rights.max_priority == 0 && talks(seat));
            let call =
                |it: &model::Session| (it.call_kind, it.originator.clone(), it.max_talkers > 1);
            let is_other_call = call(&self.settings) != call(former);
            self.turn(desk, now, floor, |floor, turn| {
                floor.reserve_talkers(turn.rules);
                if turn.rules.audio_cut_in && !former.audio_cut_in {
                    floor.begin_cut_in(turn);
                }
                members
                    .into_iter()
                    .for_each(|(seat, rights)| floor.take_rights(turn, seat, rights));
                floor.rules_changed(turn);
                if is_other_call {
                    floor.announce_call(turn);
                }
            });
        }
    }
}
