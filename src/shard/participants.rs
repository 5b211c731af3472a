//! Joining, changing and leaving: ports, routes, and membership of floors and streams.

use std::net::SocketAddr;

use enum_map::EnumMap;

use super::claims::Holder;
use super::describe::Secrets;
use super::endpoints::Endpoint;
use super::plan::{Plan, Special};
use super::roster::{Extras, Participant, floor_address};
use super::routes::{Party, Route};
use super::session::Session;
use super::{SessionKey, Shard, Supply, floor_port};
use crate::floor::Seat;
use crate::media::{Line, Ssrcs};
use crate::model::{self, Change, EventKind, Flow, Id, LeaveCause, Protocol, Refusal};
use crate::room::extend_to;
use crate::sdp::Outcome;
use crate::time::Moment;

/// Why a participant was not put. Nothing has changed.
#[derive(Debug, PartialEq)]
pub enum JoinError {
    Refused(Refusal),
    /// It could be taken for someone else on every pair of ports that the shard has there.
    NeedsPorts {
        interface: usize,
    },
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
        supply: Supply,
    ) -> Result<(Change, model::Participant), JoinError> {
        let key = self.key_of(session_id)?;
        let session = &self.sessions[key.index()];
        let seated = session.roster.seat_of(&id);
        let present = seated.map(|seat| &session.roster[seat]);
        let plan = session.plan(&self.desk.settings.reach, settings, present)?;
        let limit = self.desk.settings.max_participants;
        if seated.is_none() && session.roster.len() >= limit {
            let cause = format!("the session is full: max-participants is {limit}");
            return Err(Refusal::conflict(cause).into());
        }
        let pair = self.choose_pair(now, (key, seated), &plan, supply)?;

        let Plan { settings, special, interface, endpoints, protocol, .. } = plan;
        let (seat, former) = match seated {
            Some(seat) => {
                self.detach(now, key, seat);
                let participant = &mut self.sessions[key.index()].roster[seat];
                let in_use = EnumMap::from_fn(|flow| participant.address_of(flow));
                let former = std::mem::replace(&mut participant.settings, settings);
                participant.equip(special, in_use, &self.desk.settings.ssrcs);
                (seat, Some((participant.pair, former)))
            }
            None => {
                let mut participant = Participant::new(id, settings);
                participant.equip(special, EnumMap::default(), &self.desk.settings.ssrcs);
                let session = &mut self.sessions[key.index()];
                let seat = session.roster.insert(participant);
                self.desk.stats.participants += 1;
                session.report(&mut self.desk, now, Some(seat), EventKind::Joined);
                (seat, None)
            }
        };
        let participant = &mut self.sessions[key.index()].roster[seat];
        (participant.pair, participant.interface) = (pair, interface as u8);
        participant.mcptt =
            (protocol == Protocol::Mcptt).then(|| participant.mcptt.take().unwrap_or_default());
        self.attach(now, key, seat, endpoints);

        let session = &mut self.sessions[key.index()];
        session.connect_streams(seat);
        session.give_alias(seat);
        session.active_at = now;
        session.note_participant(&mut self.desk, seat);
        session.follow_call(&mut self.desk, now, seat, former.as_ref().map(|(_, former)| former));
        // First, so that a moderator's own implicit request needs no approval.
        self.assign_moderator(now, key);
        self.join_floors(now, key, seat, former.as_ref());
        self.publish_sdp(key, seat, is_joining(former.as_ref()));
        self.desk.reserve_journal();
        self.settle(now, key);
        let change = if seated.is_some() { Change::Updated } else { Change::Created };
        Ok((change, self.describe_participant(now, key, seat, Secrets::Shown)))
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
        self.sessions[key.index()].active_at = now;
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
        self.detach(now, key, seat);
        let session = &mut self.sessions[key.index()];
        session.streams.iter_mut().for_each(|stream| stream.listeners.set(seat.index(), None));
        session.report(&mut self.desk, now, Some(seat), EventKind::Left { cause });
        session.note_participant(&mut self.desk, seat);
        // Or whoever next has its id would have its standing there.
        session.note_floors(&mut self.desk);
        session.roster.start_leaving(seat);
        for floor in 0..session.floors.len() {
            if session.floors[floor].floor.has_member(seat) {
                session.turn(&mut self.desk, now, floor, |floor, turn| floor.leave(turn, seat));
            }
        }
        session.roster.finish_leaving(seat);
        self.desk.stats.participants -= 1;
    }

    /// Enters the participant in every table that leads to it or counts it.
    pub(super) fn attach(
        &mut self,
        now: Moment,
        key: SessionKey,
        seat: Seat,
        endpoints: Vec<Endpoint>,
    ) {
        let session = &mut self.sessions[key.index()];
        session.add_agreement(seat);
        let participant = &session.roster[seat];
        let (pair, learning) = (participant.pair, participant.learning());
        self.pairs.count(participant, session.tenancy(&participant.settings), 1);
        self.taps.add_member(session.tap, seat, participant);
        if let Some(learning) = learning {
            self.claims.insert(now, pair, learning.source, Holder::Seated(key, seat));
        }
        for Endpoint { remote, stream, floor, party } in endpoints {
            if learning.is_none() || party == Party::ControllingNode {
                self.routes.insert(
                    pair,
                    remote,
                    Route { session: key, seat, stream, floor, party },
                );
            }
        }
    }

    /// Undoes that, if the seat is taken. Timers remove participants too, so this does not allocate.
    pub(super) fn detach(&mut self, now: Moment, key: SessionKey, seat: Seat) {
        let session = &mut self.sessions[key.index()];
        if !session.roster.is_taken(seat) {
            return;
        }
        session.remove_agreement(seat);
        let participant = &session.roster[seat];
        let Participant { settings, pair, .. } = participant;
        self.pairs.count(participant, session.tenancy(settings), -1);
        self.taps.remove_member(session.tap, seat, participant);
        match participant.learning() {
            Some(learning) => self.claims.give_up(now, *pair, learning.source),
            None => participant.addresses().for_each(|remote| self.routes.remove(*pair, remote)),
        }
        for remote in settings.controlling.iter().flat_map(|node| [node.rtp, node.floor]) {
            self.routes.remove(*pair, remote);
        }
    }

    fn publish_sdp(&mut self, key: SessionKey, seat: Seat, has_joined: bool) {
        let session = &mut self.sessions[key.index()];
        let outcome = match session.floors.first().filter(|_| has_joined) {
            Some(speech) if speech.floor.permits(seat) => Outcome::Granted,
            Some(speech) if speech.floor.is_queued(seat) => Outcome::Waiting,
            _ => Outcome::Nothing,
        };
        let Participant { extras, pair, interface, .. } = &mut session.roster[seat];
        if let Some(dialog) = extras.as_mut().and_then(|extras| extras.dialog.as_mut()) {
            let ip = self.desk.settings.reach.interfaces[usize::from(*interface)].advertised;
            dialog.publish(ip, *pair, floor_port(*pair), outcome);
        }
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
            let implicit_request = is_joining(former)
                && settings.implicit_request
                && settings.implicit_floor() == &*named.name;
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
}

