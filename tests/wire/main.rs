//! The codecs of `talkburst::wire`, against vectors and over generated input.

#[path = "../support/build.rs"]
mod build;
mod mcptt_properties;
mod mcptt_vectors;
mod poc_properties;
mod poc_vectors;
mod rtp_properties;

use proptest::test_runner::{Config, RngSeed};

const P_BIT: u8 = 0x20;

/// The seed is fixed, so every run is the same.
fn seeded(seed: u64) -> Config {
    Config { rng_seed: RngSeed::Fixed(seed), failure_persistence: None, ..Config::default() }
}

/// The padding is not zero, so a parser that reads on into it is found out.
fn pad(packet: &mut Vec<u8>, count: u8) {
    packet[0] |= P_BIT;
    packet.extend(std::iter::repeat_n(count, count.into()));
}
