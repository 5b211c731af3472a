//! Several local addresses, and the bounds on where the server sends.

use std::net::{Ipv6Addr, SocketAddr};

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::support::{Handset, Relay, private_loopback};

crate::on_each_backend!(one_group_spans_several_local_addresses_and_both_families);

const PATH: &str = "/v1/sessions/crew/participants/p";

fn one_group_spans_several_local_addresses_and_both_families(io: &str) {
    let [first, second, public] = [(); 3].map(|()| private_loopback());
    // Other tests have ports on ::1 too, but a relay passes over those.
    let (local, advertised) = (format!("{first},{second},::1"), format!("{first},{public},::1"));
    let relay = Relay::with_flags(io, &["--media-ip", &local, "--advertise-ip", &advertised]);
    let [usual] = relay.group("crew");
    let [by_local, by_public] = [second, public].map(|named| {
        let mut handset = relay.join("crew", &named.to_string(), json!({"media_ip": named}));
        let (rtp, floor) = handset.server.unwrap();
        assert_eq!([rtp.ip(), floor.ip()], [public; 2]);
        // The test does the translating that a cloud would.
        handset.server = Some(((second, rtp.port()).into(), (second, floor.port()).into()));
        handset
    });
    let mut six = Handset::bind(Ipv6Addr::LOCALHOST.into());
    let learning = json!({"nat": "learn", "rtp": "[::]:9", "floor": "[::]:9", "source": "::1/128"});
    six.join(&relay, "crew", "six", learning);
    six.send_to_media_port(b"");
    six.send_to_floor_port(b"");
    relay.wait_for_metric("addresses_learned_total", 2);
    assert_eq!(usual.server.unwrap().0.ip(), first);

    let members = [&usual, &by_local, &by_public, &six];
    for (sequence, talker) in (0..).zip(members) {
        talker.take_floor();
        let spoken = talker.talk(sequence);
        for listener in members
            .iter()
            .filter(|member| member.media.local_addr().ok() != talker.media.local_addr().ok())
        {
            assert_eq!(listener.hear(), spoken);
        }
        talker.release(Some(sequence));
        talker.wait_for(subtype::IDLE);
    }

    let with_media_ip = |ip: String| relay.put(PATH, usual.document("p", json!({"media_ip": ip})));
    with_media_ip(private_loopback().to_string()).problem(422, "media_ip");
    assert!(with_media_ip("::1".into()).problem(422, "rtp").contains("IPv6"));
}

#[test]
fn no_address_may_be_outside_allowed_networks_or_a_port_of_ours() {
    let [ip, outside] = [(); 2].map(|()| private_loopback());
    let own = ip.to_string();
    let relay = Relay::with_flags("mmsg", &["--media-ip", &own, "--allowed-networks", &own]);
    let [member] = relay.group("crew");
    let (handset, forbidden) = (Handset::bind(ip), SocketAddr::new(outside, 5004));
    let put = |fields| relay.put(PATH, handset.document("p", fields));

    for (address, cause) in [(forbidden, "allowed-networks"), (member.server.unwrap().1, "own")] {
        for field in ["rtp", "floor", "rtcp"] {
            assert!(put(json!({field: address})).problem(422, field).contains(cause));
        }
        let learning = json!({"nat": "learn", "source": "127.0.0.0/8", "rtp": address});
        assert!(put(learning).problem(422, "rtp").contains(cause));
        let (host, port) = (address.ip(), address.port());
        let sdp = format!("v=0\r\nc=IN IP4 {host}\r\nm=audio {port} RTP/AVP 0\r\n");
        let by_sdp = json!({"rtp": null, "floor": null, "sdp": sdp});
        assert!(put(by_sdp).problem(422, "sdp").contains(cause));
    }
    put(json!({"nat": "learn", "source": format!("{outside}/32")})).problem(422, "source");

    // A source may be wider than the list, which then bounds what is learned.
    put(json!({"nat": "learn", "source": "127.0.0.0/8"})).expect(201);
    Handset { server: member.server, ..Handset::bind(outside) }.request(1);
    relay.wait_for_metric(r#"packets_dropped_total{reason="unknown_source"}"#, 1);
    Handset { server: member.server, ..Handset::bind(ip) }.take_floor();
}
