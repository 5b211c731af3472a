//! Finds a datagram's participant by the pair of ports it came to and the address it came from.

use std::hash::{BuildHasher, Hash};
use std::net::{IpAddr, SocketAddr};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::SessionKey;
use crate::floor::Seat;

/// One table of a million routes would stop the worker for tens of milliseconds when it grows.
const TABLES: usize = 256;

/// Whose address this is, and for what. One address may serve a stream and a floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    pub session: SessionKey,
    pub seat: Seat,
    pub stream: Option<u8>,
    pub floor: Option<u8>,
    pub party: Party,
}

/// Who is at an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Party {
    /// A participant of a controlling session.
    Member,
    /// The same, at an address that is only for its stream's RTCP.
    Reporter,
    /// The two sides of a participant that is relayed.
    Client,
    ControllingNode,
}

/// The local pair and the remote address. IPv4 has tables of its own, whose keys are shorter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Key {
    V4([u32; 2]),
    V6([u32; 5]),
}

impl Key {
    fn new(pair: u16, remote: SocketAddr) -> Self {
        let ports = u32::from(pair) << 16 | u32::from(remote.port());
        match remote.ip().to_canonical() {
            IpAddr::V4(ip) => Self::V4([ip.into(), ports]),
            IpAddr::V6(ip) => {
                let word = |index: u32| (ip.to_bits() >> (32 * index)) as u32;
                Self::V6([word(0), word(1), word(2), word(3), ports])
            }
        }
    }
}

/// IPv4 addresses take their place among the IPv6 ones.
pub fn as_number(ip: IpAddr) -> u128 {
    match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().into(),
        IpAddr::V6(ip) => ip.into(),
    }
}

/// Whether the two lead to one route. Datagrams come without the zone of a link-local address.
pub fn is_same_source(one: SocketAddr, other: SocketAddr) -> bool {
    Key::new(0, one) == Key::new(0, other)
}

#[derive(Debug, Default)]
pub struct Routes {
    v4: Tables<[u32; 2]>,
    v6: Tables<[u32; 5]>,
}

impl Routes {
    pub fn get(&self, pair: u16, remote: SocketAddr) -> Option<Route> {
        match Key::new(pair, remote) {
            Key::V4(key) => self.v4.get(key),
            Key::V6(key) => self.v6.get(key),
        }
    }

    /// The address must not have a route on this pair yet.
    pub fn insert(&mut self, pair: u16, remote: SocketAddr, route: Route) {
        match Key::new(pair, remote) {
            Key::V4(key) => self.v4.insert(key, route),
            Key::V6(key) => self.v6.insert(key, route),
        }
    }

    pub fn remove(&mut self, pair: u16, remote: SocketAddr) {
        match Key::new(pair, remote) {
            Key::V4(key) => self.v4.remove(key),
            Key::V6(key) => self.v6.remove(key),
        }
    }
}

#[derive(Debug)]
struct Tables<K> {
    tables: Box<[HashTable<(K, Route)>]>,
    hasher: RandomState,
}

impl<K> Default for Tables<K> {
    fn default() -> Self {
        let tables = (0..TABLES).map(|_| HashTable::new()).collect();
        Self { tables, hasher: RandomState::default() }
    }
}

impl<K: Copy + Eq + Hash> Tables<K> {
    fn get(&self, key: K) -> Option<Route> {
        let (table, hash) = self.locate(key);
        self.tables[table].find(hash, |entry| entry.0 == key).map(|entry| entry.1)
    }

    fn insert(&mut self, key: K, route: Route) {
        let (table, hash) = self.locate(key);
        self.tables[table].insert_unique(hash, (key, route), |entry| self.hasher.hash_one(entry.0));
    }

    fn remove(&mut self, key: K) {
        let (table, hash) = self.locate(key);
        if let Ok(entry) = self.tables[table].find_entry(hash, |entry| entry.0 == key) {
            entry.remove();
        }
    }

    /// The table uses the hash's lowest and highest bits, so the middle ones choose the table.
    fn locate(&self, key: K) -> (usize, u64) {
        let hash = self.hasher.hash_one(key);
        ((hash >> 32) as usize % TABLES, hash)
    }
}
