//! The way of a datagram into a session. It ends as forwarded, consumed, or dropped for a reason.

use std::net::SocketAddr;

use super::backlog::{Job, Target};
use super::rights::audience_of;
use super::roster::Participant;
use super::routes::{Party, Route};
use super::session::Session;
use super::{Arrival, Consumed, Desk, DropReason, Incoming, Lease, SessionKey, Shard, pair_of};
use crate::floor::{MediaVerdict, Seat, Speech};
use crate::media::srtp::Rejection;
use crate::media::{COMFORT_NOISE, Line, PayloadTypes, is_silent};
use crate::model::millis;
use crate::time::Moment;
use crate::wire::{Datagram, rtcp, rtp};

#[derive(Debug, Clone, Copy)]
pub enum Fate {
    Consumed(Consumed),
    /// It waits in its receive buffer, and is counted when it leaves.
    Queued,
    /// It was copied, and whoever has the copy counts it.
    Copied,
}

impl Shard {
    /// The buffer of a datagram that is dropped is done with.
    pub fn receive(&mut self, now: Moment, incoming: Incoming) -> Result<Lease, DropReason> {
        self.desk.outbox.input_arrived_at = Some(incoming.arrived_at);
        let len = incoming.bytes.len();
        let fate = self.route(now, incoming);
        self.desk.outbox.input_arrived_at = None;

        let stats = &mut self.desk.stats;
        stats.count_received(len);
        match fate.inspect_err(|&reason| stats.dropped[reason] += 1)? {
            Fate::Queued => return Ok(Lease::Held),
            Fate::Copied => {}
            Fate::Consumed(kind) => stats.consumed[kind] += 1,
        }
        Ok(Lease::Done)
    }

    /// Counts a datagram of `len` bytes that did not fit a receive buffer.
    pub fn receive_too_large(
        &mut self,
        now: Moment,
        port: u16,
        from: Option<SocketAddr>,
        len: usize,
    ) {
        self.desk.stats.count_received(len);
        self.desk.stats.dropped[DropReason::TooLarge] += 1;
        if let Some((owner, known)) = from.and_then(|from| self.look_up(now, port, from)) {
            self.enter_in_ledger(now, owner, known, Err(DropReason::TooLarge));
        }
    }

    fn route(&mut self, now: Moment, incoming: Incoming) -> Result<Fate, DropReason> {
        let found = self.look_up(now, incoming.port, incoming.from);
        let (owner, known) = found.ok_or(DropReason::UnknownSource)?;
        let fate = self.take_in(now, owner, known, incoming);
        self.enter_in_ledger(now, owner, known, fate);
        fate
    }

    /// The participant that a datagram concerns. One that learns its addresses has no route.
    fn look_up(
        &mut self,
        now: Moment,
        port: u16,
        from: SocketAddr,
    ) -> Option<((SessionKey, Seat), Option<Route>)> {
        match self.routes.get(pair_of(port), from) {
            Some(route) => Some(((route.session, route.seat), Some(route))),
            None => Some((self.claims.hear(now, pair_of(port), from.ip())?, None)),
        }
    }

    /// What a controlling node sends is not from the participant, but for it.
    fn enter_in_ledger(
        &mut self,
        now: Moment,
        (key, seat): (SessionKey, Seat),
        known: Option<Route>,
        fate: Result<Fate, DropReason>,
    ) {
        let ledger = self.sessions[key.index()].roster.ledger_mut(seat);
        if known.is_none_or(|route| route.party != Party::ControllingNode) {
            ledger.count_received(now, fate.err());
        } else if matches!(fate, Ok(Fate::Queued | Fate::Copied)) {
            ledger.count_sent(1);
        }
    }

    /// `known` is absent if the participant learns its addresses.
    fn take_in(
        &mut self,
        now: Moment,
        (key, seat): (SessionKey, Seat),
        known: Option<Route>,
        Incoming { port, from, bytes, buffer, .. }: Incoming,
    ) -> Result<Fate, DropReason> {
        let session = &mut self.sessions[key.index()];
        let end_to_end = session.settings.end_to_end;
        // Reports under the participants' own key are not for us to read.
        let is_theirs = end_to_end && matches!(bytes, [0x80..=0xbf, 200..=203, ..]);
        let opened = session.roster[seat].open(known, bytes).and_then(|len| {
            let parse =
                if end_to_end { Datagram::parse_with_opaque_media } else { Datagram::parse };
            Ok((len, parse(&bytes[..len]).map_err(|_| DropReason::Malformed)?))
        });
        let (len, datagram) = match opened {
            Err(_) if is_theirs => return Ok(Fate::Consumed(Consumed::Rtcp)),
            opened => opened?,
        };
        let arrival = Arrival { port, from, bytes: &bytes[..len], buffer };
        let (route, floor_moved) = match known {
            Some(route) => (route, false),
            None => session.learn(&mut self.desk, now, (key, seat), &datagram, &arrival)?,
        };

        session.active_at = now;
        let fate = match datagram {
            Datagram::KeepAlive => Ok(Fate::Consumed(Consumed::KeepAlive)),
            datagram if session.relays() => self.relay(now, route, datagram, arrival),
            Datagram::Rtp(packet) => self.receive_rtp(now, route, &packet, arrival),
            Datagram::Rtcp(packets) => self.receive_rtcp(now, route, packets, arrival),
        };
        if floor_moved {
            let asked = matches!(fate, Ok(Fate::Consumed(Consumed::Floor)));
            self.sessions[key.index()].catch_up(&mut self.desk, now, seat, asked);
        }
        self.settle(now, key);
        fate
    }

