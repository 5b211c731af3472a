//! The node's pool of port pairs. A pair is bound on one interface at a time, so a port names both.

use std::io;
use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

use crate::config::Config;
use crate::io::{PortLease, SocketPair, SocketSettings};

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
}
