//! A large node that is handed over in the midst of bursts, and then killed and restored.

use std::ffi::OsStr;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use talkburst::wire::{poc, rtp};

use super::scale::{self, CONNECTIONS, MEMBERS};
use crate::api::{Api, Ports};
use crate::compare::Options;
use crate::compare::lab::{Lab, MEMBER_IP};
use crate::compare::node::Node;
use crate::{interrupt, load};

const MOST_PARTICIPANTS: usize = 100_000;
const BURSTS: usize = 100;
const PACKET_TIME: Duration = Duration::from_millis(20);
/// Before and after the hand-over, and the longest wait for the last packets.
const MARGIN: Duration = Duration::from_millis(500);
const REQUESTS: usize = 150;
const REQUEST_PAUSE: Duration = Duration::from_millis(2);
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
pub struct Recovery {
    pub participants: usize,
    pub hand_over: HandOver,
    pub crashes: Vec<Crash>,
}

#[derive(Serialize, Deserialize)]
pub struct HandOver {
    pub seconds: f64,
    pub packets: u64,
    pub lost: u64,
    pub doubled: u64,
    /// Between two packets at one listener, which are sent 20 ms apart.
    pub longest_gap_ms: f64,
    pub calls: u64,
    pub failed_calls: u64,
    pub slowest_call_ms: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Crash {
    /// From the start of the process until it is ready.
    pub restore_seconds: f64,
    /// The age, at the kill, of the oldest request that was lost.
    pub staleness_ms: f64,
}

impl HandOver {
    pub fn is_clean(&self) -> bool {
        self.lost + self.doubled + self.failed_calls == 0
    }
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Recovery> {
    let folder = tempfile::tempdir()?;
    let (socket, store) = (folder.path().join("handover"), folder.path().join("store"));
    let start = |store: &OsStr| {
        let settings = [("TALKBURST_HANDOVER", socket.as_os_str()), ("TALKBURST_STORE", store)];
        let cores = [lab.relay_core, lab.generator_core];
        Node::start_with(lab, &options.server, options.subject()?, &cores, &settings)
    };
    let succeed = |mut predecessor: Node| {
        let successor = start(store.as_os_str())?;
        wait_until("the old process to exit", || {
            Ok(predecessor.process.child.try_wait()?.is_some())
        })?;
        Ok(successor)
    };

    // Joins are quicker with no store, and a successor can bring one.
    let node = start("memory".as_ref())?;
    let sessions = options.participants.min(MOST_PARTICIPANTS) / MEMBERS;
    eprintln!("recovery: joining {} participants", sessions * MEMBERS);
    let connections: Vec<_> = (0..CONNECTIONS).map(|_| node.api.another_connection()).collect();
    scale::populate(&connections, 0..sessions, &ProgressBar::hidden())?;
    drop(connections);
    let bursts = (0..BURSTS).map(|number| Burst::begin(&node.api, number));
    let mut bursts = bursts.collect::<Result<Vec<_>>>()?;
    let node = succeed(node)?;
    wait_until_stored(&node.api)?;

    eprintln!("recovery: handing over");
    let api = node.api.another_connection();
    let (mut node, hand_over) = observe(&api, &mut bursts, || succeed(node))?;
    wait_until_stored(&node.api)?;

    let mut crashes = Vec::new();
    for round in 0..options.rounds {
        eprintln!("recovery: killing and restoring");
        let (session, expected) = (format!("queue-{round}"), population(&node.api)?);
        let ages = queue_up_and_kill(node, &session)?;
        let began = Instant::now();
        node = start(store.as_os_str())?;
        let restore_seconds = began.elapsed().as_secs_f64();
        ensure!(population(&node.api)? == expected + REQUESTS, "participants were lost");
        let floor = node.api.get(&format!("/v1/sessions/{session}/floors/speech"))?;
        let floor: Value = serde_json::from_str(&floor)?;
        let kept = usize::from(floor["talker"].is_string())
            + floor["queue"].as_array().context("the floor has no queue")?.len();
        let staleness_ms = ages.get(kept).copied().map_or(0.0, milliseconds);
        crashes.push(Crash { restore_seconds, staleness_ms });
    }
    Ok(Recovery { participants: sessions * MEMBERS, hand_over, crashes })
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}

fn population(api: &Api) -> Result<usize> {
    Ok(api.metrics()?.values("participants ").sum::<f64>() as usize)
}

fn wait_until(what: &str, mut condition: impl FnMut() -> Result<bool>) -> Result<()> {
    let began = Instant::now();
    while !condition()? {
        ensure!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        interrupt::sleep(Duration::from_millis(10))?;
    }
    Ok(())
}

/// A successor writes every session anew.
fn wait_until_stored(api: &Api) -> Result<()> {
    wait_until("the store", || {
        let earlier = api.metrics()?;
        interrupt::sleep(Duration::from_secs(1))?;
        Ok(api.metrics()?.growth_since(&earlier, "store_writes_total") == 0.0)
    })
}

/// Each member's socket, and the server's floor and media addresses for it.
fn join(api: &Api, session: &str, count: usize) -> Result<Vec<(UdpSocket, Ports)>> {
    let timers = json!({"t1_ms": 3_600_000, "t2_ms": 0, "t7_ms": 0, "t20_ms": 0});
    api.create_session(session, &json!({"timers": timers}))?;
    let join = |seat| {
        let socket = load::bind(MEMBER_IP)?;
        api.join(session, seat, socket.local_addr()?).map(|ports| (socket, ports))
    };
    (0..count).map(join).collect()
}

/// Returns how old each request for the floor was at the kill.
fn queue_up_and_kill(mut node: Node, session: &str) -> Result<Vec<Duration>> {
    let request = poc::Message::Request(poc::Request::default()).to_vec(1)?;
    let mut times = Vec::new();
    for (socket, ports) in &join(&node.api, session, REQUESTS)? {
        socket.send_to(&request, ports.floor)?;
        times.push(Instant::now());
        std::thread::sleep(REQUEST_PAUSE);
    }
    node.process.child.kill()?;
    Ok(times.iter().map(Instant::elapsed).collect())
}

/// A talker, and a listener who counts what it hears.
struct Burst {
    talker: UdpSocket,
    server: SocketAddr,
    listener: UdpSocket,
    /// By sequence number.
    times_heard: Vec<u64>,
    heard_at: Option<Instant>,
    longest_gap: Duration,
}

impl Burst {
    fn begin(api: &Api, number: usize) -> Result<Self> {
        let session = format!("burst-{number}");
        let mut members = join(api, &session, 2)?;
        api.grant(&session, 0)?;
        let ((listener, _), (talker, ports)) = (members.remove(1), members.remove(0));
        let (times_heard, longest_gap) = (Vec::new(), Duration::ZERO);
        Ok(Self { talker, server: ports.rtp, listener, times_heard, heard_at: None, longest_gap })
    }

