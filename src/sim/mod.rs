//! A seeded simulation of the production shard and client on a fake clock and a faulty network.
//!
//! A seed gives one run: a scenario, a storm of faults, and a calm in which all must come to agree.
//! The [`oracle`] judges every step from the outside. docs/testing.md says how to replay a seed.

mod address;
mod agenda;
mod calm;
mod coverage;
mod handset;
mod mischief;
mod network;
mod node;
mod operator;
mod oracle;
mod scenario;
mod survival;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind};

use coverage::Coverage;
use world::World;

/// Enough to reach every state in [`coverage::Rare`].
const DEFAULT_EVENTS: u64 = 400_000;

/// Several seeds show whether failures have one cause.
const MAX_FAILURES: usize = 5;

fn number_from_environment(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}")))
}

fn run(seed: u64, traced: bool) -> World {
    let mut world = World::new(seed, traced);
    world.storm();
    world.calm();
    world
}

#[test]
fn every_run_keeps_the_invariants_and_ends_in_agreement() {
    let first_seed = number_from_environment("SIM_SEED").unwrap_or(0);
    let wanted = number_from_environment("SIM_EVENTS").unwrap_or(DEFAULT_EVENTS);
    let traced = number_from_environment("SIM_TRACE").is_some_and(|flag| flag != 0);

    let (mut seed, mut events, mut seconds, mut failures) = (first_seed, 0, 0, Vec::new());
    let mut coverage = Coverage::default();
    while events < wanted && failures.len() < MAX_FAILURES {
        match catch_unwind(AssertUnwindSafe(|| run(seed, traced))) {
            Ok(world) => {
                events += world.events;
                seconds += world.now.as_nanos() / 1_000_000_000;
                coverage.add(&world.oracle.coverage);
            }
            Err(_) => {
                events += 1;
                eprintln!("seed {seed} failed");
                failures.push(format!(
                    "SIM_SEED={seed} SIM_EVENTS=1 SIM_TRACE=1 cargo test --lib sim::every_run"
                ));
            }
        }
        seed = seed.wrapping_add(1);
    }
    assert!(failures.is_empty(), "replay with:\n{}", failures.join("\n"));

    let runs = seed.wrapping_sub(first_seed);
    println!("{events} events in {runs} runs, {seconds} simulated seconds\n{coverage}");
    if wanted >= DEFAULT_EVENTS {
        assert_eq!(coverage.missed(), [], "no run reached these");
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let outcome = |seed| {
        let world = run(seed, false);
        (world.events, world.now, world.random.get_seed(), world.oracle.coverage)
    };
    assert_eq!(outcome(1), outcome(1));
    assert_ne!(outcome(1), outcome(2));
}
