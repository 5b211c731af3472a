//! The memory that datagrams are received into and sent from.

use std::io;
use std::net::SocketAddr;
use std::ptr::NonNull;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};

use super::address;
use crate::shard::BufferId;

// A buffer is laid out the way io_uring's multishot `recvmsg` fills it, on both back ends: the
// kernel's 16-byte header, the source address, control data, the payload.
pub const NAME_AT: usize = 16;
pub const NAME_LEN: usize = 32;
pub const CONTROL_AT: usize = NAME_AT + NAME_LEN;
pub const CONTROL_LEN: usize = 32;
pub const PAYLOAD_AT: usize = CONTROL_AT + CONTROL_LEN;

const CACHE_LINE: usize = 64;

/// Zeroed, page-aligned memory that the kernel may write to, so it is held as a raw pointer.
#[derive(Debug)]
pub struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

impl Mapping {
    pub fn new(len: usize) -> io::Result<Self> {
        let protection = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: with no address given, the mapping replaces nothing.
        let start =
            unsafe { mmap_anonymous(std::ptr::null_mut(), len, protection, MapFlags::PRIVATE) }?;
        Ok(Self { start: NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?, len })
    }

    /// A pointer to `len` bytes at `offset`, which must lie within the mapping.
    pub fn at(&self, offset: usize, len: usize) -> *mut u8 {
        assert!(offset + len <= self.len, "outside the mapping");
        self.start.as_ptr().wrapping_add(offset)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole of a mapping that we made, and no reference to it outlives us.
        let _ = unsafe { munmap(self.start.as_ptr().cast(), self.len) };
    }
}

#[derive(Debug)]
pub struct Buffers {
    memory: Mapping,
    count: u16,
    stride: usize,
    max_payload: usize,
}

impl Buffers {
    pub fn new(count: u16, max_payload: usize) -> io::Result<Self> {
        let stride = (PAYLOAD_AT + max_payload).next_multiple_of(CACHE_LINE);
        Ok(Self { memory: Mapping::new(usize::from(count) * stride)?, count, stride, max_payload })
    }

    pub fn count(&self) -> u16 {
        self.count
    }

    pub fn max_payload(&self) -> usize {
        self.max_payload
    }

    /// The bytes of a buffer that the kernel may fill.
    pub fn len(&self) -> usize {
        PAYLOAD_AT + self.max_payload
    }

    pub fn start(&self, buffer: BufferId) -> *mut u8 {
        self.memory.at(usize::from(buffer.0) * self.stride, self.stride)
    }

    /// The bytes of one buffer.
    ///
    /// The kernel writes to buffers only during a back end's `exchange` and `unwatch`, which borrow
    /// their owner mutably. So no write can happen while this slice exists.
    pub fn get(&self, buffer: BufferId) -> &[u8] {
        // SAFETY: `start` checks the bounds, the memory is initialised, and nothing writes to it
        // while `self` is borrowed, as explained above.
        unsafe { std::slice::from_raw_parts(self.start(buffer), self.len()) }
    }

    /// `None` if the datagram was too large for the buffer.
    pub fn payload(&mut self, received: &Received) -> Option<&mut [u8]> {
        // SAFETY: as in `get`, and the mutable borrow rules out any other slice. No send refers to
        // a buffer that has only just been filled.
        let buffer =
            unsafe { std::slice::from_raw_parts_mut(self.start(received.buffer), self.len()) };
        buffer.get_mut(PAYLOAD_AT..PAYLOAD_AT + received.len)
    }

    pub fn source(&self, received: &Received) -> Option<SocketAddr> {
        address::parse(&self.get(received.buffer)[NAME_AT..CONTROL_AT])
    }

    /// When the kernel took the datagram in. The only control message that our sockets ask for is
    /// `SO_TIMESTAMPNS`, whose `timespec` ends the control data.
    pub fn timestamp(&self, received: &Received) -> Option<SystemTime> {
        let control = &self.get(received.buffer)[CONTROL_AT..PAYLOAD_AT];
        let (seconds, nanos) =
            control.get(..received.control_len)?.get(16..)?.split_first_chunk()?;
        let seconds = Duration::from_secs(u64::from_ne_bytes(*seconds));
        let nanos = Duration::from_nanos(u64::from_ne_bytes(*nanos.first_chunk()?));
        UNIX_EPOCH.checked_add(seconds.checked_add(nanos)?)
    }
}

/// A datagram that is in a buffer.
#[derive(Debug, Clone, Copy)]
pub struct Received {
    pub port: u16,
    pub buffer: BufferId,
    /// Its length on the wire, which may be more than the buffer holds.
    pub len: usize,
    pub control_len: usize,
}
