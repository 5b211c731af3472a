//! The Controlling PoC Function, tested through a real [`Shard`] with real bytes on a fake clock.
//!
//! A test acts for the participants and the operator through a [`Rig`], and says what everyone got:
//!
//! ```text
//! rig.send("a", request(1));
//! rig.expect("a: Granted; b c: Taken a");
//! ```
//!
//! Whoever is not named got nothing. Every test also proves, without saying so, that packets and
//! timers allocate nothing, that each buffer comes back once, and that the counters add up.

mod driver;
mod messages;
mod tap;
mod transcript;

mod bursts;
mod datagrams;
mod events;
mod expiry;
mod floors;
mod identity;
mod joining;
mod learning;
mod learning_pairs;
mod leaving;
mod mcptt;
mod moderation;
mod moderators;
mod on_behalf;
mod operator;
mod plain_endpoints;
mod ports;
mod pre_emption;
mod queue_order;
mod queue_status;
mod reports;
mod rewriting;
mod sample;
mod sending;
mod status;
mod succession;
mod timers;
mod unconfirmed;
mod unpermitted;
mod updates;

use std::collections::{BTreeSet, HashMap};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use serde_json::{Value, json};

use super::{
    Consumed, DropReason, FloorCall, JoinError, Rate, Settings, Shard, Stats, Supply, floor_port,
};
use crate::media::Ssrcs;
use crate::model::{self, Change, FloorState, Refusal, RefusalKind, SPEECH_FLOOR};
use crate::reach::Reach;
use crate::time::Moment;
use crate::wire::{NtpTime, poc};
use driver::{BATCH, Driver};
use messages::*;
use transcript::Transcript;

const FIRST_PAIR: u16 = 20_000;
const EPOCH: NtpTime = NtpTime(0xe8a1_b2c3_0000_0000);
const HOUR_MS: i64 = 3_600_000;

fn settings() -> Settings {
    Settings {
        worker: 0,
        reach: Reach::from_ip(Ipv4Addr::LOCALHOST),
        ssrcs: Ssrcs::starting_at(1),
        max_participants: 5000,
        media_rate: Rate::new(500, 1000),
        floor_rate: Rate::new(20, 40),
        max_media_delay: Duration::from_millis(200),
        session_expiry_s: 0,
        keeps_journal: true,
        early_media_bytes: 64 << 10,
        buffers: 512,
        seed: 1,
    }
}

fn queuing(max_priority: u8) -> Value {
    json!({"queuing": true, "max_priority": max_priority})
}

/// A shard with its driver, and the handsets round it.
///
/// A handset has a media address, a floor address and an SSRC. `a/video` is a further handset of
/// the participant `a`, for another floor or after a move.
struct Rig {
    driver: Driver,
    transcript: Transcript,
    /// The session that calls are about.
    session: String,
    sessions: BTreeSet<String>,
    /// By participant.
    pairs: HashMap<String, u16>,
    /// Input is not followed by sending, as within one batch of a real driver.
    paused: bool,
}

/// Setting the scene.
impl Rig {
    fn with_settings(settings: Settings, session: Value) -> Self {
        let mut rig = Self {
            driver: Driver::new(settings),
            transcript: Transcript::default(),
            session: String::new(),
            sessions: BTreeSet::new(),
            pairs: HashMap::new(),
            paused: false,
        };
        rig.shard().add_ports(FIRST_PAIR, 0);
        rig.shard().set_epoch(EPOCH);
        rig.open("group", session);
        rig
    }

    fn new(session: Value) -> Self {
        Self::with_settings(settings(), session)
    }

    /// A session that `names` have joined, all with the same `rights`.
    fn group(session: Value, names: &str, rights: Value) -> Self {
        let mut rig = Self::new(session);
        rig.join_all(names, rights);
        rig
    }

    /// `a`, `b` and `c`, without queuing.
    fn trio(session: Value) -> Self {
        Self::group(session, "a b c", json!({}))
    }

    /// `a` has just been granted the floor at normal priority.
    fn taken(mut self) -> Self {
        self.send("a", request(1));
        assert_eq!(self.floor().talker.as_deref(), Some("a"));
        self.forget();
        self
    }

    /// Each of `names` has asked for the floor at normal priority.
    fn asked_by(mut self, names: &str) -> Self {
        names.split(' ').for_each(|name| self.send(name, request(1)));
        self.forget();
        self
    }

    fn join_all(&mut self, names: &str, rights: Value) {
        names.split(' ').for_each(|name| self.put(name, rights.clone()));
        self.forget();
    }
}

