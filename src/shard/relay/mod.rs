//! The Participating PoC Function (System Description 5.23.1): a session that has no floor of its
//! own, and relays each client's packets, unchanged, to and from a controlling node.

mod link;
mod signals;

pub use link::Link;

use super::backlog::{Job, Target};
use super::ingress::Fate;
use super::roster::leg;
use super::routes::{Party, Route};
use super::session::Session;
use super::stats::{Received, Sent};
use super::{Arrival, Consumed, Desk, DropReason, Shard, floor_port};
use crate::floor::Seat;
use crate::model;
use crate::time::{Moment, earliest, is_due};
use crate::wire::{Datagram, MAX_MESSAGE_LEN, rtcp};
use link::{Pace, Signal, Step};
use signals::Heard;

impl Shard {
    pub(super) fn relay(
        &mut self,
        now: Moment,
        route: Route,
        datagram: Datagram,
        arrival: Arrival,
    ) -> Result<Fate, DropReason> {
        let (session, desk) = (&mut self.sessions[route.session.index()], &mut self.desk);
        let is_floor = match datagram {
            Datagram::Rtcp(packets) if route.floor.is_some() => {
                if !session.inspect_floor_traffic(desk, now, route, packets)? {
                    return Ok(Fate::Consumed(Consumed::Floor));
                }
                true
            }
            _ if route.stream.is_none() => return Err(DropReason::WrongAddress),
            _ => {
                let allowance = &mut session.roster[route.seat].media_allowance;
                if route.party == Party::Client && !allowance.take(now, desk.settings.media_rate, 1)
                {
                    return Err(DropReason::MediaRate);
                }
                false
            }
        };

        let participant = &mut session.roster[route.seat];
        let is_refused = participant.link().is_refused();
        let settings = &participant.settings;
        let node = settings.controlling.as_ref().filter(|_| !is_refused);
        let remote =
            node.and_then(|node| match (route.party == Party::ControllingNode, is_floor) {
                (true, true) => settings.floor,
                (true, false) => settings.rtp,
                (false, true) => Some(node.floor),
                (false, false) => Some(node.rtp),
            });
        let port = if is_floor { floor_port(participant.pair) } else { participant.pair };
        let leg = remote.and_then(|remote| leg(port, remote)).ok_or(DropReason::NoCall)?;

        // A floor message goes ahead of other sessions' media, but not of the burst that it ends.
        let waits = !is_floor || !session.backlog.is_empty();
        let from_client = (route.party == Party::Client).then_some(route.seat);
        let job = Job::new(now, Target::One { leg, from_client }, arrival.bytes.len());
        if waits && self.backlog.push(&mut session.backlog, arrival.buffer, job) {
            Ok(Fate::Queued)
        } else if is_floor
            && desk.outbox.reply((leg, session.tap), arrival.bytes, &mut participant.last_reply)
        {
            desk.stats.forwarded += 1;
            Ok(Fate::Copied)
        } else {
            Err(DropReason::Overload)
        }
    }
}

impl Session {
    /// Takes the Acks that are for us, and returns whether there is more in the datagram.
    fn inspect_floor_traffic(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        route: Route,
        packets: rtcp::Compound,
    ) -> Result<bool, DropReason> {
        let participant = &mut self.roster[route.seat];
        let (protocol, pace) = (participant.protocol(), Pace::of(&self.settings, participant));
        let messages =
            || packets.apps().filter_map(|app| signals::hear(protocol, &app).transpose());
        if messages().any(|message| message.is_err()) {
            return Err(DropReason::Malformed);
        } else if route.party == Party::ControllingNode {
            if messages().next().is_some() {
                participant.link().controlling_node_spoke();
            }
            return Ok(true);
        }
        let (total, limited) = (packets.packets().count() as u32, messages().count() as u32);
        participant.charge_floor_traffic(now, &desk.settings, limited, total - limited)?;

        let mut taken = 0;
        for message in messages().flatten() {
            let Heard::Answer { to, refusal } = message else { continue };
            let step = self.roster[route.seat].link().answered(now, pace, to, refusal);
            desk.stats.messages_received[Received::Ack] += 1;
            self.take_step(desk, now, route.seat, step);
            taken += 1;
        }
        Ok(taken < total)
    }

    /// Begins or ends a call if a PUT has. `former` is what it replaced.
    pub(super) fn follow_call(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        seat: Seat,
        former: Option<&model::Participant>,
    ) {
        if !self.relays() {
            return;
        }
        let participant = &mut self.roster[seat];
        let (settings, link) = (&participant.settings, participant.link.get_or_insert_default());
        // Two calls in a row may well be on the same ports of the controlling node.
        let before = former.map_or((&None, &None), |former| (&former.controlling, &former.call));
        let same_call = before == (&settings.controlling, &settings.call);
        let moved = former.is_some_and(|former| former.floor != settings.floor);
        let step = match (&settings.controlling, before.0) {
            (Some(_), _) if same_call && moved => link.client_moved(now),
            _ if same_call => return,
            (Some(_), _) => link.begin_call(now, settings.pre_established),
            (None, Some(_)) => link.end_call(now, settings.pre_established),
            (None, None) => return,
        };
        if participant.settings.controlling.is_some() {
            participant.remember_call();
        }
        self.take_step(desk, now, seat, step);
    }

    /// The client's floor address has been learned anew.
    pub(super) fn follow_client(&mut self, desk: &mut Desk, now: Moment, seat: Seat) {
        let participant = &mut self.roster[seat];
        if participant.settings.controlling.is_some() {
            let step = participant.link().client_moved(now);
            self.take_step(desk, now, seat, step);
        }
    }

    pub(super) fn expire_links(&mut self, desk: &mut Desk, now: Moment) {
        if self.links_due.take_if(|due| *due <= now).is_none() {
            return;
        }
        for seat in self.roster.all_seats() {
            let Some(participant) = self.roster.get_mut(seat) else { continue };
            let pace = Pace::of(&self.settings, participant);
            let due = is_due(participant.link().deadline(pace), now);
            let step = if due { participant.link().expire(now, pace) } else { Step::default() };
            self.take_step(desk, now, seat, step);
        }
    }

    fn take_step(&mut self, desk: &mut Desk, now: Moment, seat: Seat, step: Step) {
        if let Some(event) = step.report {
            self.report(desk, now, Some(seat), event);
        }
        if step.report.is_some() || step.send.is_some() {
            self.note_participant(desk, seat);
        }
        let participant = &mut self.roster[seat];
        let pace = Pace::of(&self.settings, participant);
        self.links_due = earliest([self.links_due, participant.link().deadline(pace)]);

        let settings = &participant.settings;
        let Some(signal) = step.send else { return };
        let (kind, remote) = match signal {
            Signal::Connect => (Sent::Connect, settings.floor),
            Signal::Disconnect => (Sent::Disconnect, settings.floor),
            Signal::Ready => {
                let node = settings.controlling.as_ref().filter(|_| settings.floor.is_some());
                (Sent::Ack, node.map(|node| node.floor))
            }
        };
        let mut buffer = [0; MAX_MESSAGE_LEN];
        // The API has checked the length of every text.
        let leg = remote.and_then(|remote| leg(floor_port(participant.pair), remote));
        let Some((leg, len)) =
            leg.zip(participant.encode_signal(signal, self.ssrc, &mut buffer).ok())
        else {
            return;
        };
        let accepted =
            desk.outbox.reply((leg, self.tap), &buffer[..len], &mut participant.last_reply);
        desk.stats.count_reply(kind, accepted);
    }
}
