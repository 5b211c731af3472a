//! MCPTT's protection: media under a group key that the server never sees, and floor messages under
//! a key of each client's own.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};
use talkburst::wire::mcptt::{Kind, Message};

use super::FORGED;
use super::libsrtp::{GCM, Libsrtp, random_key};
use super::phone::{SESSION, speech};
use crate::support::{Handset, Packet, Relay, private_loopback};

crate::on_each_backend!(
    media_passes_untouched_and_floor_messages_are_protected,
    addresses_are_learned_and_only_its_key_moves_a_clients_floor_address,
);

const AUDIO: &str = "RTP/SAVP 0";

#[derive(Clone, Copy)]
enum Joining {
    ByAddress,
    Offering,
    Answering,
}

struct Client {
    handset: Handset,
    media_out: Libsrtp,
    media_in: Libsrtp,
    floor_out: Libsrtp,
    floor_in: Libsrtp,
}

/// The relay, and the group's key with an MKI of 8 bytes.
fn start(command: &mut Command) -> (Relay, String) {
    let relay = Relay::spawn(command);
    relay.put_mcptt(SESSION, json!({"end_to_end": true}));
    (relay, random_key(GCM) + "|72623859790383103:8")
}

impl Client {
    fn join(relay: &Relay, id: &str, group_key: &str, joining: Joining, nat: &str) -> Self {
        let mut handset = Handset::bind(private_loopback());
        let key = random_key(GCM) + "|536870913:4";
        let sdp = handset.mcptt_sdp(AUDIO, "").replace("t=0 0", "t=0 0\r\na=key-mgmt:mikey AQAF");
        let mut put = |mut settings: Value, srtp: Value| {
            (settings["srtp"], settings["nat"]) = (srtp, json!(nat));
            handset.join(relay, SESSION, id, settings)["local"].take()
        };
        let by_sdp = json!({"rtp": null, "floor": null, "sdp": sdp});
        let both_ways = json!({"suite": GCM, "key": key, "local_key": key});
        let local = match joining {
            Joining::ByAddress => put(json!({}), both_ways),
            Joining::Offering => put(by_sdp, json!({"suite": GCM, "key": key})),
            Joining::Answering => {
                put(json!({"rtp": null, "floor": null, "own_ports": true}), both_ways);
                put(by_sdp, json!({"suite": GCM}))
            }
        };
        if let Some(sdp) = local["sdp"].as_str() {
            assert!(sdp.contains(" RTP/SAVP ") && !sdp.contains("a=crypto"), "{sdp}");
        }

        // What GET shows has no key, and putting it back keeps them.
        let path = format!("/v1/sessions/{SESSION}/participants/{id}");
        let (shown, servers_key) = (relay.get(&path), local["srtp_key"].as_str().unwrap());
        assert!([&key[..12], &servers_key[..12], "AQAF"].iter().all(|it| !shown.text.contains(it)));
        assert_eq!(relay.put(&path, shown.expect(200)).expect(200)["local"], local);

        let [media_out, media_in, floor_out, floor_in] =
            [group_key, group_key, &key, servers_key].map(|key| Libsrtp::new(GCM, key));
        Self { handset, media_out, media_in, floor_out, floor_in }
    }

    fn send(&mut self, kind: Kind) {
        let plain = Message::new(kind).to_vec(self.handset.ssrc).unwrap();
        self.handset.send_to_floor_port(&self.floor_out.protect(&plain));
    }

    /// All that comes up to it must be under this client's key too.
    #[track_caller]
    fn wait_for(&mut self, kind: Kind) {
        while !Packet(self.floor_in.unprotect(&self.handset.next_message().0)).is_mcptt(kind) {}
    }

    /// The padding is encrypted, and the last byte, which is the MKI's, would be no valid count of it.
    fn padded_speech(&self, index: u32) -> Vec<u8> {
        let mut plain = [&speech(self.handset.ssrc, index)[..], &[0, 0, 3]].concat();
        plain[0] |= 0x20;
        plain
    }

    #[track_caller]
    fn talk_to(&mut self, listeners: &mut [Self], index: u32) {
        let plain = self.padded_speech(index);
        let sealed = self.media_out.protect(&plain);
        assert!(sealed.ends_with(&[1, 2, 3, 4, 5, 6, 7, 0xff]));
        self.handset.send_to_media_port(&sealed);
        for listener in listeners {
            assert_eq!(listener.handset.hear().0, sealed);
            assert_eq!(listener.media_in.unprotect(&sealed), plain);
        }
    }

