//! Clients behind a NAT: they signal one loopback address, and their packets come from another.

use std::collections::BTreeSet;
use std::net::IpAddr;

use rustix::process::Signal;
use serde_json::{Value, json};
use talkburst::wire::poc::subtype;

use crate::support::{Handset, Relay, private_loopback};

crate::on_each_backend!(
    a_floor_message_teaches_the_floor_address_apart_from_that_of_media,
    a_talker_and_a_listener_recover_from_a_rebinding_in_mid_burst,
    each_kind_of_keep_alive_makes_a_listener_reachable,
    nobody_outside_the_source_can_take_over_or_listen,
    one_pair_serves_many_nats_across_a_restart,
    a_participating_node_follows_its_client,
);

const LEARNED: &str = "addresses_learned_total";

/// Every client signals the same private addresses, as those of different homes do.
fn behind(nat: IpAddr) -> Value {
    let (rtp, floor) = ("127.0.0.9:5004", "127.0.0.9:5005");
    json!({"nat": "learn", "source": format!("{nat}/32"), "rtp": rtp, "floor": floor})
}

fn join_behind(relay: &Relay, id: &str, nat: IpAddr) -> Handset {
    let mut handset = Handset::bind(nat);
    handset.join(relay, "crew", id, behind(nat));
    handset
}

fn keep_alive(handset: &Handset, bytes: &[u8]) {
    handset.send_to_media_port(bytes);
    handset.send_to_floor_port(bytes);
}

/// The same client, after its NAT has chosen new ports.
fn rebound(handset: &Handset) -> Handset {
    let nat = handset.media.local_addr().unwrap().ip();
    Handset { ssrc: handset.ssrc, server: handset.server, ..Handset::bind(nat) }
}

fn a_floor_message_teaches_the_floor_address_apart_from_that_of_media(io: &str) {
    let relay = Relay::start(io);
    let [other] = relay.group("crew");
    let (client, mut events) = (join_behind(&relay, "client", private_loopback()), relay.events());
    client.take_floor();
    let (learned, floor) = (events.wait_for("address_learned"), client.floor.local_addr().unwrap());
    assert_eq!([&learned["flow"], &learned["address"]], [&json!("floor"), &json!(floor)]);
    let shown = relay.get("/v1/sessions/crew/participants/client").expect(200);
    assert_eq!([&shown["status"]["rtp"], &shown["status"]["floor"]], [&json!(null), &json!(floor)]);
    assert_eq!(shown["floor"], "127.0.0.9:5005");

    client.release(None);
    client.wait_for(subtype::IDLE);
    other.take_floor();
    client.wait_for(subtype::TAKEN);
}

fn a_talker_and_a_listener_recover_from_a_rebinding_in_mid_burst(io: &str) {
    let relay = Relay::start(io);
    let [] = relay.group("crew");
    let nat = private_loopback();
    let mut clients = vec![["talker", "listener"].map(|id| join_behind(&relay, id, nat))];
    clients[0][0].take_floor();
    // The old sockets stay open, so that no port comes round again.
    for sequence in 0..4 {
        let [talker, listener] = clients.last().unwrap();
        keep_alive(listener, b"");
        listener.wait_for(subtype::TAKEN);
        relay.wait_for_metric(LEARNED, 3 * u64::from(sequence) + 3);
        let spoken = talker.talk(sequence);
        assert_eq!(listener.hear(), spoken);
        assert_eq!(relay.floor("crew")["talker"], "talker");
        clients.push([talker, listener].map(rebound));
    }
    let [talker, _] = clients.last().unwrap();
    talker.release(Some(3));
    talker.wait_for(subtype::IDLE);
}

fn each_kind_of_keep_alive_makes_a_listener_reachable(io: &str) {
    let kinds: [&[u8]; 6] = [
        b"",
        b"\0\0\0\0",
        b"\r\n",
        b"\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes",
        b"\x80\x14\x00\x01\0\0\0\0ssrc",
        b"\x80\xc9\x00\x01ssrc",
    ];
    let relay = Relay::start(io);
    let [talker] = relay.group("crew");
    let listeners: Vec<_> = (0..kinds.len())
        .map(|id| join_behind(&relay, &id.to_string(), private_loopback()))
        .collect();
    talker.take_floor();
    listeners.iter().zip(kinds).for_each(|(listener, bytes)| keep_alive(listener, bytes));
    relay.wait_for_metric(LEARNED, 12);
    assert_eq!(relay.metrics().count("packets_forwarded_total"), 0);

    let spoken = talker.talk(1);
    for listener in &listeners {
        listener.wait_for(subtype::TAKEN);
        assert_eq!(listener.hear(), spoken);
    }
}

