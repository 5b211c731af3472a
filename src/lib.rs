//! The media plane of a push-to-talk service.

pub mod client;
pub mod wire;
