//! Proof that each contender delivers the right packets: every listener has a real socket.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{pairings, play};
use crate::compare::lab::Lab;
use crate::compare::roster::Rosters;
use crate::compare::{Contender, Options, Shape};
use crate::load::Media;

/// Delivery to a socket runs on the sender's core, which at full pace would overload a slow relay.
const INTERVAL: Duration = Duration::from_millis(60);
const LONGEST: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
pub struct Check {
    pub contender: Contender,
    pub shape: Shape,
    pub expected: u64,
    pub received: u64,
    pub faults: Vec<String>,
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Vec<Check>> {
    let cases = pairings(&options.shapes, &options.contenders);
    cases.map(|(shape, contender)| check(lab, options, contender, shape, Media::G711)).collect()
}

pub fn check(
    lab: &Lab,
    options: &Options,
    contender: Contender,
    shape: Shape,
    media: Media,
) -> Result<Check> {
    let mut rosters = Rosters::default();
    let rosters = (0..shape.groups).map(|_| rosters.next(1 + shape.listeners, 0));
    let rosters = rosters.collect::<Result<_>>()?;
    let (_relay, mut groups) = contender.start(lab, options, rosters, media.every(INTERVAL))?;
    let tally = play(&mut groups, options.seconds.min(LONGEST))?;
    let (expected, received, mut faults) = (tally.expected, tally.received, tally.faults());
    if tally.send_errors > 0 {
        faults.push(format!("{} sends failed", tally.send_errors));
    }
    let label = contender.label();
    eprintln!("delivery: {shape}, {label}: {received} of {expected} {}", faults.join(", "));
    Ok(Check { contender, shape, expected, received, faults })
}
