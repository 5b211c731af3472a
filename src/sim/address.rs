//! The address plan. Each host has one IP address for each person, so an address alone says whom a
//! datagram is about.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// An index into the scenario's people.
pub type Person = usize;

pub const MAX_PEOPLE: usize = 7;
pub const FLOORS: [&str; 2] = ["speech", "camera"];
pub const VIDEO_STREAM: &str = "video";
pub const NODE_PAIR: u16 = 20_000;

/// A handset has a media port and a floor port for each floor.
pub const HANDSET_PORTS: u16 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Host {
    Handset = 1,
    Participating = 2,
    Controlling = 3,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address {
    pub host: Host,
    pub person: Person,
    pub port: u16,
}

impl Address {
    pub fn of(socket: SocketAddr) -> Self {
        let IpAddr::V4(ip) = socket.ip() else { panic!("{socket} is nobody's address") };
        let [.., host, person] = ip.octets();
        let host = [Host::Handset, Host::Participating, Host::Controlling][usize::from(host) - 1];
        Self { host, person: usize::from(person) - 1, port: socket.port() }
    }

    pub fn socket(self) -> SocketAddr {
        (Ipv4Addr::new(127, 0, self.host as u8, self.person as u8 + 1), self.port).into()
    }

    pub fn floor(self) -> usize {
        usize::from(self.port % HANDSET_PORTS / 2)
    }

    pub fn is_for_media(self) -> bool {
        self.port.is_multiple_of(2)
    }

    /// The address `ports` further on.
    pub fn plus(self, ports: usize) -> Self {
        Self { port: self.port + ports as u16, ..self }
    }
}

pub fn node_address(host: Host, person: Person) -> Address {
    Address { host, person, port: NODE_PAIR }
}

/// The participant's id, which is also in its URI and its nick name.
pub fn id(person: Person) -> String {
    format!("unit-{person}")
}

/// Everyone whose id occurs in `bytes`.
pub fn named_in(bytes: &[u8]) -> impl Iterator<Item = Person> {
    let ids = bytes.windows(6).filter(|id| id.starts_with(b"unit-") && id[5].is_ascii_digit());
    ids.map(|id| usize::from(id[5] - b'0'))
}

pub fn person_of(id: &str) -> Person {
    named_in(id.as_bytes()).next().expect("the id is a person's")
}

pub fn ssrc(person: Person, floor: usize) -> u32 {
    (0x1000 + 16 * person + floor) as u32
}

pub fn person_with_ssrc(wanted: u32, floor: usize) -> Option<Person> {
    (0..MAX_PEOPLE).find(|&person| ssrc(person, floor) == wanted)
}
