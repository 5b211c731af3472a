//! Joining, changing and leaving: ports, routes, and membership of floors and streams.

use std::net::SocketAddr;

use super::roster::{Participant, floor_address, stream_address};
use super::routes::{Route, Routes};
use super::session::{Endpoint, Session};
use super::{SessionKey, Shard, floor_port};
use crate::floor::Seat;
use crate::media::Leg;
use crate::model::{
    self, AUDIO_STREAM, Change, EventKind, Id, LeaveCause, Local, Page, Refusal, SPEECH_FLOOR,
};
use crate::room::extend_to;
use crate::time::Moment;

/// Why a participant was not put. Nothing has changed.
#[derive(Debug, PartialEq)]
pub enum JoinError {
    Refused(Refusal),
    /// On every pair of ports that the shard has, one of the addresses is someone else's.
    NeedsPorts,
}

impl From<Refusal> for JoinError {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl Shard {
    pub fn put_participant(
        &mut self,
        now: Moment,
        session_id: &str,
        id: Id,
        settings: model::Participant,
    ) -> Result<(Change, model::Participant), JoinError> {
        let key = self.key_of(session_id)?;
        let session = &self.sessions[key.index()];
        session.check_role(&settings)?;
        session.check_names(&settings)?;
        let seated = session.roster.seat_of(&id);
        let limit = self.desk.settings.max_participants;
        if seated.is_none() && session.roster.len() >= limit {
            let cause = format!("the session is full: max-participants is {limit}");
            return Err(Refusal::conflict(cause).into());
        }
        let endpoints = session.endpoints(&settings)?;
        let pair = self.choose_pair(key, seated, &endpoints).ok_or(JoinError::NeedsPorts)?;

        let session = &mut self.sessions[key.index()];
        let (seat, former) = match seated {
            Some(seat) => {
                self.routes.remove_participant(session, seat);
                let participant = &mut session.roster[seat];
                let former_pair = std::mem::replace(&mut participant.pair, pair);
                (seat, Some((former_pair, std::mem::replace(&mut participant.settings, settings))))
            }
            None => {
                let seat = session.roster.insert(id, settings, pair);
                self.desk.stats.participants += 1;
                session.report(&mut self.desk, now, Some(seat), EventKind::Joined);
                (seat, None)
            }
        };
        for Endpoint { remote, stream, floor, party } in endpoints {
            self.routes.insert(pair, remote, Route { session: key, seat, stream, floor, party });
        }
        session.connect_streams(seat);
        session.give_alias(seat);
        session.follow_call(&mut self.desk, now, seat, former.as_ref().map(|(_, former)| former));
        // First, so that a moderator's own implicit request needs no approval.
        self.assign_moderator(now, key);
        self.join_floors(now, key, seat, former.as_ref());
        self.settle(now, key);
        let change = if seated.is_some() { Change::Updated } else { Change::Created };
        Ok((change, self.describe_participant(key, seat)))
    }

    pub fn participant(&self, session_id: &str, id: &str) -> Result<model::Participant, Refusal> {
        let key = self.key_of(session_id)?;
        Ok(self.describe_participant(key, self.sessions[key.index()].seat_of(id)?))
    }