    /// As when a NAT gives it other ports.
    fn move_ports(&mut self) {
        let Handset { media, floor, .. } =
            Handset::bind(self.handset.media.local_addr().unwrap().ip());
        (self.handset.media, self.handset.floor) = (media, floor);
    }
}

fn one_of_each_kind(relay: &Relay, group_key: &str, nat: &str) -> [Client; 3] {
    [("address", Joining::ByAddress), ("offer", Joining::Offering), ("answer", Joining::Answering)]
        .map(|(id, joining)| Client::join(relay, id, group_key, joining, nat))
}

fn media_passes_untouched_and_floor_messages_are_protected(io: &str) {
    let (relay, group_key) = start(&mut Relay::command(io));
    let mut clients = one_of_each_kind(&relay, &group_key, "strict");
    for turn in 1..=3 {
        let [talker, listeners @ ..] = &mut clients;
        talker.send(Kind::Request);
        talker.wait_for(Kind::Granted);
        listeners.iter_mut().for_each(|listener| listener.wait_for(Kind::Taken));
        talker.talk_to(listeners, 1);

        let release = Message::new(Kind::Release).to_vec(talker.handset.ssrc).unwrap();
        let long_enough = release.repeat(4);
        for packet in [
            long_enough,
            talker.media_out.protect(&release),
            listeners[0].floor_out.protect(&release),
        ] {
            talker.handset.send_to_floor_port(&packet);
        }
        relay.wait_for_metric(FORGED, 3 * turn);
        talker.talk_to(listeners, 2);

        talker.send(Kind::Release);
        clients.iter_mut().for_each(|client| client.wait_for(Kind::Idle));
        clients.rotate_left(1);
    }
    assert_eq!(relay.metrics().sum("packets_dropped_total"), 9.0);
}

fn addresses_are_learned_and_only_its_key_moves_a_clients_floor_address(io: &str) {
    let (relay, group_key) = start(&mut Relay::command(io));
    let mut clients = one_of_each_kind(&relay, &group_key, "learn");
    for turn in 1..=3 {
        let [talker, listeners @ ..] = &mut clients;
        talker.move_ports();
        let request = Message::new(Kind::Request).to_vec(talker.handset.ssrc).unwrap();
        talker.handset.send_to_floor_port(&[]);
        talker.handset.send_to_floor_port(&request.repeat(4));
        relay.wait_for_metric(FORGED, turn);
        assert_eq!(relay.metrics().count("addresses_learned_total"), 2 * (turn - 1));

        talker.send(Kind::Request);
        talker.wait_for(Kind::Granted);
        talker.talk_to(listeners, 1);
        relay.wait_for_metric("addresses_learned_total", 2 * turn);
        talker.send(Kind::Release);
        talker.wait_for(Kind::Idle);
        clients.rotate_left(1);
    }
}

/// libsrtp would refuse a floor message whose index the server had used before.
#[test]
fn floor_keys_outlive_a_hand_over_and_a_crash() {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), Relay::command("mmsg"));
    command.arg("--store").arg(folder.path().join("store"));
    command.arg("--handover").arg(folder.path().join("handover"));
    command.args(["--handover-timeout-ms", "30000"]);
    let (mut relay, group_key) = start(&mut command);
    let mut clients = one_of_each_kind(&relay, &group_key, "strict");
    for crashes in [false, true] {
        let [talker, listeners @ ..] = &mut clients;
        talker.send(Kind::Request);
        talker.wait_for(Kind::Granted);
        listeners.iter_mut().for_each(|listener| listener.wait_for(Kind::Taken));
        talker.talk_to(listeners, 1);
        if crashes {
            // The reply waits for the store, whose writes are in order.
            relay.put_mcptt(SESSION, json!({"end_to_end": true}));
            relay.process.signal(Signal::KILL);
            relay.process.wait();
        }
        relay = Relay::spawn(&mut command);
        talker.talk_to(listeners, 2);
        talker.send(Kind::Release);
        for client in &mut clients {
            client.wait_for(Kind::Idle);
        }
        clients.rotate_left(1);
    }
}

#[test]
fn a_payload_type_other_than_the_sessions_is_refused() {
    let (relay, _) = start(&mut Relay::command("mmsg"));
    let put = |id: &str, number: u8| {
        let audio = format!("RTP/SAVP {number}\r\na=rtpmap:{number} AMR-WB/16000");
        let sdp = Handset::bind(private_loopback()).mcptt_sdp(&audio, "");
        relay.put(
            &format!("/v1/sessions/{SESSION}/participants/{id}"),
            json!({"uri": id, "sdp": sdp}),
        )
    };
    put("first", 99).expect(201);
    assert!(put("second", 98).problem(422, "sdp").contains("must have 99"));
    put("second", 99).expect(201);
}
