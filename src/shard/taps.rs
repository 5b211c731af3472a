//! Which sessions are being captured, and which datagrams are theirs. The driver does the copying.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;

use super::claims::Holder;
use super::roster::Participant;
use super::routes::as_number;
use super::{SessionKey, Shard, pair_of};
use crate::floor::Seat;
use crate::model::Refusal;

/// Marks a session that is being captured, and what it sends. Unlike a session's key it is not
/// reused, so a reply that outlasts its session cannot be taken for another's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TapId(NonZeroU32);

/// What a captured session has to do with a datagram that came in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kinship {
    Own,
    /// It came to a member's ports from the member's host or `source`, but from nobody's address.
    /// Hosts and ports are shared, so it may as well have been meant for another session.
    Stray,
}

#[derive(Debug, Default)]
pub struct Taps {
    open: Vec<(TapId, SessionKey)>,
    opened: u32,
    /// The pair and the hosts of each member of those sessions.
    hosts: BTreeSet<(TapId, u16, u128, Seat)>,
}

impl Taps {
    pub fn add_member(&mut self, tap: Option<TapId>, seat: Seat, member: &Participant) {
        let Some(tap) = tap else { return };
        self.hosts.extend(member.fixed_hosts().map(|host| (tap, member.pair, host, seat)));
    }

    pub fn remove_member(&mut self, tap: Option<TapId>, seat: Seat, member: &Participant) {
        let Some(tap) = tap else { return };
        for host in member.fixed_hosts() {
            self.hosts.remove(&(tap, member.pair, host, seat));
        }
    }

    pub fn close(&mut self, key: SessionKey) {
        self.open.retain(|&(_, session)| session != key);
    }

    fn session_of(&self, tap: TapId) -> Option<SessionKey> {
        self.open.iter().find(|&&(open, _)| open == tap).map(|&(_, key)| key)
    }

    fn has_host(&self, tap: TapId, pair: u16, host: IpAddr) -> bool {
        let at = |seat| (tap, pair, as_number(host), Seat(seat));
        self.hosts.range(at(0)..=at(u16::MAX)).next().is_some()
    }
}

impl Participant {
    /// Addresses that are learned move, and are found through their claim.
    fn fixed_hosts(&self) -> impl Iterator<Item = u128> {
        let own = self.addresses().filter(|_| self.learning().is_none());
        let node = self.settings.controlling.iter().flat_map(|node| [node.rtp, node.floor]);
        own.chain(node).map(|address| as_number(address.ip()))
    }
}

impl Shard {
    /// Starts to mark the session's traffic, unless it is marked already.
    pub fn open_tap(&mut self, id: &str) -> Result<TapId, Refusal> {
        let key = self.key_of(id)?;
        let (session, taps) = (&mut self.sessions[key.index()], &mut self.taps);
        if let Some(tap) = session.tap {
            return Ok(tap);
        }
        let tap = TapId(NonZeroU32::MIN.saturating_add(taps.opened));
        taps.opened = taps.opened.wrapping_add(1);
        taps.open.push((tap, key));
        session.tap = Some(tap);
        for seat in session.roster.seats_after(None) {
            taps.add_member(session.tap, seat, &session.roster[seat]);
        }
        Ok(tap)
    }

    pub fn close_tap(&mut self, tap: TapId) {
        let Some(key) = self.taps.session_of(tap) else { return };
        self.sessions[key.index()].tap = None;
        self.taps.close(key);
        self.taps.hosts.retain(|&(of, ..)| of != tap);
    }

    /// Whether the session has ended, and its last replies have left.
    pub fn has_run_dry(&self, tap: TapId) -> bool {
        self.taps.session_of(tap).is_none() && self.desk.outbox.is_empty()
    }

    /// For a datagram that has just been received, so that an address learned from it counts.
    pub fn kinship(&self, tap: TapId, port: u16, from: SocketAddr) -> Option<Kinship> {
        let (key, pair) = (self.taps.session_of(tap)?, pair_of(port));
        if let Some((owner, _)) = self.owner_of(pair, from) {
            return (owner == key).then_some(Kinship::Own);
        }
        let is_ours = |holder| matches!(holder, Holder::Seated(session, _) if session == key);
        let is_near = self.taps.has_host(tap, pair, from.ip())
            || self.claims.holders(pair, from.ip().into()).any(is_ours);
        is_near.then_some(Kinship::Stray)
    }

    /// The address that datagrams on an interface have on the wire, as nearly as it is known.
    pub fn ip_of(&self, interface: usize) -> IpAddr {
        let interface = self.desk.settings.reach.interfaces[interface];
        if interface.local.is_unspecified() { interface.advertised } else { interface.local }
    }
}
