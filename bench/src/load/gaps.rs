//! Times in which a listener heard nothing, and the outages that they add up to.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use serde::Serialize;

/// Longer than the silence between two talkers, which is three or four packets.
const NOTABLE: Duration = Duration::from_millis(150);

#[derive(Debug, Default)]
pub struct Gaps {
    pub longest: Duration,
    notable: Vec<Range<Duration>>,
}

/// Notable gaps that overlap in time.
#[derive(Debug, Serialize)]
pub struct Outage {
    pub start_unix_ms: u128,
    pub end_unix_ms: u128,
    pub gaps: usize,
    pub median_ms: u128,
    pub p90_ms: u128,
    pub longest_ms: u128,
}

impl Gaps {
    /// Ends a listener's silence. `last_sound` is `None` before its first packet.
    pub fn note(&mut self, last_sound: &mut Option<Duration>, at: Duration) {
        let since = last_sound.unwrap_or(at).min(at);
        *last_sound = (*last_sound).max(Some(at));
        self.longest = self.longest.max(at - since);
        if at - since >= NOTABLE {
            self.notable.push(since..at);
        }
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.notable.extend(other.notable);
        Self { longest: self.longest.max(other.longest), ..self }
    }

    pub fn outages(&self) -> Vec<Outage> {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.outages_from(wall.saturating_sub(super::now()))
    }

    /// `origin` is the Unix time at which the generator's clock began.
    fn outages_from(&self, origin: Duration) -> Vec<Outage> {
        let mut gaps = self.notable.clone();
        gaps.sort_by_key(|gap| gap.start);
        let (mut gaps, mut outages) = (gaps.into_iter().peekable(), Vec::new());
        while let Some(Range { start, mut end }) = gaps.next() {
            let mut lengths = vec![end - start];
            while let Some(gap) = gaps.next_if(|gap| gap.start < end) {
                end = end.max(gap.end);
                lengths.push(gap.end - gap.start);
            }
            lengths.sort();
            let percentile = |n: usize| lengths[(lengths.len() * n).div_ceil(100) - 1].as_millis();
            outages.push(Outage {
                start_unix_ms: (origin + start).as_millis(),
                end_unix_ms: (origin + end).as_millis(),
                gaps: lengths.len(),
                median_ms: percentile(50),
                p90_ms: percentile(90),
                longest_ms: percentile(100),
            });
        }
        outages
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_that_overlap_are_one_outage_and_short_ones_are_none() {
        let mut gaps = Gaps::default();
        for heard_at in [&[1000, 1020, 2020, 2100, 5000][..], &[1010, 1510], &[1500, 1800]] {
            let mut last_sound = None;
            heard_at.iter().for_each(|&ms| gaps.note(&mut last_sound, Duration::from_millis(ms)));
        }
        let outages = gaps.outages_from(Duration::from_secs(10)).into_iter();
        let found: Vec<_> = outages
            .map(|it| (it.start_unix_ms, it.end_unix_ms, it.gaps, it.median_ms, it.longest_ms))
            .collect();
        assert_eq!(found, [(11_010, 12_020, 3, 500, 1000), (12_100, 15_000, 1, 2900, 2900)]);
        assert_eq!(gaps.longest, Duration::from_millis(2900));
    }
}
