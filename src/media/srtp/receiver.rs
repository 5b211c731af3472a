//! Checks and decrypts what one participant sends.

use std::fmt;

use arrayvec::ArrayVec;

use super::cipher::{Cipher, Frame, LONGEST_PACKET};
use super::history::History;
use super::layout::{ENCRYPTED, Head, Protocol, Trailer};
use crate::model::{Keys, LONGEST_MKI, MasterKey, Suite};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rejection {
    /// Not RTP or RTCP with room for the suite's trailer.
    Malformed,
    /// A wrong tag, or an unknown MKI.
    Authentication,
    /// Authentic, but seen before or too old to tell.
    Replay,
}

/// A rejection changes no state. Only a replay changes the packet, so one that is not authentic
/// here can be offered to another receiver.
pub struct Receiver {
    suite: Suite,
    /// At least one.
    keys: Box<[Key]>,
    history: History,
}

struct Key {
    mki: ArrayVec<u8, LONGEST_MKI>,
    rtp: Cipher,
    rtcp: Cipher,
}

/// A protected packet, taken apart.
struct Parts<'a> {
    key: &'a Key,
    head: Head,
    packet: &'a mut [u8],
    word: &'a [u8],
    tag: &'a [u8],
}

impl Receiver {
    /// `keys` must fit `suite`. Each packet's MKI picks one of them.
    pub fn new(suite: Suite, keys: &Keys) -> Self {
        let key = |master: &MasterKey| Key {
            mki: master.mki.clone(),
            rtp: Cipher::derive(suite, master, Protocol::Rtp),
            rtcp: Cipher::derive(suite, master, Protocol::Rtcp),
        };
        Self { suite, keys: keys.all().iter().map(key).collect(), history: History::default() }
    }

    /// Decrypts in place, and returns the length of the RTP packet.
    pub fn unprotect_rtp(&mut self, packet: &mut [u8]) -> Result<usize, Rejection> {
        let Parts { key, head, packet, tag, .. } = self.split(Protocol::Rtp, packet)?;
        let (ssrc, len) = (head.ssrc, packet.len());
        let opens = |&index: &u64| {
            let frame = Frame { ssrc, index, clear_len: head.len, rtcp_word: None };
            key.rtp.open(frame, packet, tag).is_some()
        };
        let index = self.history.rtp.likely_indexes(ssrc, head.sequence).find(opens);
        let index = index.ok_or(Rejection::Authentication)?;
        self.history.rtp.admit(ssrc, index).then_some(len).ok_or(Rejection::Replay)
    }

    /// The same for RTCP. An authentic packet is accepted even if it is not encrypted.
    pub fn unprotect_rtcp(&mut self, packet: &mut [u8]) -> Result<usize, Rejection> {
        let Parts { key, head, packet, word, tag } = self.split(Protocol::Rtcp, packet)?;
        let word = word.try_into().map_err(|_| Rejection::Malformed)?;
        let (ssrc, len, flagged) = (head.ssrc, packet.len(), u32::from_be_bytes(word));
        let index = u64::from(flagged & !ENCRYPTED);
        let clear_len = if flagged & ENCRYPTED == 0 { len } else { head.len };
        let frame = Frame { ssrc, index, clear_len, rtcp_word: Some(word) };
        key.rtcp.open(frame, packet, tag).ok_or(Rejection::Authentication)?;
        self.history.rtcp.admit(ssrc, index).then_some(len).ok_or(Rejection::Replay)
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    /// Carries on from the history of a receiver that had the same keys. It may be stale.
    pub fn resume(&mut self, history: History) {
        self.history = history;
    }

    fn split<'a>(
        &'a self,
        protocol: Protocol,
        datagram: &'a mut [u8],
    ) -> Result<Parts<'a>, Rejection> {
        let places = Trailer::new(self.suite, protocol, self.keys[0].mki.len());
        let len = datagram.len().checked_sub(places.len);
        let len = len.filter(|_| datagram.len() <= LONGEST_PACKET).ok_or(Rejection::Malformed)?;
        let (packet, trailer) = datagram.split_at_mut(len);
        let head = Head::read(protocol, packet).ok_or(Rejection::Malformed)?;
        let mki = &trailer[places.mki];
        let key = self.keys.iter().find(|key| key.mki == *mki).ok_or(Rejection::Authentication)?;
        Ok(Parts { key, head, packet, word: &trailer[places.word], tag: &trailer[places.tag] })
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Receiver").field("suite", &self.suite).finish_non_exhaustive()
    }
}
