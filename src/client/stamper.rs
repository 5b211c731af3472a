//! Numbers and timestamps the client's RTP.

use std::time::Instant;

use super::Config;
use crate::wire::rtp;

#[derive(Debug, Clone, Copy)]
pub(super) struct Stamper {
    next: rtp::Header,
    clock_rate: u32,
    /// When the previous packet was made, and how many samples it held.
    previous: Option<(Instant, u32)>,
}

impl Stamper {
    pub fn new(config: &Config) -> Self {
        let next = rtp::Header {
            marker: true,
            payload_type: config.payload_type,
            sequence: config.first_sequence,
            timestamp: config.first_timestamp,
            ssrc: config.ssrc,
        };
        Self { next, clock_rate: config.clock_rate, previous: None }
    }

    /// The header for the next `samples` of media.
    pub fn stamp(&mut self, now: Instant, samples: u32) -> [u8; rtp::HEADER_LEN] {
        // The sampling clock runs on between bursts (RFC 3550 section 5.1).
        if let Some((then, covered)) = self.previous.filter(|_| self.next.marker) {
            let micros = now.saturating_duration_since(then).as_micros();
            let elapsed = micros * u128::from(self.clock_rate) / 1_000_000;
            let pause = elapsed.saturating_sub(covered.into());
            self.next.timestamp = self.next.timestamp.wrapping_add(pause as u32);
        }
        let mut header = [0; rtp::HEADER_LEN];
        self.next.encode(&[], &mut header).expect("the payload type was checked");
        self.next.marker = false;
        self.next.sequence = self.next.sequence.wrapping_add(1);
        self.next.timestamp = self.next.timestamp.wrapping_add(samples);
        self.previous = Some((now, samples));
        header
    }

    /// Ends the burst, and gives its last sequence number if it had any packet.
    pub fn end_burst(&mut self) -> Option<u16> {
        let was_empty = std::mem::replace(&mut self.next.marker, true);
        (!was_empty).then_some(self.next.sequence.wrapping_sub(1))
    }
}
