//! Which packets teach the address of a participant behind a NAT, and which never do.
//!
//! `n` signals the addresses of `n/private`, and is seen at those of `n`, or of `n/new` later.

use super::*;

const STUN: &[u8] = b"\x00\x11\x00\x00\x21\x12\xa4\x42twelve bytes";

/// The handset's ports at an IP outside the source.
fn elsewhere(rig: &mut Rig, handset: &str) -> [SocketAddr; 2] {
    let own = [rig.media_address(handset), rig.floor_address(handset)];
    own.map(|address| (Ipv4Addr::new(127, 9, 9, 9), address.port()).into())
}

fn put_behind_nat(rig: &mut Rig, mut fields: Value) {
    let [rtp, floor] = elsewhere(rig, "n/private");
    let usual = json!({"nat": "learn", "source": "127.0.0.1/32", "rtp": rtp, "floor": floor});
    for (key, value) in usual.as_object().unwrap() {
        fields.as_object_mut().unwrap().entry(key).or_insert(value.clone());
    }
    rig.put("n", fields);
}

fn unheard(fields: Value) -> Rig {
    let mut rig = Rig::group(json!({}), "a", json!({}));
    put_behind_nat(&mut rig, fields);
    rig.expect("");
    rig.forget();
    rig
}

fn keep_alive(rig: &mut Rig, handset: &str, bytes: &[u8]) {
    let from = rig.media_address(handset);
    rig.deliver(rig.pair(handset), from, bytes);
    rig.send_bytes(handset, bytes);
}

fn learned(fields: Value) -> Rig {
    let mut rig = unheard(fields);
    keep_alive(&mut rig, "n", b"");
    rig.expect("n: Idle");
    rig.forget();
    rig
}

fn in_use(rig: &mut Rig) -> [Option<SocketAddr>; 3] {
    let status = rig.shard().participant(Moment::ZERO, "group", "n").unwrap().status.unwrap();
    [status.rtp, status.floor, status.rtcp]
}

#[test]
fn a_floor_message_teaches_the_floor_address_and_not_that_of_media() {
    let mut rig = unheard(json!({}));
    rig.send("n", request(1));
    rig.expect("n: Granted; a: Taken n");
    rig.expect_events("address_learned n; requested n; granted n");
    rig.send("n", RELEASE);
    rig.expect("a n: Idle");
    rig.send("a", request(1));
    rig.talk("a", 1);
    rig.expect("a: Granted; n: Taken a");
}

#[test]
fn every_kind_of_keep_alive_makes_a_listener_reachable_and_goes_no_further() {
    let fillers = [&b""[..], b"\0", b"\0\0\0\0", b"\r\n", b"\r\n\r\n", STUN].map(<[u8]>::to_vec);
    for bytes in fillers.into_iter().chain([empty_packet(1).bytes(1), RECEIVER_REPORT.bytes(1)]) {
        let mut rig = unheard(json!({})).taken();
        rig.talk("a", 1);
        keep_alive(&mut rig, "n", &bytes);
        rig.talk("a", 2);
        rig.expect("n: Taken a, RTP 2");
        keep_alive(&mut rig, "n", &bytes);
        rig.expect("");
        rig.expect_drops(&[]);
        assert_eq!(rig.stats().addresses_learned, 2, "{bytes:?}");
    }
}

#[test]
fn comfort_noise_teaches_the_media_address_and_is_no_offence() {
    let mut rig = unheard(json!({})).taken();
    rig.send_media("n", comfort_noise(1));
    rig.talk("a", 1);
    rig.expect("n: RTP 1");
}

#[test]
fn a_grant_that_had_nowhere_to_go_is_sent_once_the_address_is_known() {
    let mut rig = Rig::group(json!({}), "a", json!({}));
    put_behind_nat(&mut rig, json!({"implicit_request": true}));
    rig.expect("a: Taken n");
    keep_alive(&mut rig, "n", b"");
    rig.expect("n: Granted");
}

