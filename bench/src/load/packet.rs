//! RTP packets that say who sent them and when they were due.

use std::time::Duration;

use talkburst::wire::rtp;

use super::Suite;

const STAMP_LEN: usize = 20;
const FILLER: u8 = 0x55;
pub const MAX_LEN: usize = 2048;

/// The size and pace of a talker's packets.
#[derive(Debug, Clone, Copy)]
pub struct Media {
    /// The UDP payload, RTP header included, before any SRTP.
    pub bytes: usize,
    pub interval: Duration,
    pub srtp: Option<Suite>,
    payload_type: u8,
    clock_hz: u32,
}

impl Media {
    pub const AMR: Self = Self::new(45, 20, 96, 8000);
    pub const G711: Self = Self::new(172, 20, 0, 8000);
    pub const VIDEO: Self = Self::new(1200, 10, 97, 90_000);

    const fn new(bytes: usize, interval_ms: u64, payload_type: u8, clock_hz: u32) -> Self {
        let interval = Duration::from_millis(interval_ms);
        Self { bytes, interval, srtp: None, payload_type, clock_hz }
    }

    pub fn every(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    pub fn protected_by(self, suite: Suite) -> Self {
        Self { srtp: Some(suite), ..self }
    }
}

/// The start of every payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    pub group: u32,
    pub talker: u32,
    /// Counts the group's packets, whoever talks.
    pub number: u32,
    pub due: Duration,
}

impl Stamp {
    /// The number of a packet that is sent without the floor, and must reach nobody.
    pub const UNPERMITTED: u32 = u32::MAX;

    pub fn ssrc(group: u32, member: u32) -> u32 {
        group.rotate_left(16) ^ (member + 1)
    }

    pub fn write(self, media: Media, sequence: u16, out: &mut [u8; MAX_LEN]) -> &[u8] {
        let samples = media.interval.as_micros() * u128::from(media.clock_hz) / 1_000_000;
        let header = rtp::Header {
            marker: false,
            payload_type: media.payload_type,
            sequence,
            timestamp: self.number.wrapping_mul(samples as u32),
            ssrc: Self::ssrc(self.group, self.talker),
        };
        header.encode(&[], out).expect("the buffer holds a header");
        let payload = &mut out[rtp::HEADER_LEN..media.bytes];
        payload[0..4].copy_from_slice(&self.group.to_be_bytes());
        payload[4..8].copy_from_slice(&self.talker.to_be_bytes());
        payload[8..12].copy_from_slice(&self.number.to_be_bytes());
        payload[12..STAMP_LEN].copy_from_slice(&(self.due.as_nanos() as u64).to_be_bytes());
        payload[STAMP_LEN..].fill(FILLER);
        &out[..media.bytes]
    }

    /// `None` if the payload is not as [`write`](Self::write) left it.
    pub fn read(media: Media, payload: &[u8]) -> Option<Self> {
        let (group, rest) = payload.split_first_chunk()?;
        let (talker, rest) = rest.split_first_chunk()?;
        let (number, rest) = rest.split_first_chunk()?;
        let (due, filler) = rest.split_first_chunk()?;
        let whole = rtp::HEADER_LEN + payload.len() == media.bytes;
        (whole && filler == &[FILLER; MAX_LEN][..filler.len()]).then(|| Self {
            group: u32::from_be_bytes(*group),
            talker: u32::from_be_bytes(*talker),
            number: u32::from_be_bytes(*number),
            due: Duration::from_nanos(u64::from_be_bytes(*due)),
        })
    }
}
