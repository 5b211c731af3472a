//! A participant that does exactly what a test says, with no state machine of its own.

use std::net::{IpAddr, SocketAddr, UdpSocket};

use serde_json::{Value, json};
use talkburst::wire::{Datagram, poc, rtp};

use super::{Api, PATIENCE};

pub struct Handset {
    pub ssrc: u32,
    pub media: UdpSocket,
    pub floor: UdpSocket,
    /// The server's media and floor addresses, once joined.
    pub server: Option<(SocketAddr, SocketAddr)>,
}

/// A datagram that came from the server.
#[derive(Debug, Clone, PartialEq)]
pub struct Packet(pub Vec<u8>);

impl Packet {
    #[track_caller]
    pub fn message(&self) -> poc::Message<'_> {
        let Ok(Datagram::Rtcp(packets)) = Datagram::parse(&self.0) else {
            panic!("not RTCP: {self:?}")
        };
        poc::Message::parse(&packets.apps().next().unwrap()).unwrap().unwrap()
    }

    #[track_caller]
    pub fn sequence(&self) -> u16 {
        rtp::Packet::parse(&self.0).unwrap().header.sequence
    }
}

impl Handset {
    pub fn bind(ip: IpAddr) -> Self {
        let bind = || {
            let socket = UdpSocket::bind((ip, 0)).unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20).unwrap();
            socket
        };
        let (media, floor) = (bind(), bind());
        let ssrc = 0x5500_0000 | u32::from(media.local_addr().unwrap().port());
        Self { ssrc, media, floor, server: None }
    }

    /// A handset that is not joined yet, on the sockets of this one.
    pub fn twin(&self) -> Self {
        let (media, floor) = (self.media.try_clone().unwrap(), self.floor.try_clone().unwrap());
        Self { ssrc: self.ssrc, media, floor, server: None }
    }

    /// The participant document for this handset, with `settings` on top.
    pub fn document(&self, id: &str, settings: Value) -> Value {
        let mut document = json!({
            "uri": format!("sip:{id}@example.org"),
            "rtp": self.media.local_addr().unwrap(),
            "floor": self.floor.local_addr().unwrap(),
        });
        document.as_object_mut().unwrap().extend(settings.as_object().unwrap().clone());
        document
    }

    /// Joins or updates, and returns the reply.
    #[track_caller]
    pub fn join(&mut self, api: &Api, session: &str, id: &str, settings: Value) -> Value {
        let path = format!("/v1/sessions/{session}/participants/{id}");
        let reply = api.put(&path, self.document(id, settings));
        let joined = reply.expect(if reply.status == 200 { 200 } else { 201 });
        let local = |name: &str| joined["local"][name].as_str().unwrap().parse().unwrap();
        self.server = Some((local("rtp"), local("floor")));
        joined
    }

    pub fn send(&self, message: poc::Message) {
        self.send_to_floor_port(&message.to_vec(self.ssrc).unwrap());
    }

    pub fn request(&self, priority: u16) {
        self.send(poc::Message::Request(crate::build!(poc::Request { priority: Some(priority) })));
    }

    pub fn release(&self, last_sequence: Option<u16>) {
        self.send(poc::Message::Release(poc::Release { last_sequence }));
    }

    #[track_caller]
    pub fn take_floor(&self) {
        self.request(1);
        self.wait_for(poc::subtype::GRANTED);
    }

    /// Asks `times` for a floor that it is denied, which raises as many events.
    pub fn pester(&self, times: usize) {
        // Few at once, so that no socket overflows.
        for sent in (0..times).step_by(100) {
            let round = 0..(times - sent).min(100);
            round.clone().for_each(|_| self.request(1));
            round.for_each(|_| drop(self.wait_for(poc::subtype::DENY)));
        }
    }

    /// Sends 20 ms of G.711, and returns the packet.
    pub fn talk(&self, sequence: u16) -> Packet {
        let timestamp = u32::from(sequence) * 160;
        let header =
            rtp::Header { marker: false, payload_type: 0, sequence, timestamp, ssrc: self.ssrc };
        let packet = header.to_vec(&[sequence as u8; 160]).unwrap();
        self.send_to_media_port(&packet);
        Packet(packet)
    }

    pub fn send_to_media_port(&self, bytes: &[u8]) {
        self.media.send_to(bytes, self.server.unwrap().0).unwrap();
    }

    pub fn send_to_floor_port(&self, bytes: &[u8]) {
        self.floor.send_to(bytes, self.server.unwrap().1).unwrap();
    }

    /// The next datagram on the media socket. It must come from the address that the API gave.
    #[track_caller]
    pub fn hear(&self) -> Packet {
        receive(&self.media, self.server.unwrap().0)
    }

    /// The same for the floor socket.
    #[track_caller]
    pub fn next_message(&self) -> Packet {
        receive(&self.floor, self.server.unwrap().1)
    }

    /// Skips floor messages up to one of `subtype`.
    #[track_caller]
    pub fn wait_for(&self, subtype: u8) -> Packet {
        loop {
            let packet = self.next_message();
            if packet.0.get(8..12) == Some(&poc::NAME) && packet.message().subtype() == subtype {
                return packet;
            }
        }
    }
}

#[track_caller]
fn receive(socket: &UdpSocket, server: SocketAddr) -> Packet {
    let mut buffer = [0; 65_536];
    let (len, from) = socket.recv_from(&mut buffer).expect("a datagram from the server");
    assert_eq!(from, server, "the source of {:02x?}", &buffer[..len]);
    Packet(buffer[..len].to_vec())
}
