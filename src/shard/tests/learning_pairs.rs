//! The pairs of ports that keep participants apart when their addresses cannot.

use super::*;

const SECOND_PAIR: u16 = FIRST_PAIR + 2;
const NEEDS_PORTS: JoinError = JoinError::NeedsPorts { interface: 0 };

fn from(source: &str) -> Value {
    json!({"nat": "learn", "source": source, "rtp": "127.9.9.9:5004", "floor": "127.9.9.9:5005"})
}

#[test]
fn sources_share_a_pair_unless_they_overlap() {
    for (second, pair) in [
        ("127.0.1.0/24", SECOND_PAIR),
        ("127.0.1.255/32", SECOND_PAIR),
        ("127.0.0.0/16", SECOND_PAIR),
        ("127.0.1.77/23", SECOND_PAIR),
        ("127.0.0.255/32", FIRST_PAIR),
        ("127.0.2.0/24", FIRST_PAIR),
    ] {
        let mut rig = Rig::group(json!({}), "a", from("127.0.1.0/24"));
        rig.shard().add_ports(SECOND_PAIR, 0);
        rig.open("other", json!({}));
        rig.put("b", from(second));
        assert_eq!(rig.pair("b"), pair, "{second}");
    }
}

#[test]
fn two_clients_behind_one_address_are_told_apart_by_our_port() {
    let mut rig = Rig::group(json!({}), "a", from("127.0.0.1/32"));
    assert_eq!(rig.try_put("b", from("127.0.0.1/32")), Err(NEEDS_PORTS));
    rig.shard().add_ports(SECOND_PAIR, 0);
    rig.put("b", from("127.0.0.1/32"));
    rig.send_media("b", empty_packet(1));
    rig.send_bytes("b", b"");
    rig.send("a", request(1));
    rig.talk("a", 1);
    rig.expect("a: Granted; b: Idle, Taken a, RTP 1");
}

#[test]
fn a_client_that_has_left_but_still_sends_is_not_learned_as_the_next() {
    let mut rig = Rig::group(json!({}), "gone", from("127.0.0.1/32"));
    rig.leave("gone");
    for _ in 0..5 {
        rig.wait(59_000);
        assert_eq!(rig.try_put("next", from("127.0.0.1/32")), Err(NEEDS_PORTS));
        rig.send_bytes("gone", b"");
    }
    rig.shard().add_ports(SECOND_PAIR, 0);
    rig.put("next", from("127.0.0.1/32"));
    rig.send("gone", request(1));
    rig.expect("");
    rig.expect_drops(&[(DropReason::UnknownSource, 6)]);

    rig.wait(60_000);
    rig.put("later", from("127.0.0.1/32"));
    assert_eq!([rig.pair("next"), rig.pair("later")], [SECOND_PAIR, FIRST_PAIR]);
}

#[test]
fn the_end_of_a_session_sets_its_places_aside_too_until_the_pool_is_empty() {
    let mut rig = Rig::group(json!({}), "gone", from("127.0.0.1/32"));
    rig.close();
    rig.open("other", json!({}));
    assert_eq!(rig.try_put("next", from("127.0.0.1/32")), Err(NEEDS_PORTS));

    let (mut next, now) = (from("127.0.0.1/32"), rig.driver.now);
    next["uri"] = json!("sip:next@example.org");
    let put =
        rig.shard().put_participant(now, "other", "next".into(), document(next), Supply::NoMore);
    assert_eq!(put.unwrap().1.local.unwrap().rtp.port(), FIRST_PAIR);
}

#[test]
fn own_ports_are_shared_with_nobody_for_as_long_as_they_are_asked_for() {
    let mut rig = Rig::group(json!({}), "a", json!({}));
    assert_eq!(rig.try_put("sole", json!({"own_ports": true})), Err(NEEDS_PORTS));
    rig.shard().add_ports(SECOND_PAIR, 0);
    rig.put("sole", json!({"own_ports": true}));
    rig.put("sole", json!({"own_ports": true, "name": "Renamed"}));
    assert_eq!(rig.pair("sole"), SECOND_PAIR);

    let twin = json!({"rtp": rig.media_address("a"), "floor": null});
    assert_eq!(rig.try_put("twin", twin.clone()), Err(NEEDS_PORTS));
    rig.put("sole", json!({}));
    rig.put("twin", twin);
    assert_eq!([rig.pair("sole"), rig.pair("twin")], [SECOND_PAIR; 2]);
}
