//! Captured datagrams as the blocks of a pcapng file.

use std::net::IpAddr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::{Bytes, BytesMut};
use etherparse::{IpNumber, Ipv4Header, Ipv6Header, UdpHeader};
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::interface_statistics::{
    InterfaceStatisticsBlock, InterfaceStatisticsOption,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};
use pcap_file::pcapng::{PcapNgBlock, PcapNgWriter};
use pcap_file::{DataLink, Endianness};

use crate::io::{Captured, Passage, Sighting};

/// The Wireshark plugin knows our captures by this.
const INTERFACE_NAME: &str = "talkburst";

/// The direction, in a packet's flags.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

/// A socket does not show the real one.
const HOP_LIMIT: u8 = 64;

pub struct Pcapng {
    writer: PcapNgWriter<Vec<u8>>,
    began: SystemTime,
    packets: u64,
}

impl Pcapng {
    pub fn new(session: &str) -> Self {
        let program = concat!("talkburst ", env!("CARGO_PKG_VERSION"));
        let section = SectionHeaderBlock {
            endianness: Endianness::Little,
            options: vec![SectionHeaderOption::UserApplication(program.into())],
            ..SectionHeaderBlock::default()
        };
        let writer = PcapNgWriter::with_section_header(Vec::new(), section);
        let writer = writer.expect("the header is well formed");
        let mut file = Self { writer, began: SystemTime::now(), packets: 0 };
        let options = vec![
            InterfaceDescriptionOption::IfName(INTERFACE_NAME.into()),
            InterfaceDescriptionOption::IfDescription(format!("session {session:?}").into()),
            InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
        ];
        file.add(InterfaceDescriptionBlock { linktype: DataLink::RAW, snaplen: 0, options });
        file
    }

    pub fn add_packet(&mut self, Captured { sighting, bytes, missed_before }: Captured) {
        let Some(mut data) = headers(&sighting, &bytes) else { return };
        let original_len = (data.len() + sighting.len) as u32;
        data.extend(bytes);

        let comment =
            |text: String| EnhancedPacketOption::Common(CommonOption::Comment(text.into()));
        let direction = if sighting.passage == Passage::Sent { OUTBOUND } else { INBOUND };
        let mut options = vec![EnhancedPacketOption::Flags(direction)];
        if let Passage::Dropped(reason) = sighting.passage {
            options.push(comment(format!("dropped: {}", <&str>::from(reason))));
        }
        if missed_before > 0 {
            options.push(EnhancedPacketOption::DropCount(missed_before));
            options.push(comment(format!("the capture missed {missed_before} before this packet")));
        }
        let (timestamp, data) = (since_1970(sighting.time), data.into());
        self.add(EnhancedPacketBlock { interface_id: 0, timestamp, original_len, data, options });
        self.packets += 1;
    }

    /// The last statistics of a file say why it ends.
    pub fn add_statistics(&mut self, missed: u64, ending: Option<&str>) {
        let timestamp = since_1970(SystemTime::now());
        let mut options = vec![
            InterfaceStatisticsOption::IsbStartTime(since_1970(self.began)),
            InterfaceStatisticsOption::IsbIfRecv(self.packets + missed),
            InterfaceStatisticsOption::IsbIfDrop(missed),
        ];
        if let Some(cause) = ending {
            options.push(InterfaceStatisticsOption::IsbEndTime(timestamp));
            options.push(InterfaceStatisticsOption::Common(CommonOption::Comment(cause.into())));
        }
        self.add(InterfaceStatisticsBlock { interface_id: 0, timestamp, options });
    }

    /// The bytes that have yet to be taken.
    pub fn len(&self) -> usize {
        self.writer.get_ref().len()
    }

    pub fn take(&mut self) -> Bytes {
        std::mem::take(self.writer.get_mut()).into()
    }

    fn add<'a>(&mut self, block: impl PcapNgBlock<'a>) {
        let len = self.len();
        if let Err(error) = self.writer.write_pcapng_block(block) {
            self.writer.get_mut().truncate(len);
            tracing::warn!("a block is left out of a capture: {error}");
        }
    }
}

/// Takes from the front of a stream that [`Pcapng`] wrote all the blocks that are complete.
pub fn take_whole_blocks(stream: &mut BytesMut) -> Bytes {
    let mut end = 0;
    while let Some(&[_, _, _, _, a, b, c, d]) = stream[end..].first_chunk()
        && let len @ 1.. = u32::from_le_bytes([a, b, c, d]) as usize
        && end + len <= stream.len()
    {
        end += len;
    }
    stream.split_to(end).freeze()
}

fn since_1970(time: SystemTime) -> Duration {
    time.duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// The IP and UDP headers that the datagram had, or `None` if no socket could have carried it.
fn headers(sighting: &Sighting, kept: &[u8]) -> Option<Vec<u8>> {
    let Sighting { local, remote, passage, len, .. } = *sighting;
    let (from, to) = if passage == Passage::Sent { (local, remote) } else { (remote, local) };
    let length = u16::try_from(UdpHeader::LEN + len).ok()?;
    let mut udp =
        UdpHeader { source_port: from.port(), destination_port: to.port(), length, checksum: 0 };
    let mut headers = Vec::with_capacity(Ipv6Header::LEN + UdpHeader::LEN + kept.len());
    match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let ip = Ipv4Header::new(length, HOP_LIMIT, IpNumber::UDP, from.octets(), to.octets());
            let ip = ip.ok()?;
            udp.checksum = udp.calc_checksum_ipv4(&ip, kept).ok()?;
            ip.write(&mut headers).ok()?;
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let ip = Ipv6Header {
                payload_length: length,
                next_header: IpNumber::UDP,
                hop_limit: HOP_LIMIT,
                source: from.octets(),
                destination: to.octets(),
                ..Ipv6Header::default()
            };
            udp.checksum = udp.calc_checksum_ipv6(&ip, kept).ok()?;
            ip.write(&mut headers).ok()?;
        }
        _ => return None,
    }
    headers.extend(udp.to_bytes());
    Some(headers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_that_is_cut_anywhere_gives_only_whole_blocks() {
        let mut file = Pcapng::new("crew");
        let mut ends = vec![0, file.len()];
        file.add_statistics(1, Some("over"));
        ends.push(file.len());
        let whole = file.take();
        // Between the section's header and the interface's.
        ends.push(u32::from_le_bytes(whole[4..8].try_into().unwrap()) as usize);

        for cut in 0..=whole.len() {
            let mut stream = BytesMut::from(&whole[..cut]);
            let end = *ends.iter().filter(|&&end| end <= cut).max().unwrap();
            assert_eq!(take_whole_blocks(&mut stream), whole[..end]);
            assert_eq!(stream, whole[end..cut]);
        }
    }
}
