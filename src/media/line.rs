//! One participant's end of one stream, when its packets are not simply the talker's bytes.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::format::{COMFORT_NOISE, Format, PayloadTypes};
use super::splicer::{Splicer, Ssrcs, Timing};
use super::srtp::{History, Receiver, Rejection, Sender};
use crate::model::{Keys, Suite};
use crate::time::Shift;
use crate::wire::report::SenderReport;
use crate::wire::rtp;

/// What signalling settled for a line.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// The floor that governs the stream.
    pub floor: usize,
    /// The directions are the participant's.
    pub sends: bool,
    pub receives: bool,
    /// The numbers that it sends with. An answer may use its own or those that we offered.
    pub sent_types: [PayloadTypes; 2],
    pub received_types: PayloadTypes,
    /// It has no formats but those.
    pub negotiated: bool,
    pub ssrc: Option<u32>,
    pub reports: Reports,
    pub single_stream: bool,
    /// Its media is encrypted for the other participants, so the keys are for floor messages only.
    pub end_to_end: bool,
    pub keying: Option<Box<Keying>>,
}

/// Where a participant takes RTCP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reports {
    WithMedia,
    WithFloor,
    At(SocketAddr),
}

impl Reports {
    pub fn own_address(self) -> Option<SocketAddr> {
        match self {
            Self::At(address) => Some(address),
            Self::WithMedia | Self::WithFloor => None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Keying {
    pub suite: Suite,
    pub remote: Keys,
    pub local: Keys,
}

#[derive(Debug)]
pub struct Line {
    pub terms: Terms,
    /// Always there under SRTP, so that what we encrypt has numbers that no talker chose.
    splicer: Option<Splicer>,
    cipher: Option<Box<Cipher>>,
}

#[derive(Debug)]
struct Cipher {
    sender: Sender,
    receiver: Receiver,
    /// Of the last SRTCP packet under the splicer's SSRC.
    rtcp_index: u32,
}

impl Cipher {
    fn new(keying: &Keying) -> Self {
        Self {
            sender: Sender::new(keying.suite, keying.local.first()),
            receiver: Receiver::new(keying.suite, &keying.remote),
            rtcp_index: 0,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedLine {
    terms: Terms,
    splicer: Option<Splicer>,
    /// The last SRTCP index that was sent, and what has been received.
    counts: Option<(u32, Box<History>)>,
}

/// What becomes of a packet for one listener.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Adapted {
    Unchanged,
    Rewritten(usize),
    Withheld,
}

impl Line {
    /// Keeps as much of the `former` line's state as the new terms allow.
    pub fn new(terms: Terms, former: Option<Self>, ssrcs: &Ssrcs) -> Self {
        let (was, mut splicer, former_cipher) = match former {
            Some(Self { terms, splicer, cipher }) => (terms.keying, splicer, cipher),
            None => (None, None, None),
        };
        let mut rekeyed = false;
        let cipher = terms.keying.as_deref().map(|keying| {
            let mut cipher = Cipher::new(keying);
            let former = was.filter(|was| was.suite == keying.suite).zip(former_cipher);
            match &former {
                Some((was, former)) if was.local == keying.local => {
                    cipher.rtcp_index = former.rtcp_index;
                }
                // The receiver starts its counts anew, and this key may have been used before.
                _ => splicer = None,
            }
            let shares_a_key =
                |was: &Keying| was.remote.all().iter().any(|key| keying.remote.all().contains(key));
            match former {
                Some((was, former)) if shares_a_key(&was) => {
                    cipher.receiver.resume(former.receiver.history().clone());
                }
                _ => rekeyed = true,
            }
            Box::new(cipher)
        });
        let splices = terms.single_stream || cipher.is_some();
        let splicer = splices.then(|| splicer.unwrap_or_else(|| Splicer::new(ssrcs)));
        let mut line = Self { terms, splicer, cipher };
        if rekeyed {
            line.listener_may_have_lost_count(ssrcs);
        }
        line
    }

    /// SRTP does not send its rollover counter, so a long stream starts again under a new SSRC.
    pub fn listener_may_have_lost_count(&mut self, ssrcs: &Ssrcs) {
        if self.is_protected()
            && self.ssrc().is_some()
            && self.splicer.as_ref().is_some_and(Splicer::is_long)
        {
            self.renew(ssrcs);
        }
    }

    /// Goes on under a new SSRC, and so with nonces that are new whatever was sent before.
    pub fn renew(&mut self, ssrcs: &Ssrcs) {
        self.splicer.iter_mut().for_each(|splicer| *splicer = Splicer::new(ssrcs));
        self.cipher.iter_mut().for_each(|cipher| cipher.rtcp_index = 0);
    }

    pub fn save(&self) -> SavedLine {
        let counts =
            self.cipher.as_ref().map(|it| (it.rtcp_index, Box::new(it.receiver.history().clone())));
        SavedLine { terms: self.terms.clone(), splicer: self.splicer.clone(), counts }
    }

    /// Unless nothing has been sent since it was saved, it must be [renewed](Self::renew).
    pub fn restore(SavedLine { terms, splicer, counts }: SavedLine, shift: Shift) -> Self {
        let cipher = terms.keying.as_deref().map(|keying| {
            let (rtcp_index, history) = counts.unwrap_or_default();
            let mut cipher = Box::new(Cipher { rtcp_index, ..Cipher::new(keying) });
            cipher.receiver.resume(*history);
            cipher
        });
        Self { terms, splicer: splicer.map(|splicer| splicer.shifted(shift)), cipher }
    }

    /// The one SSRC that the participant receives, if there is one.
    pub fn ssrc(&self) -> Option<u32> {
        self.splicer.as_ref().filter(|_| !self.terms.end_to_end).map(Splicer::ssrc)
    }

    pub fn may_rewrite(&self) -> bool {
        let differs =
            self.splicer.is_some() || self.terms.received_types != PayloadTypes::default();
        differs && !self.terms.end_to_end
    }

    pub fn is_protected(&self) -> bool {
        self.cipher.is_some()
    }

    /// Decrypts RTP or RTCP in place, and returns the length of what it holds.
    pub fn open(&mut self, datagram: &mut [u8]) -> Result<usize, Rejection> {
        let own = self.splicer.as_ref().map(|splicer| splicer.ssrc().to_be_bytes());
        let Some(cipher) = &mut self.cipher else { return Ok(datagram.len()) };
        let (is_rtcp, sender) = match *datagram {
            [0x80..=0xbf, 192..=223, ..] => (true, datagram.get(4..8)),
            [0x80..=0xbf, ..] if !self.terms.end_to_end => (false, datagram.get(8..12)),
            _ => return Ok(datagram.len()),
        };
        if sender.is_some_and(|sender| own.is_some_and(|own| own == sender)) {
            // With one key for both directions, our own packets would pass for the participant's.
            Err(Rejection::Replay)
        } else if is_rtcp {
            cipher.receiver.unprotect_rtcp(datagram)
        } else {
            cipher.receiver.unprotect_rtp(datagram)
        }
    }

    /// `None` for a payload type that was not negotiated.
    pub fn format_of(&self, packet: &rtp::Packet) -> Option<Format> {
        let [first, second] = self.terms.sent_types;
        if !self.terms.negotiated {
            return Some(first.guess_format_of(packet));
        }
        let is_filler = packet.header.payload_type == COMFORT_NOISE || packet.payload.is_empty();
        (first.format_of(packet).or(second.format_of(packet)))
            .or(is_filler.then_some(Format::Other))
    }

    /// Writes the listener's version of `packet` to `out`, if that differs.
    pub fn adapt(
        &mut self,
        packet: &[u8],
        format: Format,
        timing: Timing,
        out: &mut [u8],
    ) -> Adapted {
        self.rewrite(packet, format, timing, out).unwrap_or(Adapted::Withheld)
    }

    fn rewrite(
        &mut self,
        bytes: &[u8],
        format: Format,
        timing: Timing,
        out: &mut [u8],
    ) -> Option<Adapted> {
        let rtp::Packet { header: original, payload, .. } = rtp::Packet::parse(bytes).ok()?;
        let number = self.terms.received_types.number_of(format);
        if number.is_none() && format == Format::Event && self.terms.negotiated {
            self.splicer.as_mut()?.pass_over(&original, timing);
            return None;
        }
        let mut header =
            rtp::Header { payload_type: number.unwrap_or(original.payload_type), ..original };
        let index = match &mut self.splicer {
            Some(splicer) => splicer.place(&mut header, payload.len(), timing)?,
            None if header == original => return Some(Adapted::Unchanged),
            None => 0,
        };
        out.get_mut(..bytes.len())?.copy_from_slice(bytes);
        header.encode(&[], out).ok()?;
        // The first byte says what follows the fixed header.
        out[0] = bytes[0];
        Some(Adapted::Rewritten(match &mut self.cipher {
            Some(cipher) => cipher.sender.protect_rtp(index, out, bytes.len())?,
            None => bytes.len(),
        }))
    }

    /// The talker's report as a listener in single-stream mode needs it.
    pub fn translate(&self, report: SenderReport, burst: u16) -> Option<SenderReport> {
        self.splicer.as_ref()?.translate(report, burst)
    }

    /// Encrypts the RTCP in `buffer[..len]`, if the line has keys, and returns its length.
    pub fn seal(&mut self, buffer: &mut [u8], len: usize) -> Option<usize> {
        let (Some(cipher), Some(splicer)) = (&mut self.cipher, &self.splicer) else {
            return Some(len);
        };
        // The nonce is made of this SSRC, and the session's is shared by all its participants.
        buffer.get_mut(4..8)?.copy_from_slice(&splicer.ssrc().to_be_bytes());
        cipher.rtcp_index = cipher.rtcp_index.checked_add(1)?;
        cipher.sender.protect_rtcp(cipher.rtcp_index, buffer, len)
    }
}
