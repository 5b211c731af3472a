//! Socket addresses in the kernel's layout, at a fifth of the size of `sockaddr_storage`.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

const V4_LEN: usize = size_of::<libc::sockaddr_in>();
const V6_LEN: usize = size_of::<libc::sockaddr_in6>();
const V4_FAMILY: [u8; 2] = (libc::AF_INET as u16).to_ne_bytes();
const V6_FAMILY: [u8; 2] = (libc::AF_INET6 as u16).to_ne_bytes();

/// A `sockaddr_in` or a `sockaddr_in6`.
#[derive(Debug, Clone, Copy)]
#[repr(C, align(4))]
pub struct RawAddress([u8; V6_LEN]);

impl RawAddress {
    pub fn as_ptr(&self) -> *const libc::sockaddr {
        self.0.as_ptr().cast()
    }

    pub fn len(&self) -> libc::socklen_t {
        (if self.0[..2] == V4_FAMILY { V4_LEN } else { V6_LEN }) as libc::socklen_t
    }
}

impl From<SocketAddr> for RawAddress {
    fn from(address: SocketAddr) -> Self {
        let mut raw = [0; V6_LEN];
        raw[2..4].copy_from_slice(&address.port().to_be_bytes());
        match address {
            SocketAddr::V4(v4) => {
                raw[..2].copy_from_slice(&V4_FAMILY);
                raw[4..8].copy_from_slice(&v4.ip().octets());
            }
            SocketAddr::V6(v6) => {
                raw[..2].copy_from_slice(&V6_FAMILY);
                raw[8..24].copy_from_slice(&v6.ip().octets());
                raw[24..].copy_from_slice(&v6.scope_id().to_ne_bytes());
            }
        }
        Self(raw)
    }
}

/// Reads an address that the kernel wrote.
pub fn parse(raw: &[u8]) -> Option<SocketAddr> {
    let port = u16::from_be_bytes(*raw.get(2..)?.first_chunk()?);
    match *raw.first_chunk()? {
        V4_FAMILY => Some((Ipv4Addr::from(*raw.get(4..)?.first_chunk::<4>()?), port).into()),
        V6_FAMILY => {
            let ip = Ipv6Addr::from(*raw.get(8..)?.first_chunk::<16>()?);
            Some(SocketAddrV6::new(ip, port, 0, 0).into())
        }
        _ => None,
    }
}
