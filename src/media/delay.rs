//! Speech that began before anyone could hear it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Format, PacketQueue};
use crate::time::Moment;

/// Longer pauses are shortened to this, which lets the listeners catch up.
const MAX_PAUSE: Duration = Duration::from_millis(500);

/// A packet that leaves later than this sets the pace anew, so that the rest do not follow at once.
const MAX_LATENESS: Duration = Duration::from_millis(20);

/// Sizes the index: no real media packet is smaller.
const SMALLEST_PACKET: usize = 24;

/// Gives packets back at the pace at which they came. All at once, they would overrun a handset's
/// jitter buffer.
#[derive(Debug)]
pub struct DelayLine {
    packets: PacketQueue<Label>,
    last_in: Option<Moment>,
    /// When the last packet was due to leave.
    last_out: Option<Moment>,
    /// The fan-out position of the front packet, once that is due.
    next_seat: Option<usize>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Label {
    stream: u8,
    format: Format,
    pause_before: Duration,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DelayedPacket(Label, Vec<u8>);

impl DelayLine {
    pub fn new(max_bytes: usize) -> Self {
        let packets = PacketQueue::new(max_bytes / SMALLEST_PACKET, max_bytes);
        Self { packets, last_in: None, last_out: None, next_seat: None }
    }

    pub fn save(&self) -> Vec<DelayedPacket> {
        self.packets.iter().map(|(label, bytes)| DelayedPacket(*label, bytes.to_vec())).collect()
    }

    pub fn restore(max_bytes: usize, saved: Vec<DelayedPacket>) -> Self {
        let mut line = Self::new(max_bytes);
        for DelayedPacket(label, bytes) in saved {
            line.packets.push(label, &bytes);
        }
        line
    }

    pub fn len(&self) -> usize {
        self.packets.len()
    }

    /// Returns whether there was room.
    pub fn push(&mut self, now: Moment, stream: u8, format: Format, packet: &[u8]) -> bool {
        let pause = self.last_in.replace(now).map_or(Duration::ZERO, |last| now.since(last));
        self.packets.push(Label { stream, format, pause_before: pause.min(MAX_PAUSE) }, packet)
    }

    /// When the front packet is to be started. `None` if there is none, or it is under way.
    pub fn next_due(&self, now: Moment) -> Option<Moment> {
        let (label, _) = self.packets.front().filter(|_| !self.is_sending())?;
        Some(self.last_out.map_or(now, |last| last + label.pause_before))
    }

    pub fn start_if_due(&mut self, now: Moment) {
        if let Some(due) = self.next_due(now).filter(|&due| due <= now) {
            self.last_out = Some(if now.since(due) > MAX_LATENESS { now } else { due });
            self.next_seat = Some(0);
        }
    }

    pub fn is_sending(&self) -> bool {
        self.next_seat.is_some()
    }

    /// Passes the packet under way to `send` with its stream, format and fan-out position. `send`
    /// returns whether it has reached everyone, and so does this.
    pub fn send(&mut self, send: impl FnOnce(u8, Format, &[u8], &mut usize) -> bool) -> bool {
        let (Some((label, packet)), Some(next_seat)) = (self.packets.front(), &mut self.next_seat)
        else {
            return false;
        };
        let done = send(label.stream, label.format, packet, next_seat);
        if done {
            self.packets.pop();
            self.next_seat = None;
        }
        done
    }
}
