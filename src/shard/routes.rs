//! Finds a datagram's participant by the pair of ports it came to and the address it came from.

use std::hash::BuildHasher;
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
    /// The two sides of a participant that is relayed.
    Client,
    ControllingNode,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    ip: [u8; 16],
    ports: u32,
}

impl Key {
    fn new(pair: u16, remote: SocketAddr) -> Self {
        let ip = match remote.ip() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        Self { ip: ip.octets(), ports: u32::from(pair) << 16 | u32::from(remote.port()) }
    }
}

/// Whether the two lead to one route, as an IPv4 address and its IPv6-mapped form do.
pub fn is_same_source(one: SocketAddr, other: SocketAddr) -> bool {
    Key::new(0, one) == Key::new(0, other)
}

#[derive(Debug)]
struct Pair {
    port: u16,
    routes: usize,
    /// Those of the routes that are a relayed participant's.
    relayed: usize,
}

#[derive(Debug)]
pub struct Routes {
    tables: Box<[HashTable<(Key, Route)>]>,
    hasher: RandomState,
    pairs: Vec<Pair>,
}

impl Default for Routes {
    fn default() -> Self {
        let tables = (0..TABLES).map(|_| HashTable::new()).collect();
        Self { tables, hasher: RandomState::default(), pairs: Vec::new() }
    }
}

impl Routes {
    pub fn get(&self, pair: u16, remote: SocketAddr) -> Option<Route> {
        let key = Key::new(pair, remote);
        let (table, hash) = self.locate(key);
        self.tables[table].find(hash, |entry| entry.0 == key).map(|entry| entry.1)
    }

    /// The address must not have a route on this pair yet.
    pub fn insert(&mut self, pair: u16, remote: SocketAddr, route: Route) {
        let key = Key::new(pair, remote);
        let (table, hash) = self.locate(key);
        self.tables[table].insert_unique(hash, (key, route), |entry| self.hasher.hash_one(entry.0));
        self.count(pair, route, 1);
    }

    pub fn remove(&mut self, pair: u16, remote: SocketAddr) {
        let key = Key::new(pair, remote);
        let (table, hash) = self.locate(key);
        if let Ok(entry) = self.tables[table].find_entry(hash, |entry| entry.0 == key) {
            let ((_, route), _) = entry.remove();
            self.count(pair, route, -1);
        }
    }

    pub fn add_pair(&mut self, port: u16) {
        self.pairs.push(Pair { port, routes: 0, relayed: 0 });
    }

    pub fn pairs(&self) -> impl Iterator<Item = u16> {
        self.pairs.iter().map(|pair| pair.port)
    }

    pub fn pairs_that_relay_nobody(&self) -> impl Iterator<Item = u16> {
        self.pairs.iter().filter(|pair| pair.relayed == 0).map(|pair| pair.port)
    }

    pub fn take_unused_pair(&mut self) -> Option<u16> {
        let unused = (1..self.pairs.len()).find(|&index| self.pairs[index].routes == 0)?;
        Some(self.pairs.remove(unused).port)
    }

    /// The table uses the hash's lowest and highest bits, so the middle ones choose the table.
    fn locate(&self, key: Key) -> (usize, u64) {
        let hash = self.hasher.hash_one(key);
        ((hash >> 32) as usize % TABLES, hash)
    }

    fn count(&mut self, port: u16, route: Route, change: isize) {
        if let Some(pair) = self.pairs.iter_mut().find(|pair| pair.port == port) {
            pair.routes = pair.routes.saturating_add_signed(change);
            if route.party != Party::Member {
                pair.relayed = pair.relayed.saturating_add_signed(change);
            }
        }
    }
}
