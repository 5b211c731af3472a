//! In steady state the client allocates nothing. The counter is global, so this file has one test.

use std::alloc::System;
use std::time::Instant;

use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use talkburst::client::{Client, Config, Protocol, Request, Setup, State};
use talkburst::wire::MAX_MESSAGE_LEN;
use talkburst::wire::mcptt::{Kind, Message};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn client(protocol: Protocol, ssrc: u32, setup: Setup) -> Client {
    let mut config = Config::new(ssrc);
    config.protocol = protocol;
    let mut client = Client::new(config).unwrap();
    client.handle_setup(Instant::now(), setup).unwrap();
    client
}

#[track_caller]
fn assert_allocates_nothing(mut step: impl FnMut()) {
    let mut allocations_in_a_run = || {
        let region = Region::new(ALLOCATOR);
        (0..1000).for_each(|_| step());
        region.change().allocations + region.change().reallocations
    };
    // The first run sizes the buffers, and the test harness may allocate during any one.
    assert!((0..10).any(|_| allocations_in_a_run() == 0));
}

#[test]
fn media_and_a_floor_cycle_allocate_nothing() {
    let now = Instant::now();
    for protocol in [Protocol::Poc, Protocol::Mcptt] {
        let mut talker = client(protocol, 1, Setup::Granted);
        let mut listener = client(protocol, 2, Setup::Listen);
        assert_allocates_nothing(|| {
            talker.send_media(now, &[0; 160], 160).unwrap();
            let datagram = talker.poll_transmit().unwrap().bytes;
            assert!(listener.handle_datagram(now, datagram).unwrap().is_some());
        });
    }

    let (mut talker, mut number) = (client(Protocol::Mcptt, 1, Setup::Listen), 0);
    assert_allocates_nothing(|| {
        number += 1;
        talker.request(now, Request::new().priority(200)).unwrap();
        for (kind, state) in
            [(Kind::Granted, State::HasPermission), (Kind::Idle, State::NoPermission)]
        {
            let (mut message, mut out) = (Message::new(kind), [0; MAX_MESSAGE_LEN]);
            (message.ack_required, message.sequence) = (true, Some(number));
            let len = message.encode(9, &mut out).unwrap();
            talker.handle_datagram(now, &out[..len]).unwrap();
            assert_eq!(talker.state(), state);
            talker.release(now);
        }
        while talker.poll_transmit().is_some() || talker.poll_event().is_some() {}
    });
}
