//! In steady state a server allocates nothing. The counter is global, so this file has one test,
//! and the test's own side of the traffic allocates nothing either.

mod support;

use std::alloc::System;
use std::hint::black_box;
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use serde_json::json;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use talkburst::wire::poc::{Message, Release, Request, subtype};
use talkburst::wire::rtp;
use talkburst::{Config, Server};

use support::{Api, Handset, PATIENCE, patient_session, private_loopback, wait_until};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const WARM_UP: u64 = 20;
const CYCLES: u64 = 100;
const PACKETS_A_BURST: u64 = 20;

/// By any thread of this process.
fn allocations_during(action: impl FnOnce()) -> usize {
    let region = Region::new(ALLOCATOR);
    action();
    let change = region.change();
    change.allocations + change.reallocations
}

/// Three members, two listeners and a stranger, with every datagram written beforehand.
struct Script {
    members: [Handset; 3],
    /// A listener with a single stream, at each of the two places that its NAT puts it.
    roaming: [Handset; 2],
    /// A listener with SRTP keys.
    secure: Handset,
    stranger: Handset,
    request: Vec<u8>,
    pre_emptive_request: Vec<u8>,
    release: Vec<u8>,
    status_request: Vec<u8>,
    speech: Vec<u8>,
}

impl Script {
    fn new(
        members: [Handset; 3],
        roaming: [Handset; 2],
        secure: Handset,
        stranger: Handset,
    ) -> Self {
        let encode = |message: Message| message.to_vec(1).unwrap();
        let request = |level| Message::Request(Request::with_level(level));
        let header =
            rtp::Header { marker: false, payload_type: 0, sequence: 1, timestamp: 0, ssrc: 1 };
        Self {
            members,
            roaming,
            secure,
            stranger,
            request: encode(request(1)),
            pre_emptive_request: encode(request(3)),
            release: encode(Message::Release(Release::default())),
            status_request: encode(Message::QueueStatusRequest),
            speech: header.to_vec(&[0x55; 160]).unwrap(),
        }
    }

    /// A grant, queueing, pre-emption, a grant from the queue and a timer, with speech and bad
    /// datagrams between.
    fn play(&self) {
        let [first, second, chief] = &self.members;
        exchange(first, &self.request, first, subtype::GRANTED);
        for place in &self.roaming {
            place.send_to_media_port(&[]);
            exchange(place, &[], place, subtype::TAKEN);
        }
        self.talk(first, [second, chief]);
        exchange(second, &self.request, second, subtype::QUEUE_STATUS);
        exchange(second, &self.status_request, second, subtype::QUEUE_STATUS);

        self.stranger.send_to_media_port(&self.speech);
        self.secure.send_to_media_port(&self.speech);
        for bad in [&[][..], &[0x80; 5], &[0x80; 3000], &self.request[..11]] {
            first.send_to_media_port(bad);
            chief.send_to_floor_port(bad);
        }

        exchange(chief, &self.pre_emptive_request, first, subtype::REVOKE);
        exchange(first, &self.release, chief, subtype::GRANTED);
        self.talk(chief, [first, second]);
        exchange(chief, &self.release, second, subtype::GRANTED);
        self.talk(second, [first, chief]);
        exchange(second, &self.release, second, subtype::IDLE);
        // The second Idle comes from a timer.
        wait_for(&second.floor, subtype::IDLE);
        for member in [first, chief] {
            wait_for(&member.floor, subtype::IDLE);
        }
    }

    fn talk(&self, talker: &Handset, listeners: [&Handset; 2]) {
        (0..PACKETS_A_BURST).for_each(|_| talker.send_to_media_port(&self.speech));
        let mut buffer = [0; 256];
        for listener in listeners {
            for _ in 0..PACKETS_A_BURST {
                let len = listener.media.recv(&mut buffer).unwrap();
                assert_eq!(buffer[..len], self.speech);
            }
        }
    }
}

fn exchange(sender: &Handset, message: &[u8], receiver: &Handset, answer: u8) {
    sender.send_to_floor_port(message);
    wait_for(&receiver.floor, answer);
}

fn wait_for(socket: &UdpSocket, subtype: u8) {
    let mut buffer = [0; 256];
    let mut subtypes = (0..1000).map(|_| socket.recv(&mut buffer).map(|_| buffer[0] & 0x1f));
    assert!(subtypes.any(|received| received.unwrap() == subtype));
}

