//! Sessions that come, are used and watched for a moment, and go. No id or listener comes twice.

use std::collections::VecDeque;
use std::io::BufRead;
use std::net::{SocketAddr, UdpSocket};

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde_json::{Value, json};
use talkburst::client::Protocol;

use super::noise;
use crate::api::Api;
use crate::compare::lab;
use crate::load::{self, Say, Suite};

/// Sessions at a time, without those that wait to expire.
const AT_ONCE: usize = 40;
const TALKER: usize = 0;
const LISTENERS: usize = 4;

#[derive(Debug, Default)]
pub struct Counts {
    pub sessions: u64,
    pub participants: u64,
    pub left_to_expire: u64,
    pub readers: u64,
}

struct Visit {
    session: String,
    protocol: Protocol,
    _talker: UdpSocket,
    /// It has stopped reading, and hangs up when the visit ends.
    _reader: Option<Box<dyn BufRead>>,
}

pub struct Churn {
    api: Api,
    visits: VecDeque<Visit>,
    next_number: usize,
    counts: Counts,
}

impl Churn {
    pub fn new(api: Api) -> Self {
        Self { api, visits: VecDeque::new(), next_number: 0, counts: Counts::default() }
    }

    /// One session comes, and once there are enough, the oldest goes.
    pub fn round(&mut self, random: &mut Rng) -> Result<()> {
        let visit = self.begin(random)?;
        self.visits.push_back(visit);
        if self.visits.len() > AT_ONCE { self.end_oldest(random) } else { Ok(()) }
    }

    /// Ends every visit, and closes its connection.
    pub fn finish(&mut self, random: &mut Rng) -> Result<Counts> {
        while !self.visits.is_empty() {
            self.end_oldest(random)?;
        }
        self.api = self.api.another_connection();
        Ok(std::mem::take(&mut self.counts))
    }

    fn begin(&mut self, random: &mut Rng) -> Result<Visit> {
        let (api, number) = (&self.api, self.next_number);
        self.next_number += 1;
        let session = format!("churn-{number}-{:016x}", random.u64(..));
        let protocol = if random.bool() { Protocol::Poc } else { Protocol::Mcptt };
        api.put_session(&session, &json!({"protocol": protocol}))?;
        // Not by chance, which would now and then exceed the captures that a node allows at once.
        let stream = match number % 20 {
            0 => Some(format!("/v1/sessions/{session}/capture")),
            5 | 15 => Some(format!("/v1/events?session={session}")),
            10 => Some("/v1/events".to_owned()),
            _ => None,
        };
        let mut reader = stream.map(|path| api.follow(&path)).transpose()?;

        // Some talkers share one NAT, so that each needs a pair of ports to itself.
        let ip = lab::visitor(if random.u8(..8) == 0 { 0 } else { number as u16 });
        let talker = load::bind(ip)?;
        let join = |seat: usize, mut settings: Value| {
            settings["uri"] = format!("sip:member-{seat}@{session}.invalid").into();
            api.join_with(&session, seat, &settings)
        };
        let ports = join(TALKER, talker_settings(talker.local_addr()?, number.is_multiple_of(2)))?;
        for seat in 1..=LISTENERS {
            let address = lab::sink((number * LISTENERS + seat) % lab::SINKS);
            join(seat, listener_settings(seat, address, protocol, random))?;
        }

        talker.send_to(&noise::message(Say::Request(1), protocol), ports.floor)?;
        api.grant(&session, TALKER)?;
        for sequence in 0..3 {
            talker.send_to(&noise::speech(sequence), ports.rtp)?;
        }
        // Nothing here is counted, so these may be valid enough to reach the floor's parsers.
        for port in [ports.rtp, ports.floor, ports.floor] {
            talker.send_to(&noise::damaged(random), port)?;
        }
        if let Some(reader) = &mut reader {
            read_until_named(reader, &session)?;
            self.counts.readers += 1;
        }
        self.counts.sessions += 1;
        self.counts.participants += 1 + LISTENERS as u64;
        Ok(Visit { session, protocol, _talker: talker, _reader: reader })
    }

    fn end_oldest(&mut self, random: &mut Rng) -> Result<()> {
        let Some(visit) = self.visits.pop_front() else { return Ok(()) };
        let (api, session) = (&self.api, &visit.session);
        api.get(&match random.u8(..5) {
            0 => format!("/v1/sessions/{session}/participants"),
            1 => format!("/v1/sessions/{session}/floors/speech"),
            2 => format!("/v1/sessions/{session}/history"),
            3 => format!("/v1/sessions?search={session}"),
            _ => "/v1/node".to_owned(),
        })?;
        api.leave(session, random.usize(..=LISTENERS))?;
        if random.u8(..5) == 0 {
            self.counts.left_to_expire += 1;
            return api.put_session(session, &json!({"protocol": visit.protocol, "expiry_s": 1}));
        }
        api.delete_session(session)
    }
}

fn talker_settings(address: SocketAddr, is_behind_nat: bool) -> Value {
    if !is_behind_nat {
        return json!({"rtp": address, "floor": address});
    }
    let signalled = SocketAddr::new(address.ip(), 5004);
    json!({"rtp": signalled, "floor": signalled, "nat": "learn"})
}

fn listener_settings(
    seat: usize,
    address: SocketAddr,
    protocol: Protocol,
    random: &mut Rng,
) -> Value {
    let mut settings = json!({"rtp": address, "floor": address});
    match random.u8(..10) {
        0 => settings["own_ports"] = true.into(),
        1 => settings["single_stream"] = true.into(),
        2 | 3 => {
            let suite = if random.bool() { Suite::Gcm } else { Suite::CounterMode };
            settings["srtp"] = json!({"suite": suite.name(), "key": suite.random_key()});
        }
        4 | 5 => return json!({"sdp": offer(address, protocol)}),
        // An invitee that never answers our offer. With only those, the talker would be alone.
        6 if seat < LISTENERS => return json!({}),
        _ => {}
    }
    settings
}

fn offer(address: SocketAddr, protocol: Protocol) -> String {
    let (ip, port) = (address.ip(), address.port());
    let floor = if protocol == Protocol::Mcptt { "MCPTT" } else { "TBCP" };
    format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 0\r\nm=application {} udp {floor}\r\n",
        port + 2
    )
}

/// Events name their session, and so does the header of a capture.
fn read_until_named(stream: &mut dyn BufRead, session: &str) -> Result<()> {
    let mut seen = Vec::new();
    while !String::from_utf8_lossy(&seen).contains(session) {
        let chunk = stream.fill_buf()?;
        ensure!(!chunk.is_empty(), "a stream ended before it named {session}");
        let len = chunk.len();
        seen.extend_from_slice(chunk);
        stream.consume(len);
    }
    Ok(())
}
