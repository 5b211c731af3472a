//! Puts each talker's packets in order, and adds up those who talk at once.

use std::collections::VecDeque;

use crate::model::MAX_TALKERS;
use crate::wire::rtp;

/// A greater jump in the sequence numbers is a new start, and not loss or delay.
const MAX_GAP: i16 = 50;
/// How far one talker may get ahead before another counts as silent: 100 ms.
const MAX_LEAD: usize = super::RATE as usize / 10;

#[derive(Default)]
pub struct Mixer {
    /// Otherwise each new talker takes over at once, and nothing is ever held back.
    pub talkers_overlap: bool,
    voices: Vec<Voice>,
}

struct Voice {
    ssrc: u32,
    order: Order,
    waiting: VecDeque<i16>,
}

impl Mixer {
    /// Takes a packet's samples, and gives those that no other talker is still to add to.
    pub fn add(
        &mut self,
        header: &rtp::Header,
        samples: impl ExactSizeIterator<Item = i16>,
    ) -> Vec<i16> {
        let known = self.voices.iter().position(|voice| voice.ssrc == header.ssrc);
        let index = known.unwrap_or_else(|| {
            let (order, waiting) = (Order::default(), VecDeque::new());
            self.voices.push(Voice { ssrc: header.ssrc, order, waiting });
            self.voices.len() - 1
        });
        let voice = &mut self.voices[index];
        let Some(lost) = voice.order.admit(header) else { return Vec::new() };
        voice.waiting.extend(std::iter::repeat_n(0, lost * samples.len()).chain(samples));

        let is_far_ahead = !self.talkers_overlap || voice.waiting.len() > MAX_LEAD;
        if is_far_ahead || self.voices.len() > usize::from(MAX_TALKERS) + 1 {
            self.voices.retain(|voice| !voice.waiting.is_empty());
        }
        self.mix(self.lengths().min().unwrap_or(0))
    }

    /// Gives all that is held back.
    pub fn flush(&mut self) -> Vec<i16> {
        let samples = self.mix(self.lengths().max().unwrap_or(0));
        // The next talker is not to wait for these.
        if self.talkers_overlap {
            self.voices.clear();
        }
        samples
    }

    fn lengths(&self) -> impl Iterator<Item = usize> {
        self.voices.iter().map(|voice| voice.waiting.len())
    }

    fn mix(&mut self, count: usize) -> Vec<i16> {
        let next = || {
            let samples = self.voices.iter_mut().filter_map(|voice| voice.waiting.pop_front());
            samples.map(i32::from).sum::<i32>().clamp(i16::MIN.into(), i16::MAX.into()) as i16
        };
        std::iter::repeat_with(next).take(count).collect()
    }
}

/// Follows the talker's sequence numbers.
#[derive(Default)]
struct Order {
    /// The SSRC and sequence number of the last packet that was admitted.
    last: Option<(u32, u16)>,
}

impl Order {
    /// How many packets are missing before this one, or `None` if it is late or a copy.
    fn admit(&mut self, header: &rtp::Header) -> Option<usize> {
        let previous = self.last.filter(|&(ssrc, _)| ssrc == header.ssrc);
        let step = previous.map_or(1, |(_, last)| header.sequence.wrapping_sub(last) as i16);
        // A sender may number each burst afresh, and the marker says that one begins.
        if step == 0 || (-MAX_GAP..0).contains(&step) && !header.marker {
            return None;
        }
        self.last = Some((header.ssrc, header.sequence));
        Some(if (1..=MAX_GAP).contains(&step) && !header.marker { step as usize - 1 } else { 0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loss_leaves_a_gap_and_late_packets_are_left_out() {
        let mut order = Order::default();
        let mut admit = |ssrc, sequence, marker| {
            order.admit(&rtp::Header { marker, payload_type: 0, sequence, timestamp: 0, ssrc })
        };
        assert_eq!(admit(1, 65_534, true), Some(0));
        assert_eq!(admit(1, 65_534, true), None);
        assert_eq!(admit(1, 1, false), Some(2));
        assert_eq!(admit(1, 0, false), None);
        assert_eq!(admit(1, 9000, false), Some(0));
        assert_eq!(admit(1, 8990, true), Some(0));
        assert_eq!(admit(2, 8980, false), Some(0));
    }

    fn add(mixer: &mut Mixer, ssrc: u32, sequence: u16, samples: &[i16]) -> Vec<i16> {
        let header = rtp::Header { marker: false, payload_type: 0, sequence, timestamp: 0, ssrc };
        mixer.add(&header, samples.iter().copied())
    }

    #[test]
    fn talkers_who_overlap_are_added_up_and_each_keeps_its_order() {
        let mixer = &mut Mixer { talkers_overlap: true, ..Mixer::default() };
        assert_eq!(add(mixer, 1, 0, &[1, 2]), [1, 2]);
        assert!(add(mixer, 2, 7, &[10, 30_000]).is_empty());
        assert!(add(mixer, 1, 0, &[1, 2]).is_empty());
        assert_eq!(add(mixer, 1, 1, &[3, 30_000]), [13, i16::MAX]);
        assert!(add(mixer, 2, 9, &[20]).is_empty());
        assert_eq!(mixer.flush(), [0, 20]);
        assert_eq!(add(mixer, 3, 0, &[5]), [5]);
    }

    #[test]
    fn a_silent_talker_is_not_waited_for_long() {
        for (talkers_overlap, held) in [(true, MAX_LEAD), (false, 0)] {
            let mixer = &mut Mixer { talkers_overlap, ..Mixer::default() };
            add(mixer, 1, 0, &[1]);
            assert_eq!(add(mixer, 2, 0, &[2; MAX_LEAD]).len(), MAX_LEAD - held);
            assert_eq!(add(mixer, 2, 1, &[2]).len(), held + 1);
        }
    }
}
