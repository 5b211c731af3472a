//! A session's capture has all of its datagrams, and nothing of any other session.

mod ctl;
mod endings;

use std::net::{SocketAddr, UdpSocket};
use std::time::SystemTime;

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::site::protected;
use crate::support::{Capture, Frame, Handset, Relay, patient_session, private_loopback};

crate::on_each_backend!(
    it_has_what_the_handsets_sent_and_heard_and_nothing_of_the_neighbours,
    a_dropped_datagram_has_its_reason,
    a_stray_from_a_members_host_shows_no_content,
    a_learned_address_is_followed,
    a_participating_session_shows_both_sides,
    a_packet_has_the_time_at_which_it_reached_the_host,
    what_a_slow_reader_misses_is_counted_and_the_call_goes_on,
);

const ENDED: &str = "the session has ended";

fn one_worker(io: &str) -> Relay {
    Relay::with_flags(io, &["--workers", "1"])
}

fn at(socket: &UdpSocket) -> SocketAddr {
    socket.local_addr().unwrap()
}

/// Ends the session `crew`, and with it its capture.
#[track_caller]
fn finish(relay: &Relay, mut capture: Capture) -> Vec<Frame> {
    relay.delete("/v1/sessions/crew").expect(204);
    let frames = capture.until(ENDED);
    assert_eq!(capture.missed, 0);
    frames
}

/// The payloads that went from one address to another.
fn between(frames: &[Frame], from: SocketAddr, to: SocketAddr) -> Vec<Vec<u8>> {
    let flow = frames.iter().filter(|frame| (frame.from, frame.to) == (from, to));
    flow.map(|frame| frame.payload.clone()).collect()
}

/// All that waits in a socket.
fn drain(socket: &UdpSocket) -> Vec<Vec<u8>> {
    socket.set_nonblocking(true).unwrap();
    let mut buffer = [0; 2048];
    std::iter::from_fn(|| socket.recv(&mut buffer).ok().map(|len| buffer[..len].to_vec())).collect()
}

