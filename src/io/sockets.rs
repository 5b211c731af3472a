//! Pairs of UDP sockets: media on an even port, floor control on the next.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;

use crossbeam::queue::ArrayQueue;
use rustix::net::sockopt::{Ipv4PathMtuDiscovery, set_ip_mtu_discover};
use socket2::{Domain, SockRef, Socket, Type};

use crate::shard::{floor_port, pair_of};

/// Linux takes no path MTU below 552 from the network, so a payload this small needs no fragments.
const NEVER_FRAGMENTED: usize = 512;

#[derive(Debug, Clone, Copy)]
pub struct SocketSettings {
    /// The place of `ip` in `media-ip`.
    pub interface: usize,
    pub ip: IpAddr,
    pub receive_buffer: usize,
    pub send_buffer: usize,
    pub media_dscp: u8,
    pub floor_dscp: u8,
}

/// The right to a pair of ports. It returns to its pool when dropped, however that comes about.
#[derive(Debug)]
pub struct PortLease {
    pair: u16,
    pool: Option<Arc<ArrayQueue<u16>>>,
}

impl PortLease {
    pub fn take(pool: &Arc<ArrayQueue<u16>>) -> Option<Self> {
        Some(Self { pair: pool.pop()?, pool: Some(Arc::clone(pool)) })
    }

    /// For a pair that participants are on, though `media-ports` no longer has it.
    pub fn outside_pool(pair: u16) -> Self {
        Self { pair, pool: None }
    }

    pub fn pair(&self) -> u16 {
        self.pair
    }
}

impl Drop for PortLease {
    fn drop(&mut self) {
        // The pool has room for all that it started with.
        let _ = self.pool.as_ref().map(|pool| pool.push(self.pair));
    }
}

#[derive(Debug)]
pub struct SocketPair {
    media: Socket,
    floor: Socket,
    /// A second socket on the media port, for sending small packets. That saves a tenth of each send:
    /// the kernel signals room for writing after every packet, which is costly on a socket that is
    /// being watched, and it need not choose an IP id for a packet that it may not fragment.
    media_sender: Socket,
    interface: usize,
    /// Last, so that the ports are closed before anyone else can lease them.
    lease: PortLease,
}

impl SocketPair {
    pub fn bind(lease: PortLease, settings: SocketSettings) -> io::Result<Self> {
        let address = SocketAddr::new(settings.ip, lease.pair).into();
        let media_sender = open(settings.media_dscp, settings)?;
        media_sender.bind(&address)?;
        if settings.ip.is_ipv4() {
            set_ip_mtu_discover(&media_sender, Ipv4PathMtuDiscovery::DO)?;
        }
        // The port is open to a second socket only for this moment. The last one bound receives.
        let media = open(settings.media_dscp, settings)?;
        let share =
            |shared| [&media_sender, &media].iter().try_for_each(|s| s.set_reuse_address(shared));
        share(true).and_then(|()| media.bind(&address)).and_then(|()| share(false))?;

        let floor = open(settings.floor_dscp, settings)?;
        floor.bind(&SocketAddr::new(settings.ip, floor_port(lease.pair)).into())?;
        // So that the time from Request to Granted includes the wait in this socket.
        set_option(floor.as_fd(), libc::SO_TIMESTAMPNS, 1)?;
        Ok(Self { media, floor, media_sender, interface: settings.interface, lease })
    }

    pub fn duplicate(&self) -> io::Result<[OwnedFd; 3]> {
        let copy = |socket: &Socket| socket.as_fd().try_clone_to_owned();
        Ok([copy(&self.media)?, copy(&self.floor)?, copy(&self.media_sender)?])
    }

    /// From another process's [`duplicate`](Self::duplicate).
    pub fn inherit(
        lease: PortLease,
        settings: SocketSettings,
        sockets: [OwnedFd; 3],
    ) -> io::Result<Self> {
        let [media, floor, media_sender] = sockets.map(Socket::from);
        configure(&media, settings.media_dscp, settings)?;
        configure(&floor, settings.floor_dscp, settings)?;
        configure(&media_sender, settings.media_dscp, settings)?;
        Ok(Self { media, floor, media_sender, interface: settings.interface, lease })
    }

    pub fn pair(&self) -> u16 {
        self.lease.pair
    }

    pub fn interface(&self) -> usize {
        self.interface
    }

    pub fn floor(&self) -> &Socket {
        &self.floor
    }

    /// Has the kernel note when media arrives, as it always does for floor messages. If it will not,
    /// a capture has the time at which the worker read the packet.
    pub fn stamp_media(&self, is_on: bool) {
        let _ = set_option(self.media.as_fd(), libc::SO_TIMESTAMPNS, is_on.into());
    }

