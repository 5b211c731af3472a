//! One packet to every listener of a stream, each in the form that it agreed to.

use super::roster::Roster;
use super::session::Stream;
use super::{BufferId, Transmit};
use crate::floor::Seat;
use crate::media::{Adapted, Format, Leg, Timing};

#[derive(Debug, Clone, Copy)]
pub enum Packet<'a> {
    Held(BufferId, usize),
    Copied(&'a [u8]),
}

impl<'a> Packet<'a> {
    fn bytes(self, out: &'a impl Transmit) -> &'a [u8] {
        match self {
            Self::Held(buffer, len) => out.read(buffer, len),
            Self::Copied(bytes) => bytes,
        }
    }

    fn send(self, leg: Leg, out: &mut impl Transmit) {
        match self {
            Self::Held(buffer, len) => out.forward(leg, buffer, len),
            Self::Copied(bytes) => out.send(leg, bytes),
        }
    }
}

/// A fan-out under way. Each of its calls returns whether the last listener is done.
pub struct FanOut<'a> {
    pub stream: (u8, &'a mut Stream),
    /// With the classes of listener that are to hear it.
    pub talker: (Seat, u8),
    pub roster: &'a mut Roster,
    /// Where a listener's own version is written.
    pub scratch: &'a mut [u8],
    pub next_seat: &'a mut usize,
    pub budget: &'a mut usize,
}

impl FanOut<'_> {
    pub fn media(
        self,
        packet: Packet,
        format: Format,
        timing: Timing,
        out: &mut impl Transmit,
    ) -> bool {
        let Self { stream: (index, stream), talker, roster, scratch, next_seat, budget } = self;
        stream.listeners.fan_out(
            (talker.0.index(), talker.1),
            next_seat,
            budget,
            |seat, listener| {
                // The roster is far away in memory, and most listeners need nothing from it.
                let line = listener.has_line.then(|| roster[Seat(seat as u16)].line_mut(index));
                let adapted = line.flatten().map_or(Adapted::Unchanged, |line| {
                    line.adapt(packet.bytes(out), format, timing, scratch)
                });
                match adapted {
                    Adapted::Unchanged => packet.send(listener.leg(), out),
                    Adapted::Rewritten(len) => out.send(listener.leg(), &scratch[..len]),
                    Adapted::Withheld => return,
                }
                listener.sent = listener.sent.wrapping_add(1);
            },
        )
    }

    /// `floor` is the one that governs the stream.
    pub fn reports(
        self,
        packet: Packet,
        floor: &str,
        (burst, private): (u16, bool),
        out: &mut impl Transmit,
    ) -> bool {
        let Self { stream: (index, stream), talker, roster, scratch, next_seat, budget } = self;
        stream.listeners.fan_out(
            (talker.0.index(), talker.1),
            next_seat,
            budget,
            |seat, listener| {
                let participant = &mut roster[Seat(seat as u16)];
                if let Some(leg) = participant.report_leg(index, listener.leg(), floor)
                    && let Some(len) = participant.write_report(
                        packet.bytes(out),
                        (index, burst, private),
                        scratch,
                    )
                {
                    out.send(leg, &scratch[..len]);
                }
            },
        )
    }
}
