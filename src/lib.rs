//! The media plane of a push-to-talk service: it decides who may talk, and copies the talker's RTP
//! to everyone else.
//!
//! - [`Server`] runs a node in this process, as `talkburst serve` does.
//! - [`client`] is the handset's side of floor control.
//! - [`wire`] reads and writes RTP, RTCP and floor control messages.
//!
//! # Stability
//!
//! Semantic versioning covers all that these pages show. What is `#[non_exhaustive]` may gain
//! fields or variants in any release, and the wording of errors and of `Debug` may change. The only
//! dependency that shows is serde, whose traits [`client::Protocol`] implements.
//!
//! The hidden module `cli` is not covered. It is public only for this workspace's own programs, and
//! may change in any release.

#[doc(hidden)]
pub mod cli;
pub mod client;
pub mod wire;

mod admin;
mod cluster;
mod config;
mod floor;
mod handover;
mod io;
mod json_text;
mod media;
mod model;
mod node;
mod reach;
mod room;
mod sdp;
mod server;
mod shard;
#[cfg(test)]
mod sim;
mod spelling;
mod store;
mod text_file;
mod time;

pub use config::{Config, ConfigError};
pub use node::StartError;
pub use server::Server;
