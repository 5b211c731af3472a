//! A queue of datagrams in memory that is allocated once.

use std::collections::VecDeque;
use std::ops::Range;

/// First in, first out. Each datagram is contiguous and carries a label of type `T`.
#[derive(Debug)]
pub struct PacketQueue<T> {
    bytes: Box<[u8]>,
    packets: VecDeque<(T, Range<usize>)>,
    max_packets: usize,
}

impl<T> PacketQueue<T> {
    pub fn new(max_packets: usize, max_bytes: usize) -> Self {
        let bytes = vec![0; max_bytes].into_boxed_slice();
        Self { bytes, packets: VecDeque::with_capacity(max_packets), max_packets }
    }

    pub fn len(&self) -> usize {
        self.packets.len()
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Returns whether there was room.
    pub fn push(&mut self, label: T, packet: &[u8]) -> bool {
        let start = self.room_for(packet.len()).filter(|_| self.len() < self.max_packets);
        let Some(start) = start else { return false };
        let range = start..start + packet.len();
        self.bytes[range.clone()].copy_from_slice(packet);
        self.packets.push_back((label, range));
        true
    }

    pub fn front(&self) -> Option<(&T, &[u8])> {
        self.packets.front().map(|(label, range)| (label, &self.bytes[range.clone()]))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&T, &[u8])> {
        self.packets.iter().map(|(label, range)| (label, &self.bytes[range.clone()]))
    }

    pub fn pop(&mut self) {
        self.packets.pop_front();
        if self.packets.is_empty() {
            // Back to the start, so that a queue that is seldom long touches little memory.
            self.packets.clear();
        }
    }

    fn room_for(&self, len: usize) -> Option<usize> {
        let (Some((_, first)), Some((_, last))) = (self.packets.front(), self.packets.back())
        else {
            return (len <= self.bytes.len()).then_some(0);
        };
        // Staying short of `first` keeps a wrapped queue distinct from one that is not.
        if last.start < first.start {
            (last.end + len < first.start).then_some(last.end)
        } else if last.end + len <= self.bytes.len() {
            Some(last.end)
        } else {
            (len < first.start).then_some(0)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_come_out_whole_and_in_order_however_the_space_wraps() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut queue = PacketQueue::new(8, 100);
        let mut expected = VecDeque::new();
        let mut refused = 0;
        for label in 0..20_000u32 {
            let packet: Vec<u8> = (0..random.usize(0..40)).map(|_| random.u8(..)).collect();
            if queue.push(label, &packet) {
                expected.push_back((label, packet));
            } else {
                assert!(!expected.is_empty());
                refused += 1;
            }
            while random.bool() {
                let front = queue.front().map(|(&label, packet)| (label, packet.to_vec()));
                assert_eq!(front, expected.pop_front());
                queue.pop();
            }
            assert!(queue.len() <= 8);
        }
        assert!((100..10_000).contains(&refused), "{refused} were refused");
    }
}