    fn receive_rtp(
        &mut self,
        now: Moment,
        route: Route,
        packet: &rtp::Packet,
        arrival: Arrival,
    ) -> Result<Fate, DropReason> {
        let (session, desk) = (&mut self.sessions[route.session.index()], &mut self.desk);
        let seat = route.seat;
        let Some(stream) = route.stream.filter(|_| route.party == Party::Member) else {
            let keep_alive = packet.payload.is_empty().then_some(Consumed::KeepAlive);
            return keep_alive.map(Fate::Consumed).ok_or(DropReason::WrongAddress);
        };
        if !session.roster[seat].media_allowance.take(now, desk.settings.media_rate, 1) {
            return Err(DropReason::MediaRate);
        }

        let format = match session.roster[seat].line(stream) {
            Some(line) if !line.terms.sends && !packet.payload.is_empty() => {
                return Err(DropReason::NotPermitted);
            }
            Some(line) => line.format_of(packet).ok_or(DropReason::PayloadType)?,
            None => PayloadTypes::default().guess_format_of(packet),
        };
        let floor = session.streams[usize::from(stream)].floor;
        let leads = session.floors[floor].lead == stream;
        let silent = stream == 0 && session.listen_for_voice(desk, now, seat, packet);
        let talks = session.floors[floor].floor.permits(seat);
        let speech = Speech {
            sequence: leads.then_some(packet.header.sequence),
            keep_alive: packet.payload.is_empty()
                || (!talks && (silent || packet.header.payload_type == COMFORT_NOISE)),
            silent,
        };
        let verdict = session.turn(desk, now, floor, |floor, turn| floor.media(turn, seat, speech));
        let named = &mut session.floors[floor];
        let fate = match verdict {
            MediaVerdict::Late => return Err(DropReason::Late),
            MediaVerdict::NotPermitted => return Err(DropReason::NotPermitted),
            MediaVerdict::KeepAlive => Ok(Fate::Consumed(Consumed::KeepAlive)),
            MediaVerdict::Delay => {
                let line = named.delay.as_mut();
                let kept = line.is_some_and(|line| line.push(now, stream, format, arrival.bytes));
                kept.then_some(Fate::Copied).ok_or(DropReason::EarlyMediaFull)
            }
            MediaVerdict::Forward => {
                let voice = named.floor.voice_of(seat);
                let (burst, audience) = (voice.burst, audience_of(voice));
                let target = Target::Listeners { stream, talker: seat, burst, audience, format };
                let job = Job::new(now, target, arrival.bytes.len());
                let queued = self.backlog.push(&mut session.backlog, arrival.buffer, job);
                queued.then_some(Fate::Queued).ok_or(DropReason::Overload)
            }
        };
        if leads && !speech.keep_alive {
            named.ssrcs[seat.index()] = Some(packet.header.ssrc);
        }
        if named.floor.has_last_packet(seat) {
            session.turn(desk, now, floor, |floor, turn| floor.media_done(turn, seat));
        }
        fate
    }

    fn receive_rtcp(
        &mut self,
        now: Moment,
        route: Route,
        packets: rtcp::Compound,
        arrival: Arrival,
    ) -> Result<Fate, DropReason> {
        let (session, desk) = (&mut self.sessions[route.session.index()], &mut self.desk);
        let consumed = session.receive_floor_messages(desk, now, route, packets)?;
        if consumed == Consumed::Floor {
            // Not every change raises an event: a Release that waits for its last packet does not.
            session.note_floors(desk);
        }
        if consumed == Consumed::Floor && session.roster[route.seat].lines().any(Line::is_protected)
        {
            // So that the message cannot be replayed after a restart.
            session.note_participant(desk, route.seat);
        }
        let allowance = &mut session.roster[route.seat].media_allowance;
        if consumed == Consumed::Rtcp && !allowance.take(now, desk.settings.media_rate, 1) {
            return Err(DropReason::MediaRate);
        }
        let job = session
            .read_reports(desk, route, packets)
            .map(|to| Job::new(now, to, arrival.bytes.len()));
        let queued =
            job.is_some_and(|job| self.backlog.push(&mut session.backlog, arrival.buffer, job));
        Ok(if queued { Fate::Queued } else { Fate::Consumed(consumed) })
    }
}

impl Participant {
    /// Decrypts a datagram if the participant has keys, and returns its length in the clear. One
    /// that learns its addresses has no route yet, and only one line.
    fn open(&mut self, route: Option<Route>, bytes: &mut [u8]) -> Result<usize, DropReason> {
        let line = match route {
            Some(Route { stream: Some(stream), .. }) => self.line_mut(stream),
            Some(Route { floor: Some(floor), .. }) => self.line_of_floor(floor.into()),
            _ => self.line_mut(0),
        };
        line.map_or(Ok(bytes.len()), |line| line.open(bytes)).map_err(|rejection| match rejection {
            Rejection::Malformed => DropReason::Malformed,
            Rejection::Authentication => DropReason::Authentication,
            Rejection::Replay => DropReason::Replay,
        })
    }
}

impl Session {
    /// Asks for the floor if the sender talks by its audio. Returns whether the packet is silence
    /// of such a sender.
    fn listen_for_voice(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        seat: Seat,
        packet: &rtp::Packet,
    ) -> bool {
        let Participant { settings, extras, .. } = &mut self.roster[seat];
        let by_audio = settings.talk_on_audio && settings.floor.is_none();
        let Some(extras) = extras.as_mut().filter(|_| by_audio) else { return false };
        if is_silent(packet) {
            return true;
        }
        if extras.trigger.hear(now, millis(self.settings.timers.t1_ms))
            && self.turn(desk, now, 0, |floor, turn| floor.request_by_speaking(turn, seat))
            && let Some(extras) = &mut self.roster[seat].extras
        {
            extras.trigger.spend();
        }
        false
    }
}
