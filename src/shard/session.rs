//! One session: its participants, its floors, and the streams that each floor governs.

use std::time::Duration;

use super::backlog::SessionBacklog;
use super::journal::Touched;
use super::negotiation::SharedCodec;
use super::roster::Roster;
use super::scribe::{Correspondence, Scribe};
use super::{Desk, DropReason, TapId};
use crate::floor::{Floor, Seat, Turn};
use crate::media::{DelayLine, Listeners, VIDEO_CLOCK_RATE};
use crate::model::{self, Event, EventKind, Id, Role, SPEECH_FLOOR, SessionEnd};
use crate::time::{Moment, earliest};
use crate::wire::NtpTime;

const NARROWBAND_CLOCK_RATE: u32 = 8000;

#[derive(Debug)]
pub struct Session {
    pub id: Id,
    /// Given by the node with each PUT.
    pub revision: u64,
    pub settings: model::Session,
    /// The server's, in floor messages.
    pub ssrc: u32,
    pub roster: Roster,
    /// `speech` is the first.
    pub floors: Box<[NamedFloor]>,
    pub streams: Box<[Stream]>,
    pub backlog: SessionBacklog,
    pub last_alias: u32,
    /// No relayed participant's timer is due before this.
    pub links_due: Option<Moment>,
    /// When it last had a packet or a change.
    pub active_at: Moment,
    /// The journal has an entry for its floors.
    pub floors_noted: bool,
    pub touched: Touched,
    /// Present while it is being captured.
    pub tap: Option<TapId>,
}

#[derive(Debug)]
pub struct NamedFloor {
    pub name: Id,
    pub floor: Floor,
    /// Its first stream, which is the one that Release and Taken refer to.
    pub lead: u8,
    /// By seat: the SSRC that each member was last seen to use on this floor.
    pub ssrcs: Vec<Option<u32>>,
    /// Present while the floor is delayed.
    pub delay: Option<Box<DelayLine>>,
    /// The epoch of timestamps to and from the moderator. It stands still while requests wait, so
    /// that a step of the wall clock does not turn an echoed timestamp into a move.
    pub moderator_epoch: NtpTime,
}

#[derive(Debug)]
pub struct Stream {
    pub name: Id,
    pub floor: usize,
    pub listeners: Listeners,
    pub shared: Option<Box<SharedCodec>>,
}

impl Session {
    pub fn new(now: Moment, id: Id, settings: model::Session, ssrc: u32) -> Self {
        let mut session = Self {
            id,
            revision: 0,
            settings,
            ssrc,
            roster: Roster::default(),
            floors: Box::default(),
            streams: Box::default(),
            backlog: SessionBacklog::default(),
            last_alias: 0,
            links_due: None,
            active_at: now,
            floors_noted: false,
            touched: Touched::Anything,
            tap: None,
        };
        session.lay_out_floors(now);
        session
    }

    /// Makes the floors and streams that the settings name. Nobody may have joined.
    pub fn lay_out_floors(&mut self, now: Moment) {
        let (mut floors, mut streams) = (Vec::new(), Vec::new());
        for (floor, (name, governed)) in self.settings.layout().into_iter().enumerate() {
            floors.push(NamedFloor {
                name,
                floor: Floor::new(now),
                lead: streams.len() as u8,
                ssrcs: vec![],
                delay: None,
                moderator_epoch: NtpTime(0),
            });
            for name in governed {
                streams.push(Stream { name, floor, listeners: Listeners::default(), shared: None });
            }
        }
        (self.floors, self.streams) = (floors.into(), streams.into());
    }

    /// Whether it is a participating session, which has neither floors nor streams.
    pub fn relays(&self) -> bool {
        self.settings.role == Role::Participating
    }

    pub fn floor_index(&self, name: &str) -> Option<usize> {
        self.floors.iter().position(|floor| &*floor.name == name)
    }

    /// With no codec known, audio is taken to be narrowband and any other stream to be video.
    pub fn clock_rate(&self, stream: u8) -> u32 {
        let Stream { name, shared, .. } = &self.streams[usize::from(stream)];
        let codec = shared.as_ref().map(|shared| &shared.codec).or(self.settings.codecs.get(name));
        let usual = if stream == 0 { NARROWBAND_CLOCK_RATE } else { VIDEO_CLOCK_RATE };
        codec.map_or(usual, |codec| codec.clock_rate.max(1))
    }

    /// The moderator's seat, if it can be reached on this floor.
    pub fn moderator(&self, floor: usize) -> Option<Seat> {
        let seat = self.roster.seat_of(self.settings.moderator.as_ref()?)?;
        self.rights(seat, floor)?.floor_control.then_some(seat)
    }