/// Returns once the server has closed the connection, and so has finished with all before it.
fn call_api(api: &Api) {
    let mut stream = TcpStream::connect(api.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").unwrap();
    while stream.read(&mut [0; 256]).unwrap() > 0 {}
}

fn start(io: &str, store: &str) -> (Server, Api, Script) {
    let (ip, mut config) = (private_loopback(), Config::default());
    let settings = [
        ("admin", "127.0.0.1:0"),
        ("media-ip", &ip.to_string()),
        ("workers", "1"),
        ("io", io),
        ("store", store),
        ("media-burst", "1000000"),
        ("floor-burst", "1000000"),
        ("max-media-delay-ms", "60000"),
        ("admin-timeout-ms", "60000"),
        // So few that receives end and are armed again.
        ("receive-buffers", "8"),
    ];
    for (key, value) in settings {
        config.set(key, value).unwrap();
    }
    let server = Server::start(config).unwrap_or_else(|error| panic!("{error}"));
    let (api, mut session) = (Api::new(server.admin_addr()), patient_session());
    session["timers"]["t7_ms"] = json!(10);
    api.create_session("crew", session);
    let members = ["first", "second", "chief"].map(|id| {
        let mut handset = Handset::bind(ip);
        handset.join(&api, "crew", id, json!({"name": id, "queuing": true, "max_priority": 3}));
        handset
    });
    let stranger = Handset { server: members[0].server, ..Handset::bind(ip) };
    let (nat, mut secure) = (private_loopback(), Handset::bind(ip));
    let mut roaming = [nat; 2].map(Handset::bind);
    let learning = json!({"nat": "learn", "single_stream": true, "payload_type": 96});
    roaming[1].join(&api, "crew", "roaming", learning);
    roaming[0].server = roaming[1].server;
    let srtp = json!({"suite": "AES_CM_128_HMAC_SHA1_80", "key": "A".repeat(40)});
    secure.join(&api, "crew", "secure", json!({"srtp": srtp}));
    (server, api, Script::new(members, roaming, secure, stranger))
}

fn measure(io: &str) {
    let (_server, api, script) = start(io, "memory");
    // A session's history grows until it is full, and its mix of events has settled.
    (0..WARM_UP).for_each(|_| script.play());
    assert_eq!(api.history("crew").len(), 128);
    assert!(allocations_during(|| call_api(&api)) > 0, "the server's threads are not counted");
    assert_eq!(allocations_during(|| (0..CYCLES).for_each(|_| script.play())), 0, "on {io}");
    let with_one = allocations_during(|| {
        script.play();
        black_box(Box::new(0));
    });
    assert_eq!(with_one, 1, "a single allocation shows");

    let (metrics, cycles) = (api.metrics(), WARM_UP + CYCLES + 1);
    assert_eq!(metrics.count("packets_forwarded_total"), cycles * 3 * PACKETS_A_BURST);
    assert_eq!(metrics.count(r#"floor_messages_sent_total{type="revoke"}"#), cycles);
    assert_eq!(metrics.count(r#"packets_dropped_total{reason="too_large"}"#), cycles * 2);
    assert_eq!(metrics.count(r#"packets_dropped_total{reason="authentication"}"#), cycles);
    assert_eq!(metrics.count("addresses_learned_total"), cycles * 4);
    let tagged = script.speech.len() + 10;
    assert_eq!(script.secure.hear().0.len(), tagged);
}

/// Saving a change of the floor does allocate. That noting it does not is for the shard's tests.
fn measure_forwarding_with_a_store() {
    let folder = tempfile::tempdir().unwrap();
    let (_server, api, script) = start("uring", folder.path().to_str().unwrap());
    let [talker, second, chief] = &script.members;
    script.play();
    exchange(talker, &script.request, talker, subtype::GRANTED);
    let talk_for_a_while = || {
        let began = Instant::now();
        while began.elapsed() < Duration::from_millis(250) {
            script.talk(talker, [second, chief]);
        }
    };
    wait_until("the grant is stored", || allocations_during(talk_for_a_while) == 0);
    assert_eq!(allocations_during(talk_for_a_while), 0);
    assert!(api.metrics().count("store_writes_total") > 0);
}

/// The admin thread allocates as it writes a capture, until the reader's connection is full. From
/// then on the worker fills the ring, and at last counts what it has no room for.
fn measure_with_a_capture() {
    let (_server, api, script) = start("uring", "memory");
    let mut capture = api.capture("crew");
    let play = || (0..5).for_each(|_| script.play());
    wait_until("nothing allocates", || allocations_during(play) == 0);
    api.delete("/v1/sessions/crew").expect(204);
    assert!(!capture.until("the session has ended").is_empty());
}

#[test]
fn forwarding_and_floor_control_allocate_nothing() {
    measure("uring");
    measure("mmsg");
    measure_forwarding_with_a_store();
    measure_with_a_capture();
}