/// One that was invited joins with its first SDP.
fn is_joining(former: Option<&(u16, model::Participant)>) -> bool {
    former.is_none_or(|(_, former)| former.rtp.is_none())
}

impl Participant {
    /// Takes on what a PUT has planned. `in_use` has the addresses from before it.
    fn equip(
        &mut self,
        special: Option<Special>,
        in_use: EnumMap<Flow, Option<SocketAddr>>,
        ssrcs: &Ssrcs,
    ) {
        let (former_lines, former_learning, trigger) = match self.extras.take() {
            Some(extras) => (extras.lines, extras.learning, extras.trigger),
            None => Default::default(),
        };
        let Some(Special { given, dialog, lines, learning }) = special else { return };
        let mut former_lines = former_lines.into_iter();
        let lines = lines.into_iter().map(|terms| {
            let former = former_lines.next().flatten();
            Some(Line::new(terms?, former, ssrcs))
        });
        let addresses = EnumMap::from_fn(|flow| {
            learning.as_ref()?.address(flow, former_learning.as_ref().zip(in_use[flow]))
        });
        self.extras =
            Some(Box::new(Extras { given, dialog, lines: lines.collect(), learning, trigger }));
        for (flow, address) in addresses {
            address.into_iter().for_each(|address| self.set_address(flow, address));
        }
        let moved = self.settings.rtp != in_use[Flow::Rtp];
        if let Some(line) = self.line_mut(0).filter(|_| moved) {
            line.listener_may_have_lost_count(ssrcs);
        }
    }
}

impl Session {
    pub fn seat_of(&self, id: &str) -> Result<Seat, Refusal> {
        self.roster.seat_of(id).ok_or_else(|| Refusal::not_found("participant", id))
    }

    fn give_alias(&mut self, seat: Seat) {
        let participant = &mut self.roster[seat];
        if participant.settings.privacy && participant.alias == 0 {
            self.last_alias = self.last_alias.wrapping_add(1).max(1);
            participant.alias = self.last_alias;
        }
    }
}
