//! The kernel's links, routes and neighbours, over netlink.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType, RouteVia,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use super::frame::{Mac, Origin};

const RECEIVE_BYTES: usize = 64 << 10;

/// `RTNLGRP_NEXTHOP`, which libc lacks.
const NEXTHOP_GROUP: u32 = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    /// `None` if it is not Ethernet.
    pub mac: Option<Mac>,
    pub mtu: u32,
    pub is_running: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum Route {
    Direct {
        link: u32,
        next_hop: IpAddr,
        mtu: Option<u32>,
    },
    Local,
    /// A tunnel, say.
    Other,
}

#[derive(Debug, Clone, Copy)]
pub struct Neighbour {
    pub link: u32,
    pub ip: IpAddr,
    /// `None` while it is unknown or has failed.
    pub mac: Option<Mac>,
    /// The kernel will check it when it is next used.
    pub is_stale: bool,
}

/// Asks questions.
pub struct Tables {
    socket: Socket,
    buffer: Vec<u8>,
    sequence: u32,
}

impl Tables {
    pub fn open() -> io::Result<Self> {
        Ok(Self { socket: open()?, buffer: Vec::with_capacity(RECEIVE_BYTES), sequence: 0 })
    }

    pub fn link_with_address(&mut self, ip: IpAddr) -> io::Result<Link> {
        let mut query = AddressMessage::default();
        query.header.family = family(ip);
        let is_it = |attribute: &_| match attribute {
            AddressAttribute::Local(address) | AddressAttribute::Address(address) => *address == ip,
            _ => false,
        };
        let addresses = self.ask(Message::GetAddress(query), NLM_F_DUMP)?;
        let index = addresses.into_iter().find_map(|message| match message {
            Message::NewAddress(found) if found.attributes.iter().any(is_it) => {
                Some(found.header.index)
            }
            _ => None,
        });
        self.link(index.ok_or_else(|| io::Error::other(format!("no interface has {ip}")))?)
    }

    pub fn link_named(&mut self, name: &str) -> io::Result<Link> {
        let mut query = LinkMessage::default();
        query.attributes.push(LinkAttribute::IfName(name.to_owned()));
        self.ask_link(query)
            .map_err(|_| io::Error::other(format!("there is no interface {name:?}")))
    }

    pub fn link(&mut self, index: u32) -> io::Result<Link> {
        let mut query = LinkMessage::default();
        query.header.index = index;
        self.ask_link(query)
    }

    /// What the kernel would do with a packet of ours, by its rules and any path MTU it has learned.
    pub fn route(&mut self, origin: &Origin, to: IpAddr) -> io::Result<Route> {
        let mut query = RouteMessage::default();
        let (header, bits) = (&mut query.header, IpNet::from(to).prefix_len());
        (header.address_family, header.tos) = (family(to), origin.dscp << 2);
        (header.source_prefix_length, header.destination_prefix_length) = (bits, bits);
        query.attributes = vec![
            RouteAttribute::Source(origin.ip.into()),
            RouteAttribute::Destination(to.into()),
            RouteAttribute::IpProto(libc::IPPROTO_UDP as u8),
        ];
        let Some(Message::NewRoute(found)) = self.ask(Message::GetRoute(query), 0)?.pop() else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let (mut link, mut next_hop, mut mtu) = (0, to, None);
        for attribute in found.attributes {
            match attribute {
                RouteAttribute::Oif(index) => link = index,
                RouteAttribute::Gateway(gateway) => next_hop = route_ip(&gateway).unwrap_or(to),
                RouteAttribute::Via(RouteVia::Inet(gateway)) => next_hop = gateway.into(),
                RouteAttribute::Via(RouteVia::Inet6(gateway)) => next_hop = gateway.into(),
                RouteAttribute::Metrics(metrics) => {
                    mtu = metrics.iter().find_map(|metric| match metric {
                        RouteMetric::Mtu(mtu) => Some(*mtu),
                        _ => None,
                    });
                }
                RouteAttribute::Encap(_) => return Ok(Route::Other),
                _ => {}
            }
        }
        Ok(match found.header.kind {
            RouteType::Unicast => Route::Direct { link, next_hop, mtu },
            RouteType::Local => Route::Local,
            _ => Route::Other,
        })
    }

    pub fn neighbour(&mut self, link: u32, ip: IpAddr) -> Option<Neighbour> {
        match self.ask(Message::GetNeighbour(neighbour_query(link, ip)), 0).ok()?.pop()? {
            Message::NewNeighbour(found) => neighbour(&found),
            _ => None,
        }
    }

    /// Has the kernel check a stale neighbour, as sending to it would. It needs `CAP_NET_ADMIN`.
    pub fn use_neighbour(&mut self, link: u32, ip: IpAddr) -> io::Result<()> {
        let mut request = neighbour_query(link, ip);
        request.header.flags = NeighbourFlags::Use;
        self.ask(Message::NewNeighbour(request), NLM_F_ACK).map(drop)
    }

