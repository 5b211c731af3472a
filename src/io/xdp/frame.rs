//! The Ethernet, IP and UDP headers that the kernel would have written.

use std::net::{IpAddr, SocketAddr};

use arrayvec::ArrayVec;

const ETHERNET_LEN: usize = 14;
const IPV4_LEN: usize = 20;
const IPV6_LEN: usize = 40;
const UDP_LEN: usize = 8;
const UDP: u8 = 17;
const DONT_FRAGMENT: u8 = 0x40;

pub type Mac = [u8; 6];
pub type Headers = ArrayVec<u8, { ETHERNET_LEN + IPV6_LEN + UDP_LEN }>;

/// How to reach one destination.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Hop {
    pub from: Mac,
    pub to: Mac,
    pub mtu: u16,
}

/// What all of a worker's packets share.
#[derive(Debug, Clone, Copy)]
pub struct Origin {
    pub ip: IpAddr,
    pub dscp: u8,
    pub hop_limit: u8,
}

/// A payload's part in its headers. It is summed once, however many listeners it has.
#[derive(Debug, Clone, Copy)]
pub struct Digest {
    len: usize,
    sum: u64,
}

impl Digest {
    pub fn of(payload: &[u8]) -> Self {
        Self { len: payload.len(), sum: sum(payload) }
    }
}

impl Origin {
    /// The size that the MTU limits.
    pub fn packet_len(&self, payload_len: usize) -> usize {
        (if self.ip.is_ipv4() { IPV4_LEN } else { IPV6_LEN }) + UDP_LEN + payload_len
    }

    /// `None` if the packet exceeds the MTU, or `to` is of the other family.
    pub fn headers(
        &self,
        hop: &Hop,
        port: u16,
        to: SocketAddr,
        payload: Digest,
    ) -> Option<Headers> {
        let packet_len =
            u16::try_from(self.packet_len(payload.len)).ok().filter(|&len| len <= hop.mtu)?;
        let udp_len = (UDP_LEN + payload.len) as u16;
        let class = self.dscp << 2;
        let mut headers = Headers::new();
        let mut put = |bytes: &[u8]| headers.try_extend_from_slice(bytes).ok();
        put(&hop.to)?;
        put(&hop.from)?;

        let addresses = match (self.ip, to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let [len_high, len_low] = packet_len.to_be_bytes();
                // A packet that is never fragmented needs no identification (RFC 6864).
                let start =
                    [0x45, class, len_high, len_low, 0, 0, DONT_FRAGMENT, 0, self.hop_limit, UDP];
                let addresses = sum(&from.octets()) + sum(&to.octets());
                put(&[0x08, 0x00])?;
                put(&start)?;
                put(&checksum(sum(&start) + addresses).to_be_bytes())?;
                put(&from.octets())?;
                put(&to.octets())?;
                addresses
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                put(&[0x86, 0xdd, 0x60 | class >> 4, class << 4, 0, 0])?;
                put(&udp_len.to_be_bytes())?;
                put(&[UDP, self.hop_limit])?;
                put(&from.octets())?;
                put(&to.octets())?;
                sum(&from.octets()) + sum(&to.octets())
            }
            _ => return None,
        };

        // The length is in the pseudo-header too. A checksum of zero would mean none (RFC 768).
        let words = [UDP.into(), udp_len, port, to.port(), udp_len].map(u64::from);
        let udp_checksum = match checksum(addresses + words.iter().sum::<u64>() + payload.sum) {
            0 => 0xffff,
            other => other,
        };
        for word in [port, to.port(), udp_len, udp_checksum] {
            put(&word.to_be_bytes())?;
        }
        Some(headers)
    }
}

/// The Internet checksum's sum, not yet folded. Adding 32 bits at a time gives the same result as
/// 16 (RFC 1071 section 2).
fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let mut last = [0; 4];
    last[..rest.len()].copy_from_slice(rest);
    words.iter().chain([&last]).map(|&word| u64::from(u32::from_be_bytes(word))).sum()
}

fn checksum(mut sum: u64) -> u16 {
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    const HOP: Hop = Hop { from: [2, 0, 0, 0, 0, 1], to: [2, 0, 0, 0, 0, 2], mtu: 1500 };

    /// The same frame, by another implementation.
    fn reference(origin: Origin, port: u16, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
        let mut ip = match (origin.ip, to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let header = etherparse::Ipv4Header::new(
                    0,
                    origin.hop_limit,
                    17.into(),
                    from.octets(),
                    to.octets(),
                );
                etherparse::IpHeaders::Ipv4(header.unwrap(), Default::default())
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let (source, destination, hop_limit) =
                    (from.octets(), to.octets(), origin.hop_limit);
                let header =
                    etherparse::Ipv6Header { source, destination, hop_limit, ..Default::default() };
                etherparse::IpHeaders::Ipv6(header, Default::default())
            }
            _ => unreachable!(),
        };
        match &mut ip {
            etherparse::IpHeaders::Ipv4(header, _) => header.dscp = origin.dscp.try_into().unwrap(),
            etherparse::IpHeaders::Ipv6(header, _) => header.traffic_class = origin.dscp << 2,
        }
        let mut frame = Vec::new();
        let builder = PacketBuilder::ethernet2(HOP.from, HOP.to).ip(ip).udp(port, to.port());
        builder.write(&mut frame, payload).unwrap();
        frame
    }

    #[test]
    fn frames_equal_those_of_another_implementation() {
        let mut random = fastrand::Rng::with_seed(3);
        for len in (0..1400).cycle().take(5000) {
            let v4 = random.bool();
            let mut ip = || match v4 {
                true => IpAddr::from(random.u32(..).to_be_bytes()),
                false => IpAddr::from(random.u128(..).to_be_bytes()),
            };
            let (from, to) = (ip(), ip());
            let origin = Origin { ip: from, dscp: random.u8(..64), hop_limit: random.u8(1..) };
            let (port, to) = (random.u16(..), SocketAddr::new(to, random.u16(..)));
            let payload: Vec<u8> = (0..len).map(|_| random.u8(..)).collect();

            let headers = origin.headers(&HOP, port, to, Digest::of(&payload)).unwrap();
            assert_eq!([&headers[..], &payload].concat(), reference(origin, port, to, &payload));
        }
    }

    #[test]
    fn a_checksum_that_comes_to_zero_is_sent_as_all_ones() {
        let origin = Origin { ip: [127, 0, 0, 1].into(), dscp: 0, hop_limit: 64 };
        let checksum_for = |word: u16| {
            let headers = origin.headers(
                &HOP,
                1,
                ([127, 0, 0, 2], 2).into(),
                Digest::of(&word.to_be_bytes()),
            );
            u16::from_be_bytes(*headers.unwrap().last_chunk().unwrap())
        };
        assert_eq!(checksum_for(checksum_for(0)), 0xffff);
    }

    #[test]
    fn the_mtu_counts_the_ip_and_udp_headers() {
        for (ip, largest) in [("127.0.0.1", 1472), ("::1", 1452)] {
            let origin = Origin { ip: ip.parse().unwrap(), dscp: 0, hop_limit: 64 };
            let fits = |len| {
                origin.headers(&HOP, 1, (origin.ip, 2).into(), Digest::of(&vec![0; len])).is_some()
            };
            assert_eq!((fits(largest), fits(largest + 1)), (true, false));
        }
    }
}
