//! The real binary on loopback, and handsets to talk to it.

// Each test program uses its own part of this.
#![allow(dead_code, unused_imports)]

mod api;
mod authority;
mod build;
mod capture;
mod door;
mod events;
mod handset;
mod mcptt;
mod mixed_call;
mod process;
mod procfs;
mod relay;

use std::time::{Duration, Instant};

pub use api::{Api, Metrics, Reply, patient_session, timeless};
pub use authority::{Authority, Identity};
pub use capture::{Capture, Frame};
pub use door::Door;
pub use events::{Events, story, summary};
pub use handset::{Handset, Packet};
pub use mixed_call::MixedCall;
pub use process::{Process, refusal};
pub use relay::{Relay, private_loopback, talkburst};

/// How long anything may take before a test fails. No test passes by waiting this out.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Makes a test of each named `fn(io: &str)` for each back end.
#[macro_export]
macro_rules! on_each_backend {
    ($($test:ident),+ $(,)?) => {
        mod uring {
            $(#[test] fn $test() { super::$test("uring") })+
        }
        mod mmsg {
            $(#[test] fn $test() { super::$test("mmsg") })+
        }
    };
}