    fn ask_link(&mut self, query: LinkMessage) -> io::Result<Link> {
        let Some(Message::NewLink(found)) = self.ask(Message::GetLink(query), 0)?.pop() else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let is_running = found.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp);
        let is_ethernet = found.header.link_layer_type == LinkLayerType::Ether;
        let mut link =
            Link { index: found.header.index, name: String::new(), mac: None, mtu: 0, is_running };
        for attribute in found.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Address(mac) if is_ethernet => link.mac = mac.try_into().ok(),
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                _ => {}
            }
        }
        Ok(link)
    }

    fn ask(&mut self, query: Message, flags: u16) -> io::Result<Vec<Message>> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut request = NetlinkMessage::from(query);
        (request.header.flags, request.header.sequence_number) =
            (NLM_F_REQUEST | flags, self.sequence);
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.socket.send(&bytes, 0)?;

        let mut answers = Vec::new();
        loop {
            for reply in receive(&self.socket, &mut self.buffer, 0)? {
                let reply = reply?;
                match reply.payload {
                    // What is left of an answer that could not be read.
                    _ if reply.header.sequence_number != self.sequence => {}
                    NetlinkPayload::InnerMessage(answer) if flags == NLM_F_DUMP => {
                        answers.push(answer)
                    }
                    NetlinkPayload::InnerMessage(answer) => return Ok(vec![answer]),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    _ => return Ok(answers),
                }
            }
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Change {
    Neighbour(Neighbour),
    RouteTo(IpNet),
    /// The link with this index was deleted, or moved to another namespace.
    LinkRemoved(u32),
    /// A link, an address or a rule has changed, or news was lost.
    Anything,
}

/// Hears of changes. It is readable when there are some.
pub struct Monitor {
    socket: Socket,
    buffer: Vec<u8>,
}

impl Monitor {
    pub fn open() -> io::Result<Self> {
        let socket = open()?;
        for group in [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_NEIGH,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_IPV6_RULE,
            NEXTHOP_GROUP,
        ] {
            socket.add_membership(group)?;
        }
        Ok(Self { socket, buffer: Vec::with_capacity(RECEIVE_BYTES) })
    }

    /// The changes that wait, up to about `limit`.
    pub fn changes(&mut self, limit: usize) -> Vec<Change> {
        let mut changes = Vec::new();
        for _ in 0..limit {
            match receive(&self.socket, &mut self.buffer, libc::MSG_DONTWAIT) {
                Ok(news) => changes.extend(news.filter_map(|message| match message {
                    Ok(message) => change(message.payload),
                    Err(_) => Some(Change::Anything),
                })),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(_) => changes.push(Change::Anything),
            }
        }
        changes
    }
}

impl AsFd for Monitor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn change(payload: NetlinkPayload<Message>) -> Option<Change> {
    let NetlinkPayload::InnerMessage(message) = payload else { return Some(Change::Anything) };
    match message {
        Message::NewNeighbour(entry) => neighbour(&entry).map(Change::Neighbour),
        Message::DelNeighbour(entry) => {
            Some(Change::Neighbour(Neighbour { mac: None, is_stale: false, ..neighbour(&entry)? }))
        }
        Message::NewRoute(route) | Message::DelRoute(route) => {
            let network = route.attributes.iter().find_map(|attribute| match attribute {
                RouteAttribute::Destination(address) => {
                    IpNet::new(route_ip(address)?, route.header.destination_prefix_length).ok()
                }
                _ => None,
            });
            Some(network.map_or(Change::Anything, Change::RouteTo))
        }
        // A bridge says the same, in its own family, of a port that only leaves the bridge.
        Message::DelLink(link) if link.header.interface_family == AddressFamily::Unspec => {
            Some(Change::LinkRemoved(link.header.index))
        }
        _ => Some(Change::Anything),
    }
}

fn open() -> io::Result<Socket> {
    let mut socket = Socket::new(NETLINK_ROUTE)?;
    socket.bind_auto()?;
    Ok(socket)
}

/// The messages of one datagram.
fn receive<'a>(
    socket: &Socket,
    buffer: &'a mut Vec<u8>,
    flags: libc::c_int,
) -> io::Result<impl Iterator<Item = io::Result<NetlinkMessage<Message>>> + use<'a>> {
    buffer.clear();
    socket.recv(buffer, flags)?;
    let mut rest = &buffer[..];
    Ok(std::iter::from_fn(move || {
        let len = u32::from_ne_bytes(*rest.first_chunk()?) as usize;
        let message = rest.split_off(..len.max(1).next_multiple_of(4).min(rest.len()))?;
        Some(NetlinkMessage::deserialize(message).map_err(io::Error::other))
    }))
}

fn family(ip: IpAddr) -> AddressFamily {
    if ip.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn route_ip(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(ip) => Some(ip.into()),
        RouteAddress::Inet6(ip) => Some(ip.into()),
        _ => None,
    }
}

fn neighbour_query(link: u32, ip: IpAddr) -> NeighbourMessage {
    let mut query = NeighbourMessage::default();
    (query.header.family, query.header.ifindex) = (family(ip), link);
    query.attributes.push(NeighbourAttribute::Destination(match ip {
        IpAddr::V4(ip) => NeighbourAddress::Inet(ip),
        IpAddr::V6(ip) => NeighbourAddress::Inet6(ip),
    }));
    query
}

fn neighbour(entry: &NeighbourMessage) -> Option<Neighbour> {
    use NeighbourState::{Delay, Noarp, Permanent, Probe, Reachable, Stale};
    let is_usable =
        matches!(entry.header.state, Reachable | Stale | Delay | Probe | Noarp | Permanent);
    let (mut ip, mut mac) = (None, None);
    for attribute in &entry.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => ip = Some((*v4).into()),
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => ip = Some((*v6).into()),
            NeighbourAttribute::LinkLayerAddress(bytes) if is_usable => {
                mac = bytes[..].try_into().ok()
            }
            _ => {}
        }
    }
    Some(Neighbour {
        link: entry.header.ifindex,
        ip: ip?,
        mac,
        is_stale: entry.header.state == Stale,
    })
}
