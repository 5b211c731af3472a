//! Who may learn an address from which network, on each pair of ports.
//!
//! A keep-alive says nothing of its sender, so the networks on one pair never overlap. A learned
//! address is found through its network and enters no table, which is why learning allocates nothing.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Bound;
use std::time::Duration;

use ipnet::IpNet;

use super::SessionKey;
use super::routes::as_number;
use crate::floor::Seat;
use crate::time::Moment;

/// A client that has left may go on sending, and would be learned as the next to come from its
/// network. So its place is avoided until it has been quiet for this long.
const QUARANTINE: Duration = Duration::from_secs(60);

/// Each new claim looks at this many old ones, so that those that have lapsed cannot pile up.
const SWEPT_PER_CLAIM: usize = 4;

/// A pair, and the first address of a network.
type Key = (u16, u128);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Holder {
    Seated(SessionKey, Seat),
    Left { heard_at: Moment },
}

impl Holder {
    pub fn has_lapsed(self, now: Moment) -> bool {
        matches!(self, Self::Left { heard_at } if now.since(heard_at) >= QUARANTINE)
    }
}

#[derive(Debug)]
struct Claim {
    last: u128,
    holder: Holder,
}

#[derive(Debug, Default)]
pub struct Claims {
    claims: BTreeMap<Key, Claim>,
    swept_to: Key,
}

impl Claims {
    /// Whose network a datagram has come from.
    pub fn hear(&mut self, now: Moment, pair: u16, from: IpAddr) -> Option<(SessionKey, Seat)> {
        let from = as_number(from);
        let (_, claim) = self.claims.range_mut((pair, 0)..=(pair, from)).next_back()?;
        match &mut claim.holder {
            _ if claim.last < from => None,
            Holder::Seated(session, seat) => Some((*session, *seat)),
            Holder::Left { heard_at } => {
                *heard_at = now;
                None
            }
        }
    }

    pub fn holders(&self, pair: u16, network: IpNet) -> impl Iterator<Item = Holder> {
        self.overlapping(pair, network).map(|(_, claim)| claim.holder)
    }

    /// No seated participant may hold any of the network on this pair.
    pub fn insert(&mut self, now: Moment, pair: u16, network: IpNet, holder: Holder) {
        let behind = self.claims.range((Bound::Excluded(self.swept_to), Bound::Unbounded));
        let swept: Vec<_> = behind.take(SWEPT_PER_CLAIM).collect();
        self.swept_to = swept.last().map_or((0, 0), |(key, _)| **key);
        let lapsed = swept.into_iter().filter(|(_, claim)| claim.holder.has_lapsed(now));
        let doomed: Vec<_> =
            lapsed.chain(self.overlapping(pair, network)).map(|(key, _)| *key).collect();
        for key in doomed {
            self.claims.remove(&key);
        }
        let claim = Claim { last: as_number(network.broadcast()), holder };
        self.claims.insert((pair, as_number(network.network())), claim);
    }

    /// Timers remove participants too, so this does not allocate.
    pub fn give_up(&mut self, now: Moment, pair: u16, network: IpNet) {
        if let Some(claim) = self.claims.get_mut(&(pair, as_number(network.network()))) {
            claim.holder = Holder::Left { heard_at: now };
        }
    }

    fn overlapping(&self, pair: u16, network: IpNet) -> impl Iterator<Item = (&Key, &Claim)> {
        let (first, last) = (as_number(network.network()), as_number(network.broadcast()));
        let below = self.claims.range((pair, 0)..=(pair, last)).rev();
        below.take_while(move |(_, claim)| claim.last >= first)
    }
}
