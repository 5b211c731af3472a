//! Any node serves a session's capture.

use rustix::process::Signal;

use super::{LONG_LEASE, Redis, assert_heard, running_call, start, wait_for_status};

#[test]
fn another_node_passes_it_on_for_as_long_as_both_run() {
    let redis = Redis::start();
    let owner = start(&redis, "a", &LONG_LEASE);
    let [talker, listener] = running_call(&owner);
    let [mut leaving, staying] = ["b", "c"].map(|name| start(&redis, name, &LONG_LEASE));
    wait_for_status(&staying, "/v1/sessions/other/capture", 404);
    let [mut short, mut long] = [&leaving, &staying].map(|node| node.capture("crew"));
    assert_heard(&talker, &listener, 2);
    for capture in [&mut short, &mut long] {
        let frames = capture.take(2).map(|frame| (frame.is_inbound, frame.payload[3]));
        assert_eq!(frames.collect::<Vec<_>>(), [(true, 2), (false, 2)]);
    }

    leaving.process.signal(Signal::TERM);
    assert_eq!(short.count(), 0);
    assert!(leaving.process.wait().success());

    // The second heartbeat comes after the time that a node has to answer another.
    long.wait_for_statistics(2);
    assert_heard(&talker, &listener, 3);
    staying.delete("/v1/sessions/crew").expect(204);
    assert_eq!(long.until("the session has ended").len(), 2);
}