    /// Each port with the socket that receives on it, floor control first.
    pub fn sockets(&self) -> [(u16, &Socket); 2] {
        [(floor_port(self.pair()), &self.floor), (self.pair(), &self.media)]
    }

    /// The receive and send buffer sizes that the kernel allowed. It reports twice those, since it
    /// adds as much again for its own bookkeeping.
    pub fn buffer_sizes(&self) -> io::Result<(usize, usize)> {
        Ok((self.media.recv_buffer_size()? / 2, self.media.send_buffer_size()? / 2))
    }

    /// Datagrams that the kernel dropped because a receive buffer was full.
    pub fn kernel_drops(&self) -> u64 {
        u64::from(drops(&self.media)) + u64::from(drops(&self.floor))
    }
}

fn open(dscp: u8, settings: SocketSettings) -> io::Result<Socket> {
    let address = SocketAddr::new(settings.ip, 0);
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    configure(&socket, dscp, settings).map(|()| socket)
}

fn configure(socket: &Socket, dscp: u8, settings: SocketSettings) -> io::Result<()> {
    let class = u32::from(dscp) << 2;
    if settings.ip.is_ipv6() {
        socket.set_tclass_v6(class)?;
    } else {
        socket.set_tos_v4(class)?;
    }
    // The forcing options pass the system's limits, for a process that is allowed to.
    set_option(socket.as_fd(), libc::SO_RCVBUFFORCE, settings.receive_buffer)
        .or_else(|_| socket.set_recv_buffer_size(settings.receive_buffer))?;
    size_send_buffer(socket.as_fd(), settings.send_buffer)
}

pub fn size_send_buffer(socket: BorrowedFd, bytes: usize) -> io::Result<()> {
    set_option(socket, libc::SO_SNDBUFFORCE, bytes)
        .or_else(|_| SockRef::from(&socket).set_send_buffer_size(bytes))
}

/// What the kernel puts in the packets of a socket on `ip`.
pub fn default_hop_limit(ip: IpAddr) -> io::Result<u8> {
    let socket = Socket::new(Domain::for_address((ip, 0).into()), Type::DGRAM, None)?;
    let limit = if ip.is_ipv4() { socket.ttl_v4() } else { socket.unicast_hops_v6() };
    limit?.try_into().map_err(io::Error::other)
}

fn set_option(socket: BorrowedFd, name: libc::c_int, value: usize) -> io::Result<()> {
    let value = value.try_into().unwrap_or(libc::c_int::MAX);
    let (fd, len) = (socket.as_raw_fd(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    match unsafe { libc::setsockopt(fd, libc::SOL_SOCKET, name, (&raw const value).cast(), len) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn drops(socket: &Socket) -> u32 {
    let mut counters = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let (fd, mut len) = (socket.as_raw_fd(), size_of_val(&counters) as libc::socklen_t);
    let out = counters.as_mut_ptr().cast();
    // SAFETY: the kernel writes at most `len` bytes, which is the size of `counters`.
    unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_MEMINFO, out, &raw mut len) };
    counters[libc::SK_MEMINFO_DROPS as usize]
}

/// A worker's sockets, by port.
#[derive(Debug, Default)]
pub struct Sockets {
    /// Sorted. Most workers have just one.
    pairs: Vec<SocketPair>,
    drops_of_closed: u64,
}

impl Sockets {
    pub fn insert(&mut self, sockets: SocketPair) {
        let index = self.pairs.partition_point(|other| other.pair() < sockets.pair());
        self.pairs.insert(index, sockets);
    }

    pub fn iter(&self) -> impl Iterator<Item = &SocketPair> {
        self.pairs.iter()
    }

    pub fn remove(&mut self, pair: u16) -> Option<SocketPair> {
        let sockets = self.pairs.remove(self.index_of(pair)?);
        self.drops_of_closed += sockets.kernel_drops();
        Some(sockets)
    }

    /// The socket to send `len` bytes from `port` with, and its interface.
    pub fn sender(&self, port: u16, len: usize) -> Option<(RawFd, usize)> {
        let sockets = &self.pairs[self.index_of(pair_of(port))?];
        let media = if len <= NEVER_FRAGMENTED { &sockets.media_sender } else { &sockets.media };
        let socket = if port == sockets.pair() { media } else { &sockets.floor };
        Some((socket.as_raw_fd(), sockets.interface))
    }

    pub fn interface_of(&self, port: u16) -> Option<usize> {
        Some(self.pairs[self.index_of(pair_of(port))?].interface)
    }

    pub fn kernel_drops(&self) -> u64 {
        self.drops_of_closed + self.pairs.iter().map(SocketPair::kernel_drops).sum::<u64>()
    }

    fn index_of(&self, pair: u16) -> Option<usize> {
        self.pairs.binary_search_by_key(&pair, SocketPair::pair).ok()
    }
}