fn nobody_outside_the_source_can_take_over_or_listen(io: &str) {
    let relay = Relay::start(io);
    let [talker, witness] = relay.group("crew");
    // It has the very addresses that were signalled.
    let (mut stranger, nat) = (Handset::bind(private_loopback()), private_loopback());
    stranger.join(&relay, "crew", "client", json!({"nat": "learn", "source": format!("{nat}/32")}));
    let client = Handset { ssrc: stranger.ssrc, server: stranger.server, ..Handset::bind(nat) };
    talker.take_floor();
    let spoken = talker.talk(1);
    assert_eq!(witness.hear(), spoken);

    keep_alive(&client, b"");
    relay.wait_for_metric(LEARNED, 2);
    keep_alive(&stranger, b"");
    stranger.request(1);
    stranger.talk(9);
    relay.wait_for_metric(r#"packets_dropped_total{reason="unknown_source"}"#, 4);
    let spoken = talker.talk(2);
    assert_eq!(client.hear(), spoken);
    for socket in [&stranger.media, &stranger.floor] {
        socket.set_nonblocking(true).unwrap();
        assert_eq!(socket.recv(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }
}

fn one_pair_serves_many_nats_across_a_restart(io: &str) {
    let ip = private_loopback().to_string();
    let flags = ["--media-ip", &ip, "--media-ports", "20000-20001", "--workers", "1"];
    let nats = [(); 30].map(|()| private_loopback());
    let mut clients = nats.map(Handset::bind);
    for life in 0..2 {
        let mut relay = Relay::with_flags(io, &flags);
        let [] = relay.group("crew");
        for (client, nat) in clients.iter_mut().zip(nats) {
            client.join(&relay, "crew", &nat.to_string(), behind(nat));
            keep_alive(client, b"");
        }
        relay.wait_for_metric(LEARNED, 60);
        let [talker, listeners @ ..] = &clients;
        talker.take_floor();
        let spoken = talker.talk(life);
        listeners.iter().for_each(|listener| assert_eq!(listener.hear(), spoken));

        let neighbour = talker.document("neighbour", behind(nats[0]));
        let refused = relay.put("/v1/sessions/crew/participants/neighbour", neighbour);
        assert!(refused.problem(503, "").contains("media-ports"));
        relay.process.signal(Signal::TERM);
        assert!(relay.process.wait().success());
    }
}

fn a_participating_node_follows_its_client(io: &str) {
    let (own, controlling, nat) = (Relay::start(io), Relay::start(io), private_loopback());
    let [talker] = controlling.group("crew");
    own.create_session("crew", json!({"role": "participating"}));
    let mut client = Handset::bind(nat);
    let local = client.join(&own, "crew", "client", behind(nat))["local"].take();
    let (there, mut here) = (client.document("client", local), behind(nat));
    here["controlling"] =
        controlling.put("/v1/sessions/crew/participants/client", there).expect(201)["local"].take();
    client.join(&own, "crew", "client", here);
    talker.take_floor();

    let moved = rebound(&client);
    for (sequence, client) in [(1, &client), (2, &moved)] {
        keep_alive(client, b"");
        client.wait_for(subtype::TAKEN);
        own.wait_for_metric(LEARNED, 2 * u64::from(sequence));
        let spoken = talker.talk(sequence);
        assert_eq!(client.hear(), spoken);
    }
    talker.release(None);
    moved.wait_for(subtype::IDLE);
    moved.take_floor();
    let spoken = moved.talk(1);
    assert_eq!(talker.hear(), spoken);
}

/// Sixty-four rings would use up the locked memory that all of a user's tests share.
#[test]
fn two_hundred_clients_behind_one_address_that_join_at_once_each_get_their_own_stream() {
    for (io, workers) in [("mmsg", "64"), ("uring", "2")] {
        let relay = Relay::with_flags(io, &["--workers", workers, "--receive-buffers", "256"]);
        let [talker] = relay.group("crew");
        let (nat, free) = (private_loopback(), relay.metrics().count("port_pairs_free"));
        let api = &relay.api;
        let join = |id: usize| {
            let (mut client, mut fields) = (Handset::bind(nat), behind(nat));
            fields["single_stream"] = json!(true);
            let joined = client.join(api, "crew", &id.to_string(), fields);
            keep_alive(&client, b"");
            (client, joined["local"]["ssrc"].as_u64().unwrap() as u32)
        };
        let clients: Vec<_> = std::thread::scope(|scope| {
            let joining: Vec<_> = (0..200).map(|id| scope.spawn(move || join(id))).collect();
            joining.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        relay.wait_for_metric(LEARNED, 400);

        talker.take_floor();
        let spoken = talker.talk(1);
        for (client, ssrc) in &clients {
            client.wait_for(subtype::TAKEN);
            assert_eq!(client.hear().0[8..], [&ssrc.to_be_bytes(), &spoken.0[12..]].concat());
        }
        assert_eq!(clients.iter().map(|(_, ssrc)| ssrc).collect::<BTreeSet<_>>().len(), 200);
        assert_eq!(relay.metrics().count("port_pairs_free"), free - 199);
        relay.delete("/v1/sessions/crew").expect(204);
        relay.wait_for_metric("port_pairs_free", free);
    }
}
