//! The sends of one turn of the loop.

use std::ops::Range;
use std::os::fd::RawFd;

use super::address::RawAddress;
use super::backend::Traffic;
use super::buffers::{Buffers, PAYLOAD_AT};
use super::sockets::Sockets;
use crate::media::Leg;
use crate::shard::{BufferId, TapId, Transmit};

/// A send costs about 4 us, and a Request that has just arrived waits for the batch under way.
pub const MAX_SENDS: usize = 64;

#[derive(Debug)]
pub struct Outgoing {
    pub fd: RawFd,
    /// It leaves from the first address in `media-ip`.
    pub from_first_ip: bool,
    pub leg: Leg,
    /// The same as `leg.remote`.
    pub to: RawAddress,
    source: Source,
}

#[derive(Debug, PartialEq, Eq)]
enum Source {
    Received(BufferId, usize),
    Copied(Range<usize>),
}

impl Outgoing {
    pub fn traffic(&self) -> Traffic {
        Traffic::of(self.leg.port)
    }

    pub fn has_same_payload(&self, other: &Self) -> bool {
        self.source == other.source
    }

    pub fn len(&self) -> usize {
        self.source.len()
    }
}

impl Source {
    fn len(&self) -> usize {
        match self {
            Self::Received(_, len) => *len,
            Self::Copied(range) => range.len(),
        }
    }
}

#[derive(Debug)]
pub struct Batch {
    pub sends: Vec<Outgoing>,
    copies: Vec<u8>,
    /// Where in `sends` the tap changes. Empty unless a captured session has sends.
    taps: Vec<(usize, Option<TapId>)>,
    /// Free once the sends are done.
    pub released: Vec<BufferId>,
}

impl Batch {
    /// `max_len` is the longest datagram that is copied.
    pub fn new(buffers: usize, max_len: usize) -> Self {
        Self {
            sends: Vec::with_capacity(MAX_SENDS),
            copies: Vec::with_capacity(MAX_SENDS * max_len),
            taps: Vec::with_capacity(MAX_SENDS + 1),
            released: Vec::with_capacity(buffers),
        }
    }

    pub fn payload<'a>(&'a self, send: &Outgoing, buffers: &'a Buffers) -> &'a [u8] {
        match &send.source {
            Source::Received(buffer, len) => &buffers.get(*buffer)[PAYLOAD_AT..][..*len],
            Source::Copied(range) => &self.copies[range.clone()],
        }
    }

    pub fn sends_of(&self, tap: TapId) -> impl Iterator<Item = &Outgoing> {
        let ends = self.taps.iter().skip(1).map(|&(start, _)| start).chain([self.sends.len()]);
        let runs = self.taps.iter().zip(ends).filter(move |((_, of), _)| *of == Some(tap));
        runs.flat_map(|(&(start, _), end)| &self.sends[start..end])
    }

    pub fn clear_sends(&mut self) {
        self.taps.clear();
        self.sends.clear();
        self.copies.clear();
    }

    pub fn filler<'a>(
        &'a mut self,
        sockets: &'a Sockets,
        buffers: &'a Buffers,
    ) -> impl Transmit + 'a {
        Filler { batch: self, sockets, buffers }
    }
}

struct Filler<'a> {
    batch: &'a mut Batch,
    sockets: &'a Sockets,
    buffers: &'a Buffers,
}

impl Filler<'_> {
    fn push(&mut self, leg: Leg, source: Source) {
        // A port that has been closed had nobody left to send to.
        if let Some((fd, interface)) = self.sockets.sender(leg.port, source.len()) {
            self.batch.sends.push(Outgoing {
                fd,
                from_first_ip: interface == 0,
                leg,
                to: leg.remote.into(),
                source,
            });
        }
    }
}

impl Transmit for Filler<'_> {
    fn room(&self) -> usize {
        MAX_SENDS.saturating_sub(self.batch.sends.len())
    }

    fn read(&self, buffer: BufferId, len: usize) -> &[u8] {
        &self.buffers.get(buffer)[PAYLOAD_AT..][..len]
    }

    fn forward(&mut self, leg: Leg, buffer: BufferId, len: usize) {
        self.push(leg, Source::Received(buffer, len));
    }

    fn send(&mut self, leg: Leg, bytes: &[u8]) {
        let start = self.batch.copies.len();
        self.batch.copies.extend_from_slice(bytes);
        self.push(leg, Source::Copied(start..start + bytes.len()));
    }

    fn release(&mut self, buffer: BufferId) {
        self.batch.released.push(buffer);
    }

    fn attribute(&mut self, tap: Option<TapId>) {
        let Batch { taps, sends, .. } = self.batch;
        if taps.last().and_then(|&(_, last)| last) != tap {
            // A turn may have sent nothing, and there is room for only one change a send.
            taps.pop_if(|(start, _)| *start == sends.len());
            taps.push((sends.len(), tap));
        }
    }
}
