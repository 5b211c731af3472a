//! In steady state the client allocates nothing. The counter is global, so this file has one test.

use std::alloc::System;
use std::time::Instant;

use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use talkburst::client::{Client, Config, Setup};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[test]
fn sending_and_receiving_media_allocates_nothing() {
    let now = Instant::now();
    let [mut talker, mut listener] = [1, 2].map(|ssrc| Client::new(Config::new(ssrc)).unwrap());
    talker.handle_setup(now, Setup::Granted).unwrap();
    listener.handle_setup(now, Setup::Listen).unwrap();

    let mut allocations_in_a_run = || {
        let region = Region::new(ALLOCATOR);
        for _ in 0..1000 {
            talker.send_media(now, &[0; 160], 160).unwrap();
            let datagram = talker.poll_transmit().unwrap().bytes;
            assert!(listener.handle_datagram(now, datagram).unwrap().is_some());
        }
        region.change().allocations + region.change().reallocations
    };
    // The first run sizes the buffers, and the test harness may allocate during any one.
    assert!((0..10).any(|_| allocations_in_a_run() == 0));
}
