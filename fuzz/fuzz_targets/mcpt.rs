//! The `MCPT` codec.

#![no_main]

mod round_trip;

round_trip_target!(mcptt);
