//! A handset that knows the server only by its SDP.

use std::net::{SocketAddr, UdpSocket};
use std::ops::Deref;

use serde_json::{Value, json};
use talkburst::wire::poc::subtype;
use talkburst::wire::rtp;

use crate::support::{Handset, PATIENCE, Packet, Relay, Reply, patient_session, private_loopback};

pub const CREW: &str = "/v1/sessions/crew";
pub const PCMU: &str = "RTP/AVP 0";

pub struct Phone {
    pub id: &'static str,
    pub handset: Handset,
    /// On the port after the media's.
    pub rtcp: UdpSocket,
}

/// A server with the patient session `crew`, which has `settings` on top.
pub fn crew(io: &str, settings: Value) -> Relay {
    let relay = Relay::start(io);
    relay.create_session("crew", merged(patient_session(), settings));
    relay
}

pub fn merged(mut document: Value, settings: Value) -> Value {
    document.as_object_mut().unwrap().extend(settings.as_object().unwrap().clone());
    document
}

pub fn amr(number: u8) -> String {
    format!("RTP/AVP {number}\r\na=rtpmap:{number} AMR/8000\r\na=fmtp:{number} octet-align=1")
}

pub fn port(socket: &UdpSocket) -> u16 {
    socket.local_addr().unwrap().port()
}

/// The rest of the first line that starts with `start`.
#[track_caller]
pub fn line<'a>(sdp: &'a str, start: &str) -> &'a str {
    let found = sdp.lines().find_map(|line| line.strip_prefix(start));
    found.unwrap_or_else(|| panic!("no {start} in {sdp}"))
}

/// The address of the first media line of a type.
#[track_caller]
pub fn address(sdp: &str, media_type: &str) -> SocketAddr {
    let port = line(sdp, &format!("m={media_type} ")).split(' ').next().unwrap();
    SocketAddr::new(line(sdp, "c=IN IP4 ").parse().unwrap(), port.parse().unwrap())
}

impl Phone {
    /// On an IP of its own, so that the port after its media's is nobody else's.
    pub fn new(id: &'static str) -> Self {
        let bind = |_| {
            let handset = Handset::bind(private_loopback());
            let media = handset.media.local_addr().unwrap();
            let rtcp = UdpSocket::bind((media.ip(), media.port().checked_add(1)?)).ok()?;
            rtcp.set_read_timeout(Some(PATIENCE)).unwrap();
            Some(Self { id, handset, rtcp })
        };
        (0..100).find_map(bind).expect("two free ports in a row")
    }

    /// A phone that has offered `audio` and a floor line.
    #[track_caller]
    pub fn calling(relay: &Relay, id: &'static str, audio: &str) -> Self {
        let mut phone = Self::new(id);
        phone.signal(relay, json!({"sdp": phone.sdp(audio, "")}));
        phone
    }

    /// Another participant on the same sockets.
    pub fn twin(&self, id: &'static str) -> Self {
        Self { id, handset: self.handset.twin(), rtcp: self.rtcp.try_clone().unwrap() }
    }

    pub fn path(&self) -> String {
        format!("{CREW}/participants/{}", self.id)
    }

    /// `audio` is all that follows the port.
    pub fn plain_sdp(&self, audio: &str) -> String {
        let media = self.media.local_addr().unwrap();
        let (ip, port) = (media.ip(), media.port());
        format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {port} {audio}\r\n"
        )
    }

    /// The same with a floor line, which has `parameters`.
    pub fn sdp(&self, audio: &str, parameters: &str) -> String {
        let sdp =
            self.plain_sdp(audio) + &format!("m=application {} udp TBCP\r\n", port(&self.floor));
        if parameters.is_empty() { sdp } else { format!("{sdp}a=fmtp:TBCP {parameters}\r\n") }
    }

    pub fn put(&self, relay: &Relay, settings: Value) -> Reply {
        let uri = format!("sip:{}@example.org", self.id);
        relay.put(&self.path(), merged(json!({"uri": uri}), settings))
    }

    /// Puts the participant, and follows and returns the server's SDP.
    #[track_caller]
    pub fn signal(&mut self, relay: &Relay, settings: Value) -> String {
        let reply = self.put(relay, settings);
        let document = reply.expect(if reply.status == 200 { 200 } else { 201 });
        let sdp = document["local"]["sdp"].as_str().unwrap();
        self.follow(sdp);
        assert_eq!(document["local"]["rtp"], json!(self.server.unwrap().0));
        sdp.to_owned()
    }

    pub fn follow(&mut self, sdp: &str) {
        let mut media = address(sdp, "audio");
        if media.port() == 0 {
            media = self.server.unwrap().0;
        }
        let floor = match sdp.contains("m=application") {
            true => address(sdp, "application"),
            false => SocketAddr::new(media.ip(), media.port() + 1),
        };
        self.handset.server = Some((media, floor));
    }

    pub fn document(&self, relay: &Relay) -> Value {
        relay.get(&self.path()).expect(200)
    }

    pub fn packet(&self, payload_type: u8, sequence: u16) -> Packet {
        let timestamp = u32::from(sequence) * 160;
        let header =
            rtp::Header { marker: false, payload_type, sequence, timestamp, ssrc: self.ssrc };
        Packet(header.to_vec(&[sequence as u8; 32]).unwrap())
    }

    pub fn say(&self, payload_type: u8, sequence: u16) -> Packet {
        let packet = self.packet(payload_type, sequence);
        self.send_to_media_port(&packet.0);
        packet
    }
}

impl Deref for Phone {
    type Target = Handset;

    fn deref(&self) -> &Handset {
        &self.handset
    }
}

/// Each in turn takes the floor and is heard by the other, in PCMU.
#[track_caller]
pub fn converse(first: &Phone, second: &Phone, sequence: u16) {
    for (talker, listener) in [(first, second), (second, first)] {
        talker.take_floor();
        listener.wait_for(subtype::TAKEN);
        assert_eq!(talker.talk(sequence), listener.hear());
        talker.release(Some(sequence));
        listener.wait_for(subtype::IDLE);
    }
}