/// The control API.
impl Rig {
    fn shard(&mut self) -> &mut Shard {
        &mut self.driver.shard
    }

    fn stats(&self) -> &Stats {
        self.driver.shard.stats()
    }

    /// Creates a session, and makes it the one that calls are about.
    fn open(&mut self, id: &str, session: Value) {
        self.session = id.into();
        self.sessions.insert(id.into());
        self.configure(session);
    }

    fn configure(&mut self, session: Value) {
        self.try_configure(session).unwrap();
    }

    /// T7 is off unless it is given, since repeats of Idle would be in every test that waits.
    fn try_configure(&mut self, mut session: Value) -> Result<Change, Refusal> {
        if session["timers"]["t7_ms"].is_null() {
            session["timers"]["t7_ms"] = json!(0);
        }
        let (id, session) = (self.session.as_str().into(), document(session));
        let result = self.driver.shard.put_session(self.driver.now, id, 7, session);
        self.run();
        result.map(|(change, _)| change)
    }

    /// Joins or updates a participant. Its identity and addresses are filled in unless given.
    fn put(&mut self, name: &str, fields: Value) {
        self.try_put(name, fields).unwrap();
    }

    fn try_put(&mut self, name: &str, fields: Value) -> Result<model::Participant, JoinError> {
        let mut all = json!({
            "uri": format!("sip:{name}@example.org"),
            "rtp": self.media_address(name),
            "floor": self.floor_address(name),
        });
        all.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        let Driver { shard, now, .. } = &mut self.driver;
        let (_, reply) =
            shard.put_participant(*now, &self.session, name.into(), document(all), Supply::More)?;
        self.pairs.insert(name.into(), reply.local.as_ref().unwrap().rtp.port());
        self.run();
        Ok(reply)
    }

    fn leave(&mut self, name: &str) {
        self.driver.shard.delete_participant(self.driver.now, &self.session, name).unwrap();
        self.run();
    }

    fn close(&mut self) {
        self.driver.shard.delete_session(self.driver.now, &self.session).unwrap();
        self.run();
    }

    fn has(&self, name: &str) -> bool {
        self.driver.shard.participant(Moment::ZERO, &self.session, name).is_ok()
    }

    fn call_on(&mut self, floor: &str, call: FloorCall) -> Result<model::Floor, Refusal> {
        let result = self.driver.shard.call_floor(self.driver.now, &self.session, floor, &call);
        self.run();
        result
    }

    fn call(&mut self, call: FloorCall) -> model::Floor {
        self.call_on(SPEECH_FLOOR, call).unwrap()
    }

    fn refusal_of(&mut self, call: FloorCall) -> RefusalKind {
        self.call_on(SPEECH_FLOOR, call).unwrap_err().kind
    }

    fn floor(&mut self) -> model::Floor {
        self.call(FloorCall::Inspect)
    }

    /// The ids in the queue, from its head.
    fn queue(&mut self) -> String {
        let queue = self.floor().queue;
        queue.iter().map(|entry| &*entry.participant).collect::<Vec<_>>().join(" ")
    }
}

/// The network and the clock.
impl Rig {
    fn media_address(&mut self, handset: &str) -> SocketAddr {
        self.transcript.handset(handset).media
    }

    fn floor_address(&mut self, handset: &str) -> SocketAddr {
        self.transcript.handset(handset).floor
    }

    fn ssrc(&mut self, handset: &str) -> u32 {
        self.transcript.handset(handset).ssrc
    }

    fn pair(&self, handset: &str) -> u16 {
        self.pairs[handset.split('/').next().unwrap()]
    }

    fn deliver(&mut self, port: u16, from: SocketAddr, bytes: &[u8]) {
        self.transcript.note_sent(bytes);
        self.driver.receive(port, from, bytes);
        self.run();
    }

    fn send_bytes(&mut self, handset: &str, bytes: &[u8]) {
        let from = self.floor_address(handset);
        self.deliver(floor_port(self.pair(handset)), from, bytes);
    }

    fn send(&mut self, handset: &str, message: impl Encode) {
        let bytes = message.bytes(self.ssrc(handset));
        self.send_bytes(handset, &bytes);
    }

    fn send_media(&mut self, handset: &str, packet: impl Encode) {
        let (from, bytes) = (self.media_address(handset), packet.bytes(self.ssrc(handset)));
        self.deliver(self.pair(handset), from, &bytes);
    }

    fn talk(&mut self, handset: &str, sequence: u16) {
        self.send_media(handset, speech(sequence));
    }

