//! A handset whose every packet goes through libsrtp.

use serde_json::{Value, json};
use talkburst::wire::poc::{self, Message, subtype};
use talkburst::wire::rtp;

use super::libsrtp::{Libsrtp, random_key};
use crate::support::{Handset, Packet, Relay};

pub const SESSION: &str = "crew";

#[derive(Clone, Copy)]
pub enum Keying {
    Api,
    /// With MKIs both ways. The phone uses the second of its two keys.
    ApiWithMki,
    Sdes,
    SdesWithMki,
}

pub struct Phone {
    pub handset: Handset,
    pub outgoing: Libsrtp,
    incoming: Libsrtp,
    pub id: &'static str,
    suite: &'static str,
    pub key: String,
    pub servers_key: String,
}

impl Phone {
    pub fn join(relay: &Relay, id: &'static str, suite: &'static str, keying: Keying) -> Self {
        let mut handset = Handset::bind(relay.ip);
        let has_mki = matches!(keying, Keying::ApiWithMki | Keying::SdesWithMki);
        let key = random_key(suite) + if has_mki { "|2^31|258:4" } else { "" };
        let servers_key = match keying {
            Keying::Api => {
                let srtp = json!({"srtp": {"suite": suite, "key": key}});
                let reply = handset.join(relay, SESSION, id, srtp);
                reply["local"]["srtp_key"].as_str().unwrap().to_owned()
            }
            Keying::ApiWithMki => {
                let both = format!("{}|1:4;{key}", random_key(suite));
                let local_key = random_key(suite) + "|9:2";
                let srtp = json!({"suite": suite, "key": both, "local_key": local_key});
                handset.join(relay, SESSION, id, json!({"srtp": srtp}));
                local_key
            }
            Keying::Sdes | Keying::SdesWithMki => {
                let settings = offer(&handset, suite, &key, "sendrecv");
                answered_key(&handset.join(relay, SESSION, id, settings), suite)
            }
        };
        let (outgoing, incoming) = (Libsrtp::new(suite, &key), Libsrtp::new(suite, &servers_key));
        Self { handset, outgoing, incoming, id, suite, key, servers_key }
    }

    /// A re-offer, which must leave the server's key as it is.
    pub fn offer_direction(&mut self, relay: &Relay, direction: &str) {
        let settings = offer(&self.handset, self.suite, &self.key, direction);
        let reply = self.handset.join(relay, SESSION, self.id, settings);
        assert_eq!(answered_key(&reply, self.suite), self.servers_key);
    }

    /// Re-offers a new key, and forgets its counts in both directions as many phones then do.
    pub fn change_key(&mut self, relay: &Relay) {
        self.key = random_key(self.suite);
        self.offer_direction(relay, "sendrecv");
        self.incoming = Libsrtp::new(self.suite, &self.servers_key);
        self.restart();
    }

    /// Forgets the indexes that it has used, as a phone that restarts with its old key does.
    pub fn restart(&mut self) {
        self.outgoing = Libsrtp::new(self.suite, &self.key);
    }

    /// Sends RTCP, and returns it as it was sent.
    pub fn send_rtcp(&mut self, plain: &[u8]) -> Vec<u8> {
        let sealed = self.outgoing.protect(plain);
        self.handset.send_to_floor_port(&sealed);
        sealed
    }

    #[track_caller]
    pub fn take_floor(&mut self) -> Vec<u8> {
        let request = Message::Request(poc::Request::default());
        let sealed = self.send_rtcp(&request.to_vec(self.handset.ssrc).unwrap());
        self.wait_for(subtype::GRANTED);
        sealed
    }

    pub fn release(&mut self) {
        let release = Message::Release(poc::Release::default());
        self.send_rtcp(&release.to_vec(self.handset.ssrc).unwrap());
    }

    /// Sends [`speech`], and returns it as it was sent.
    pub fn talk(&mut self, index: u32) -> Vec<u8> {
        let sealed = self.outgoing.protect(&speech(self.handset.ssrc, index));
        self.handset.send_to_media_port(&sealed);
        sealed
    }

    #[track_caller]
    fn decrypt(&mut self, Packet(sealed): Packet) -> Vec<u8> {
        let plain = self.incoming.unprotect(&sealed);
        assert!(!sealed.starts_with(&plain), "it was not encrypted");
        plain
    }

    #[track_caller]
    pub fn next_media(&mut self) -> Vec<u8> {
        self.decrypt(self.handset.hear())
    }

    /// The next media packet must be the [`speech`] of `index`.
    #[track_caller]
    pub fn hear(&mut self, index: u32) -> rtp::Header {
        let plain = self.next_media();
        let packet = rtp::Packet::parse(&plain).unwrap();
        assert_eq!(packet.payload, words(index));
        packet.header
    }

    /// Decrypts what comes to the floor socket, up to a packet that is `wanted`.
    #[track_caller]
    pub fn find_rtcp(&mut self, wanted: impl Fn(&Packet) -> bool) -> Packet {
        loop {
            let plain = Packet(self.decrypt(self.handset.next_message()));
            if wanted(&plain) {
                return plain;
            }
        }
    }

    #[track_caller]
    pub fn wait_for(&mut self, subtype: u8) -> Packet {
        self.find_rtcp(|packet| {
            packet.0[8..12] == poc::NAME && packet.message().subtype() == subtype
        })
    }
}

/// An RTP packet whose payload tells its `index`.
pub fn speech(ssrc: u32, index: u32) -> Vec<u8> {
    let (sequence, timestamp) = (index as u16, index * 160);
    let header = rtp::Header { marker: false, payload_type: 0, sequence, timestamp, ssrc };
    header.to_vec(&words(index)).unwrap()
}

pub fn words(index: u32) -> Vec<u8> {
    format!("this is packet {index}").into_bytes()
}

/// Reports and floor messages share a socket, as they do by default without SDP.
fn offer(handset: &Handset, suite: &str, key: &str, direction: &str) -> Value {
    let (media, floor) = (handset.media.local_addr().unwrap(), handset.floor.local_addr().unwrap());
    let (ip, media, floor) = (media.ip(), media.port(), floor.port());
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {media} RTP/SAVP 0\r\na=rtcp:{floor}\r\na={direction}\r\n\
         a=crypto:7 {suite} inline:{key}\r\nm=application {floor} udp TBCP\r\n"
    );
    json!({"rtp": null, "floor": null, "sdp": sdp})
}

fn answered_key(reply: &Value, suite: &str) -> String {
    let (answer, start) =
        (reply["local"]["sdp"].as_str().unwrap(), format!("a=crypto:7 {suite} inline:"));
    let key = answer.lines().find_map(|line| line.strip_prefix(&start));
    key.unwrap_or_else(|| panic!("no key in {answer}")).to_owned()
}
