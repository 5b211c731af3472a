//! When each session next needs attention: a binary heap that holds a session at most once.

use super::SessionKey;
use crate::time::Moment;

const ABSENT: u32 = u32::MAX;

#[derive(Debug, Default)]
pub struct Deadlines {
    heap: Vec<(Moment, SessionKey)>,
    /// By session key: the index in `heap`.
    positions: Vec<u32>,
}

impl Deadlines {
    /// Makes room for `key`, so that scheduling it never allocates.
    pub fn reserve(&mut self, key: SessionKey) {
        self.positions.resize(self.positions.len().max(key.index() + 1), ABSENT);
        self.heap.reserve(self.positions.len() - self.heap.len());
    }

    pub fn first(&self) -> Option<(Moment, SessionKey)> {
        self.heap.first().copied()
    }

    /// Makes `key` due by `deadline`. An earlier deadline stays: waking early is harmless, and
    /// this way a timer that every packet restarts does not touch the heap.
    pub fn advance(&mut self, key: SessionKey, deadline: Moment) {
        let index = match self.positions[key.index()] {
            ABSENT => {
                self.heap.push((deadline, key));
                self.heap.len() - 1
            }
            index if deadline < self.heap[index as usize].0 => index as usize,
            _ => return,
        };
        self.sift(index, (deadline, key));
    }

    pub fn remove(&mut self, key: SessionKey) {
        let index = std::mem::replace(&mut self.positions[key.index()], ABSENT);
        if index != ABSENT
            && let Some(last) = self.heap.pop()
            && last.1 != key
        {
            self.sift(index as usize, last);
        }
    }

    /// Places `entry`, starting from the vacant `index`.
    fn sift(&mut self, mut index: usize, entry: (Moment, SessionKey)) {
        while index > 0 && entry.0 < self.heap[(index - 1) / 2].0 {
            self.put(index, self.heap[(index - 1) / 2]);
            index = (index - 1) / 2;
        }
        loop {
            let children = 2 * index + 1..self.heap.len().min(2 * index + 3);
            match children.min_by_key(|&child| self.heap[child].0) {
                Some(child) if self.heap[child].0 < entry.0 => {
                    self.put(index, self.heap[child]);
                    index = child;
                }
                _ => return self.put(index, entry),
            }
        }
    }

    fn put(&mut self, index: usize, entry: (Moment, SessionKey)) {
        self.heap[index] = entry;
        self.positions[entry.1.index()] = index as u32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn always_gives_the_earliest() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut deadlines = Deadlines::default();
        let mut expected = [None::<Moment>; 50];
        deadlines.reserve(SessionKey(49));
        for _ in 0..50_000 {
            let key = SessionKey(random.u32(..50));
            let slot = &mut expected[key.index()];
            if random.u8(..3) == 0 {
                deadlines.remove(key);
                *slot = None;
            } else {
                let deadline = Moment::from_nanos(random.i64(0..1000));
                deadlines.advance(key, deadline);
                *slot = Some(slot.map_or(deadline, |earlier| earlier.min(deadline)));
            }
            let first = deadlines.first();
            assert_eq!(first.map(|(deadline, _)| deadline), crate::time::earliest(expected));
            assert!(first.is_none_or(|(deadline, key)| expected[key.index()] == Some(deadline)));
        }
    }
}
