//! Brings saved sessions back. They neither send nor run their timers until they are woken, and
//! coming back raises no event and is no change to be saved, but for MCPTT's message numbers.

use super::claims::Holder;
use super::roster::{Extras, Participant, is_nowhere};
use super::saved::{Remainder, SavedFloors, SavedParticipant, SavedSession};
use super::session::{NamedFloor, Session};
use super::{SessionKey, Shard};
use crate::floor::{Floor, Freshness, Seat};
use crate::media::{DelayLine, Line};
use crate::model::{Id, Refusal};
use crate::room::extend_to;
use crate::time::Moment;

/// A participant that is left out, and why.
#[derive(Debug, thiserror::Error)]
#[error("the participant {participant:?} of {session:?} does not fit: {cause}")]
pub struct Unfit {
    pub session: Id,
    pub participant: Id,
    pub cause: String,
}

impl Shard {
    /// There must be no session of this id. `revision` is as for a PUT.
    pub fn restore(
        &mut self,
        now: Moment,
        saved: SavedSession,
        revision: u64,
        freshness: Freshness,
    ) -> Vec<Unfit> {
        let SavedSession { id, head, participants, floors } = saved;
        let session = Session::new(now, id.clone(), head.settings, head.ssrc);
        let key = self.insert_session(Session { revision, last_alias: head.last_alias, ..session });
        let mut unfit = Vec::new();
        for saved in participants {
            let participant = saved.id.clone();
            if let Err(refusal) = self.restore_participant(now, key, saved, freshness) {
                unfit.push(Unfit { session: id.clone(), participant, cause: refusal.cause });
            }
        }
        self.restore_floors(now, key, floors, freshness);
        self.desk.reserve_journal();
        unfit
    }

    pub fn apply_remainder(&mut self, now: Moment, remainder: Remainder) -> Vec<Unfit> {
        let mut unfit = Vec::new();
        for id in &remainder.ended {
            self.key_of(id).into_iter().for_each(|key| drop(self.remove_session(now, key)));
        }
        for saved in remainder.replaced {
            let former = self.key_of(&saved.id).map(|key| self.remove_session(now, key));
            let revision = former.map_or(0, |former| former.revision);
            unfit.extend(self.restore(now, saved, revision, Freshness::Exact));
        }
        for (id, floors) in remainder.floors {
            if let Ok(key) = self.key_of(&id) {
                self.restore_floors(now, key, Some(floors), Freshness::Exact);
            }
        }
        unfit
    }

    pub fn wake(&mut self, now: Moment, sessions: &[Id]) {
        for id in sessions {
            let Ok(key) = self.key_of(id) else { continue };
            let session = &mut self.sessions[key.index()];
            // The talker may have been left out.
            for floor in 0..session.floors.len() {
                session.turn(&mut self.desk, now, floor, Floor::grant_waiting);
            }
            // Taken goes out with a number far ahead, which a second crash must not take back.
            let is_taken = session.floors.iter().any(|named| named.floor.talker().is_some());
            let speaks_mcptt = |seat| session.roster[seat].mcptt.is_some();
            if is_taken && session.roster.seats_after(None).any(speaks_mcptt) {
                session.note_floors(&mut self.desk);
            }
            self.settle(now, key);
        }
    }

    /// A successor that failed may have sent under the numbers that come next.
    pub fn renew_streams(&mut self) {
        for (_, session) in &mut self.sessions {
            for seat in session.roster.all_seats() {
                let extras = session.roster.get_mut(seat).and_then(|it| it.extras.as_mut());
                let lines = extras.into_iter().flat_map(|extras| extras.lines.iter_mut().flatten());
                lines.for_each(|line| line.renew(&self.desk.settings.ssrcs));
            }
        }
    }

    /// After a pause, in which talkers could not be heard and so must not lose the floor to T1.
    pub fn excuse_silence(&mut self, now: Moment) {
        let floors = self.sessions.iter_mut().flat_map(|(_, session)| &mut session.floors);
        floors.for_each(|named| named.floor.excuse_silence(now));
    }

