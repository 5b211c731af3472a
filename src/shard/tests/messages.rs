//! What handsets send.

use crate::wire::moderation::{self, Decision, Ticket};
use crate::wire::poc::{self, Message};
use crate::wire::{NtpTime, rtp};

pub const RELEASE: Message = Message::Release(poc::Release { last_sequence: None });
pub const STATUS_REQUEST: Message = Message::QueueStatusRequest;
pub const ACK: Message = Message::Ack(poc::Ack {
    subtype: poc::subtype::TAKEN_ACK_EXPECTED,
    reason: poc::AckReason::ACCEPTED,
});

pub trait Encode {
    fn bytes(&self, ssrc: u32) -> Vec<u8>;
}

impl Encode for Message<'_> {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        self.to_vec(ssrc).unwrap()
    }
}

impl Encode for moderation::Message<'_> {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        self.to_vec(ssrc).unwrap()
    }
}

/// Both in one datagram.
impl<First: Encode, Second: Encode> Encode for (First, Second) {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        [self.0.bytes(ssrc), self.1.bytes(ssrc)].concat()
    }
}

/// An RTCP packet spelt out: its first four bytes, and what follows the SSRC.
#[derive(Clone, Copy)]
pub struct Raw(pub [u8; 4], pub &'static [u8]);

impl Encode for Raw {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        [&self.0, &ssrc.to_be_bytes(), self.1].concat()
    }
}

pub const RECEIVER_REPORT: Raw = Raw([0x80, 201, 0, 1], b"");

pub struct Rtp {
    pub sequence: u16,
    pub payload_type: u8,
    pub payload: &'static [u8],
}

impl Encode for Rtp {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        let Self { sequence, payload_type, payload } = *self;
        let timestamp = 160 * u32::from(sequence);
        let header = rtp::Header { marker: false, payload_type, sequence, timestamp, ssrc };
        header.to_vec(payload).unwrap()
    }
}

/// 44 bytes in all.
pub fn speech(sequence: u16) -> Rtp {
    Rtp { sequence, payload_type: 97, payload: &[0x3c; 32] }
}

pub fn empty_packet(sequence: u16) -> Rtp {
    Rtp { payload: b"", ..speech(sequence) }
}

pub fn comfort_noise(sequence: u16) -> Rtp {
    Rtp { sequence, payload_type: 13, payload: &[60] }
}

pub fn request(priority: u16) -> Message<'static> {
    Message::Request(poc::Request { priority: Some(priority), timestamp: None })
}

pub fn stamped_request(priority: u16, time: NtpTime) -> Message<'static> {
    Message::Request(poc::Request { priority: Some(priority), timestamp: Some(time) })
}

pub fn release_after(sequence: u16) -> Message<'static> {
    Message::Release(poc::Release { last_sequence: Some(sequence) })
}

pub fn reason(text: &str) -> moderation::Message<'_> {
    moderation::Message::Reason(text.as_bytes())
}

pub fn about(ticket: u32) -> Decision<'static> {
    Decision { ticket: Ticket(ticket), ..Decision::default() }
}

pub fn confirm(ticket: u32) -> moderation::Message<'static> {
    moderation::Message::RequestConfirm(about(ticket))
}

pub fn approve(ticket: u32) -> moderation::Message<'static> {
    moderation::Message::Granted(about(ticket))
}

pub fn reject(ticket: u32, phrase: &str) -> moderation::Message<'_> {
    moderation::Message::Reject(Decision { reason: phrase.as_bytes(), ..about(ticket) })
}

pub fn confirm_closed(ticket: u32) -> moderation::Message<'static> {
    moderation::Message::ClosedConfirm(Ticket(ticket))
}