#[test]
fn a_talker_that_is_rebound_keeps_the_floor_and_loses_nothing() {
    let mut rig = learned(json!({})).asked_by("n");
    rig.talk("n", 1);
    rig.talk("n/new", 2);
    rig.expect("a: RTP 1, RTP 2");
    assert_eq!(rig.floor().talker.as_deref(), Some("n"));
    rig.send("n/new", release_after(2));
    assert_eq!(rig.transcript.take("n/new").last().unwrap(), "Idle");
    rig.expect("a: Idle");
}

#[test]
fn a_listener_that_is_rebound_is_told_who_talks_and_the_old_address_gets_no_more() {
    let mut rig = learned(json!({})).taken();
    keep_alive(&mut rig, "n/new", STUN);
    rig.talk("a", 1);
    rig.expect("n/new: Taken a, RTP 1");
}

#[test]
fn nothing_from_outside_the_source_is_taken_or_answered_even_at_the_signalled_address() {
    for mut rig in [unheard(json!({})), learned(json!({}))] {
        let (before, ssrc) = (in_use(&mut rig), rig.ssrc("n"));
        for from in [elsewhere(&mut rig, "n"), elsewhere(&mut rig, "n/private")].concat() {
            for bytes in [vec![], request(1).bytes(ssrc), speech(1).bytes(ssrc)] {
                rig.deliver(FIRST_PAIR, from, &bytes);
                rig.deliver(floor_port(FIRST_PAIR), from, &bytes);
            }
        }
        rig.expect("");
        rig.expect_drops(&[(DropReason::UnknownSource, 24)]);
        assert_eq!(in_use(&mut rig), before);
    }
}

#[test]
fn a_signalled_address_is_used_until_another_is_learned_only_if_it_is_inside_the_source() {
    let mut rig = unheard(json!({})).taken();
    let rtcp = elsewhere(&mut rig, "n/rtcp")[1];
    put_behind_nat(&mut rig, json!({"rtcp": rtcp}));
    rig.talk("a", 1);
    rig.expect("");
    assert_eq!(in_use(&mut rig), [None; 3]);

    rig.put("n", json!({"nat": "learn"}));
    rig.talk("a", 2);
    keep_alive(&mut rig, "n/new", b"");
    rig.talk("a", 3);
    rig.expect("n: Taken a, RTP 2; n/new: Taken a, RTP 3");
}

#[test]
fn a_signalled_ssrc_must_be_in_every_packet_that_teaches() {
    let mut rig = learned(json!({}));
    let ssrc = rig.ssrc("n/new");
    put_behind_nat(&mut rig, json!({"ssrc": ssrc}));
    rig.send("n/stranger", request(1));
    rig.send("n/stranger", RECEIVER_REPORT);
    rig.send_media("n/stranger", RECEIVER_REPORT);
    rig.send_media("n/stranger", empty_packet(1));
    rig.talk("n/stranger", 2);
    rig.expect_drops(&[(DropReason::UnknownSource, 5)]);

    rig.send("n/new", request(1));
    rig.talk("n/new", 1);
    rig.expect("n/new: Granted; a: Taken n, RTP 1");
}

#[test]
fn what_is_malformed_teaches_nothing() {
    let mut rig = unheard(json!({}));
    for bytes in [&b"GET / HTTP/1.1"[..], &[0x80; 5], &request(1).bytes(1)[..11]] {
        keep_alive(&mut rig, "n", bytes);
    }
    assert_eq!(in_use(&mut rig), [None; 3]);
}

#[test]
fn a_keep_alive_to_the_wrong_port_does_not_mix_up_the_two_sockets() {
    let mut rig = learned(json!({}));
    let (media, floor) = (rig.media_address("n"), rig.floor_address("n"));
    rig.deliver(floor_port(FIRST_PAIR), media, &RECEIVER_REPORT.bytes(1));
    rig.deliver(FIRST_PAIR, floor, b"");
    assert_eq!(in_use(&mut rig), [media, floor, floor].map(Some));
}

