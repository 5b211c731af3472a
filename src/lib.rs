//! The media plane of a push-to-talk service.

pub mod wire;

mod floor;
mod media;
mod model;
mod shard;
mod time;
