//! The worker loop and its back ends. All of the crate's `unsafe` is here.
//!
//! A back end's sends are finished, one way or the other, when its `exchange` returns: they never
//! wait for room in a socket. So nothing is ever in flight, a buffer is free once the batch that
//! last refers to it has been exchanged, and packets leave in order.

#![allow(unsafe_code)]

mod address;
mod backend;
mod batch;
mod bell;
mod buffers;
mod capture;
mod clock;
mod load;
mod mailbox;
mod mmsg;
mod reports;
mod sockets;
mod uring;
mod window;
mod worker;
mod xdp;

pub use backend::BackendKind;
pub use capture::{CaptureReader, Captured, Passage, Sighting, capture_ring};
pub use load::Load;
pub use mailbox::{Mailbox, WorkerThread};
pub use reports::Reports;
pub use sockets::{PortLease, SocketPair, SocketSettings};
pub use worker::{Snapshot, Worker, WorkerSettings};
pub use xdp::XdpSettings;
