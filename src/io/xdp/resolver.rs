//! A thread that works out the path to each destination a worker asks about, and keeps it current.
//! Netlink blocks and allocates, so the worker cannot do this itself.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, poll};

use super::frame::{Hop, Origin};
use super::paths::{Path, REFRESH_SECONDS, Shared};
use super::queue::MAX_MTU;
use super::tables::{Change, Link, Monitor, Neighbour, Route, Tables};
use crate::io::backend::Fallback;
use crate::io::bell::Bell;

/// A worker asks again for each packet until it has the answer, and one answer serves them all.
const SAME_QUESTION: Duration = Duration::from_millis(100);

/// A destination that the worker has not asked about for this long is forgotten.
const UNUSED: Duration = Duration::from_secs(3 * REFRESH_SECONDS as u64);

/// Questions, and changes, between two looks at the other.
const PER_ROUND: usize = 256;

struct Destination {
    path: Path,
    next_hop: Option<IpAddr>,
    asked_at: Instant,
}

pub struct Resolver {
    tables: Tables,
    monitor: Monitor,
    origin: Origin,
    link: Link,
    /// The kernel unbinds the queue when its link is removed, even if the index comes back.
    is_bound: bool,
    destinations: HashMap<IpAddr, Destination>,
    shared: Arc<Shared>,
    worker: Arc<Bell>,
}

impl Resolver {
    /// `monitor` must be older than `link`, so that no change falls between them.
    pub fn new(
        (tables, monitor): (Tables, Monitor),
        origin: Origin,
        link: Link,
        shared: Arc<Shared>,
        worker: Arc<Bell>,
    ) -> Self {
        let destinations = HashMap::new();
        Self { tables, monitor, origin, link, is_bound: true, destinations, shared, worker }
    }

    pub fn run(mut self) {
        let mut swept_at = Instant::now();
        while !self.shared.stopping.load(Ordering::Relaxed) {
            let changes = self.monitor.changes(PER_ROUND);
            self.follow(&changes);
            for _ in 0..PER_ROUND {
                let Some(ip) = self.shared.questions.pop() else { break };
                self.answer(ip);
            }
            if swept_at.elapsed() >= UNUSED {
                swept_at = Instant::now();
                self.forget_unused();
            }
            // An idle worker must not let answers pile up, to be taken in when packets wait.
            if !self.shared.answers.is_empty() {
                self.worker.ring();
            }
            if self.shared.questions.is_empty() {
                self.wait();
            }
        }
    }

    fn wait(&self) {
        let mut sources = [
            PollFd::new(&self.shared.bell, PollFlags::IN),
            PollFd::new(&self.monitor, PollFlags::IN),
        ];
        let timeout = UNUSED.try_into().ok().filter(|_| !self.destinations.is_empty());
        // An interruption only makes the next round early.
        let _ = poll(&mut sources, timeout.as_ref());
        self.shared.bell.silence();
    }

    fn answer(&mut self, ip: IpAddr) {
        if self.destinations.get(&ip).is_some_and(|known| known.asked_at.elapsed() < SAME_QUESTION)
        {
            return;
        }
        let (path, next_hop) = self.resolve(ip);
        let former =
            self.destinations.insert(ip, Destination { path, next_hop, asked_at: Instant::now() });
        if former.is_none_or(|former| former.path != path) {
            self.shared.answers.push((ip, Some(path)));
        }
    }

    fn follow(&mut self, changes: &[Change]) {
        let (mut anything, mut networks, mut neighbours) = (false, Vec::new(), HashMap::new());
        for &change in changes {
            match change {
                Change::Anything => anything = true,
                Change::LinkRemoved(index) => {
                    self.link_removed(index);
                    anything = true;
                }
                Change::RouteTo(network) => networks.push(network),
                Change::Neighbour(neighbour) if neighbour.link == self.link.index => {
                    neighbours.insert(neighbour.ip, neighbour);
                }
                Change::Neighbour(_) => {}
            }
        }
        if anything {
            let gone = Link { is_running: false, ..self.link.clone() };
            self.link = self.tables.link(self.link.index).unwrap_or(gone);
        } else if networks.is_empty() && neighbours.is_empty() {
            return;
        }

        // A gateway's news concerns every destination, but is seldom of another address.
        let in_use: HashSet<_> =
            self.destinations.values().filter_map(|known| known.next_hop).collect();
        neighbours.retain(|ip, _| in_use.contains(ip));
        for neighbour in neighbours.values_mut() {
            neighbour.mac = self.usable_mac(neighbour);
        }
        let is_affected = |ip: &IpAddr, known: &Destination| {
            let news = known.next_hop.and_then(|hop| neighbours.get(&hop));
            anything
                || networks.iter().any(|network| network.contains(ip))
                || news.is_some_and(|news| news.mac != known.path.ok().map(|hop| hop.to))
        };
        let affected = self.destinations.iter().filter(|(ip, known)| is_affected(ip, known));
        for ip in affected.map(|(&ip, _)| ip).collect::<Vec<_>>() {
            let (path, next_hop) = self.resolve(ip);
            let Some(known) = self.destinations.get_mut(&ip) else { continue };
            known.next_hop = next_hop;
            if std::mem::replace(&mut known.path, path) != path {
                self.shared.answers.push((ip, Some(path)));
            }
        }
    }

    fn link_removed(&mut self, index: u32) {
        if index == self.link.index && std::mem::take(&mut self.is_bound) {
            let name = &self.link.name;
            tracing::warn!("{name} was removed, so media goes by the socket until a restart");
        }
    }

    /// The path, and the neighbour that it depends on.
    fn resolve(&mut self, ip: IpAddr) -> (Path, Option<IpAddr>) {
        let (next_hop, route_mtu) = match self.tables.route(&self.origin, ip) {
            Ok(Route::Direct { link, next_hop, mtu })
                if self.is_bound && link == self.link.index =>
            {
                (next_hop, mtu)
            }
            Ok(Route::Direct { .. } | Route::Other) => {
                return (Err(Fallback::OtherInterface), None);
            }
            Ok(Route::Local) => return (Err(Fallback::LocalAddress), None),
            Err(_) => return (Err(Fallback::NoRoute), None),
        };
        let Some(from) = self.link.mac.filter(|_| self.link.is_running) else {
            return (Err(Fallback::NoRoute), None);
        };
        let mtu = route_mtu.unwrap_or(u32::MAX).min(self.link.mtu).min(MAX_MTU.into()) as u16;
        let neighbour = self.tables.neighbour(self.link.index, next_hop);
        let to = neighbour.and_then(|neighbour| self.usable_mac(&neighbour));
        (to.map(|to| Hop { from, to, mtu }).ok_or(Fallback::NoNeighbour), Some(next_hop))
    }

    /// The kernel does not see our packets, so it would never check a stale neighbour by itself. If
    /// we may not ask it to, the packets go by the socket until that has made it do so.
    fn usable_mac(&mut self, neighbour: &Neighbour) -> Option<[u8; 6]> {
        let is_watched =
            !neighbour.is_stale || self.tables.use_neighbour(neighbour.link, neighbour.ip).is_ok();
        neighbour.mac.filter(|_| is_watched)
    }

    fn forget_unused(&mut self) {
        for (ip, _) in self.destinations.extract_if(|_, known| known.asked_at.elapsed() >= UNUSED) {
            self.shared.answers.push((ip, None));
        }
    }
}
