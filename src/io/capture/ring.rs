//! Takes captured datagrams from a worker to the admin side. The worker never waits for room.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use rtrb::{Consumer, Producer, RingBuffer};

use crate::shard::DropReason;

/// A packet to each member of a group of 5,000, three times over.
const MAX_PACKETS: usize = 16_384;
const MAX_BYTES: usize = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Passage {
    Sent,
    Received,
    Dropped(DropReason),
}

/// All about a datagram but its bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sighting {
    pub time: SystemTime,
    pub passage: Passage,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// On the wire. Fewer bytes may have been kept.
    pub len: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Captured {
    pub sighting: Sighting,
    pub bytes: Vec<u8>,
    /// The datagrams since the one before that there was no room for.
    pub missed_before: u64,
}

struct Entry {
    sighting: Sighting,
    kept: usize,
    missed_before: u64,
}

pub struct CaptureWriter {
    entries: Producer<Entry>,
    bytes: Producer<u8>,
    missed_in_a_row: u64,
    missed: Arc<AtomicU64>,
}

pub struct CaptureReader {
    entries: Consumer<Entry>,
    bytes: Consumer<u8>,
    missed: Arc<AtomicU64>,
}

pub fn capture_ring() -> (CaptureWriter, CaptureReader) {
    with_room(MAX_PACKETS, MAX_BYTES)
}

fn with_room(packets: usize, bytes: usize) -> (CaptureWriter, CaptureReader) {
    let (entries, bytes) = (RingBuffer::new(packets), RingBuffer::new(bytes));
    let missed = Arc::<AtomicU64>::default();
    let reader = CaptureReader { entries: entries.1, bytes: bytes.1, missed: Arc::clone(&missed) };
    (CaptureWriter { entries: entries.0, bytes: bytes.0, missed_in_a_row: 0, missed }, reader)
}

impl CaptureWriter {
    pub(super) fn write(&mut self, sighting: Sighting, bytes: &[u8]) {
        if self.entries.is_full() || self.bytes.push_entire_slice(bytes).is_err() {
            self.missed_in_a_row += 1;
            self.missed.fetch_add(1, Relaxed);
            return;
        }
        let missed_before = std::mem::take(&mut self.missed_in_a_row);
        // There is room, since nobody else writes.
        let _ = self.entries.push(Entry { sighting, kept: bytes.len(), missed_before });
    }

    pub(super) fn has_reader(&self) -> bool {
        !self.entries.is_abandoned()
    }
}

impl CaptureReader {
    pub fn read(&mut self) -> Option<Captured> {
        let Entry { sighting, kept, missed_before } = self.entries.pop().ok()?;
        let mut bytes = vec![0; kept];
        self.bytes.pop_entire_slice(&mut bytes).expect("the bytes are written before their entry");
        Some(Captured { sighting, bytes, missed_before })
    }

    /// How many datagrams can be read.
    pub fn waiting(&self) -> usize {
        self.entries.slots()
    }

    /// How many there has been no room for, in all.
    pub fn missed(&self) -> u64 {
        self.missed.load(Relaxed)
    }

    pub fn has_writer(&self) -> bool {
        !self.entries.is_abandoned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_does_not_fit_is_counted_and_the_rest_is_whole() {
        let address = SocketAddr::from(([127, 0, 0, 1], 5004));
        let (time, passage) = (SystemTime::UNIX_EPOCH, Passage::Sent);
        let sighting = Sighting { time, passage, local: address, remote: address, len: 9 };
        let (mut writer, mut reader) = with_room(2, 10);
        let mut pass = |datagrams: &[&[u8]]| {
            let write = || datagrams.iter().for_each(|bytes| writer.write(sighting, bytes));
            assert_eq!(allocation_counter::measure(write).count_total, 0);
            let read = std::iter::from_fn(|| reader.read());
            read.map(|it| (String::from_utf8(it.bytes).unwrap(), it.missed_before)).collect()
        };
        let read: Vec<_> = pass(&[b"first", b"too long", b"", b"x", b"y"]);
        assert_eq!(read, [("first".into(), 0), (String::new(), 1)]);
        assert_eq!(pass(&[b"wraps round"]), []);
        assert_eq!(pass(&[b"wraps now"]), [("wraps now".into(), 3)]);
        assert_eq!(reader.missed(), 4);
    }
}
