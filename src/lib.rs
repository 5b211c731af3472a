//! The media plane of a push-to-talk service.

pub mod client;
pub mod wire;

mod floor;
mod media;
mod model;
mod shard;
mod time;
