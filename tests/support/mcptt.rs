//! The scripted handset in MCPTT. `gets` skips nothing, so a message too many fails a test.

use serde_json::{Value, json};
use talkburst::wire::mcptt::{Kind, Message, NAME, call};
use talkburst::wire::rtcp::{App, Compound};

use super::{Handset, Packet, Relay, patient_session};

impl Packet {
    #[track_caller]
    pub fn mcpt(&self) -> Message<'_> {
        Message::parse(&self.first_app()).unwrap().unwrap_or_else(|| panic!("not MCPT: {self:?}"))
    }

    pub fn is_mcptt(&self, kind: Kind) -> bool {
        self.0.get(8..12) == Some(&NAME) && self.mcpt().kind == kind
    }

    #[track_caller]
    pub fn mcpc(&self) -> call::Message<'_> {
        let message = call::Message::parse(&self.first_app()).unwrap();
        message.unwrap_or_else(|| panic!("not MCPC: {self:?}"))
    }

    #[track_caller]
    pub fn first_app(&self) -> App<'_> {
        Compound::parse(&self.0).unwrap().apps().next().unwrap()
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

    /// Sends a message with the fields that `fill` sets.
    pub fn say_with<'a>(&self, kind: Kind, fill: impl FnOnce(&mut Message<'a>)) {
        let mut message = Message::new(kind);
        fill(&mut message);
        self.send_to_floor_port(&message.to_vec(self.ssrc).unwrap());
    }

    pub fn say(&self, kind: Kind) {
        self.say_with(kind, |_| {});
    }

    pub fn ask(&self, priority: u8) {
        self.say_with(Kind::Request, |request| request.priority = Some(priority));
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

    /// The next floor message, which must be of this kind.
    #[track_caller]
    pub fn gets(&self, kind: Kind) -> Packet {
        let packet = self.next_message();
        assert_eq!(packet.mcpt().kind, kind, "{:?}", packet.mcpt());
        packet
    }

    /// The cause in the next message, a Deny or a Revoke.
    #[track_caller]
    pub fn gets_cause(&self, kind: Kind) -> u16 {
        self.gets(kind).mcpt().cause.unwrap().0
    }

    /// The next message must be a Taken that names the participant `id`.
    #[track_caller]
    pub fn gets_taken_by(&self, id: &str) -> Packet {
        let packet = self.gets(Kind::Taken);
        let named = packet.mcpt().granted_party.map(String::from_utf8_lossy);
        assert_eq!(named.as_deref(), Some(&*format!("sip:{id}@example.org")));
        packet
    }

    /// Asks as participant `id`, and reads its Granted and each listener's Taken.
    #[track_caller]
    pub fn wins(&self, id: &str, priority: u8, listeners: &[&Handset]) -> Packet {
        self.ask(priority);
        let granted = self.gets(Kind::Granted);
        for listener in listeners {
            listener.gets_taken_by(id);
        }
        granted
    }

    /// Asks, and returns the place that it is told.
    #[track_caller]
    pub fn queues(&self, priority: u8) -> u8 {
        self.ask(priority);
        self.gets(Kind::QueuePositionInfo).mcpt().queue_info.unwrap().position
    }
}

impl Relay {
    /// Creates or updates a [`patient_session`] that speaks MCPTT, with `settings` on top.
    #[track_caller]
    pub fn put_mcptt(&self, session: &str, settings: Value) {
        let mut document = patient_session();
        document["protocol"] = json!("mcptt");
        document["timers"]["t11_ms"] = document["timers"]["t1_ms"].clone();
        for (key, value) in settings.as_object().unwrap() {
            match document[key].as_object_mut() {
                Some(timers) => timers.extend(value.as_object().unwrap().clone()),
                None => document[key] = value.clone(),
            }
        }
        let reply = self.put(&format!("/v1/sessions/{session}"), document);
        assert!(reply.status < 300, "{}", reply.text);
    }

    /// Joins an MCPTT handset to an idle floor.
    #[track_caller]
    pub fn join_idle(&self, session: &str, id: &str, settings: Value) -> Handset {
        let handset = self.join(session, id, settings);
        handset.gets(Kind::Idle);
        handset
    }

    /// [`put_mcptt`](Self::put_mcptt), with members `a`, `b` and so on who may queue and pre-empt.
    #[track_caller]
    pub fn mcptt_group<const N: usize>(&self, session: &str, settings: Value) -> [Handset; N] {
        self.put_mcptt(session, settings);
        let rights = json!({"queuing": true, "max_priority": 255});
        std::array::from_fn(|index| {
            self.join_idle(session, &"abcdefgh"[index..=index], rights.clone())
        })
    }
}
