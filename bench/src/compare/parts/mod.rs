//! The measurements, one a file.

pub mod cpu;
pub mod delivery;
pub mod grant;
pub mod overload;
pub mod recovery;
pub mod scale;
pub mod spread;
pub mod srtp;

use std::time::Duration;

use anyhow::Result;

use super::node::Node;
use super::roster::Rosters;
use super::{Contender, Shape};
use crate::load::{self, Group, Media, Script, Tally};

const ATTEMPTS: usize = 3;
const WORKER_BUSY: &str = "worker_busy_seconds_total";

fn pairings(
    shapes: &[Shape],
    contenders: &[Contender],
) -> impl Iterator<Item = (Shape, Contender)> {
    shapes
        .iter()
        .flat_map(move |&shape| contenders.iter().map(move |&contender| (shape, contender)))
}

fn play(groups: &mut [Group], duration: Duration) -> Result<Tally> {
    load::play(groups, duration, &|_| {})
}

/// Time that the machine loses, as to a hypervisor, would count against the relay, so a run that lost
/// more than the `tolerable` share is made again. The choice is by that loss alone, never by the
/// result.
fn least_disturbed<R>(
    tolerable: f64,
    mut run: impl FnMut() -> Result<R>,
    lost: impl Fn(&R) -> f64,
) -> Result<R> {
    let mut best = run()?;
    for _ in 1..ATTEMPTS {
        if lost(&best) <= tolerable {
            break;
        }
        let again = run()?;
        if lost(&again) < lost(&best) {
            best = again;
        }
    }
    Ok(best)
}

/// Pairs who do little but ask for a free floor, about 340 times a second in all.
fn probes(node: &Node, rosters: &mut Rosters) -> Result<Vec<Group>> {
    // Not 20 ms, so that their requests drift through every phase of the other groups' packets.
    let media = Media::AMR.every(Duration::from_micros(19_730));
    let script = Script { burst: 1, contention: 0.0, pre_emption: 0.0 };
    (0..20).map(|_| node.add_group(rosters.next(2, 0)?, media, Some(script))).collect()
}