    fn talk(&mut self) -> Result<()> {
        let sequence = u16::try_from(self.times_heard.len()).context("the hand-over never ends")?;
        let timestamp = u32::from(sequence) * 160;
        let header = rtp::Header { marker: false, payload_type: 0, sequence, timestamp, ssrc: 1 };
        self.talker.send_to(&header.to_vec(&[0x55; 160])?, self.server)?;
        self.times_heard.push(0);
        Ok(())
    }

    fn listen(&mut self) {
        let mut bytes = [0; 256];
        while let Ok(len) = self.listener.recv(&mut bytes) {
            let speech =
                rtp::Packet::parse(&bytes[..len]).ok().filter(|it| it.payload.len() == 160);
            let Some(sequence) = speech.map(|it| usize::from(it.header.sequence)) else { continue };
            self.times_heard.get_mut(sequence).into_iter().for_each(|times| *times += 1);
            let gap = self.heard_at.replace(Instant::now()).map(|earlier| earlier.elapsed());
            self.longest_gap = self.longest_gap.max(gap.unwrap_or_default());
        }
    }
}

fn speak(bursts: &mut [Burst], is_over: &AtomicBool) -> Result<()> {
    let mut due = Instant::now();
    while Instant::now() < due + MARGIN || !is_over.load(Relaxed) {
        if Instant::now() >= due && !is_over.load(Relaxed) {
            bursts.iter_mut().try_for_each(Burst::talk)?;
            due += PACKET_TIME;
        }
        bursts.iter_mut().for_each(Burst::listen);
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(())
}

/// Changes over a connection that is kept, and reads over new ones. Returns the time of each call,
/// and whether it succeeded.
fn call(api: &Api, is_over: &AtomicBool) -> Vec<(Duration, bool)> {
    let mut calls = Vec::new();
    while !is_over.load(Relaxed) {
        let began = Instant::now();
        let succeeded = match calls.len() % 3 {
            0 => api.put_session("probe", &json!({})).is_ok(),
            1 => api.delete_session("probe").is_ok(),
            _ => api.another_connection().get("/readyz").is_ok(),
        };
        calls.push((began.elapsed(), succeeded));
        std::thread::sleep(Duration::from_millis(10));
    }
    calls
}

fn observe(
    api: &Api,
    bursts: &mut [Burst],
    hand_over: impl FnOnce() -> Result<Node>,
) -> Result<(Node, HandOver)> {
    let is_over = AtomicBool::new(false);
    let (node, seconds, calls) = std::thread::scope(|scope| {
        let speaking = scope.spawn(|| speak(bursts, &is_over));
        let calling = scope.spawn(|| call(api, &is_over));
        std::thread::sleep(MARGIN);
        let began = Instant::now();
        let (node, seconds) = (hand_over(), began.elapsed().as_secs_f64());
        std::thread::sleep(MARGIN);
        is_over.store(true, Relaxed);
        speaking.join().ok().context("the talkers failed")??;
        anyhow::Ok((node?, seconds, calling.join().ok().context("the caller failed")?))
    })?;
    let times_heard = || bursts.iter().flat_map(|burst| &burst.times_heard);
    let longest_gap = bursts.iter().map(|burst| burst.longest_gap).max();
    let figures = HandOver {
        seconds,
        packets: times_heard().count() as u64,
        lost: times_heard().filter(|&&times| times == 0).count() as u64,
        doubled: times_heard().map(|times| times.saturating_sub(1)).sum(),
        longest_gap_ms: longest_gap.map_or(0.0, milliseconds),
        calls: calls.len() as u64,
        failed_calls: calls.iter().filter(|(_, succeeded)| !succeeded).count() as u64,
        slowest_call_ms: calls.iter().map(|(time, _)| *time).max().map_or(0.0, milliseconds),
    };
    Ok((node, figures))
}
