//! Members' sockets: the kernel's time of arrival, and its count of what did not fit.

use std::collections::HashSet;
use std::io::IoSliceMut;
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use rustix::io::Errno;

use super::packet::MAX_LEN;

pub fn bind(ip: IpAddr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind((ip, 0)).map_err(|error| {
        let hint = match Errno::from_io_error(&error) {
            Some(Errno::MFILE) => "; each member needs one, so raise `ulimit -n`",
            Some(Errno::ADDRNOTAVAIL) => "; --local-ip must be an address of this host",
            _ => "",
        };
        anyhow::anyhow!("cannot open a socket on {ip}: {error}{hint}")
    })?;
    socket.set_nonblocking(true)?;
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    Ok(socket)
}

/// Goes beyond the system's limit where that is allowed.
pub fn enlarge_buffers(socket: &UdpSocket, bytes: usize) -> Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &bytes)
        .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &bytes))?;
    setsockopt(socket, sockopt::SndBufForce, &bytes)
        .or_else(|_| setsockopt(socket, sockopt::SndBuf, &bytes))?;
    Ok(())
}

pub struct Inbox {
    datagram: [u8; MAX_LEN],
    control: Vec<u8>,
}

impl Inbox {
    pub fn new() -> Self {
        Self { datagram: [0; MAX_LEN], control: nix::cmsg_space!(TimeSpec) }
    }

    /// The next datagram and when it reached this host. The time that it then waited for the
    /// generator is not the server's.
    pub fn receive(&mut self, socket: &UdpSocket) -> Option<(&[u8], Duration)> {
        let mut slices = [IoSliceMut::new(&mut self.datagram)];
        let control = Some(self.control.as_mut_slice());
        let message = recvmsg::<()>(socket.as_raw_fd(), &mut slices, control, MsgFlags::empty());
        let message = message.ok()?;
        let waited = match message.cmsgs().ok().and_then(|mut all| all.next()) {
            Some(ControlMessageOwned::ScmTimestampns(stamp)) => {
                (SystemTime::UNIX_EPOCH + Duration::from(stamp)).elapsed().unwrap_or_default()
            }
            _ => Duration::ZERO,
        };
        let len = message.bytes;
        Some((&self.datagram[..len], super::now().saturating_sub(waited)))
    }
}

/// Datagrams that the kernel has dropped at these sockets since they were opened.
pub fn drops<'a>(sockets: impl Iterator<Item = &'a UdpSocket>) -> Result<u64> {
    const INODE_COLUMN: usize = 9;
    let (mut inodes, mut table) = (HashSet::new(), "/proc/thread-self/net/udp");
    for socket in sockets {
        inodes.insert(rustix::fs::fstat(socket)?.st_ino);
        if socket.local_addr()?.is_ipv6() {
            table = "/proc/thread-self/net/udp6";
        }
    }
    let rows = std::fs::read_to_string(table).with_context(|| format!("cannot read {table}"))?;
    let drops_if_ours = |row: &str| {
        let mut columns = row.split_whitespace();
        let inode = columns.nth(INODE_COLUMN)?.parse().ok()?;
        columns.last()?.parse::<u64>().ok().filter(|_| inodes.contains(&inode))
    };
    Ok(rows.lines().filter_map(drops_if_ours).sum())
}