    /// Gives a floor one input, and sends and reports what comes of it.
    pub fn turn<R>(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        floor: usize,
        input: impl FnOnce(&mut Floor, &mut Turn) -> R,
    ) -> R {
        let index = floor;
        let NamedFloor { name, floor, ssrcs, delay, moderator_epoch, .. } = &mut self.floors[index];
        let queued_before = floor.queue_len();
        let delayed_talker = delay.as_ref().and_then(|_| floor.talker());
        if queued_before == 0 {
            *moderator_epoch = desk.epoch;
        }
        let mut scribe = Scribe {
            now,
            session: &self.id,
            backlog: &mut self.backlog,
            has_reported: false,
            correspondence: Correspondence {
                rules: &self.settings,
                ssrc: self.ssrc,
                tap: self.tap,
                floor: name,
                floor_index: index,
                roster: &mut self.roster,
                ssrcs,
                moderator_epoch: *moderator_epoch,
                desk,
            },
        };
        let result = input(floor, &mut Turn { now, rules: &self.settings, sink: &mut scribe });
        let has_changed = scribe.has_reported;

        desk.stats.queue_depth = desk.stats.queue_depth + floor.queue_len() - queued_before;
        if let Some(line) = delay.take_if(|_| !floor.is_delayed()) {
            self.drop_waiting(desk, now, delayed_talker, DropReason::Abandoned, line.len());
        } else if floor.is_delayed() && delay.is_none() {
            // Only a join starts a delay, so this is not on the packet path.
            *delay = Some(Box::new(DelayLine::new(desk.settings.early_media_bytes)));
        }
        if has_changed {
            self.note_floors(desk);
        }
        result
    }

    /// Counts packets that were accepted and will not be sent. Their `sender` may have left since.
    pub fn drop_waiting(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        sender: Option<Seat>,
        reason: DropReason,
        packets: usize,
    ) {
        desk.stats.dropped[reason] += packets as u64;
        if let Some(seat) = sender.filter(|&seat| packets > 0 && self.roster.is_taken(seat)) {
            self.roster.ledger_mut(seat).count_dropped(now, reason, packets as u32);
        }
    }

    pub fn correspondence<'a>(
        &'a mut self,
        desk: &'a mut Desk,
        floor_index: usize,
    ) -> Correspondence<'a> {
        let NamedFloor { name, ssrcs, moderator_epoch, .. } = &self.floors[floor_index];
        let (rules, ssrc, roster) = (&self.settings, self.ssrc, &mut self.roster);
        Correspondence {
            rules,
            ssrc,
            tap: self.tap,
            floor: name,
            floor_index,
            roster,
            ssrcs,
            moderator_epoch: *moderator_epoch,
            desk,
        }
    }

    /// Reports something that is about no floor in particular.
    pub fn report(&self, desk: &mut Desk, now: Moment, seat: Option<Seat>, kind: EventKind) {
        let participant = seat.map(|seat| self.roster[seat].id.clone());
        let session = Some(self.id.clone());
        desk.outbox.report(Event { kind, time: now, session, participant, floor: None });
    }

    /// Reports its end, behind the record of each burst that this cuts short.
    pub fn report_end(&self, desk: &mut Desk, now: Moment, cause: SessionEnd) {
        for NamedFloor { name, floor, .. } in &self.floors {
            for (seat, kind) in floor.last_records(now) {
                let (session, floor) = (Some(self.id.clone()), Some(name.clone()));
                let participant = Some(self.roster[seat].id.clone());
                desk.outbox.report(Event { kind, time: now, session, participant, floor });
            }
        }
        self.report(desk, now, None, EventKind::SessionEnded { cause });
    }

    pub fn next_deadline(&self, now: Moment) -> Option<Moment> {
        let of_floor = |named: &NamedFloor| {
            earliest([named.floor.next_deadline(&self.settings), named.delay_deadline(now)])
        };
        earliest(self.floors.iter().map(of_floor).chain([self.links_due]))
    }

    /// When it counts as forgotten by its controller.
    pub fn expiry(&self, desk: &Desk) -> Option<Moment> {
        let seconds = self.settings.expiry_s.unwrap_or(desk.settings.session_expiry_s);
        (seconds > 0).then(|| self.active_at + Duration::from_secs(seconds.into()))
    }

    pub fn expire(&mut self, desk: &mut Desk, now: Moment) {
        self.expire_links(desk, now);
        for floor in 0..self.floors.len() {
            self.turn(desk, now, floor, Floor::expire);
            let named = &mut self.floors[floor];
            if named.has_drained() {
                self.turn(desk, now, floor, Floor::buffer_drained);
            } else if let Some(line) = named.delay.as_mut().filter(|_| named.floor.has_listeners())
            {
                line.start_if_due(now);
            }
        }
    }

    pub fn has_bulletins(&self) -> bool {
        self.floors.iter().any(|named| named.floor.has_bulletins())
    }

    pub fn has_media(&self) -> bool {
        let mut delays = self.floors.iter().filter_map(|named| named.delay.as_ref());
        !self.backlog.is_empty() || delays.any(|line| line.is_sending())
    }
}

impl NamedFloor {
    /// The delay has nothing left to do.
    fn has_drained(&self) -> bool {
        self.delay.as_ref().is_some_and(|line| line.len() == 0) && self.floor.waits_for_buffer()
    }

    fn delay_deadline(&self, now: Moment) -> Option<Moment> {
        let line = self.delay.as_ref()?;
        if self.has_drained() {
            return Some(now);
        }
        line.next_due(now).filter(|_| self.floor.has_listeners())
    }
}

/// The SSRC that was signalled for the speech floor, or else the one last seen.
pub fn ssrc_of(roster: &Roster, floor: &str, seen: &[Option<u32>], seat: Seat) -> Option<u32> {
    let signalled = roster[seat].settings.ssrc.filter(|_| floor == SPEECH_FLOOR);
    signalled.or_else(|| *seen.get(seat.index())?)
}
