//! A session's capture, read by a parser of packets that checks every length.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::{SystemTime, UNIX_EPOCH};

use etherparse::{LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use super::Api;

#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    pub time: SystemTime,
    pub is_inbound: bool,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub payload: Vec<u8>,
    /// Of the payload on the wire.
    pub len: usize,
    pub comments: Vec<String>,
    pub missed_before: u64,
}

pub struct Capture {
    reader: PcapNgReader<Box<dyn Read>>,
    /// From the latest statistics.
    pub missed: u64,
    pub ending: Option<String>,
}

impl Api {
    /// The bytes of a capture, which has begun when this returns.
    #[track_caller]
    pub fn capture_stream(&self, session: &str) -> impl Read + use<> {
        let response = self.start("GET", &format!("/v1/sessions/{session}/capture"), &[], b"");
        assert_eq!(response.status(), 200);
        assert_eq!(response.headers()["content-type"], "application/x-pcapng");
        response.into_body().into_reader()
    }

    #[track_caller]
    pub fn capture(&self, session: &str) -> Capture {
        Capture::of(self.capture_stream(session))
    }
}

impl Capture {
    pub fn of(stream: impl Read + 'static) -> Self {
        let reader = PcapNgReader::new(Box::new(stream) as Box<dyn Read>).unwrap();
        Self { reader, missed: 0, ending: None }
    }

    /// They must be all that comes meanwhile.
    pub fn wait_for_statistics(&mut self, count: usize) {
        for _ in 0..count {
            let (block, _) = self.reader.next_block().unwrap().unwrap();
            assert!(matches!(block, Block::InterfaceStatistics(_)), "{block:?}");
        }
    }

    /// The frames that are left, of a capture that must end for this cause.
    #[track_caller]
    pub fn until(&mut self, ending: &str) -> Vec<Frame> {
        let frames = self.collect();
        assert_eq!(self.ending.as_deref(), Some(ending));
        frames
    }
}

impl Iterator for Capture {
    type Item = Frame;

    fn next(&mut self) -> Option<Frame> {
        loop {
            let options = match self.reader.next_block()?.expect("a whole block").0 {
                Block::EnhancedPacket(packet) => return Some(Frame::of(&packet)),
                Block::InterfaceStatistics(statistics) => statistics.options,
                _ => continue,
            };
            for option in options {
                match option {
                    InterfaceStatisticsOption::IsbIfDrop(count) => self.missed = count,
                    InterfaceStatisticsOption::Common(CommonOption::Comment(cause)) => {
                        self.ending = Some(cause.into_owned());
                    }
                    _ => {}
                }
            }
        }
    }
}

impl Frame {
    fn of(packet: &EnhancedPacketBlock) -> Self {
        let sliced = LaxSlicedPacket::from_ip(&packet.data).unwrap();
        let (from, to): (IpAddr, IpAddr) = match sliced.net.unwrap() {
            LaxNetSlice::Ipv4(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            LaxNetSlice::Ipv6(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            other => panic!("not IP: {other:?}"),
        };
        let Some(TransportSlice::Udp(udp)) = sliced.transport else { panic!("not UDP") };
        let (payload, len) = (udp.payload().to_vec(), usize::from(udp.length()) - 8);
        assert_eq!(packet.original_len as usize - packet.data.len(), len - payload.len());

        let (mut direction, mut comments, mut missed_before) = (0, Vec::new(), 0);
        for option in &packet.options {
            match option {
                EnhancedPacketOption::Flags(flags) => direction = *flags,
                EnhancedPacketOption::DropCount(count) => missed_before = *count,
                EnhancedPacketOption::Common(CommonOption::Comment(text)) => {
                    comments.push(text.to_string());
                }
                other => panic!("{other:?}"),
            }
        }
        assert!(matches!(direction, 1 | 2));
        let (from, to) = ((from, udp.source_port()).into(), (to, udp.destination_port()).into());
        let (time, is_inbound) = (UNIX_EPOCH + packet.timestamp, direction == 1);
        Self { time, is_inbound, from, to, payload, len, comments, missed_before }
    }
}
