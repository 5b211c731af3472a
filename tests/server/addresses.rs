//! The addresses that packets come from and go to. A handset fails on any packet whose source is
//! not the one that the API gave it.

use std::net::SocketAddr;

use serde_json::json;
use talkburst::wire::poc::{Message, Release, subtype};

use crate::support::{Handset, Relay, patient_session, private_loopback};

crate::on_each_backend!(
    ipv6_carries_floor_control_and_media,
    one_address_serves_for_media_and_floor_control,
    our_addresses_stay_the_same_across_updates,
    one_handset_in_two_sessions_is_told_apart_by_our_port,
    the_advertised_address_is_a_setting_of_its_own,
);

fn ipv6_carries_floor_control_and_media(io: &str) {
    // There is only one such address, but a relay passes over the ports that another has.
    let relay = Relay::with_flags(io, &["--media-ip", "::1"]);
    let [talker, listener] = relay.group("crew");
    assert!(talker.server.unwrap().0.is_ipv6());

    talker.take_floor();
    listener.wait_for(subtype::TAKEN);
    let spoken = talker.talk(1);
    assert_eq!(listener.hear(), spoken);

    let path = "/v1/sessions/crew/participants/p1";
    let scoped = format!("[::1%1]:{}", listener.media.local_addr().unwrap().port());
    relay.put(path, listener.document("p1", json!({"floor": scoped}))).problem(422, "floor");
}

fn one_address_serves_for_media_and_floor_control(io: &str) {
    let relay = Relay::start(io);
    relay.create_session("crew", patient_session());
    let [talker, listener] = ["a", "b"].map(|id| {
        let mut handset = Handset::bind(relay.ip);
        handset.floor = handset.media.try_clone().unwrap();
        handset.join(&relay, "crew", id, json!({}));
        handset
    });

    talker.take_floor();
    listener.wait_for(subtype::TAKEN);
    let spoken = talker.talk(1);
    assert_eq!(listener.hear(), spoken);

    // What a datagram is depends on its content, and not on the port that it comes to.
    let release = Message::Release(Release::default());
    talker.send_to_media_port(&release.to_vec(talker.ssrc).unwrap());
    assert_eq!(listener.next_message().message().subtype(), subtype::IDLE);
}

fn our_addresses_stay_the_same_across_updates(io: &str) {
    let relay = Relay::start(io);
    let [mut talker, mut listener] = relay.group("crew");
    let first = listener.server;
    talker.take_floor();

    for sequence in 0..6 {
        if sequence % 2 == 1 {
            listener = Handset::bind(relay.ip);
        }
        listener.join(&relay, "crew", "p1", json!({"name": format!("Take {sequence}")}));
        talker.join(&relay, "crew", "p0", json!({"queuing": sequence % 2 == 0}));
        relay.put("/v1/sessions/crew", patient_session()).expect(200);
        assert_eq!([listener.server, talker.server], [first, first]);

        let spoken = talker.talk(sequence);
        assert_eq!(listener.hear(), spoken);
    }
    listener.wait_for(subtype::TAKEN);
}

fn one_handset_in_two_sessions_is_told_apart_by_our_port(io: &str) {
    let relay = Relay::with_flags(io, &["--workers", "1"]);
    let [in_fire, fire_listener] = relay.group("fire");
    let [police_listener] = relay.group("police");
    let mut in_police = in_fire.twin();
    in_police.join(&relay, "police", "twin", json!({}));
    assert_ne!(in_police.server, in_fire.server);
    for twin in [&in_fire, &in_police] {
        twin.wait_for(subtype::IDLE);
    }

    in_police.take_floor();
    assert_eq!(relay.floor("fire")["state"], "idle");
    in_fire.take_floor();
    let spoken = [in_fire.talk(1), in_police.talk(2)];
    assert_eq!([fire_listener.hear(), police_listener.hear()], spoken);

    // The extra pair stays its own even once the first would do.
    let extra = in_police.server;
    relay.delete("/v1/sessions/fire").expect(204);
    in_police.join(&relay, "police", "twin", json!({"name": "Renamed"}));
    assert_eq!(in_police.server, extra);
}

fn the_advertised_address_is_a_setting_of_its_own(io: &str) {
    let public = private_loopback();
    let relay = Relay::with_flags(io, &["--advertise-ip", &public.to_string()]);
    let mut handsets = relay.group("crew");
    for handset in &mut handsets {
        let (rtp, floor) = handset.server.unwrap();
        assert_eq!([rtp.ip(), floor.ip()], [public, public]);
        // The test does the translating that a cloud would.
        let translated = |address: SocketAddr| SocketAddr::new(relay.ip, address.port());
        handset.server = Some((translated(rtp), translated(floor)));
    }

    let [talker, listener] = handsets;
    talker.take_floor();
    let spoken = talker.talk(1);
    assert_eq!(listener.hear(), spoken);
}
