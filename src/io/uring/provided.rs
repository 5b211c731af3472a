//! The ring through which the kernel picks receive buffers.

use std::io;

use io_uring::Submitter;
use io_uring::types::BufRingEntry;

use crate::io::buffers::{Buffers, Mapping};
use crate::shard::BufferId;

pub const GROUP: u16 = 0;

#[derive(Debug)]
pub struct ProvidedRing {
    memory: Mapping,
    mask: u16,
    tail: u16,
    /// Buffers in the ring.
    pub free: usize,
}

impl ProvidedRing {
    /// Registers an empty ring with room for `count` buffers.
    ///
    /// # Safety
    ///
    /// Once it is registered, the io_uring must not be entered after this, or any buffer given to
    /// [`provide`](Self::provide), is dropped.
    pub unsafe fn register(submitter: &Submitter, count: u16) -> io::Result<Self> {
        let entries = count.next_power_of_two();
        let len = usize::from(entries) * size_of::<BufRingEntry>();
        let memory = Mapping::new(len)?;
        // SAFETY: the memory is page-aligned, has room for `entries`, and lives as long as the
        // kernel uses it, by this function's contract.
        unsafe {
            submitter.register_buf_ring_with_flags(memory.at(0, len) as u64, entries, GROUP, 0)
        }?;
        Ok(Self { memory, mask: entries - 1, tail: 0, free: 0 })
    }

    pub fn provide(&mut self, buffers: &Buffers, buffer: BufferId) {
        const SIZE: usize = size_of::<BufRingEntry>();
        let slot = self.memory.at(usize::from(self.tail & self.mask) * SIZE, SIZE);
        // SAFETY: the slot is in bounds and aligned. The kernel reads the ring only while this
        // thread is inside `io_uring_enter`, so nothing else refers to it now.
        let entry = unsafe { &mut *slot.cast::<BufRingEntry>() };
        entry.set_addr(buffers.start(buffer) as u64);
        entry.set_len(buffers.len() as u32);
        entry.set_bid(buffer.0);
        self.tail = self.tail.wrapping_add(1);
        self.free += 1;
        // SAFETY: this is the first entry of a live ring, and all before `tail` are written.
        unsafe { BufRingEntry::publish_tail(self.memory.at(0, SIZE).cast(), self.tail) };
    }
}
