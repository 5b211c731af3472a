//! The `TBM1` codec.

#![no_main]

mod round_trip;

round_trip_target!(moderation);
