//! The metrics account for every datagram, and their number does not depend on the users.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::TcpStream;

use serde_json::json;
use talkburst::wire::poc::{Message, subtype};

use crate::support::{Api, Handset, PATIENCE, Relay, wait_until};

crate::on_each_backend!(
    every_datagram_is_counted_under_its_fate,
    drops_in_the_kernel_are_reported,
    grants_and_waits_are_counted,
);

fn every_datagram_is_counted_under_its_fate(io: &str) {
    let relay = Relay::start(io);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    let floor = relay.floor("crew");
    let stranger = Handset { server: talker.server, ..Handset::bind(relay.ip) };
    let speech = talker.talk(1);
    let mut unknown = Message::Idle.to_vec(talker.ssrc).unwrap();
    unknown[0] = 0x80 | 31;

    stranger.talk(1);
    stranger.request(3);
    talker.send_to_media_port(&[0x80; 3000]);
    talker.send_to_media_port(&speech.0[..11]);
    talker.send_to_floor_port(&unknown[..11]);
    talker.send_to_floor_port(&speech.0);
    talker.send_to_floor_port(&unknown);
    talker.send(Message::Idle);
    listener.talk(1);
    listener.send_to_media_port(b"");
    listener.send_to_floor_port(&[0x80, 201, 0, 1, 0, 0, 0, 1]);
    let last = talker.talk(2);

    assert_eq!([listener.hear(), listener.hear()], [speech, last]);
    relay.wait_for_metric("packets_received_total", 14);
    let metrics = relay.metrics();
    let dropped = |reason| metrics.count(&format!(r#"packets_dropped_total{{reason="{reason}"}}"#));
    let consumed = |kind| metrics.count(&format!(r#"packets_consumed_total{{kind="{kind}"}}"#));
    assert_eq!(["unknown_source", "malformed"].map(dropped), [2, 2]);
    let once = ["too_large", "wrong_address", "unknown_message", "unexpected_message"];
    assert_eq!((once.map(dropped), dropped("not_permitted")), ([1; 4], 1));
    assert_eq!(["floor", "keep_alive", "rtcp"].map(consumed), [1; 3]);
    let fates = ["packets_forwarded_total", "packets_consumed_total", "packets_dropped_total"];
    assert_eq!(fates.map(|fate| metrics.sum(fate)), [2.0, 3.0, 9.0]);
    assert_eq!(metrics.count(r#"bytes_sent_total{kind="media"}"#), 2 * 172);
    // A Request of 16 bytes, five RTP packets, and the odd ones.
    let bytes = 2 * 16 + 5 * 172 + 3000 + 2 * 11 + 2 * 12 + 8;
    assert_eq!(metrics.count("bytes_received_total"), bytes);

    assert_eq!(relay.floor("crew"), floor);
    for socket in [&stranger.media, &stranger.floor] {
        socket.set_nonblocking(true).unwrap();
        assert_eq!(socket.recv(&mut [0; 64]).unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}

fn drops_in_the_kernel_are_reported(io: &str) {
    let relay = Relay::with_flags(io, &["--socket-receive-bytes", "4096"]);
    let [talker, _listener] = relay.group("crew");
    talker.take_floor();

    relay.process.while_stopped(|| (0..200).for_each(|sequence| drop(talker.talk(sequence))));

    wait_until("each packet is forwarded or reported", || {
        let metrics = relay.metrics();
        metrics.count("packets_forwarded_total") + metrics.count("socket_drops_total") == 200
    });
    assert!((100..200).contains(&relay.metrics().count("socket_drops_total")));
}

fn grants_and_waits_are_counted(io: &str) {
    let relay = Relay::start(io);
    let [first, second] = relay.group("crew");
    first.take_floor();
    second.request(1);
    second.wait_for(subtype::QUEUE_STATUS);
    let metrics = relay.metrics();
    let gauges = ["sessions", "participants", "queue_depth"];
    assert_eq!(gauges.map(|gauge| metrics.count(gauge)), [1, 2, 1]);

    first.release(None);
    second.wait_for(subtype::GRANTED);

    let metrics = relay.metrics();
    for histogram in ["request_to_grant_seconds", "queue_wait_seconds"] {
        assert_eq!(metrics.count(&format!("{histogram}_count")), 1);
        assert_eq!(metrics.count(&format!(r#"{histogram}_bucket{{le="+Inf"}}"#)), 1);
        assert!(metrics.sum(&format!("{histogram}_sum")) > 0.0);
    }
    assert_eq!(metrics.count("queue_depth"), 0);
    assert_eq!(metrics.count(r#"floor_messages_received_total{type="request"}"#), 2);
    assert_eq!(metrics.count(r#"floor_messages_sent_total{type="granted"}"#), 2);
    assert_eq!(metrics.count(&format!(r#"io_backend_info{{backend="{io}"}}"#)), 1);
    assert!(metrics.count("process_resident_memory_bytes") > 0);
}

/// Each of `users` joins a session and leaves it again, without waiting for the replies between.
fn churn(api: &Api, handset: &Handset, session: &str, users: usize) {
    const PIPELINED: usize = 50;
    api.create_session(session, json!({}));
    let mut stream = TcpStream::connect(api.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let lines = BufReader::new(stream.try_clone().unwrap()).lines().map(Result::unwrap);
    let mut statuses = lines.filter(|line| line.starts_with("HTTP/1.1 "));

    for first in (0..users).step_by(PIPELINED) {
        let join_and_leave = |user| {
            let id = format!("{session}-{user}");
            let body = handset.document(&id, json!({})).to_string();
            let head =
                format!("/v1/sessions/{session}/participants/{id} HTTP/1.1\r\nhost: localhost");
            let about = format!("content-type: application/json\r\ncontent-length: {}", body.len());
            format!("PUT {head}\r\n{about}\r\n\r\n{body}DELETE {head}\r\n\r\n")
        };
        let requests: String = (first..first + PIPELINED).map(join_and_leave).collect();
        stream.write_all(requests.as_bytes()).unwrap();
        for status in ["201 Created", "204 No Content"].repeat(PIPELINED) {
            assert_eq!(statuses.next().unwrap(), format!("HTTP/1.1 {status}"));
        }
    }
    api.delete(&format!("/v1/sessions/{session}")).expect(204);
}

#[test]
fn the_series_are_the_same_after_churn() {
    series_stay_the_same(5000);
}

#[test]
#[ignore = "takes most of a minute, so only .ci/run runs it"]
fn the_series_are_the_same_after_100_000_joins_and_leaves() {
    series_stay_the_same(100_000);
}

fn series_stay_the_same(joins: usize) {
    let relay = Relay::start("auto");
    let series = || relay.metrics().0.into_keys().collect::<Vec<_>>();
    let before = series();

    std::thread::scope(|scope| {
        for session in 0..10 {
            let (api, handset) = (&relay.api, Handset::bind(relay.ip));
            scope.spawn(move || churn(api, &handset, &format!("s{session}"), joins / 10));
        }
    });

    assert_eq!(series(), before);
    assert_eq!(relay.metrics().count("participants"), 0);
}
