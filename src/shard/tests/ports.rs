//! Which pair of ports a participant is placed on, and which addresses it may have.

use std::net::Ipv6Addr;

use super::*;

const SECOND_PAIR: u16 = FIRST_PAIR + 2;

/// The handset `a` is also `twin` in the session `other`, on a second pair.
fn with_twin() -> Rig {
    let mut rig = Rig::trio(json!({}));
    rig.open("other", json!({}));
    rig.shard().add_ports(SECOND_PAIR, 0);
    let address = rig.media_address("a");
    rig.put("twin", json!({"rtp": address, "floor": null}));
    rig
}

#[test]
fn participants_of_all_sessions_share_the_first_pair() {
    let mut rig = Rig::trio(json!({}));
    rig.shard().add_ports(SECOND_PAIR, 0);
    rig.open("other", json!({}));
    let local = rig.try_put("d", json!({})).unwrap().local;
    assert_eq!(json!(local), json!({"rtp": "127.0.0.1:20000", "floor": "127.0.0.1:20001"}));
}

#[test]
fn an_address_that_is_taken_on_every_pair_needs_ports_and_changes_nothing() {
    let mut rig = Rig::trio(json!({}));
    let floor = rig.floor_address("a");
    assert_eq!(
        rig.try_put("b", json!({"floor": floor})),
        Err(JoinError::NeedsPorts { interface: 0 })
    );
    rig.send("b", RELEASE);
    rig.expect("b: Idle");
    rig.open("other", json!({}));
    assert_eq!(
        rig.try_put("twin", json!({"rtp": floor})),
        Err(JoinError::NeedsPorts { interface: 0 })
    );
    rig.expect_events("session_created");
}

#[test]
fn one_address_in_two_sessions_is_told_apart_by_the_local_port() {
    let mut rig = with_twin();
    assert_eq!((rig.pair("a"), rig.pair("twin")), (FIRST_PAIR, SECOND_PAIR));
    rig.join_all("d", json!({}));
    rig.call(grant("twin"));
    let from = rig.media_address("a");
    rig.deliver(SECOND_PAIR, from, &speech(1).bytes(1));
    rig.expect("d: Taken twin, RTP 1");
    rig.deliver(FIRST_PAIR, from, &speech(2).bytes(1));
    rig.expect("a: Revoke 3");
}

#[test]
fn an_update_keeps_the_pair_even_when_the_first_would_do() {
    let mut rig = with_twin();
    rig.put("twin", json!({}));
    assert_eq!(rig.pair("twin"), SECOND_PAIR);
}

#[test]
fn a_pair_is_given_back_when_its_last_participant_goes_but_the_first_never_is() {
    for end in [|rig: &mut Rig| rig.leave("twin"), Rig::close] {
        let mut rig = with_twin();
        assert_eq!(rig.shard().take_unused_ports(), None);
        end(&mut rig);
        assert_eq!(rig.shard().take_unused_ports(), Some(SECOND_PAIR));
        rig.session = "group".into();
        rig.close();
        assert_eq!(rig.shard().take_unused_ports(), None);
    }
}

#[test]
fn an_open_offer_holds_the_ports_that_it_names() {
    let mut rig = with_twin();
    rig.put("twin", json!({"rtp": null, "floor": null}));
    assert_eq!((rig.pair("twin"), rig.shard().take_unused_ports()), (SECOND_PAIR, None));
}

#[test]
fn an_ipv4_address_spelt_as_ipv6_is_refused_since_it_would_be_a_second_name() {
    let mut rig = Rig::group(json!({}), "b", json!({}));
    let mapped = format!("[::ffff:127.0.0.1]:{}", rig.media_address("b").port());
    let refusal = Refusal::invalid("floor", "must be IPv4, as media-ip is");
    assert_eq!(rig.try_put("a", json!({"floor": mapped})), Err(refusal.into()));
}

#[test]
fn an_ipv6_participant_talks_with_ipv4_ones_from_a_pair_of_its_family() {
    let mut both = settings();
    both.reach.interfaces.extend(Reach::from_ip(Ipv6Addr::LOCALHOST).interfaces);
    let mut rig = Rig::with_settings(both, json!({}));
    rig.join_all("b", json!({}));
    let address = SocketAddr::new(Ipv6Addr::LOCALHOST.into(), rig.floor_address("a").port());
    let addresses = json!({"rtp": address, "floor": address});
    assert_eq!(rig.try_put("a", addresses.clone()), Err(JoinError::NeedsPorts { interface: 1 }));

    rig.shard().add_ports(SECOND_PAIR, 1);
    rig.join_all("a", addresses);
    rig.deliver(floor_port(SECOND_PAIR), address, &request(1).bytes(1));
    rig.deliver(SECOND_PAIR, address, &speech(1).bytes(1));
    rig.expect("a: Granted; b: Taken a, RTP 1");
}