/// Both sessions have one worker, one pair of ports, one host and the same batches.
fn it_has_what_the_handsets_sent_and_heard_and_nothing_of_the_neighbours(io: &str) {
    let relay = one_worker(io);
    relay.create_session("crew", patient_session());
    let neighbours = relay.group::<40>("other");
    let [capture, twin, theirs] = ["crew", "crew", "other"].map(|session| relay.capture(session));
    let mut crew: Vec<_> = (0..40).map(|n| relay.join("crew", &n.to_string(), json!({}))).collect();
    crew.push(relay.join("crew", "secure", protected()));
    let (media, floor) = crew[0].server.unwrap();
    assert_eq!(neighbours[0].server, crew[0].server);

    let askers = [&crew[0], &neighbours[0], &crew[1], &neighbours[1]];
    relay.process.while_stopped(|| askers.iter().for_each(|asker| asker.request(1)));
    relay.wait_for_metric(r#"floor_messages_received_total{type="request"}"#, 4);
    let spoken = relay.process.while_stopped(|| {
        let talk = |sequence| [&neighbours[0], &crew[0]].map(|talker| talker.talk(sequence).0);
        (0..5).map(talk).map(|[_, ours]| ours).collect::<Vec<_>>()
    });
    relay.wait_for_metric("packets_forwarded_total", 10);

    let frames = finish(&relay, capture);
    assert_eq!(between(&frames, at(&crew[0].media), media), spoken);
    let mut accounted = spoken.len() + 2;
    for member in &crew {
        for (socket, port, least) in [(&member.floor, floor, 1), (&member.media, media, 0)] {
            let heard = drain(socket);
            assert!(heard.len() >= least);
            assert_eq!(between(&frames, port, at(socket)), heard);
            accounted += heard.len();
        }
    }
    assert_eq!(frames.len(), accounted);
    assert_eq!(frames.iter().filter(|frame| frame.from == media).count(), 5 * 40);
    assert!(frames.iter().all(|it| it.is_inbound == [media, floor].contains(&it.to)));
    let payloads = |frames: Vec<Frame>| frames.into_iter().map(|frame| frame.payload);
    assert!(payloads({ twin }.until(ENDED)).eq(payloads(frames)));

    relay.delete("/v1/sessions/other").expect(204);
    let theirs = { theirs }.until(ENDED);
    let is_neighbour = |to| neighbours.iter().any(|it| [at(&it.media), at(&it.floor)].contains(to));
    assert!(theirs.iter().all(|frame| is_neighbour(&frame.to) || is_neighbour(&frame.from)));
    assert_eq!(theirs.iter().filter(|frame| frame.from == media).count(), 5 * 39);
}

fn a_dropped_datagram_has_its_reason(io: &str) {
    let relay = Relay::with_flags(io, &["--max-datagram-bytes", "1500"]);
    let [member, _] = relay.group("crew");
    let (secure, capture) = (relay.join("crew", "secure", protected()), relay.capture("crew"));
    let (speech, forged) = (member.talk(1).0, secure.talk(1).0);
    for bytes in [&[0x80; 5][..], &[0x80; 3000], &[]] {
        member.send_to_media_port(bytes);
    }
    relay.wait_for_metric("packets_received_total", 5);

    let frames = finish(&relay, capture).into_iter().filter(|frame| frame.is_inbound);
    let frames: Vec<_> = frames.map(|it| (it.comments.concat(), it.len, it.payload)).collect();
    let expected = [
        ("dropped: not_permitted", 172, speech),
        ("dropped: authentication", 172, forged),
        ("dropped: malformed", 5, vec![0x80; 5]),
        ("dropped: too_large", 3000, vec![0x80; 1500]),
        ("", 0, vec![]),
    ];
    assert_eq!(frames, expected.map(|(comment, len, bytes)| (comment.to_owned(), len, bytes)));
}

fn a_stray_from_a_members_host_shows_no_content(io: &str) {
    let relay = one_worker(io);
    let [early] = relay.group("crew");
    let capture = relay.capture("crew");
    let [mut late, mut gone] = [(); 2].map(|()| Handset::bind(private_loopback()));
    late.join(&relay, "crew", "late", json!({}));
    gone.join(&relay, "crew", "gone", json!({}));
    relay.delete("/v1/sessions/crew/participants/gone").expect(204);

    let hosts = [relay.ip, at(&late.media).ip(), at(&gone.media).ip(), private_loopback()];
    let strays = hosts.map(|host| Handset { server: early.server, ..Handset::bind(host) });
    strays.iter().for_each(|stray| drop(stray.talk(1)));
    relay.wait_for_metric(r#"packets_dropped_total{reason="unknown_source"}"#, 4);

    let mut frames = finish(&relay, capture);
    frames.retain(|frame| frame.is_inbound);
    let sources: Vec<_> = frames.iter().map(|frame| frame.from).collect();
    assert_eq!(sources, [at(&strays[0].media), at(&strays[1].media)]);
    for Frame { comments, len, payload, .. } in frames {
        assert_eq!(
            (comments.concat(), len, payload),
            ("dropped: unknown_source".into(), 172, vec![])
        );
    }
}

/// The neighbour's address lies within the learner's `source`, and so does the neighbour's next.
fn a_learned_address_is_followed(io: &str) {
    let relay = one_worker(io);
    let ([neighbour], []) = (relay.group("other"), relay.group("crew"));
    let signalled = relay.join("crew", "roaming", json!({"nat": "learn", "ssrc": 7}));
    assert_eq!(signalled.server, neighbour.server);
    let [mut moved, rebound] =
        [(); 2].map(|()| Handset { server: signalled.server, ..Handset::bind(relay.ip) });
    moved.ssrc = 7;
    let capture = relay.capture("crew");
    let [.., speech] = [&neighbour, &rebound, &moved].map(|handset| handset.talk(1).0);
    relay.wait_for_metric("packets_received_total", 3);

    let frames = finish(&relay, capture).into_iter().filter(|frame| frame.is_inbound);
    let frames: Vec<_> = frames.map(|frame| (frame.from, frame.payload)).collect();
    assert_eq!(frames, [(at(&rebound.media), vec![]), (at(&moved.media), speech)]);
}

fn a_participating_session_shows_both_sides(io: &str) {
    let relay = one_worker(io);
    relay.create_session("crew", json!({"role": "participating"}));
    let (capture, mut node) = (relay.capture("crew"), Handset::bind(relay.ip));
    let controlling = json!({"rtp": at(&node.media), "floor": at(&node.floor)});
    let client = relay.join("crew", "c", json!({"controlling": controlling}));
    node.server = client.server;
    let ((media, floor), ready) = (client.server.unwrap(), node.wait_for(subtype::ACK).0);

    client.request(1);
    let request = node.wait_for(subtype::REQUEST).0;
    let speech = node.talk(1).0;
    assert_eq!(client.hear().0, speech);
    let frames = finish(&relay, capture).into_iter().map(|it| (it.from, it.to, it.payload));
    let mut frames: Vec<_> = frames.collect();
    // It is repeated until the controlling node speaks.
    let ready = (floor, at(&node.floor), ready);
    assert_eq!(frames[0], ready);
    frames.retain(|frame| *frame != ready);
    let expected = [
        (at(&client.floor), floor, request.clone()),
        (floor, at(&node.floor), request),
        (at(&node.media), media, speech.clone()),
        (media, at(&client.media), speech),
    ];
    assert_eq!(frames, expected);
}

fn a_packet_has_the_time_at_which_it_reached_the_host(io: &str) {
    let relay = Relay::start(io);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    listener.wait_for(subtype::TAKEN);
    let capture = relay.capture("crew");
    let before = SystemTime::now();
    let woken = relay.process.while_stopped(|| {
        talker.talk(1);
        SystemTime::now()
    });
    listener.hear();
    let heard = SystemTime::now();

    let [received, sent] = &finish(&relay, capture)[..] else { panic!("not two frames") };
    let times = [before, received.time, woken, sent.time, heard];
    assert!(times.is_sorted(), "{times:?}");
}

fn what_a_slow_reader_misses_is_counted_and_the_call_goes_on(io: &str) {
    const ROUNDS: u16 = 600;
    let relay = Relay::with_flags(io, &["--media-burst", "10000", "--admin-timeout-ms", "60000"]);
    let members = relay.group::<32>("crew");
    members[0].take_floor();
    members.iter().skip(1).for_each(|listener| drop(listener.wait_for(subtype::TAKEN)));
    let mut packet = members[0].talk(0).0;
    members[31].hear();
    packet.resize(1400, 0);

    // Some 26 MB, which is more than the ring and the connection hold together.
    let mut capture = relay.capture("crew");
    for _ in 0..ROUNDS {
        members[0].send_to_media_port(&packet);
        assert_eq!(members[31].hear().0, packet);
    }
    // Once the reader has made room, the next packet tells of the gap.
    let mut frames: Vec<_> = capture.by_ref().take(100).collect();
    let mut rounds = u64::from(ROUNDS);
    while frames.last().unwrap().missed_before == 0 {
        if frames.len() % 500 == 0 {
            members[0].send_to_media_port(&packet);
            members[31].hear();
            rounds += 1;
        }
        frames.push(capture.next().unwrap());
    }
    let gap = frames.last().unwrap();
    assert_eq!(
        gap.comments,
        [format!("the capture missed {} before this packet", gap.missed_before)]
    );

    relay.delete("/v1/sessions/crew").expect(204);
    frames.extend(capture.until(ENDED));
    assert!(frames.iter().all(|frame| frame.payload == packet));
    assert_eq!(frames.len() as u64 + capture.missed, rounds * 32);
}

#[test]
fn it_needs_the_read_write_token() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "look\n").unwrap();
    let read_token = file.path().to_str().unwrap();
    let flags = ["--admin-token", "touch", "--admin-read-token-file", read_token];
    let relay = Relay::with_flags("auto", &[&flags[..], &["--metrics", "127.0.0.1:0"]].concat());
    let (path, writer) = ("/v1/sessions/crew/capture", relay.with_token("touch"));
    writer.get(path).problem(404, "");
    writer.create_session("crew", json!({}));
    relay.get(path).problem(401, "Authorization");
    relay.with_token("look").get(path).problem(403, "Authorization");
    relay.monitor().get(path).problem(404, "");
    writer.capture("crew");
}
