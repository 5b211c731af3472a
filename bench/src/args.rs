//! Parsers for values that several subcommands take.

use std::time::Duration;

pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.02..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("must be a number from 0.02 to 86400".to_owned())
}

pub fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("must be a number from 0 to 1".to_owned())
}

pub fn at_least<const LEAST: usize>(text: &str) -> Result<usize, String> {
    let count = text.parse::<u32>().ok().map(|count| count as usize);
    count.filter(|&count| count >= LEAST).ok_or(format!("must be a whole number from {LEAST} up"))
}
