//! An AF_XDP socket that only transmits, on one queue of an interface.

use std::io;
use std::os::fd::BorrowedFd;

use rustix::io::Errno;
use rustix::net::SendFlags;
use xdp::slab::{HeapSlab, Slab};
use xdp::socket::{SocketError, XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{RingConfigBuilder, Umem, WakableRings};

use super::tables::Link;
use crate::io::batch::MAX_SENDS;
use crate::io::sockets::size_send_buffer;

/// For sending.
const FRAMES: u32 = 1024;

/// The largest IP packet in a frame of 2 KiB, behind the kernel's headroom and an Ethernet header.
pub const MAX_MTU: u16 = 2048 - 256 - 14;

/// In copy mode one call sends 32 frames, so a batch needs two. The rest are for a busy driver.
const MAX_KICKS: usize = 4;

/// The fields are dropped in this order, which keeps the frames mapped for as long as they are used.
pub struct Queue {
    staged: HeapSlab,
    rings: WakableRings,
    socket: XdpSocket,
    umem: Umem,
    /// The ring holds frames that the driver has not taken yet.
    pub backed_up: bool,
    pub zero_copy: bool,
}

// SAFETY: its pointers lead only into the mappings that it owns, and no thread is tied to those.
unsafe impl Send for Queue {}

impl Queue {
    pub fn open(link: &Link, queue: u32, zero_copy: bool, send_buffer: usize) -> io::Result<Self> {
        // With zero copy, the driver receives into our frames too, so they must hold its MTU.
        if zero_copy && link.mtu <= u32::from(MAX_MTU) {
            match Self::bind(link, queue, true).map(|queue| (queue.kick(), queue)) {
                Ok((Ok(()), queue)) => return Ok(queue),
                Ok((Err(_), _)) => tracing::info!(
                    "{} would send without copying if an XDP program were attached to it",
                    link.name
                ),
                // Or a queue that came free just now would be bound for copying.
                Err(error) if is_busy(&error) => return Err(explain(error, link, queue)),
                Err(error) => tracing::debug!("{} has no zero-copy mode: {error}", link.name),
            }
        }
        let queue = Self::bind(link, queue, false).map_err(|error| explain(error, link, queue))?;
        size_send_buffer(queue.fd(), send_buffer)?;
        Ok(queue)
    }

    fn bind(link: &Link, queue: u32, zero_copy: bool) -> io::Result<Self> {
        let for_receiving = if zero_copy { 4 * FRAMES } else { 0 };
        let frames = UmemCfgBuilder {
            frame_size: FrameSize::TwoK,
            frame_count: FRAMES + for_receiving,
            ..Default::default()
        };
        let mut umem = Umem::map(frames.build().map_err(io::Error::other)?)?;
        let sizes = RingConfigBuilder {
            rx_count: 0,
            tx_count: FRAMES,
            fill_count: for_receiving.max(1),
            completion_count: FRAMES,
        };
        let mut builder = XdpSocketBuilder::new().map_err(os_error)?;
        let sizes = sizes.build().map_err(io::Error::other)?;
        let (mut rings, mut flags) = builder.build_wakable_rings(&umem, sizes).map_err(os_error)?;
        if zero_copy {
            flags.force_zerocopy();
            // The queue's incoming packets pass through these on their way to the kernel's stack.
            // With none, it would receive nothing.
            // SAFETY: the frames are `umem`'s, which outlives the socket and its rings.
            unsafe { rings.fill_ring.enqueue(&mut umem, for_receiving as usize, false) }?;
        } else {
            flags.force_copy();
        }
        let socket =
            builder.bind(xdp::nic::NicIndex(link.index), queue, flags).map_err(os_error)?;
        let staged = HeapSlab::with_capacity(MAX_SENDS);
        Ok(Self { staged, rings, socket, umem, backed_up: false, zero_copy })
    }

    /// Adds a frame to those that the next [`flush`](Self::flush) sends, if there is room.
    pub fn stage(&mut self, headers: &[u8], payload: &[u8]) -> bool {
        if self.umem.allocatable() == 0 {
            self.reclaim();
        }
        // SAFETY: the packet goes to `staged` or back to `umem`, and neither outlives `umem`.
        let Some(mut packet) = (unsafe { self.umem.alloc() }) else { return false };
        let unstaged = match packet.append(headers).and_then(|()| packet.append(payload)) {
            Ok(()) => self.staged.push_front(packet),
            Err(_) => Some(packet),
        };
        unstaged.map(|packet| self.umem.free_packet(packet)).is_none()
    }

    /// Hands the staged frames to the driver, and returns how many of them it dropped.
    pub fn flush(&mut self) -> usize {
        if self.staged.is_empty() && !self.backed_up {
            return 0;
        }
        if let Some(ring) = &mut self.rings.tx_ring {
            // The ring has a slot for every frame, and without the wake-up this cannot fail.
            // SAFETY: the packets are `umem`'s, which outlives the socket and its rings.
            let _ = unsafe { ring.send(&mut self.staged, false) };
        }
        let (mut dropped, mut kicks) = (0, 0);
        self.backed_up = loop {
            match self.kick() {
                Err(Errno::BUSY) if dropped < FRAMES as usize => dropped += 1,
                Err(Errno::AGAIN) if kicks < MAX_KICKS => kicks += 1,
                Err(Errno::AGAIN) => break true,
                // If the link is down, the resolver is about to turn every path to the socket.
                Ok(()) | Err(_) => break false,
            }
        };
        self.reclaim();
        dropped
    }

    fn kick(&self) -> Result<(), Errno> {
        rustix::net::send(self.fd(), &[], SendFlags::DONTWAIT).map(drop)
    }

    fn reclaim(&mut self) {
        self.rings.completion_ring.dequeue(&mut self.umem, FRAMES as usize);
    }

    fn fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `socket` owns the descriptor, and is borrowed for as long.
        unsafe { BorrowedFd::borrow_raw(self.socket.raw_fd()) }
    }
}

/// Another socket has the queue.
pub fn is_busy(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::ResourceBusy
}

fn os_error(error: SocketError) -> io::Error {
    match error {
        SocketError::SocketCreation(inner)
        | SocketError::Bind(inner)
        | SocketError::SetSockOpt { inner, .. }
        | SocketError::GetSockOpt { inner, .. }
        | SocketError::RingMap { inner, .. } => inner,
    }
}

/// Names the likely cause, which the kernel's error does not.
fn explain(error: io::Error, link: &Link, queue: u32) -> io::Error {
    let name = &link.name;
    let cause = match error.raw_os_error() {
        Some(libc::EPERM) => "it needs CAP_NET_RAW".to_owned(),
        Some(libc::EAFNOSUPPORT) => "the kernel lacks it, or a sandbox hides it".to_owned(),
        Some(libc::ENOBUFS) => {
            "each worker locks 2 MiB, so raise RLIMIT_MEMLOCK or give CAP_IPC_LOCK".to_owned()
        }
        Some(libc::EINVAL) => {
            format!("{name} has no queue {queue}, and each worker needs one; see ethtool -l")
        }
        Some(libc::EBUSY) => format!("another program has queue {queue} of {name}"),
        _ => return error,
    };
    io::Error::new(error.kind(), format!("{error}: {cause}"))
}
