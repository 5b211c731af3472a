//! The shard's pairs of ports, and which of them a participant gets.

use std::net::SocketAddr;

use super::claims::Holder;
use super::endpoints::Endpoint;
use super::plan::Plan;
use super::roster::Participant;
use super::routes::{Route, is_same_source};
use super::{JoinError, SessionKey, Shard};
use crate::floor::Seat;
use crate::model::Refusal;
use crate::time::Moment;

/// Whether the node has more ports to give, if those of the shard are not the best.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Supply {
    More,
    NoMore,
}

/// Whom a participant shares its pair with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tenancy {
    Shared,
    /// Not with another of its kind. The controlling node knows a client only by our address, and
    /// one that it had dropped would get the packets of the next to join there.
    Relayed,
    Sole,
}

#[derive(Debug)]
struct Pair {
    port: u16,
    interface: usize,
    /// The first of its interface, which is never given up.
    is_permanent: bool,
    tenants: usize,
    relayed: usize,
    is_sole: bool,
}

#[derive(Debug, Default)]
pub struct Pairs(Vec<Pair>);

impl Pairs {
    /// The pair's sockets are open.
    pub fn add(&mut self, port: u16, interface: usize) {
        let is_first = !self.has_permanent(interface);
        self.entry(port, interface).is_permanent |= is_first;
    }

    pub fn has_permanent(&self, interface: usize) -> bool {
        self.0.iter().any(|pair| pair.interface == interface && pair.is_permanent)
    }

    /// Participants that are being restored come before their pair's sockets do.
    fn entry(&mut self, port: u16, interface: usize) -> &mut Pair {
        let index = self.0.iter().position(|pair| pair.port == port).unwrap_or_else(|| {
            self.0.push(Pair {
                port,
                interface,
                is_permanent: false,
                tenants: 0,
                relayed: 0,
                is_sole: false,
            });
            self.0.len() - 1
        });
        &mut self.0[index]
    }

    pub fn take_unused(&mut self) -> Option<u16> {
        let unused = self.0.iter().position(|pair| pair.tenants == 0 && !pair.is_permanent)?;
        Some(self.0.remove(unused).port)
    }

    /// `change` is 1 for a participant that comes, and -1 for one that goes.
    pub fn count(&mut self, participant: &Participant, tenancy: Tenancy, change: isize) {
        let pair = self.entry(participant.pair, participant.interface.into());
        pair.tenants = pair.tenants.saturating_add_signed(change);
        match tenancy {
            Tenancy::Shared => {}
            Tenancy::Relayed => pair.relayed = pair.relayed.saturating_add_signed(change),
            Tenancy::Sole => pair.is_sole = change > 0,
        }
    }
}

impl Pair {
    fn takes(&self, tenancy: Tenancy, is_present: bool) -> bool {
        match tenancy {
            Tenancy::Sole => self.tenants == usize::from(is_present),
            _ if is_present => true,
            Tenancy::Shared => !self.is_sole,
            Tenancy::Relayed => !self.is_sole && self.relayed == 0,
        }
    }
}

impl Shard {
    /// The participant's present pair if that will do, or else the first that will.
    pub(super) fn choose_pair(
        &self,
        now: Moment,
        (key, seated): (SessionKey, Option<Seat>),
        plan: &Plan,
        supply: Supply,
    ) -> Result<u16, JoinError> {
        let present = seated.map(|seat| self.sessions[key.index()].roster[seat].pair);
        let is_other = |session, seat| (session, Some(seat)) != (key, seated);
        let holders = |pair: &Pair| {
            let port = pair.port;
            plan.claim().into_iter().flat_map(move |source| self.claims.holders(port, source))
        };
        let fits = |pair: &&Pair| {
            let is_taken = |&Endpoint { remote, .. }: &Endpoint| {
                let owner = self.owner_of(pair.port, remote);
                owner.is_some_and(|(session, seat)| is_other(session, seat))
            };
            pair.interface == plan.interface
                && pair.takes(plan.tenancy, Some(pair.port) == present)
                && !plan.endpoints.iter().any(is_taken)
                && !holders(pair).any(|it| matches!(it, Holder::Seated(s, p) if is_other(s, p)))
        };
        let fitting = || self.pairs.0.iter().filter(fits);
        let stays = self.pairs.0.iter().find(|pair| Some(pair.port) == present).filter(fits);
        if stays.is_none() && plan.is_answer() {
            let cause = "the answer's address cannot be served on the ports that were offered; \
                         invite again with `own_ports`, and with `media_ip` if its family differs";
            return Err(Refusal::conflict(cause).in_field("sdp").into());
        }
        let chosen = stays
            .or_else(|| fitting().find(|pair| holders(pair).all(|it| it.has_lapsed(now))))
            .or_else(|| fitting().next().filter(|_| supply == Supply::NoMore));
        chosen.map(|pair| pair.port).ok_or(JoinError::NeedsPorts { interface: plan.interface })
    }

    /// Who is at an address on a pair, by signalling or by learning.
    pub(super) fn owner_of(&self, pair: u16, remote: SocketAddr) -> Option<(SessionKey, Seat)> {
        let routed = self.routes.get(pair, remote);
        let routed = routed.map(|Route { session, seat, .. }| (session, seat));
        routed.or_else(|| self.learner_at(pair, remote))
    }

    fn learner_at(&self, pair: u16, remote: SocketAddr) -> Option<(SessionKey, Seat)> {
        let Holder::Seated(session, seat) = self.claims.holders(pair, remote.ip().into()).next()?
        else {
            return None;
        };
        let mut addresses = self.sessions[session.index()].roster[seat].addresses();
        addresses.any(|address| is_same_source(address, remote)).then_some((session, seat))
    }
}
