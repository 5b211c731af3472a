//! The real binary against programs that we did not write. `tests/interop/run` installs them.

#[path = "../support/mod.rs"]
mod support;

mod cluster;
mod ffmpeg;
mod local_redis;
mod monitoring;
mod nat;
mod promtool;
mod redis;
mod sdp;
mod sip;
mod srtp;
mod system_calls;
mod terminal;
mod tls;
mod tools;
mod tshark;
mod tshark_mcptt;
mod veth;
mod wall_clock;
mod wireshark;
mod xdp;
