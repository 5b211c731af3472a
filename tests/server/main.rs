//! The real binary over real sockets, one file a behaviour. One program, to keep linking quick.

#[path = "../support/mod.rs"]
mod support;

mod demo;
mod forwarding;
mod participating;