    fn restore_participant(
        &mut self,
        now: Moment,
        key: SessionKey,
        saved: SavedParticipant,
        freshness: Freshness,
    ) -> Result<(), Refusal> {
        let SavedParticipant { id, pair, interface, clocks, settings, extras, mcptt, alias, link } =
            saved;
        let (shift, ssrcs) = (clocks.shift_to(self.desk.clocks(now)), &self.desk.settings.ssrcs);
        let mut participant =
            Participant { pair, interface, mcptt, alias, ..Participant::new(id, settings) };
        participant.link = link.map(|link| Box::new(link.shifted(shift)));
        participant.extras = extras.map(|extras| {
            let restore = |saved| {
                let mut line = Line::restore(saved, shift);
                if freshness == Freshness::Stale {
                    line.renew(ssrcs);
                }
                line
            };
            let lines = extras.lines.into_iter().map(|line| line.map(restore)).collect();
            let (given, dialog, learning) = (extras.given, extras.dialog, extras.learning);
            Box::new(Extras {
                given,
                dialog,
                lines,
                learning,
                trigger: extras.trigger.shifted(shift),
            })
        });

        let session = &self.sessions[key.index()];
        let lines = participant.extras.iter().flat_map(|extras| &extras.lines);
        let terms: Vec<_> =
            lines.map(|line| line.as_ref().map(|line| line.terms.clone())).collect();
        let endpoints = session.endpoints(&participant.settings, &terms)?;
        self.check_fit(session, &participant)?;

        let session = &mut self.sessions[key.index()];
        session.last_alias = session.last_alias.max(alias);
        session.links_due = session.relays().then_some(now);
        let seat = session.roster.insert(participant);
        session.connect_streams(seat);
        self.desk.stats.participants += 1;
        self.attach(now, key, seat, endpoints);
        Ok(())
    }

    /// The node's settings may have changed, and a store may have lost some of its writes.
    fn check_fit(&self, session: &Session, participant: &Participant) -> Result<(), Refusal> {
        let (reach, interface) = (&self.desk.settings.reach, usize::from(participant.interface));
        let agreed = participant.agreement().map(|it| (it.streams.len(), it.floors.len()));
        if interface >= reach.interfaces.len() {
            return Err(Refusal::conflict("its address is no longer in media-ip"));
        } else if agreed
            .is_some_and(|agreed| agreed != (session.streams.len(), session.floors.len()))
        {
            return Err(Refusal::conflict("its SDP was for other floors"));
        }
        let pair = participant.pair;
        let node = participant.settings.controlling.iter().flat_map(|node| [node.rtp, node.floor]);
        for address in participant.addresses().chain(node).filter(|&at| !is_nowhere(at)) {
            let unreachable = |obstacle| Refusal::conflict(format_args!("{address} {obstacle}"));
            reach.check(interface, address).map_err(unreachable)?;
            if participant.learning().is_none() && self.routes.get(pair, address).is_some() {
                return Err(Refusal::conflict(format_args!("{address} is another participant's")));
            }
        }
        let mut holders =
            participant.learning().into_iter().flat_map(|it| self.claims.holders(pair, it.source));
        if holders.any(|holder| matches!(holder, Holder::Seated(..))) {
            return Err(Refusal::conflict("its source is another participant's"));
        }
        Ok(())
    }

    fn restore_floors(
        &mut self,
        now: Moment,
        key: SessionKey,
        saved: Option<SavedFloors>,
        freshness: Freshness,
    ) {
        let (session, desk) = (&mut self.sessions[key.index()], &mut self.desk);
        let seats: Vec<_> = session.roster.seats_after(None).collect();
        for index in 0..session.floors.len() {
            let members =
                seats.iter().filter_map(|&seat| Some((seat, session.rights(seat, index)?)));
            let mut floor = Floor::with_members(now, members);
            floor.reserve_talkers(&session.settings);
            if session.settings.moderator.is_some() {
                floor.start_moderation(session.moderator(index));
            }
            let named = &mut session.floors[index];
            desk.stats.queue_depth -= named.floor.queue_len();
            (named.floor, named.delay, named.moderator_epoch) = (floor, None, desk.epoch);
            extend_to(&mut named.ssrcs, seats.len(), None);
        }

        let Some(SavedFloors { clocks, mut active_at, seats, floors }) = saved else { return };
        let shift = clocks.shift_to(desk.clocks(now));
        shift.apply(&mut active_at);
        session.active_at = active_at.filter(|_| freshness == Freshness::Exact).unwrap_or(now);
        let seat_now = |seat: Seat| {
            let index = seats.binary_search_by_key(&seat, |(seat, _)| *seat).ok()?;
            session.roster.seat_of(&seats[index].1)
        };
        for saved in floors {
            let named = session.floors.iter_mut().find(|named| named.name == saved.name);
            let Some(NamedFloor { floor, ssrcs, delay, .. }) = named else { continue };
            floor.resume(saved.floor, (now, shift, freshness), seat_now);
            if freshness == Freshness::Stale {
                floor.doubt_talkers(now, &session.settings);
            }
            desk.stats.queue_depth += floor.queue_len();
            for (seat, ssrc) in saved.ssrcs {
                seat_now(seat).into_iter().for_each(|seat| ssrcs[seat.index()] = Some(ssrc));
            }
            let restore = || DelayLine::restore(desk.settings.early_media_bytes, saved.delayed);
            *delay = floor.is_delayed().then(restore).map(Box::new);
        }
    }
}
