//! Where RTCP goes, and who is sent media: multiplexing, direction and hold.

use std::net::UdpSocket;

use serde_json::json;
use talkburst::wire::poc::subtype;

use super::phone::{PCMU, Phone, crew, port};
use crate::support::{Handset, private_loopback};

/// The header of one with no reception reports (RFC 3550 section 6.4.1).
const SENDER_REPORT: [u8; 4] = [0x80, 200, 0, 6];

#[test]
fn a_sender_report_arrives_where_each_listeners_sdp_says() {
    for invited in [false, true] {
        let relay = crew("mmsg", json!({}));
        let anna = Phone::calling(&relay, "anna", PCMU);
        let join = |mut phone: Phone, lines: String| {
            if invited {
                phone.signal(&relay, json!({}));
            }
            let sdp = phone.sdp(&format!("{PCMU}\r\n{lines}"), "");
            let ours = phone.signal(&relay, json!({"sdp": sdp}));
            assert_eq!(ours.contains("a=rtcp-mux"), invited || lines.contains("mux"));
            phone
        };
        let [muxed, by_port, by_address, plain] = ["a", "b", "c", "d"].map(Phone::new);
        let near = Handset::bind(by_port.media.local_addr().unwrap().ip()).media;
        let far = Handset::bind(private_loopback()).media;
        let fallback = format!("a=rtcp:{}\r\na=rtcp-mux", port(&muxed.rtcp));
        let far_line = format!("a=rtcp:{} IN IP4 {}", port(&far), far.local_addr().unwrap().ip());
        let muxed = join(muxed, fallback);
        let by_port = join(by_port, format!("a=rtcp:{}", port(&near)));
        let by_address = join(by_address, far_line);
        let plain = join(plain, String::new());

        anna.take_floor();
        let sent = [&SENDER_REPORT[..], &anna.ssrc.to_be_bytes(), &[7; 20]].concat();
        anna.rtcp.send_to(&sent, anna.server.unwrap().1).unwrap();

        assert_eq!(muxed.hear().0, sent);
        let others: [(&Phone, &UdpSocket); 3] =
            [(&by_port, &near), (&by_address, &far), (&plain, &plain.rtcp)];
        for (phone, socket) in others {
            let mut buffer = [0; 512];
            let (len, from) = socket.recv_from(&mut buffer).unwrap();
            assert_eq!(buffer[..len], sent);
            assert_eq!(from.port(), phone.server.unwrap().0.port() + 1);
            assert_eq!(
                phone.document(&relay)["status"]["rtcp"],
                json!(socket.local_addr().unwrap())
            );
        }
    }
}

/// The phone's SDP in one of the forms of hold.
fn held(phone: &Phone, form: &str) -> String {
    let sdp = phone.sdp(PCMU, "");
    let media = phone.media.local_addr().unwrap();
    match form {
        "port 0" => sdp.replace(&format!("m=audio {}", media.port()), "m=audio 0"),
        "no address" => sdp.replace(&format!("c=IN IP4 {}", media.ip()), "c=IN IP4 0.0.0.0"),
        "whole session" => sdp.replace("t=0 0", "t=0 0\r\na=inactive"),
        line => phone.sdp(&format!("{PCMU}\r\n{line}"), ""),
    }
}

#[test]
fn a_listener_on_hold_is_sent_nothing_until_it_resumes() {
    let forms = [
        ("a=sendonly", "a=recvonly"),
        ("a=inactive", "a=inactive"),
        ("whole session", "a=inactive"),
        ("no address", "a=recvonly"),
        ("c=IN IP4 0.0.0.0", "a=recvonly"),
        ("port 0", "m=audio 0 "),
    ];
    let relay = crew("mmsg", json!({}));
    let [anna, mut ben, carl] = ["anna", "ben", "carl"].map(|id| Phone::calling(&relay, id, PCMU));
    anna.take_floor();
    for (sequence, (form, answered)) in (0..).step_by(2).zip(forms) {
        let answer = ben.signal(&relay, json!({"sdp": held(&ben, form)}));
        assert!(answer.contains(answered), "{form}: {answer}");
        assert_eq!(anna.talk(sequence), carl.hear());

        assert!(ben.signal(&relay, json!({"sdp": ben.sdp(PCMU, "")})).contains("a=sendrecv"));
        let resumed = anna.talk(sequence + 1);
        assert_eq!([ben.hear(), carl.hear()], [resumed.clone(), resumed], "{form}");
    }
}

#[test]
fn a_talker_that_stops_sending_loses_the_floor_and_cannot_ask_until_it_resumes() {
    for form in ["a=recvonly", "a=inactive", "whole session", "port 0"] {
        let relay = crew("mmsg", json!({}));
        let [mut anna, ben] = ["anna", "ben"].map(|id| Phone::calling(&relay, id, PCMU));
        anna.take_floor();
        ben.wait_for(subtype::TAKEN);

        anna.signal(&relay, json!({"sdp": held(&anna, form)}));
        anna.wait_for(subtype::REVOKE);
        anna.talk(1);
        relay.wait_for_metric("packets_dropped_total{reason=\"not_permitted\"}", 1);
        anna.release(None);
        ben.wait_for(subtype::IDLE);
        anna.request(1);
        anna.wait_for(subtype::DENY);

        anna.signal(&relay, json!({"sdp": anna.sdp(PCMU, "")}));
        anna.take_floor();
        assert_eq!(anna.talk(2), ben.hear(), "{form}");
    }
}

#[test]
fn one_way_participants_talk_and_listen() {
    let relay = crew("mmsg", json!({}));
    let mut anna = Phone::calling(&relay, "anna", PCMU);
    let recorder = Phone::calling(&relay, "recorder", "RTP/AVP 0\r\na=recvonly");
    anna.take_floor();
    anna.signal(&relay, json!({"sdp": held(&anna, "a=sendonly")}));
    assert_eq!(anna.talk(1), recorder.hear());
}

/// Nothing can come from a talker with no address, so it would keep the others waiting until T1.
#[test]
fn a_talker_that_gives_up_its_address_loses_the_floor() {
    let relay = crew("mmsg", json!({}));
    let [mut anna, _ben] = ["anna", "ben"].map(|id| Phone::calling(&relay, id, PCMU));
    anna.take_floor();
    anna.signal(&relay, json!({"sdp": held(&anna, "c=IN IP4 0.0.0.0")}));
    assert_eq!(relay.floor("crew")["state"], "pending_revoke");
    anna.wait_for(subtype::REVOKE);
}
