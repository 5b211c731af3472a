//! Joins every talker's packets into one stream, with an SSRC and numbers that are the server's.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use serde::{Deserialize, Serialize};

use crate::time::{Moment, Shift};
use crate::wire::report::SenderReport;
use crate::wire::rtp::Header;

/// A talker's numbering that jumps further than this has started anew (RFC 3550 appendix A.1).
const MAX_JUMP: i16 = 100;

/// Speech codecs work in frames of 20 ms, and some decoders expect timestamps to.
const FRAMES_PER_SECOND: u32 = 50;
pub const VIDEO_CLOCK_RATE: u32 = 90_000;

/// An SRTP receiver that misses this many packets guesses the rollover counter wrongly.
const HALF_THE_NUMBERS: u32 = 1 << 15;

/// Gives out SSRCs for a whole node, none of them twice. Two participants may be given one key,
/// and then only the SSRC keeps their nonces apart.
#[derive(Debug, Clone)]
pub struct Ssrcs(Arc<AtomicU32>);

impl Ssrcs {
    pub fn starting_at(serial: u32) -> Self {
        Self(Arc::new(AtomicU32::new(serial)))
    }

    /// That of the next SSRC.
    pub fn serial(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn skip(&self, count: u32) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    fn next(&self) -> u32 {
        // An odd factor scatters the serial numbers without making two alike.
        match self.0.fetch_add(1, Ordering::Relaxed).wrapping_mul(0x9e37_79b1) {
            // These read as unknown.
            0 | u32::MAX => self.next(),
            ssrc => ssrc,
        }
    }
}

/// What a splicer needs to know of a packet besides its header.
#[derive(Debug, Clone, Copy)]
pub struct Timing {
    /// Changes with each grant.
    pub burst: u16,
    pub at: Moment,
    pub clock_rate: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Splicer {
    ssrc: u32,
    /// The highest index that was used: the sequence number, counting its wraps.
    highest: u64,
    /// Bit n is set if `highest - n` may not be used, so that no index ever is twice.
    used: u64,
    /// The latest that was sent.
    timestamp: u32,
    source: Option<Source>,
    packets: u32,
    octets: u32,
}

/// The talker's side of the packet at `highest`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Source {
    burst: u16,
    ssrc: u32,
    sequence: u16,
    timestamp_offset: u32,
    /// When the latest timestamp first came.
    at: Moment,
    /// How long one of its packets lasts, in timestamp units; 0 until that is seen.
    duration: u32,
}

impl Splicer {
    pub fn new(ssrcs: &Ssrcs) -> Self {
        let ssrc = ssrcs.next();
        // Far from the wrap: an SRTP receiver takes the first packet that it gets to be before it.
        let highest = u64::from(ssrc >> 18);
        let timestamp = ssrc.rotate_left(16);
        Self { ssrc, highest, used: u64::MAX, timestamp, source: None, packets: 0, octets: 0 }
    }

    pub fn shifted(mut self, shift: Shift) -> Self {
        shift.apply(self.source.as_mut().map(|source| &mut source.at));
        self
    }

    pub fn ssrc(&self) -> u32 {
        self.ssrc
    }

    /// Whether a receiver that starts afresh, or has been out of reach, may miscount the wraps.
    pub fn is_long(&self) -> bool {
        self.highest >= HALF_THE_NUMBERS.into()
    }

    /// Makes `header` ours and returns its index, unless the packet is a repeat or too late.
    /// Within a burst, loss and reordering show through, for the listener's jitter buffer to mend.
    pub fn place(
        &mut self,
        header: &mut Header,
        payload_len: usize,
        timing: Timing,
    ) -> Option<u64> {
        let step =
            self.step_to(header, timing).filter(|step| step.unsigned_abs() <= MAX_JUMP as u16);
        let index = match (step, &mut self.source) {
            (Some(ahead @ 1..), Some(source)) => {
                let timestamp = header.timestamp.wrapping_add(source.timestamp_offset);
                let duration = timestamp.wrapping_sub(self.timestamp);
                if ahead == 1 && !header.marker && (1..timing.clock_rate).contains(&duration) {
                    source.duration = duration;
                }
                // Every packet of a telephone event bears the time of its start.
                if duration.cast_signed() > 0 {
                    (self.timestamp, source.at) = (timestamp, timing.at);
                }
                (source.sequence, header.timestamp) = (header.sequence, timestamp);
                self.used = self.used.unbounded_shl(ahead as u32) | 1;
                self.highest += ahead as u64;
                self.highest
            }
            (Some(step), Some(source)) => {
                let behind = step.unsigned_abs();
                let bit = 1u64.checked_shl(behind.into()).filter(|bit| self.used & bit == 0)?;
                self.used |= bit;
                header.timestamp = header.timestamp.wrapping_add(source.timestamp_offset);
                self.highest - u64::from(behind)
            }
            _ => self.begin_burst(header, timing),
        };
        (header.ssrc, header.sequence) = (self.ssrc, index as u16);
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(payload_len as u32);
        Some(index)
    }

    /// The packet is not for this listener, and is to leave no gap.
    pub fn pass_over(&mut self, header: &Header, timing: Timing) {
        if let (Some(1), Some(source)) = (self.step_to(header, timing), &mut self.source) {
            source.sequence = header.sequence;
        }
    }

