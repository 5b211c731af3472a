//! The handsets' addresses, and what each has received, decoded into a few words.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{Ipv4Addr, SocketAddr};

use crate::model::Event;
use crate::time::Moment;
use crate::wire::{Datagram, moderation, poc, rtcp};

const FIRST_PORT: u16 = 30_000;

pub struct Handset {
    pub media: SocketAddr,
    pub floor: SocketAddr,
    pub ssrc: u32,
}

#[derive(Default)]
pub struct Transcript {
    /// In the order of their ports.
    names: Vec<String>,
    numbers: HashMap<String, u16>,
    sent: HashSet<Vec<u8>>,
    /// By handset: what no assertion has covered yet.
    unread: BTreeMap<String, Vec<String>>,
    /// By handset: every floor message.
    history: HashMap<String, Vec<Vec<u8>>>,
    pub floor_messages: u64,
}

impl Transcript {
    pub fn handset(&mut self, name: &str) -> Handset {
        let number = *self.numbers.entry(name.into()).or_insert_with(|| {
            self.names.push(name.into());
            u16::try_from(self.names.len() - 1).unwrap()
        });
        let address = |offset| (Ipv4Addr::LOCALHOST, FIRST_PORT + 2 * number + offset).into();
        Handset { media: address(0), floor: address(1), ssrc: 0x1000 + u32::from(number) }
    }

    pub fn note_sent(&mut self, bytes: &[u8]) {
        self.sent.insert(bytes.to_vec());
    }

    /// Returns the handset, which port of its pair the datagram must come from, and its words.
    pub fn note_received(&mut self, to: SocketAddr, bytes: Vec<u8>) -> (String, u16, String) {
        let name = self.names[usize::from((to.port() - FIRST_PORT) / 2)].clone();
        let (port_offset, text) = match Datagram::parse(&bytes).unwrap() {
            Datagram::Rtp(packet) => {
                assert!(self.sent.contains(&bytes), "{name} got a packet that nobody sent");
                assert_eq!(to, self.handset(&name).media);
                (0, format!("RTP {}", packet.header.sequence))
            }
            _ => {
                let text = describe(&only_app(&bytes));
                self.floor_messages += 1;
                self.history.entry(name.clone()).or_default().push(bytes);
                (1, text)
            }
        };
        self.unread.entry(name.clone()).or_default().push(text.clone());
        (name, port_offset, text)
    }

    /// `expected` is like `a: Granted; b c: RTP 7, Idle`.
    #[track_caller]
    pub fn expect(&mut self, expected: &str) {
        let mut by_handset = BTreeMap::<String, Vec<String>>::new();
        for clause in expected.split("; ").filter(|clause| !clause.is_empty()) {
            let (names, messages) = clause.split_once(": ").expect("names, a colon, messages");
            for name in names.split(' ') {
                let list = by_handset.entry(name.into()).or_default();
                list.extend(messages.split(", ").map(String::from));
            }
        }
        assert_eq!(std::mem::take(&mut self.unread), by_handset, "received, and expected");
    }

    /// What one handset got, for when there is too much to spell out.
    pub fn take(&mut self, name: &str) -> Vec<String> {
        self.unread.remove(name).unwrap_or_default()
    }

    pub fn forget(&mut self) {
        self.unread.clear();
    }

    pub fn history(&self, name: &str) -> &[Vec<u8>] {
        &self.history[name]
    }

    /// The last `PoC1` message of one kind that a handset got.
    fn last<'a, T>(&'a self, name: &str, pick: impl Fn(poc::Message<'a>) -> Option<T>) -> T {
        let mut apps = self.history[name].iter().rev().map(|bytes| only_app(bytes));
        apps.find_map(|app| pick(poc::Message::parse(&app).unwrap()?)).unwrap()
    }

    pub fn last_taken(&self, name: &str) -> poc::Taken<'_> {
        self.last(name, |message| match message {
            poc::Message::Taken(taken) => Some(taken),
            _ => None,
        })
    }

    pub fn last_granted(&self, name: &str) -> poc::Granted {
        self.last(name, |message| match message {
            poc::Message::Granted(granted) => Some(granted),
            _ => None,
        })
    }

    pub fn last_referral(&self, name: &str) -> moderation::Request<'_> {
        let mut apps = self.history[name].iter().rev().map(|bytes| only_app(bytes));
        let referral = apps.find_map(|app| match moderation::Message::parse(&app).unwrap()? {
            moderation::Message::Request(request) => Some(request),
            _ => None,
        });
        referral.unwrap()
    }
}

pub fn only_app(bytes: &[u8]) -> rtcp::App<'_> {
    let packets = rtcp::Compound::parse(bytes).unwrap();
    assert_eq!(packets.packets().count(), 1, "one message in a datagram");
    packets.apps().next().expect("a floor message, not a report")
}

fn describe(app: &rtcp::App) -> String {
    use poc::Message::*;
    if let Some(words) = super::mcptt::describe(app) {
        return words;
    }
    let Some(message) = poc::Message::parse(app).unwrap() else { return describe_moderation(app) };
    match message {
        Granted(granted) => match granted.stop_talking_s.unwrap() {
            30 => "Granted".into(),
            poc::Granted::UNLIMITED => "Granted unlimited".into(),
            seconds => format!("Granted {seconds}s"),
        },
        Taken(taken) if taken.ack_expected => format!("Taken {} ack?", user(taken.uri)),
        Taken(taken) => format!("Taken {}", user(taken.uri)),
        Idle => "Idle".into(),
        Deny(deny) => format!("Deny {}{}", deny.reason.0, quoted(deny.phrase)),
        Revoke(poc::Revoke { reason, retry_after_s: 0 }) => format!("Revoke {}", reason.0),
        Revoke(revoke) => format!("Revoke {} retry {}s", revoke.reason.0, revoke.retry_after_s),
        QueueStatus(poc::QueueStatus::UNQUEUED) => "Unqueued".into(),
        QueueStatus(status) => format!("Queued #{} p{}", status.position, status.priority),
        other => panic!("the server sent {other:?}"),
    }
}

fn describe_moderation(app: &rtcp::App) -> String {
    use moderation::Message::*;
    const OUTCOMES: [&str; 6] =
        ["unknown", "granted", "cancelled", "rejected", "timed-out", "transferred"];
    match moderation::Message::parse(app).unwrap().unwrap() {
        Request(moderation::Request { ticket, uri, priority, reason, .. }) => {
            format!("Request {} {} p{priority}{}", ticket.0, user(uri), quoted(reason))
        }
        GrantedConfirm(moderation::GrantedConfirm { ticket, uri, position }) => {
            format!("Approved {} {} #{position}", ticket.0, user(uri))
        }
        Closed(ticket, outcome) => {
            format!("Closed {} {}", ticket.0, OUTCOMES[usize::from(outcome.0)])
        }
        other => panic!("the server sent {other:?}"),
    }
}

/// Its type, participant and cause, such as `revoked a too_long`.
pub fn describe_event(event: Event<Moment>) -> String {
    let event = serde_json::to_value(event.map_time(|_| ())).unwrap();
    let words = ["type", "participant", "cause"].iter().filter_map(|key| event[key].as_str());
    words.collect::<Vec<_>>().join(" ")
}

pub fn user(uri: &[u8]) -> &str {
    let address = str::from_utf8(uri).unwrap().strip_prefix("sip:").unwrap();
    address.split_once('@').unwrap().0
}

pub fn quoted(text: &[u8]) -> String {
    if text.is_empty() { String::new() } else { format!(" '{}'", str::from_utf8(text).unwrap()) }
}
