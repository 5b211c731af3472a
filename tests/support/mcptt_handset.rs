//! A [`Handset`] that speaks MCPTT.

use talkburst::wire::Datagram;
use talkburst::wire::mcptt::{Kind, Message, NAME};

use super::{Handset, Packet};

impl Packet {
    #[track_caller]
    pub fn mcptt(&self) -> Message<'_> {
        let Ok(Datagram::Rtcp(packets)) = Datagram::parse(&self.0) else {
            panic!("not RTCP: {self:?}")
        };
        Message::parse(&packets.apps().next().unwrap()).unwrap().unwrap()
    }

    pub fn is_mcptt(&self, kind: Kind) -> bool {
        self.0.get(8..12) == Some(&NAME) && self.mcptt().kind == kind
    }
}

impl Handset {
    /// `audio` is all that follows the port, and `parameters` are those of the floor line.
    pub fn mcptt_sdp(&self, audio: &str, parameters: &str) -> String {
        let (media, floor) = (self.media.local_addr().unwrap(), self.floor.local_addr().unwrap());
        let (ip, media, floor) = (media.ip(), media.port(), floor.port());
        format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {media} {audio}\r\ni=speech\r\na=rtcp:{floor}\r\n\
             m=application {floor} udp MCPTT\r\na=fmtp:MCPTT {parameters}\r\n"
        )
    }

    pub fn send_mcptt(&self, message: Message) {
        self.send_to_floor_port(&message.to_vec(self.ssrc).unwrap());
    }

    /// Skips floor messages up to one of `kind`.
    #[track_caller]
    pub fn wait_for_mcptt(&self, kind: Kind) -> Packet {
        loop {
            let packet = self.next_message();
            if packet.is_mcptt(kind) {
                return packet;
            }
        }
    }
}
