//! The node's pool of port pairs. A pair is bound on one interface at a time, so a port names both.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;

use crate::config::Config;
use crate::io::{PortLease, SocketPair, SocketSettings};

/// The kernel frees the ports of a process that was killed only some milliseconds later.
const BIND_PATIENCE: Duration = Duration::from_secs(1);
const BIND_PAUSE: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub struct PortPool {
    /// First in, first out, so that stray packets to a closed port die out before it is reused.
    free: Arc<ArrayQueue<u16>>,
    /// By interface.
    settings: Vec<SocketSettings>,
}

impl PortPool {
    pub fn new(config: &Config) -> Self {
        let free = ArrayQueue::new(config.port_pairs().count().max(1));
        for pair in config.port_pairs() {
            let _ = free.push(pair);
        }
        let settings = |(interface, &ip)| SocketSettings {
            interface,
            ip,
            receive_buffer: config.socket_receive_bytes,
            send_buffer: config.socket_send_bytes,
            media_dscp: config.media_dscp,
            floor_dscp: config.floor_dscp,
        };
        Self {
            free: Arc::new(free),
            settings: config.media_ip.iter().enumerate().map(settings).collect(),
        }
    }

    pub fn free(&self) -> usize {
        self.free.len()
    }

    /// Binds the next pair that no other program has. `None` if there is none.
    pub fn bind(&self, interface: usize) -> io::Result<Option<SocketPair>> {
        // A pair that is busy goes to the back of the pool, since it may be free next time.
        for lease in (0..self.free()).map_while(|_| PortLease::take(&self.free)) {
            match SocketPair::bind(lease, self.settings[interface]) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                bound => return bound.map(Some),
            }
        }
        Ok(None)
    }

    /// Binds each of these pairs on its interface, or says which cannot be. This may sleep.
    pub fn bind_these(&self, pairs: &BTreeMap<u16, usize>) -> Result<Vec<SocketPair>, String> {
        let deadline = Instant::now() + BIND_PATIENCE;
        let bind = |(lease, &interface): (PortLease, &usize)| {
            let (pair, settings) = (lease.pair(), self.settings[interface]);
            let mut bound = SocketPair::bind(lease, settings);
            while Instant::now() < deadline
                && bound.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse)
            {
                std::thread::sleep(BIND_PAUSE);
                let lease = self.lease_these(&BTreeMap::from([(pair, ())])).remove(0);
                bound = SocketPair::bind(lease, settings);
            }
            let ip = settings.ip;
            bound.map_err(|error| format!("cannot bind port {pair} or the next on {ip}, which participants are on: {error}"))
        };
        self.lease_these(pairs).into_iter().zip(pairs.values()).map(bind).collect()
    }

    pub fn inherit(
        &self,
        pairs: BTreeMap<u16, (usize, [OwnedFd; 3])>,
    ) -> io::Result<Vec<SocketPair>> {
        let leases = self.lease_these(&pairs).into_iter();
        let inherit = |(lease, (interface, sockets)): (_, (usize, _))| {
            SocketPair::inherit(lease, self.settings[interface], sockets)
        };
        leases.zip(pairs.into_values()).map(inherit).collect()
    }

    /// In the order of the map. Nothing else may lease meanwhile.
    fn lease_these<T>(&self, pairs: &BTreeMap<u16, T>) -> Vec<PortLease> {
        let all = (0..self.free()).map_while(|_| PortLease::take(&self.free));
        let wanted = all.filter(|lease| pairs.contains_key(&lease.pair()));
        let mut wanted: BTreeMap<_, _> = wanted.map(|lease| (lease.pair(), lease)).collect();
        pairs
            .keys()
            .map(|pair| wanted.remove(pair).unwrap_or(PortLease::outside_pool(*pair)))
            .collect()
    }
}
