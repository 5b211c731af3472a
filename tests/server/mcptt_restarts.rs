//! An MCPTT session under one server after another.

use crate::site::{Site, crash, documents};
use crate::support::MixedCall;

crate::on_each_backend!(a_mixed_call_outlives_crashes, a_mixed_call_is_handed_over);

fn a_mixed_call_outlives_crashes(io: &str) {
    let site = Site::new();
    let mut relay = site.start(io, &[]);
    let call = MixedCall::new(&relay);
    let before = documents(&relay);
    for (sequence, workers) in (2..).zip(["1", "3"]) {
        crash(relay);
        relay = site.start(io, &["--workers", workers]);
        assert_eq!(documents(&relay), before);
        call.expect_unchanged(&relay, sequence);
    }
    call.finish(&relay);
}

fn a_mixed_call_is_handed_over(io: &str) {
    let site = Site::without_store();
    let mut relay = site.start(io, &[]);
    let call = MixedCall::new(&relay);
    let before = documents(&relay);
    for (sequence, workers) in (2..).zip(["1", "3"]) {
        let successor = site.start(io, &["--workers", workers]);
        assert!(std::mem::replace(&mut relay, successor).process.wait().success());
        assert_eq!(documents(&relay), before);
        call.expect_unchanged(&relay, sequence);
    }
    call.finish(&relay);
}