    /// Talks for whole seconds, a packet at the start of each, and forgets what that brought.
    fn talk_for(&mut self, handset: &str, seconds: u16) {
        for sequence in 0..seconds {
            self.talk(handset, sequence);
            self.wait(1000);
        }
        self.forget();
    }

    /// Sends and expires until there is nothing more to do at this moment.
    fn run(&mut self) {
        if !self.paused {
            self.driver.run();
            self.record();
        }
    }

    fn pause(&mut self) {
        self.paused = true;
    }

    fn resume(&mut self) {
        self.paused = false;
        self.run();
    }

    /// While paused: sends one batch, and returns who got what, in the order of sending.
    fn batch(&mut self) -> Vec<String> {
        self.driver.batch();
        self.record()
    }

    fn record(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        for (leg, bytes) in std::mem::take(&mut self.driver.sent) {
            let (handset, port_offset, text) = self.transcript.note_received(leg.remote, bytes);
            assert_eq!(leg.port, self.pair(&handset) + port_offset, "{text} to {handset}");
            lines.push(format!("{handset}: {text}"));
        }
        lines
    }

    /// Lets time pass, from deadline to deadline.
    fn wait(&mut self, ms: u32) {
        let end = self.driver.now + model::millis(ms);
        while !self.paused
            && let Some(deadline) = self.shard().next_deadline().filter(|&at| at <= end)
        {
            self.driver.now = deadline;
            self.run();
        }
        self.driver.now = end;
    }

    /// What a handset's clock reads if it is `ahead_ms` ahead of the true one.
    fn wall_clock(&self, ahead_ms: i64) -> NtpTime {
        shifted(EPOCH.after(self.driver.now.since(Moment::ZERO)), ahead_ms)
    }
}

/// Assertions. Each covers the time since the one before.
impl Rig {
    #[track_caller]
    fn expect(&mut self, expected: &str) {
        self.transcript.expect(expected);
    }

    /// Nothing is sent until exactly `ms` from now, and then this is.
    #[track_caller]
    fn expect_after(&mut self, ms: u32, expected: &str) {
        self.expect_silence(ms - 1);
        self.wait(1);
        self.expect(expected);
    }

    #[track_caller]
    fn expect_silence(&mut self, ms: u32) {
        self.wait(ms);
        self.expect("");
    }

    #[track_caller]
    fn expect_events(&mut self, expected: &str) {
        let events = std::iter::from_fn(|| self.shard().next_event());
        let events: Vec<_> = events.map(transcript::describe_event).collect();
        assert_eq!(events.join("; "), expected);
    }

    #[track_caller]
    fn expect_drops(&self, expected: &[(DropReason, u64)]) {
        let drops = self.stats().dropped.iter().map(|(reason, &count)| (reason, count));
        assert_eq!(drops.filter(|&(_, count)| count > 0).collect::<Vec<_>>(), expected);
    }

    fn forget(&mut self) {
        self.transcript.forget();
        while self.shard().next_event().is_some() {}
    }

    fn check_gauges(&mut self) {
        let (mut sessions, mut participants, mut queued) = (0, 0, 0);
        let Driver { shard, now, .. } = &mut self.driver;
        for id in &self.sessions {
            let Ok(session) = shard.session(id) else { continue };
            sessions += 1;
            participants += session.participants;
            for (name, _) in session.layout() {
                let floor = shard.call_floor(*now, id, &name, &FloorCall::Inspect).unwrap();
                queued += floor.queue.len() + floor.unconfirmed.map_or(0, |list| list.len());
            }
        }
        let stats = shard.stats();
        let gauges = (stats.sessions, stats.participants, stats.queue_depth);
        assert_eq!(gauges, (sessions, participants, queued));
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        self.resume();
        self.check_gauges();
        for id in &self.sessions {
            // It may have ended already.
            let _ = self.driver.shard.delete_session(self.driver.now, id);
        }
        self.run();
        self.check_gauges();
        assert_eq!(self.shard().next_deadline(), None);
        assert_eq!(self.driver.held_buffers(), 0);

        let stats = self.stats();
        let ended = stats.consumed.values().chain(stats.dropped.values()).sum::<u64>();
        assert_eq!(stats.packets_received, self.driver.received);
        assert_eq!(stats.packets_received, stats.forwarded + ended);
        assert_eq!(stats.messages_sent.values().sum::<u64>(), self.transcript.floor_messages);
    }
}

fn document<T: serde::de::DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

fn grant(name: &str) -> FloorCall {
    FloorCall::Grant(document(json!({"participant": name})))
}

fn shifted(time: NtpTime, ms: i64) -> NtpTime {
    NtpTime(time.0.wrapping_add_signed((ms << 32) / 1000))
}
