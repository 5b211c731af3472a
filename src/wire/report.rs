//! Sender and receiver reports (RFC 3550 sections 6.4 and 6.5).

use std::fmt::Write;
use std::num::NonZeroU32;

use arrayvec::ArrayString;

use super::EncodeError;
use super::cursor::{Reader, Writer};
use super::rtcp::{Compound, Packet};

const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const SOURCE_DESCRIPTION: u8 = 202;
const CNAME: u8 = 1;
const BLOCK_LEN: usize = 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SenderReport {
    pub ssrc: u32,
    pub wall_clock: [u8; 8],
    pub timestamp: u32,
    pub packets: u32,
    pub octets: u32,
}

/// What a receiver says of one source. Every participant has room for one, in eight bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reception {
    loss: u32,
    jitter_and_one: NonZeroU32,
}

impl Reception {
    /// In 256ths, since its last report.
    pub fn fraction_lost(self) -> u8 {
        (self.loss >> 24) as u8
    }

    /// Duplicates can make it negative.
    pub fn packets_lost(self) -> i32 {
        (self.loss << 8).cast_signed() >> 8
    }

    /// In the units of the stream's timestamps.
    pub fn jitter(self) -> u32 {
        self.jitter_and_one.get() - 1
    }
}

impl SenderReport {
    pub fn find(packets: Compound) -> Option<Self> {
        let packet = packets.packets().find(|packet| packet.packet_type == SENDER_REPORT)?;
        let mut reader = Reader::new(packet.body);
        Some(Self {
            ssrc: reader.u32().ok()?,
            wall_clock: reader.array().ok()?,
            timestamp: reader.u32().ok()?,
            packets: reader.u32().ok()?,
            octets: reader.u32().ok()?,
        })
    }

    /// Writes the report and a CNAME that says no more than the SSRC does.
    pub fn encode(&self, out: &mut [u8]) -> Result<usize, EncodeError> {
        let mut name = ArrayString::<8>::new();
        write!(name, "{:08x}", self.ssrc).map_err(|_| EncodeError::NoRoom)?;
        let mut writer = Writer::new(out);
        writer.put(&[0x80, SENDER_REPORT, 0, 6])?;
        writer.put(&self.ssrc.to_be_bytes())?;
        writer.put(&self.wall_clock)?;
        for word in [self.timestamp, self.packets, self.octets] {
            writer.put(&word.to_be_bytes())?;
        }
        writer.put(&[0x81, SOURCE_DESCRIPTION, 0, 4])?;
        writer.put(&self.ssrc.to_be_bytes())?;
        writer.put(&[CNAME, 8])?;
        writer.put(name.as_bytes())?;
        writer.put(&[0, 0])?;
        Ok(writer.len())
    }
}

/// Copies the sender reports and source descriptions, and nothing else.
pub fn copy_sender_reports(packets: Compound, out: &mut [u8]) -> Result<usize, EncodeError> {
    let mut writer = Writer::new(out);
    let is_kept = |it: &Packet| matches!(it.packet_type, SENDER_REPORT | SOURCE_DESCRIPTION);
    packets.packets().filter(is_kept).try_for_each(|packet| writer.put(packet.bytes))?;
    Ok(writer.len())
}

/// Every report block, with the SSRC that it is about.
pub fn receptions(packets: Compound) -> impl Iterator<Item = (u32, Reception)> {
    let blocks = packets.packets().flat_map(|packet| {
        let blocks = match packet.packet_type {
            SENDER_REPORT => packet.body.get(24..),
            RECEIVER_REPORT => packet.body.get(4..),
            _ => None,
        };
        blocks.unwrap_or(&[]).chunks_exact(BLOCK_LEN).take(packet.count.into())
    });
    blocks.filter_map(|block| {
        let mut reader = Reader::new(block);
        let [ssrc, loss, _highest, jitter] = [(); 4].map(|()| reader.u32().ok());
        let jitter_and_one = NonZeroU32::MIN.saturating_add(jitter?);
        Some((ssrc?, Reception { loss: loss?, jitter_and_one }))
    })
}

/// The SSRC of whoever sent the first packet.
pub fn sender_of(packets: Compound) -> Option<u32> {
    Reader::new(packets.packets().next()?.body).u32().ok()
}
