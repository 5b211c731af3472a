//! Which packets a receiver has accepted: rollover counters and replay windows (RFC 3711 section
//! 3.3).

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

const WINDOWS: usize = 8;
const FILTER_WORDS: usize = 32;
/// How many rollovers ahead the quick search and then the slow search reach.
const NEAR: u64 = 8;
const FAR: u64 = 1024;

/// It has a fixed size and holds no keys.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct History {
    pub(super) rtp: Sources,
    pub(super) rtcp: Sources,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Sources {
    /// The one that was heard last comes last.
    windows: ArrayVec<Window, WINDOWS>,
    retired: Retired,
}

impl Sources {
    /// The indexes to try for an RTP packet, the likeliest first, and at most five.
    ///
    /// The sender may have wrapped any number of times unheard. The packet's own sequence number
    /// picks which distant rollover counters it tries, so a run of packets searches them all, and
    /// forged ones cannot steer or stall the search.
    pub fn likely_indexes(&self, ssrc: u32, sequence: u16) -> impl Iterator<Item = u64> + use<> {
        let estimate = |window: &Window| window.rollovers_at(sequence);
        let known = self.windows.iter().rfind(|window| window.ssrc == ssrc).map(estimate);
        // Some senders keep one counter through a change of SSRC.
        let inherited = self.windows.last().map(estimate).filter(|&n| known.is_none() && n > 1);
        let (guess, sequence) = (known.unwrap_or(0), u64::from(sequence));
        let searched = [guess + 2 + sequence % NEAR, guess + 2 + NEAR + sequence % FAR];
        ([guess, guess + 1].into_iter().chain(inherited).chain(searched))
            .filter(|rollovers| rollovers >> 32 == 0)
            .map(move |rollovers| rollovers << 16 | sequence)
    }

    /// Notes an authentic packet. False, with nothing changed, if it may have been seen before.
    pub fn admit(&mut self, ssrc: u32, index: u64) -> bool {
        let place = self.windows.iter().rposition(|window| window.ssrc == ssrc);
        let before = place.map(|place| self.windows[place]).or_else(|| self.retired.window(ssrc));
        let first = Window { ssrc, highest: index, seen: 1 };
        let Some(window) = before.map_or(Some(first), |window| window.with(index)) else {
            return false;
        };
        if let Some(place) = place {
            self.windows.remove(place);
        } else if self.windows.is_full() {
            self.retired.add(self.windows.remove(0));
        }
        self.windows.push(window);
        true
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Window {
    ssrc: u32,
    highest: u64,
    /// Bit `n` stands for the index `highest - n`.
    seen: u64,
}

impl Window {
    /// The rollover counter that puts `sequence` nearest to the highest index.
    fn rollovers_at(&self, sequence: u16) -> u64 {
        let ahead = sequence.wrapping_sub(self.highest as u16).cast_signed();
        self.highest.saturating_add_signed(ahead.into()) >> 16
    }

    /// `None` if `index` has been seen, or lies behind the window.
    fn with(self, index: u64) -> Option<Self> {
        let shifted = |bits: u64, by: u64| if by < u64::BITS.into() { bits << by } else { 0 };
        if index > self.highest {
            let seen = shifted(self.seen, index - self.highest) | 1;
            return Some(Self { highest: index, seen, ..self });
        }
        let unseen = shifted(1, self.highest - index) & !self.seen;
        (unseen != 0).then_some(Self { seen: self.seen | unseen, ..self })
    }
}

/// The SSRCs that have lost their windows, as a Bloom filter. Its errors refuse a new SSRC, and
/// never let a replay in.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Retired {
    filter: [u64; FILTER_WORDS],
    /// The highest index of any of them.
    highest: u64,
}

impl Retired {
    fn add(&mut self, window: Window) {
        self.highest = self.highest.max(window.highest);
        for (word, bit) in Self::bits(window.ssrc) {
            self.filter[word] |= bit;
        }
    }

    /// A window that refuses all that `ssrc` can have sent, if it may be one of these.
    fn window(&self, ssrc: u32) -> Option<Window> {
        let listed = Self::bits(ssrc).all(|(word, bit)| self.filter[word] & bit != 0);
        listed.then_some(Window { ssrc, highest: self.highest, seen: u64::MAX })
    }

    /// Stored histories depend on this hash, so it must not change.
    fn bits(ssrc: u32) -> impl Iterator<Item = (usize, u64)> {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let spread = u64::from(ssrc).wrapping_mul(GOLDEN_RATIO);
        let hash = (spread ^ spread >> 32).wrapping_mul(GOLDEN_RATIO);
        let parts = [20, 31, 42, 53].into_iter().map(move |shift| hash >> shift);
        parts.map(|part| ((part / 64) as usize % FILTER_WORDS, 1 << (part % 64)))
    }
}
