//! CPU time on the relay's core for each packet delivered.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{least_disturbed, pairings, play};
use crate::compare::cpu_time::{Basis, CoreClock};
use crate::compare::lab::Lab;
use crate::compare::roster::Rosters;
use crate::compare::{Contender, Options, Shape, median};
use crate::interrupt;
use crate::load::Media;

const WARM_UP: Duration = Duration::from_millis(300);

const TOLERABLE_THEFT: f64 = 0.05;

#[derive(Serialize, Deserialize)]
pub struct Cpu {
    /// The load on the relay's core with no relay. It is not subtracted.
    pub idle_load: f64,
    #[serde(default)]
    pub basis: Basis,
    pub cells: Vec<Cell>,
}

#[derive(Serialize, Deserialize)]
pub struct Cell {
    pub contender: Contender,
    pub shape: Shape,
    pub runs: Vec<Run>,
    /// Why each of the other runs does not count.
    pub rejected: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub packets: u64,
    pub core_us_per_packet: f64,
    /// A cross-check: the part of the core's time that the scheduler charged to the relay.
    pub process_us_per_packet: f64,
    pub core_load: f64,
    pub stolen_share: f64,
    pub late_send_share: f64,
}

impl Cpu {
    pub fn cost(&self, contender: Contender, shape: Shape) -> Option<f64> {
        self.cells.iter().find(|cell| cell.contender == contender && cell.shape == shape)?.cost()
    }
}

impl Cell {
    /// The median, in microseconds a packet.
    pub fn cost(&self) -> Option<f64> {
        (!self.runs.is_empty()).then(|| median(self.costs()))
    }

    pub fn range(&self) -> (f64, f64) {
        (self.costs().fold(f64::INFINITY, f64::min), self.costs().fold(0.0, f64::max))
    }

    fn costs(&self) -> impl Iterator<Item = f64> {
        self.runs.iter().map(|run| run.core_us_per_packet)
    }
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Cpu> {
    race(lab, options, &options.contenders, &options.shapes, Media::G711)
}

pub fn race(
    lab: &Lab,
    options: &Options,
    contenders: &[Contender],
    shapes: &[Shape],
    media: Media,
) -> Result<Cpu> {
    let quiet_from = CoreClock::read(lab)?;
    interrupt::sleep(options.seconds.min(Duration::from_secs(2)))?;
    let idle_load = CoreClock::read(lab)?.since(&quiet_from).load();
    eprintln!("cpu: the relay's core is {:.2}% busy with no relay", idle_load * 100.0);

    let mut cells: Vec<_> = pairings(shapes, contenders)
        .map(|(shape, contender)| Cell { contender, shape, runs: vec![], rejected: vec![] })
        .collect();
    for round in 0..options.rounds {
        for rivals in cells.chunks_mut(contenders.len()) {
            // Each round starts with another contender, so none always runs first.
            for turn in 0..rivals.len() {
                let cell = &mut rivals[(round + turn) % rivals.len()];
                eprint!(
                    "cpu {}/{}: {}, {}",
                    round + 1,
                    options.rounds,
                    cell.shape,
                    cell.contender.label()
                );
                let attempt = || run(lab, options, cell.contender, cell.shape, media);
                // A rejected run is reported, not repeated.
                let outcome = least_disturbed(TOLERABLE_THEFT, attempt, |run| {
                    run.as_ref().map_or(0.0, |run| run.stolen_share)
                })?;
                eprintln!(
                    ": {}",
                    outcome.as_ref().map_or_else(|why| format!("rejected: {why}"), describe)
                );
                match outcome {
                    Ok(run) => cell.runs.push(run),
                    Err(why) => cell.rejected.push(why),
                }
            }
        }
    }
    Ok(Cpu { idle_load, basis: quiet_from.basis(), cells })
}

fn describe(run: &Run) -> String {
    let [load, stolen, late] =
        [run.core_load, run.stolen_share, run.late_send_share].map(|share| share * 100.0);
    format!(
        "{:.2} us (process {:.2}), core {load:.0}% busy, {stolen:.1}% stolen, {late:.1}% sent late",
        run.core_us_per_packet, run.process_us_per_packet
    )
}

fn run(
    lab: &Lab,
    options: &Options,
    who: Contender,
    shape: Shape,
    media: Media,
) -> Result<Result<Run, String>> {
    let mut rosters = Rosters::default();
    let rosters = (0..shape.groups).map(|_| rosters.next(1, shape.listeners));
    let (relay, mut groups) = who.start(lab, options, rosters.collect::<Result<_>>()?, media)?;
    eprint!(" (pid {})", relay.process().child.id());
    let fan_out = shape.listeners as u64;
    let cold_count = lab.counted()?;
    let first_count = lab.settled_count(cold_count + play(&mut groups, WARM_UP)?.sent * fan_out)?;
    let first_metrics = relay.metrics()?;

    let (first_run_time, first_clock) = (relay.process().run_time()?, CoreClock::read(lab)?);
    let tally = play(&mut groups, options.seconds)?;
    let expected = tally.sent * fan_out;
    // The clock runs until the last packet is out, so that falling behind gains nothing.
    let packets = lab.settled_count(first_count + expected)? - first_count;
    let core = CoreClock::read(lab)?.since(&first_clock);
    let run_time = relay.process().run_time()? - first_run_time;

    if packets != expected || tally.send_errors > 0 {
        let failed = tally.send_errors;
        return Ok(Err(format!("{packets} of {expected} packets arrived, {failed} sends failed")));
    }
    if let (true, Some(first), Some(last)) = (who.uses_xdp(), first_metrics, relay.metrics()?) {
        let through_xdp = last.growth_since(&first, "xdp_packets_sent_total");
        if through_xdp < 0.99 * packets as f64 {
            return Ok(Err(format!("only {through_xdp} of {packets} packets left through AF_XDP")));
        }
    }
    let per_packet = |time: Duration| time.as_secs_f64() * 1e6 / packets as f64;
    Ok(Ok(Run {
        packets,
        core_us_per_packet: per_packet(core.busy),
        process_us_per_packet: per_packet(run_time),
        core_load: core.busy.div_duration_f64(options.seconds),
        stolen_share: core.stolen.div_duration_f64(core.elapsed),
        late_send_share: tally.late_share(),
    }))
}
