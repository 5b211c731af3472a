//! One stretch of load: the groups talk on one thread, while this one disturbs the server.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;

use super::churn::{self, Churn};
use super::noise::Noise;
use super::{Backend, Options, steady};
use crate::compare::node::Node;
use crate::interrupt;
use crate::load::{self, Tally};

/// A round is one short session and one helping of noise.
const ROUND: Duration = Duration::from_millis(50);
const SCRAPE_EVERY: Duration = Duration::from_secs(1);
const PROGRESS_EVERY: Duration = Duration::from_secs(60);

/// The reasons for which the server may drop noise.
const NOISE_REASONS: [&str; 5] =
    ["too_large", "unknown_source", "malformed", "authentication", "replay"];

/// What was done in a phase, and what came of it.
#[derive(Debug, Default)]
pub struct Load {
    pub tally: Tally,
    pub churn: churn::Counts,
    pub noise_sent: u64,
    pub noise_dropped: u64,
    /// Packets that the server shed, or that the kernel dropped at its sockets.
    pub overflowed: u64,
    /// The share of a core that the server used.
    pub server_busy: f64,
    pub addresses_learned: u64,
    /// The share of media that left through AF_XDP.
    pub xdp_share: f64,
    pub failed_rounds: Vec<String>,
    /// Seconds since the start, and resident bytes.
    pub memory: Vec<(f64, u64)>,
}

pub struct Phase<'a> {
    options: &'a Options,
    backend: Backend,
    node: &'a Node,
    churn: Churn,
    random: Rng,
}

impl<'a> Phase<'a> {
    pub fn new(options: &'a Options, backend: Backend, node: &'a Node) -> Self {
        let churn = Churn::new(node.api.another_connection());
        Self { options, backend, node, churn, random: Rng::with_seed(options.seed) }
    }

    /// Afterwards, the only sessions left are those that are about to expire.
    pub fn run(&mut self, name: &str, duration: Duration) -> Result<Load> {
        let api = &self.node.api;
        let sessions: Vec<_> = (0..self.options.groups).map(|id| format!("{name}-{id}")).collect();
        let groups = sessions.iter().enumerate().map(|(id, it)| steady::create(api, it, id));
        let mut groups = groups.collect::<Result<Vec<_>>>()?;
        let mut noise = Noise::among(&groups)?;
        let (before, ran_before) = (api.metrics()?, self.node.process.run_time()?);
        let _never_read = api.another_connection().follow("/v1/events")?;

        let mut load = std::thread::scope(|scope| {
            let talking = scope.spawn(|| load::play(&mut groups, duration, &|_| ()));
            let load = self.disturb(name, duration, &mut noise)?;
            let tally = talking.join().ok().context("the generator failed")??;
            anyhow::Ok(Load { tally, ..load })
        })?;

        load.server_busy = (self.node.process.run_time()? - ran_before).div_duration_f64(duration);
        load.churn = self.churn.finish(&mut self.random)?;
        sessions.iter().try_for_each(|session| api.delete_session(session))?;
        let after = api.metrics()?;
        let growth = |series: &str| after.growth_since(&before, series);
        let dropped = |reason| growth(&format!("packets_dropped_total{{reason=\"{reason}\""));
        load.noise_sent = noise.sent;
        load.noise_dropped = NOISE_REASONS.map(dropped).iter().sum::<f64>() as u64;
        load.overflowed = (dropped("overload") + growth("socket_drops_total")) as u64;
        load.addresses_learned = growth("addresses_learned_total") as u64;
        load.xdp_share =
            growth("xdp_packets_sent_total") / growth("packets_sent_total{kind=\"media\"").max(1.0);
        Ok(load)
    }

    fn disturb(&mut self, name: &str, duration: Duration, noise: &mut Noise) -> Result<Load> {
        let (backend, start, mut load) = (self.backend.name(), Instant::now(), Load::default());
        let (mut scrape_at, mut progress_at) = (Duration::ZERO, PROGRESS_EVERY);
        while let elapsed = start.elapsed()
            && elapsed < duration
        {
            let mut round = noise.round(&mut self.random).and(self.churn.round(&mut self.random));
            if elapsed >= scrape_at {
                scrape_at = elapsed + SCRAPE_EVERY;
                round = round.and(self.node.api.metrics().map(drop));
                let resident = self.node.process.own_bytes()?;
                load.memory.push((elapsed.as_secs_f64(), resident));
                if elapsed >= progress_at {
                    progress_at += PROGRESS_EVERY;
                    let (seconds, kib) = (elapsed.as_secs(), resident >> 10);
                    eprintln!("{backend}: {seconds} s of {name}, {kib} KiB resident");
                }
            }
            interrupt::check()?;
            if let Err(error) = round {
                if load.failed_rounds.is_empty() {
                    eprintln!("{backend}: {error:#}");
                }
                load.failed_rounds.push(format!("{error:#}"));
            }
            interrupt::sleep((elapsed + ROUND).saturating_sub(start.elapsed()))?;
        }
        Ok(load)
    }
}