    pub fn participants(
        &self,
        session_id: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Page<model::Participant>, Refusal> {
        let key = self.key_of(session_id)?;
        let mut seats = self.sessions[key.index()].roster.seats_after(after);
        let page = seats.by_ref().take(limit);
        let items: Vec<_> = page.map(|seat| self.describe_participant(key, seat)).collect();
        let last = seats.next().and(items.last()).and_then(|last| last.id.as_deref());
        Ok(Page { next: last.map(str::to_owned), items })
    }

    pub fn delete_participant(
        &mut self,
        now: Moment,
        session_id: &str,
        id: &str,
    ) -> Result<(), Refusal> {
        let key = self.key_of(session_id)?;
        let seat = self.sessions[key.index()].seat_of(id)?;
        self.remove_participant(now, key, seat, LeaveCause::Deleted);
        self.settle(now, key);
        Ok(())
    }

    pub(super) fn remove_participant(
        &mut self,
        now: Moment,
        key: SessionKey,
        seat: Seat,
        cause: LeaveCause,
    ) {
        let session = &mut self.sessions[key.index()];
        self.routes.remove_participant(session, seat);
        session.streams.iter_mut().for_each(|stream| stream.listeners.set(seat.index(), None));
        session.report(&mut self.desk, now, Some(seat), EventKind::Left { cause });
        session.roster.start_leaving(seat);
        for floor in 0..session.floors.len() {
            if session.floors[floor].floor.has_member(seat) {
                session.turn(&mut self.desk, now, floor, |floor, turn| floor.leave(turn, seat));
            }
        }
        session.roster.finish_leaving(seat);
        self.desk.stats.participants -= 1;
    }

    /// The participant's present pair if that will do, or else the first that will.
    fn choose_pair(
        &self,
        key: SessionKey,
        seated: Option<Seat>,
        endpoints: &[Endpoint],
    ) -> Option<u16> {
        let is_own = |route: Route| route.session == key && Some(route.seat) == seated;
        let present = seated.map(|seat| self.sessions[key.index()].roster[seat].pair);
        // One that had no address did not keep its pair from being given up.
        let present = present.filter(|&present| self.routes.pairs().any(|pair| pair == present));
        let is_free = |&pair: &u16| {
            endpoints
                .iter()
                .all(|endpoint| self.routes.get(pair, endpoint.remote).is_none_or(is_own))
        };
        if self.sessions[key.index()].relays() {
            // The controlling node knows a client only by our address. If two shared it, one that
            // the node had dropped would get the packets of the next to join there.
            return present.into_iter().chain(self.routes.pairs_that_relay_nobody()).find(is_free);
        }
        present.into_iter().chain(self.routes.pairs()).find(is_free)
    }

    /// `former` is the pair and the settings that an update replaced.
    fn join_floors(
        &mut self,
        now: Moment,
        key: SessionKey,
        seat: Seat,
        former: Option<&(u16, model::Participant)>,
    ) {
        let session = &mut self.sessions[key.index()];
        for index in 0..session.floors.len() {
            let rights = session.rights(seat, index);
            let (participant, named) = (&session.roster[seat], &mut session.floors[index]);
            let settings = &participant.settings;
            let implicit_request = former.is_none()
                && settings.implicit_request
                && settings.implicit_floor.as_deref().unwrap_or(SPEECH_FLOOR) == &*named.name;
            let moved = former.is_none_or(|(pair, former)| {
                *pair != participant.pair
                    || floor_address(former, &named.name) != floor_address(settings, &named.name)
            });
            if moved || !named.floor.has_member(seat) {
                extend_to(&mut named.ssrcs, seat.index() + 1, None);
                named.ssrcs[seat.index()] = None;
            }
            session.turn(&mut self.desk, now, index, |floor, turn| {
                match (rights, floor.has_member(seat)) {
                    (Some(rights), false) => floor.join(turn, seat, rights, implicit_request),
                    (Some(rights), true) => {
                        floor.set_rights(turn, seat, rights);
                        if moved {
                            floor.brief(turn, seat);
                        }
                    }
                    (None, true) => floor.leave(turn, seat),
                    (None, false) => {}
                }
            });
        }
    }

    fn describe_participant(&self, key: SessionKey, seat: Seat) -> model::Participant {
        let participant = &self.sessions[key.index()].roster[seat];
        let settings = &participant.settings;
        let rtp = SocketAddr::new(self.desk.settings.advertised_ip, participant.pair);
        let floor = SocketAddr::new(rtp.ip(), floor_port(participant.pair));
        let local = Local {
            rtp,
            floor,
            streams: settings.streams.keys().map(|name| (name.clone(), rtp)).collect(),
            floors: settings.floors.keys().map(|name| (name.clone(), floor)).collect(),
        };
        let (id, local) = (Some(participant.id.clone()), Some(Box::new(local)));
        model::Participant { id, local, ..settings.clone() }
    }
}

impl Routes {
    /// Timers remove participants too, so this does not allocate.
    pub fn remove_participant(&mut self, session: &Session, seat: Seat) {
        let Participant { settings, pair, .. } = &session.roster[seat];
        let further = settings.streams.values().chain(settings.floors.values());
        let node = settings.controlling.iter().flat_map(|node| [&node.rtp, &node.floor]);
        for &remote in settings.rtp.iter().chain(&settings.floor).chain(further).chain(node) {
            self.remove(*pair, remote);
        }
    }
}

impl Session {
    pub fn seat_of(&self, id: &str) -> Result<Seat, Refusal> {
        self.roster.seat_of(id).ok_or_else(|| Refusal::not_found("participant", id))
    }

