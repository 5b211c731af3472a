//! A node with very many participants: its memory, its CPU at rest, and the speed of its API.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::api::{Api, Ports};
use crate::compare::cpu_time::CoreClock;
use crate::compare::lab::{self, Lab};
use crate::compare::node::Node;
use crate::compare::rtpengine::Rtpengine;
use crate::compare::{Contender, Options, median};
use crate::interrupt;

pub(super) const MEMBERS: usize = 10;
pub(super) const CONNECTIONS: usize = 8;
/// The sessions of the small node, and those that are added to time the joins.
const FEW_SESSIONS: usize = 100;
/// At two descriptors each, this many fit the usual limits.
const RTPENGINE_PARTICIPANTS: usize = 5000;

#[derive(Serialize, Deserialize)]
pub struct Scale {
    pub participants: usize,
    pub sessions: usize,
    pub bytes_each: f64,
    pub rtpengine: Option<Footprint>,
    pub quiet_process_load: f64,
    pub quiet_core_load: f64,
    pub scrape_ms: f64,
    pub list_page_ms: f64,
    pub joins_per_second_small: f64,
    pub joins_per_second_large: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Footprint {
    pub participants: usize,
    pub bytes_each: f64,
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Scale> {
    let rtpengine = options.contenders.contains(&Contender::Rtpengine);
    let rtpengine = rtpengine.then(|| rtpengine_footprint(lab, options)).transpose()?;
    let node = Node::start(lab, &options.server, options.subject()?, &[lab.relay_core])?;
    let connections: Vec<_> = (0..CONNECTIONS).map(|_| node.api.another_connection()).collect();
    let sessions = options.participants / MEMBERS;
    let participants = sessions * MEMBERS;
    let empty_bytes = node.process.resident_bytes()?;

    eprintln!("scale: joining {participants} participants");
    let bar = ProgressBar::new(sessions as u64);
    populate(&connections, 0..FEW_SESSIONS, &bar)?;
    let joins_per_second_small = join_rate(&node, &connections, FEW_SESSIONS)?;
    populate(&connections, FEW_SESSIONS..sessions, &bar)?;
    bar.finish_and_clear();
    wait_until_quiet(&node)?;
    let full_bytes = node.process.resident_bytes()?;

    let (first_run_time, first_clock) = (node.process.run_time()?, CoreClock::read(lab)?);
    interrupt::sleep(options.seconds)?;
    let core = CoreClock::read(lab)?.since(&first_clock);
    let run_time = node.process.run_time()? - first_run_time;
    Ok(Scale {
        participants,
        sessions,
        bytes_each: full_bytes.saturating_sub(empty_bytes) as f64 / participants as f64,
        rtpengine,
        quiet_process_load: run_time.div_duration_f64(core.elapsed),
        quiet_core_load: core.load(),
        scrape_ms: time_get(&node.api, "/metrics")?,
        list_page_ms: time_get(&node.api, "/v1/sessions?limit=100")?,
        joins_per_second_small,
        joins_per_second_large: join_rate(&node, &connections, sessions)?,
    })
}

fn session_id(number: usize) -> String {
    format!("group-{number}")
}

/// Calls `step` for each of `sessions`, over all the connections at once.
fn in_parallel(
    connections: &[Api],
    sessions: Range<usize>,
    step: impl Fn(&Api, usize) -> Result<()> + Sync,
) -> Result<()> {
    std::thread::scope(|scope| {
        let spawn = |(lane, api)| {
            let (mut numbers, step) =
                (sessions.clone().skip(lane).step_by(connections.len()), &step);
            scope.spawn(move || numbers.try_for_each(|number| step(api, number)))
        };
        let threads: Vec<_> = connections.iter().enumerate().map(spawn).collect();
        threads.into_iter().try_for_each(|thread| thread.join().ok().context("a client failed")?)
    })
}

fn create(api: &Api, session: usize) -> Result<()> {
    // Short, so that the repeats of Idle and the inactivity event are over within seconds.
    api.create_session(&session_id(session), &json!({"timers": {"t4_ms": 1000, "t7_ms": 10}}))
}

fn fill(api: &Api, session: usize) -> Result<()> {
    let id = session_id(session);
    (0..MEMBERS).try_for_each(|seat| {
        // Two addresses, as most handsets have, take more memory than one.
        let rtp = lab::sink(session * MEMBERS + seat);
        let floor = (rtp.ip(), rtp.port() + 1).into();
        api.join_at(&id, seat, Ports { rtp, floor }).map(drop)
    })
}

pub(super) fn populate(
    connections: &[Api],
    sessions: Range<usize>,
    bar: &ProgressBar,
) -> Result<()> {
    in_parallel(connections, sessions, |api, session| {
        bar.inc(1);
        create(api, session).and_then(|()| fill(api, session))
    })
}

/// Adds a thousand participants and removes them again, many times, so that the size stays put.
fn join_rate(node: &Node, connections: &[Api], present: usize) -> Result<f64> {
    wait_until_quiet(node)?;
    let extra = present..present + FEW_SESSIONS;
    let mut rates = Vec::new();
    for _ in 0..15 {
        in_parallel(connections, extra.clone(), create)?;
        let began = Instant::now();
        in_parallel(connections, extra.clone(), fill)?;
        rates.push((FEW_SESSIONS * MEMBERS) as f64 / began.elapsed().as_secs_f64());
        in_parallel(connections, extra.clone(), |api, number| {
            api.delete_session(&session_id(number))
        })?;
    }
    Ok(median(rates))
}

fn wait_until_quiet(node: &Node) -> Result<()> {
    let mut earlier = node.api.metrics()?;
    for _ in 0..300 {
        interrupt::sleep(Duration::from_secs(1))?;
        let latest = node.api.metrics()?;
        if latest.growth_since(&earlier, "packets_sent_total") == 0.0 {
            return Ok(());
        }
        earlier = latest;
    }
    bail!("the node is still sending after five minutes")
}

fn time_get(api: &Api, path: &str) -> Result<f64> {
    let times = (0..15).map(|_| {
        let began = Instant::now();
        api.get(path).map(|_| began.elapsed().as_secs_f64() * 1000.0)
    });
    Ok(median(times.collect::<Result<Vec<_>>>()?))
}

fn rtpengine_footprint(lab: &Lab, options: &Options) -> Result<Footprint> {
    let engine = Rtpengine::start(lab, options)?;
    let empty_bytes = engine.process.resident_bytes()?;
    let participants = RTPENGINE_PARTICIPANTS.min(options.participants);
    let addresses: Vec<_> = (0..participants).map(lab::sink).collect();
    for (id, members) in addresses.chunks(MEMBERS).enumerate() {
        engine.add_group(id, members, None)?;
    }
    let grown = engine.process.resident_bytes()?.saturating_sub(empty_bytes);
    Ok(Footprint { participants, bytes_each: grown as f64 / participants as f64 })
}
