//! Datagrams that wait for the caller to send them.

use std::collections::VecDeque;

use crate::wire::{EncodeError, MAX_MESSAGE_LEN, moderation, poc};

/// The network can provoke floor messages, so past this many unsent ones the rest count as lost.
const MAX_FLOOR_BACKLOG: usize = 1024;

/// Which of the server's two addresses a datagram is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Channel {
    /// The RTP address.
    Media,
    /// The floor control address.
    Floor,
}

/// A datagram to send.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit<'a> {
    /// Where to.
    pub channel: Channel,
    /// The UDP payload.
    pub bytes: &'a [u8],
}

/// The datagrams lie end to end in one buffer, which is reused once all have been taken.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    bytes: Vec<u8>,
    taken: usize,
    waiting: VecDeque<(Channel, usize)>,
    floor_backlog: usize,
}

impl Outbox {
    /// Adds one datagram made of `parts`.
    pub fn push(&mut self, channel: Channel, parts: &[&[u8]]) {
        if channel == Channel::Floor {
            if self.floor_backlog == MAX_FLOOR_BACKLOG {
                return;
            }
            self.floor_backlog += 1;
        }
        if self.taken >= self.len_bytes() {
            self.bytes.drain(..self.taken);
            self.taken = 0;
        }
        let start = self.bytes.len();
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
        self.waiting.push_back((channel, self.bytes.len() - start));
    }

    pub fn push_poc(&mut self, ssrc: u32, message: poc::Message) {
        self.push_floor(|out| message.encode(ssrc, out));
    }

    pub fn push_moderation(&mut self, ssrc: u32, message: moderation::Message) {
        self.push_floor(|out| message.encode(ssrc, out));
    }

    pub fn push_floor(&mut self, encode: impl FnOnce(&mut [u8]) -> Result<usize, EncodeError>) {
        let mut out = [0; MAX_MESSAGE_LEN];
        // Every text and number either was checked when the caller gave it, or came out of a field
        // of the same size.
        let len = encode(&mut out).expect("a checked message encodes");
        self.push(Channel::Floor, &[&out[..len]]);
    }

    pub fn pop(&mut self) -> Option<Transmit<'_>> {
        let (channel, len) = self.waiting.pop_front()?;
        self.floor_backlog -= usize::from(channel == Channel::Floor);
        self.taken += len;
        Some(Transmit { channel, bytes: &self.bytes[self.taken - len..self.taken] })
    }

    pub fn len_bytes(&self) -> usize {
        self.bytes.len() - self.taken
    }
}
