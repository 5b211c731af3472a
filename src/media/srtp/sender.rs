//! Protects what one participant is sent.

use std::fmt;

use arrayvec::ArrayVec;

use super::cipher::{Cipher, Frame};
use super::layout::{ENCRYPTED, Head, Protocol, Trailer};
use crate::model::{LONGEST_MKI, MasterKey, Suite};

/// It counts nothing: the caller owns the SSRCs and indexes, and must never repeat a pair of them.
pub struct Sender {
    suite: Suite,
    mki: ArrayVec<u8, LONGEST_MKI>,
    rtp: Cipher,
    rtcp: Cipher,
}

impl Sender {
    /// `key` must fit `suite`.
    pub fn new(suite: Suite, key: &MasterKey) -> Self {
        let cipher = |protocol| Cipher::derive(suite, key, protocol);
        let (rtp, rtcp) = (cipher(Protocol::Rtp), cipher(Protocol::Rtcp));
        Self { suite, mki: key.mki.clone(), rtp, rtcp }
    }

    /// Protects the RTP packet in `buffer[..len]`, whose sequence number is the low 16 of the 48
    /// bits of `index`. Returns the new length, or `None` if there is no room or it is malformed.
    pub fn protect_rtp(&mut self, index: u64, buffer: &mut [u8], len: usize) -> Option<usize> {
        let head = Head::read(Protocol::Rtp, buffer.get(..len)?)?;
        if index >> 48 != 0 || head.sequence != index as u16 {
            return None;
        }
        let frame = Frame { ssrc: head.ssrc, index, clear_len: head.len, rtcp_word: None };
        self.protect(Protocol::Rtp, frame, buffer, len)
    }

    /// The same for RTCP, whose index has 31 bits.
    pub fn protect_rtcp(&mut self, index: u32, buffer: &mut [u8], len: usize) -> Option<usize> {
        let head = Head::read(Protocol::Rtcp, buffer.get(..len)?)?;
        if index >= ENCRYPTED {
            return None;
        }
        let rtcp_word = Some((ENCRYPTED | index).to_be_bytes());
        let frame = Frame { ssrc: head.ssrc, index: index.into(), clear_len: head.len, rtcp_word };
        self.protect(Protocol::Rtcp, frame, buffer, len)
    }

    fn protect(
        &self,
        protocol: Protocol,
        frame: Frame,
        buffer: &mut [u8],
        len: usize,
    ) -> Option<usize> {
        let places = Trailer::new(self.suite, protocol, self.mki.len());
        let (packet, trailer) = buffer.get_mut(..len + places.len)?.split_at_mut(len);
        let cipher = if protocol == Protocol::Rtp { &self.rtp } else { &self.rtcp };
        cipher.seal(frame, packet, &mut trailer[places.tag])?;
        trailer[places.mki].copy_from_slice(&self.mki);
        if let Some(word) = frame.rtcp_word {
            trailer[places.word].copy_from_slice(&word);
        }
        Some(len + places.len)
    }
}

impl fmt::Debug for Sender {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Sender").field("suite", &self.suite).finish_non_exhaustive()
    }
}