    /// Refuses what would otherwise be silently without effect in a session of this role.
    fn check_role(&self, settings: &model::Participant) -> Result<(), Refusal> {
        let relay_fields = [
            ("controlling", settings.controlling.is_some()),
            ("pre_established", settings.pre_established),
            ("call", settings.call.is_some()),
        ];
        let floor_fields = [
            ("max_priority", settings.max_priority != 1),
            ("queuing", settings.queuing),
            ("timestamps", settings.timestamps),
            ("privacy", settings.privacy),
            ("implicit_request", settings.implicit_request),
            ("request_for_others", settings.request_for_others),
        ];
        let (misplaced, cause) = if self.relays() {
            (&floor_fields[..], "has no effect here; set it on the controlling node")
        } else {
            (&relay_fields[..], "is for a session whose role is `participating`")
        };
        let given = misplaced.iter().find(|(_, given)| *given);
        given.map_or(Ok(()), |(field, _)| Err(Refusal::invalid(field, cause)))
    }

    /// Checks that the session has every stream and floor that a participant names.
    fn check_names(&self, settings: &model::Participant) -> Result<(), Refusal> {
        if settings.streams.contains_key(AUDIO_STREAM) {
            return Err(Refusal::invalid("streams.audio", "give this address as `rtp`"));
        } else if settings.floors.contains_key(SPEECH_FLOOR) {
            return Err(Refusal::invalid("floors.speech", "give this address as `floor`"));
        }
        let has_stream = |name: &Id| self.streams.iter().any(|stream| stream.name == *name);
        if let Some(name) = settings.streams.keys().find(|name| !has_stream(name)) {
            let cause = "the session has no such stream";
            return Err(Refusal::invalid(format_args!("streams.{name}"), cause));
        }
        if let Some(name) = settings.floors.keys().find(|name| self.floor_index(name).is_none()) {
            let cause = "the session has no such floor";
            return Err(Refusal::invalid(format_args!("floors.{name}"), cause));
        }
        if settings.implicit_floor.as_ref().is_some_and(|name| self.floor_index(name).is_none()) {
            return Err(Refusal::invalid("implicit_floor", "the session has no such floor"));
        }
        Ok(())
    }

    fn connect_streams(&mut self, seat: Seat) {
        let participant = &self.roster[seat];
        for stream in &mut self.streams {
            let remote = stream_address(&participant.settings, &stream.name);
            let leg = remote.map(|remote| Leg { port: participant.pair, remote });
            stream.listeners.set(seat.index(), leg);
        }
    }

    fn give_alias(&mut self, seat: Seat) {
        let participant = &mut self.roster[seat];
        if participant.settings.privacy && participant.alias == 0 {
            self.last_alias = self.last_alias.wrapping_add(1).max(1);
            participant.alias = self.last_alias;
        }
    }
}
