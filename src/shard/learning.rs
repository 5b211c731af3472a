//! Participants behind a NAT, whose addresses are learned from their packets.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use enum_map::{EnumMap, enum_map};
use ipnet::IpNet;

use serde::{Deserialize, Serialize};

use super::roster::Participant;
use super::routes::{Party, Route};
use super::session::Session;
use super::{Arrival, Desk, DropReason, SessionKey, is_floor_port};
use crate::floor::Seat;
use crate::media::{Line, Reports};
use crate::model::{self, EventKind, Flow};
use crate::time::Moment;
use crate::wire::{Datagram, report};

/// Stands in for an address that has yet to be learned.
const NOWHERE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Learning {
    /// The network that it holds on its pair.
    pub source: IpNet,
    /// It holds every network until signalling names one, but learns from none.
    awaits_source: bool,
    signalled: EnumMap<Flow, Option<SocketAddr>>,
}

impl Learning {
    pub fn new(
        source: Option<IpNet>,
        local: IpAddr,
        settings: &model::Participant,
        reports: Option<Reports>,
    ) -> Self {
        let signalled = enum_map! {
            Flow::Rtp => settings.rtp,
            Flow::Floor => settings.floor,
            Flow::Rtcp => reports.and_then(Reports::own_address),
        };
        let everywhere = IpNet::new_assert(local, 0).trunc();
        Self { source: source.unwrap_or(everywhere), awaits_source: source.is_none(), signalled }
    }

    pub fn known_source(&self) -> Option<IpNet> {
        (!self.awaits_source).then_some(self.source)
    }

    /// The address to use after a PUT. `former` is how it was learning, and the address it had.
    /// A signalled address outside the source is someone else's, so it gets nothing.
    pub fn address(&self, flow: Flow, former: Option<(&Self, SocketAddr)>) -> Option<SocketAddr> {
        let signalled = self.signalled[flow]?;
        let kept = former.filter(|(former, _)| former.signalled[flow] == Some(signalled));
        let mut candidates = kept.map(|(_, in_use)| in_use).into_iter().chain([signalled]);
        let is_usable = |at: &SocketAddr| self.source.contains(&at.ip()) && *at != NOWHERE;
        Some(candidates.find(is_usable).unwrap_or(NOWHERE))
    }
}

impl Participant {
    /// Which of its addresses a datagram says that it comes from.
    fn flow_of(&self, datagram: &Datagram, arrival: &Arrival) -> Flow {
        let (rtcp, floor) = (self.address_of(Flow::Rtcp), self.address_of(Flow::Floor));
        let has_port =
            |at: Option<SocketAddr>| at.is_some_and(|at| at.port() == arrival.from.port());
        match datagram {
            Datagram::Rtp(packet) if !packet.payload.is_empty() => Flow::Rtp,
            Datagram::Rtcp(packets) if packets.apps().next().is_some() => Flow::Floor,
            _ if !is_floor_port(arrival.port) => Flow::Rtp,
            Datagram::Rtcp(_) if rtcp.is_some() => Flow::Rtcp,
            // RTCP and floor control share our odd port, and a keep-alive could be for either.
            _ if floor.is_none() || (has_port(rtcp) && !has_port(floor)) => Flow::Rtcp,
            _ => Flow::Floor,
        }
    }

    /// Whether all that signalling knows of the participant is true of the datagram. Under SRTP,
    /// RTP and RTCP have been authenticated by now.
    fn could_have_sent(&self, datagram: &Datagram, flow: Flow) -> bool {
        let line = self.line(0);
        let of_media = line.and_then(|line| line.terms.ssrc).or(self.settings.ssrc);
        let is_under_our_keys =
            |line: &Line| line.is_protected() && (flow == Flow::Floor || !line.terms.end_to_end);
        let (signalled, seen) = match datagram {
            _ if line.is_some_and(is_under_our_keys) => {
                return !matches!(datagram, Datagram::KeepAlive);
            }
            Datagram::KeepAlive => return true,
            Datagram::Rtp(packet) => (of_media, Some(packet.header.ssrc)),
            Datagram::Rtcp(packets) if flow == Flow::Floor => {
                // In MCPTT, floor messages need not have the audio's SSRC.
                (self.settings.ssrc.filter(|_| self.mcptt.is_none()), report::sender_of(*packets))
            }
            Datagram::Rtcp(packets) => (of_media, report::sender_of(*packets)),
        };
        signalled.is_none() || signalled == seen
    }

    /// Whether `from` is one of its other sockets, which has sent to the wrong port of ours.
    fn is_other_socket(&self, learning: &Learning, flow: Flow, from: SocketAddr) -> bool {
        let other = if flow == Flow::Rtp { Flow::Floor } else { Flow::Rtp };
        learning.signalled[other] != learning.signalled[flow]
            && self.address_of(other) == Some(from)
    }
}

impl Session {
    /// Follows the participant to where a datagram has come from, if that may be. Returns the
    /// datagram's route, and whether the floor address has changed.
    pub(super) fn learn(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        (key, seat): (SessionKey, Seat),
        datagram: &Datagram,
        arrival: &Arrival,
    ) -> Result<(Route, bool), DropReason> {
        let (participant, from) = (&mut self.roster[seat], arrival.from);
        let flow = participant.flow_of(datagram, arrival);
        let learning = participant.learning().filter(|learning| !learning.awaits_source);
        let learning = learning.ok_or(DropReason::UnknownSource)?;
        let is_bare = match datagram {
            Datagram::Rtp(packet) => packet.payload.is_empty(),
            Datagram::Rtcp(packets) => packets.apps().next().is_none(),
            Datagram::KeepAlive => true,
        };
        let moves = participant.address_of(flow).is_some_and(|at| at != from)
            && participant.could_have_sent(datagram, flow)
            && !(is_bare && participant.is_other_socket(learning, flow, from))
            && desk.settings.reach.check(participant.interface.into(), from).is_ok();
        if moves {
            // Each move is answered and reported, so it costs as much as a floor message.
            participant.charge_floor_traffic(now, &desk.settings, 1, 0)?;
            participant.set_address(flow, from);
            if let Some(line) = participant.line_mut(0).filter(|_| flow == Flow::Rtp) {
                line.listener_may_have_lost_count(&desk.settings.ssrcs);
            }
            self.connect_streams(seat);
            self.note_participant(desk, seat);
            desk.stats.addresses_learned += 1;
            self.report(desk, now, Some(seat), EventKind::AddressLearned { flow, address: from });
        }

        let is_at = |flow| self.roster[seat].address_of(flow) == Some(from);
        let (rtp, floor) = (is_at(Flow::Rtp), is_at(Flow::Floor));
        let party = match (rtp || floor, self.relays()) {
            (true, false) => Party::Member,
            (true, true) => Party::Client,
            (false, _) if is_at(Flow::Rtcp) => Party::Reporter,
            (false, _) => return Err(DropReason::UnknownSource),
        };
        let (stream, floor) = ((rtp || !floor).then_some(0), floor.then_some(0));
        Ok((Route { session: key, seat, stream, floor, party }, moves && flow == Flow::Floor))
    }

    /// Tells a participant at a new floor address what went to the old one.
    pub(super) fn catch_up(&mut self, desk: &mut Desk, now: Moment, seat: Seat, asked: bool) {
        if self.relays() {
            return self.follow_client(desk, now, seat);
        }
        let floor = &self.floors[0].floor;
        if floor.has_member(seat) && !(asked && floor.permits(seat)) {
            self.turn(desk, now, 0, |floor, turn| floor.brief(turn, seat));
        }
    }
}