#[test]
fn a_third_socket_for_rtcp_is_learned_from_reports_and_leaves_the_floor_address_alone() {
    let mut rig = learned(json!({}));
    let rtcp = elsewhere(&mut rig, "n/rtcp")[1];
    put_behind_nat(&mut rig, json!({"rtcp": rtcp}));
    rig.send("n/rtcp", RECEIVER_REPORT);
    rig.send_bytes("n/rtcp", STUN);
    rig.send_bytes("n", STUN);
    let seen = [rig.media_address("n"), rig.floor_address("n"), rig.floor_address("n/rtcp")];
    assert_eq!(in_use(&mut rig), seen.map(Some));
    rig.expect("");
}

#[test]
fn a_put_keeps_each_learned_address_unless_its_signalled_one_or_the_source_rules_it_out() {
    let mut rig = learned(json!({})).taken();
    put_behind_nat(&mut rig, json!({"name": "Renamed", "source": "127.0.0.0/24"}));
    rig.talk("a", 1);
    rig.expect("n: RTP 1");

    let (rtp, floor) = (elsewhere(&mut rig, "n/moved")[0], Some(rig.floor_address("n")));
    put_behind_nat(&mut rig, json!({"rtp": rtp}));
    assert_eq!(in_use(&mut rig), [None, floor, floor]);
    put_behind_nat(&mut rig, json!({"rtp": rtp, "source": "127.0.0.2/32"}));
    assert_eq!(in_use(&mut rig), [None; 3]);
    rig.talk("a", 2);
    rig.expect("");
}

#[test]
fn a_put_that_makes_it_strict_forgets_what_was_learned() {
    let mut rig = learned(json!({}));
    keep_alive(&mut rig, "n/new", b"");
    rig.join_all("n", json!({}));
    rig.send("n/new", request(1));
    rig.expect_drops(&[(DropReason::UnknownSource, 1)]);
    rig.send("n", request(1));
    rig.expect("n: Granted; a: Taken n");
}

#[test]
fn moves_are_bounded_by_the_floor_rate() {
    let mut rig = unheard(json!({}));
    (0..100).for_each(|turn| rig.send_bytes(&format!("n/{turn}"), b""));
    assert_eq!(rig.stats().addresses_learned, 40);
    rig.expect_drops(&[(DropReason::FloorRate, 60)]);
}

#[test]
fn neither_an_address_outside_allowed_networks_nor_a_port_of_ours_is_learned() {
    let mut bounded = settings();
    bounded.reach.allowed = vec!["127.0.0.0/24".parse().unwrap()];
    bounded.reach.ports = FIRST_PAIR..=FIRST_PAIR + 9;
    let mut rig = Rig::with_settings(bounded, json!({}));
    let [rtp, floor] = [5004, 5005].map(|port| format!("127.200.0.1:{port}"));
    put_behind_nat(&mut rig, json!({"source": "127.0.0.0/9", "rtp": rtp, "floor": floor}));
    for from in [elsewhere(&mut rig, "n")[1], (Ipv4Addr::LOCALHOST, FIRST_PAIR + 3).into()] {
        rig.deliver(FIRST_PAIR, from, b"");
        rig.deliver(floor_port(FIRST_PAIR), from, &request(1).bytes(1));
    }
    rig.expect_drops(&[(DropReason::UnknownSource, 4)]);
    keep_alive(&mut rig, "n", b"");
    rig.expect("n: Idle");
}

#[test]
fn a_hold_that_signals_no_address_keeps_the_source_and_so_the_ports() {
    let mut rig = Rig::group(json!({}), "a", json!({}));
    rig.put("other", json!({"nat": "learn", "source": "127.0.0.2/32"}));
    let port = rig.media_address("n/private").port();
    let offer = |ip: &str| {
        let sdp = format!("v=0\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio {port} RTP/AVP 0\r\n");
        json!({"nat": "learn", "rtp": null, "floor": null, "sdp": sdp})
    };
    rig.put("n", offer("127.0.0.1"));
    let mut rig = rig.taken();
    for (sequence, ip, heard) in [(1, "0.0.0.0", ""), (2, "127.0.0.1", "n: RTP 2")] {
        rig.put("n", offer(ip));
        rig.send_media("n", empty_packet(sequence));
        rig.send_media("a", Rtp { payload_type: 0, ..speech(sequence) });
        rig.expect(heard);
    }
}
