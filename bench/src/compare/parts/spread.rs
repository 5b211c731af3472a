//! How evenly two workers share groups of unequal size and rate.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{WORKER_BUSY, play};
use crate::compare::Options;
use crate::compare::lab::Lab;
use crate::compare::node::Node;
use crate::compare::roster::Rosters;
use crate::load::Media;

const LISTENERS: [usize; 6] = [1, 3, 5, 10, 25, 60];
const INTERVALS_MS: [u64; 4] = [5, 20, 20, 60];
const WAVES: usize = 10;
const GROUPS_IN_A_WAVE: usize = 4;

#[derive(Serialize, Deserialize)]
pub struct Spread {
    pub groups: usize,
    pub worker_loads: Vec<f64>,
    pub worker_participants: Vec<f64>,
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Spread> {
    eprintln!("spread: adding {} groups to two workers", WAVES * GROUPS_IN_A_WAVE);
    let cores = [lab.generator_core, lab.relay_core];
    let node = Node::start(lab, &options.server, options.subject()?, &cores)?;
    let (mut rosters, mut groups) = (Rosters::default(), Vec::new());
    let mut random = fastrand::Rng::with_seed(1);
    // Groups come in waves, with talk in between, since a server learns rates only by seeing them.
    for _ in 0..WAVES {
        for _ in 0..GROUPS_IN_A_WAVE {
            let roster = rosters.next(1, LISTENERS[random.usize(..LISTENERS.len())])?;
            let interval = Duration::from_millis(INTERVALS_MS[random.usize(..INTERVALS_MS.len())]);
            groups.push(node.add_group(roster, Media::G711.every(interval), None)?);
        }
        play(&mut groups, options.seconds / 4)?;
    }
    let before = node.api.metrics()?;
    play(&mut groups, options.seconds)?;
    let after = node.api.metrics()?;
    let busy = after.values(WORKER_BUSY).zip(before.values(WORKER_BUSY));
    Ok(Spread {
        groups: groups.len(),
        worker_loads: busy
            .map(|(end, start)| (end - start) / options.seconds.as_secs_f64())
            .collect(),
        worker_participants: after.values("worker_participants").collect(),
    })
}