    /// The talker's report in our numbers, once some of its speech has been placed.
    pub fn translate(&self, report: SenderReport, burst: u16) -> Option<SenderReport> {
        let source = self.source.filter(|it| it.burst == burst && it.ssrc == report.ssrc)?;
        let timestamp = report.timestamp.wrapping_add(source.timestamp_offset);
        let Self { ssrc, packets, octets, .. } = *self;
        Some(SenderReport { ssrc, timestamp, packets, octets, ..report })
    }

    /// How far the packet is ahead of the highest, if it is of the same burst.
    fn step_to(&self, header: &Header, timing: Timing) -> Option<i16> {
        let source = self.source.filter(|it| it.burst == timing.burst && it.ssrc == header.ssrc)?;
        Some(header.sequence.wrapping_sub(source.sequence).cast_signed())
    }

    fn begin_burst(
        &mut self,
        header: &mut Header,
        Timing { burst, at, clock_rate }: Timing,
    ) -> u64 {
        if let Some(former) = self.source {
            let frame = u128::from(clock_rate / FRAMES_PER_SECOND).max(1);
            let elapsed = at.since(former.at).as_micros() * u128::from(clock_rate) / 1_000_000;
            // Half the range or more would read as a step back.
            let frames = ((elapsed + frame / 2) / frame).clamp(1, i32::MAX as u128 / frame);
            let pause = ((frames * frame) as u32).max(former.duration);
            self.timestamp = self.timestamp.wrapping_add(pause);
        }
        self.source = Some(Source {
            burst,
            ssrc: header.ssrc,
            sequence: header.sequence,
            timestamp_offset: self.timestamp.wrapping_sub(header.timestamp),
            at,
            duration: 0,
        });
        header.timestamp = self.timestamp;
        // In video the marker ends a picture.
        header.marker |= clock_rate != VIDEO_CLOCK_RATE;
        // The numbers behind this one are the last burst's.
        self.used = u64::MAX;
        self.highest += 1;
        self.highest
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::model::millis;

    /// A packet's burst, arrival in ms, sequence number and timestamp.
    type Packet = (u16, u32, u16, u32);

    fn place(
        splicer: &mut Splicer,
        (burst, ms, sequence, timestamp): Packet,
    ) -> Option<(u64, Header)> {
        let mut header = Header { marker: false, payload_type: 0, sequence, timestamp, ssrc: 7 };
        let timing = Timing { burst, at: Moment::ZERO + millis(ms), clock_rate: 8000 };
        splicer.place(&mut header, 160, timing).map(|index| (index, header))
    }

    /// Each packet's index and timestamp from those of the first, `M` if marked, or `-` if dropped.
    fn spliced(packets: &[Packet]) -> String {
        let mut splicer = Splicer::new(&Ssrcs::starting_at(1));
        let (first, start) = (splicer.highest + 1, splicer.timestamp);
        let show = |&packet| match place(&mut splicer, packet) {
            Some((index, Header { timestamp, marker, .. })) => {
                let mark = if marker { "M" } else { "" };
                format!("{}@{}{mark}", index - first, timestamp.wrapping_sub(start))
            }
            None => "-".to_owned(),
        };
        packets.iter().map(show).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn numbers_run_on_and_timestamps_follow_the_clock_across_bursts_and_wraps() {
        let a = [(1, 0, 65_535, u32::MAX - 159), (1, 20, 0, 0)];
        let b = [(2, 1023, 500, 77), (2, 1040, 501, 237)];
        let a_again = [(3, 1041, 1, 160)];
        let expected = "0@0M 1@160 2@8160M 3@8320 4@8480M";
        assert_eq!(spliced(&[&a[..], &b, &a_again].concat()), expected);
    }

    #[test]
    fn the_next_burst_starts_no_earlier_than_the_last_packet_ends() {
        assert_eq!(
            spliced(&[(1, 0, 1, 0), (1, 200, 2, 1600), (2, 201, 9, 5)]),
            "0@0M 1@1600 2@3200M"
        );
    }

    #[test]
    fn a_late_packet_takes_its_own_place_and_a_repeat_takes_none() {
        let packets = [10, 12, 11, 11, 12, 9, 13].map(|n| (1, 0, n, u32::from(n) * 160));
        assert_eq!(spliced(&packets), "0@0M 2@320 1@160 - - - 3@480");
    }

    #[test]
    fn a_talker_that_starts_its_numbers_anew_leaves_no_gap() {
        assert_eq!(
            spliced(&[(1, 0, 10, 0), (1, 40, 5000, 9), (1, 60, 3, 1)]),
            "0@0M 1@320M 2@480M"
        );
    }

    #[test]
    fn no_numbering_makes_it_use_an_index_twice() {
        let mut random = fastrand::Rng::with_seed(5);
        let (mut splicer, mut indexes) = (Splicer::new(&Ssrcs::starting_at(1)), BTreeSet::new());
        let (mut burst, mut sequence) = (0, 0u16);
        for ms in 0..200_000 {
            burst += u16::from(random.u8(..) == 0);
            let reach = [3, 70, 120, 32_000][random.usize(..100).saturating_sub(96)];
            sequence = sequence.wrapping_add_signed(random.i16(-reach..=reach + 2));
            if let Some((index, header)) = place(&mut splicer, (burst, ms, sequence, 0)) {
                assert!(indexes.insert(index), "{index} again at {ms}");
                assert_eq!(header.sequence, index as u16);
            }
        }
        assert!(indexes.len() > 100_000 && splicer.is_long(), "{} were placed", indexes.len());
    }
}
