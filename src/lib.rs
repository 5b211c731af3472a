//! The media plane of a push-to-talk service.

pub mod wire;
