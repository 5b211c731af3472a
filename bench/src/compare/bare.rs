//! The limit for a relay that uses UDP sockets: `recvmmsg`, one lookup, `sendmmsg`.

use std::io::{IoSlice, IoSliceMut, Write};
use std::net::{SocketAddr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::Stdio;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg};
use rustix::net::sockopt::{Ipv4PathMtuDiscovery, set_ip_mtu_discover};

use super::lab::{Lab, RELAY_IP};
use super::process::Process;
use crate::load;

/// Below talkburst's ports, which a killed server's io_uring holds for some milliseconds more.
pub const ADDRESS: SocketAddr = SocketAddr::new(RELAY_IP, 19000);
const RECEIVE_BATCH: usize = 64;
const SEND_BATCH: usize = 1024;
/// As talkburst's default.
const SOCKET_BYTES: usize = 4 << 20;

/// Starts the loop for these groups, each with its talker first.
pub fn start(lab: &Lab, groups: &[Vec<SocketAddr>]) -> Result<Process> {
    let mut command = lab.relay_command(std::env::current_exe()?, &[lab.relay_core]);
    command.arg("bare-relay").stdin(Stdio::piped());
    let mut process = Process::spawn("the bare loop", &mut command)?;
    let mut input = process.child.stdin.take().context("no pipe to the bare loop")?;
    input.write_all(&serde_json::to_vec(groups)?)?;
    drop(input);
    let sockets = format!("/proc/{}/net/udp", process.child.id());
    let port = format!(":{:04X} ", ADDRESS.port());
    process.wait_until_ready(|| {
        std::fs::read_to_string(&sockets)?.find(&port).context("its port is not open")
    })?;
    Ok(process)
}

/// Reads the groups from standard input, and relays until it is killed.
pub fn serve() -> Result<()> {
    let groups: Vec<Vec<SocketAddrV4>> = serde_json::from_reader(std::io::stdin().lock())?;
    let mut listeners_of = foldhash::HashMap::<SocketAddrV4, Vec<_>>::default();
    for (talker, listeners) in groups.iter().filter_map(|group| group.split_first()) {
        listeners_of.insert(*talker, listeners.iter().map(|&to| Some(to.into())).collect());
    }
    let socket = UdpSocket::bind(ADDRESS)?;
    load::enlarge_buffers(&socket, SOCKET_BYTES)?;
    // With fragmentation ruled out, the kernel need not choose an IP id for each packet.
    set_ip_mtu_discover(&socket, Ipv4PathMtuDiscovery::DO)?;

    let mut buffers = vec![[0; 2048]; RECEIVE_BATCH];
    let mut incoming = MultiHeaders::<SockaddrIn>::preallocate(RECEIVE_BATCH, None);
    let mut outgoing = MultiHeaders::<SockaddrIn>::preallocate(SEND_BATCH, None);
    let mut destinations = Vec::new();
    loop {
        let mut unused = buffers.iter_mut();
        let mut slices: [_; RECEIVE_BATCH] = std::array::from_fn(|_| {
            [IoSliceMut::new(unused.next().expect("there is a buffer for each"))]
        });
        let flags = MsgFlags::MSG_WAITFORONE;
        let received = match recvmmsg(socket.as_raw_fd(), &mut incoming, &mut slices, flags, None) {
            Err(Errno::EINTR) => continue,
            received => received?,
        };
        let mut payloads = Vec::with_capacity(SEND_BATCH);
        destinations.clear();
        for message in received {
            let listeners = message.address.and_then(|from| listeners_of.get(&from.into()));
            let (Some(listeners), Some(payload)) = (listeners, message.iovs().next()) else {
                continue;
            };
            destinations.extend_from_slice(listeners);
            payloads.resize(destinations.len(), [IoSlice::new(payload)]);
        }
        for (payloads, to) in payloads.chunks(SEND_BATCH).zip(destinations.chunks(SEND_BATCH)) {
            sendmmsg(socket.as_raw_fd(), &mut outgoing, payloads, to, [], MsgFlags::empty())?;
        }
    }
}
