//! The addresses of a group's members, before a relay is told of them.

use std::net::{SocketAddr, UdpSocket};

use anyhow::Result;

use super::lab::{self, MEMBER_IP};
use crate::api::Ports;
use crate::load::{self, Group, Media, Member, Script};

pub struct Roster {
    pub id: usize,
    /// Those with sockets, and then the sinks.
    pub addresses: Vec<SocketAddr>,
    sockets: Vec<UdpSocket>,
}

impl Roster {
    pub fn into_group(
        self,
        ports: impl IntoIterator<Item = Ports>,
        media: Media,
        script: Option<Script>,
    ) -> Group {
        let members = self.sockets.into_iter().zip(ports);
        let members = members.map(|(socket, ports)| Member::new(socket, ports));
        Group::new(self.id, media, members.collect(), script)
    }
}

/// Gives each group an id, and each sink an address, of its own.
#[derive(Default)]
pub struct Rosters {
    groups: usize,
    sinks: usize,
}

impl Rosters {
    pub fn next(&mut self, with_sockets: usize, sinks: usize) -> Result<Roster> {
        let sockets = (0..with_sockets).map(|_| load::bind(MEMBER_IP));
        let sockets = sockets.collect::<Result<Vec<_>>>()?;
        let addresses = sockets.iter().map(UdpSocket::local_addr);
        let mut addresses = addresses.collect::<Result<Vec<_>, _>>()?;
        addresses.extend((self.sinks..self.sinks + sinks).map(lab::sink));
        let id = self.groups;
        self.groups += 1;
        self.sinks += sinks;
        Ok(Roster { id, addresses, sockets })
    }
}
