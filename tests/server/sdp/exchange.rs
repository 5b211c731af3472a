//! Offers and answers in both directions, and the ports that they name.

use serde_json::json;
use talkburst::wire::poc::subtype;

use super::phone::{CREW, PCMU, Phone, address, converse, crew, line};
use crate::support::{Api, Process, Relay, patient_session, private_loopback};

crate::on_each_backend!(
    a_caller_and_an_invitee_talk_to_each_other,
    a_new_offer_that_collides_is_answered_with_the_ports_that_then_send,
);

fn version(sdp: &str) -> u32 {
    line(sdp, "o=").split(' ').nth(2).unwrap().parse().unwrap()
}

fn a_caller_and_an_invitee_talk_to_each_other(io: &str) {
    let relay = crew(io, json!({}));
    let anna = Phone::calling(&relay, "anna", PCMU);
    let mut ben = Phone::new("ben");
    let offer = ben.signal(&relay, json!({}));
    assert!(line(&offer, "m=audio ").ends_with(" RTP/AVP 0 101"), "{offer}");
    assert_eq!(offer.matches('\n').count(), offer.matches("\r\n").count());

    assert_eq!(ben.signal(&relay, json!({"sdp": ben.sdp(PCMU, "")})), offer);
    converse(&anna, &ben, 1);
}

#[test]
fn an_invitee_joins_the_floor_only_with_its_answer() {
    let relay = crew("mmsg", json!({}));
    let [mut anna, mut ben] = ["anna", "ben"].map(Phone::new);
    let offer = anna.sdp(PCMU, "tb_granted=1");
    let answer = anna.signal(&relay, json!({"sdp": offer, "implicit_request": true}));
    assert!(!answer.contains("tb_granted"), "{answer}");

    ben.signal(&relay, json!({}));
    assert_eq!(relay.floor("crew")["talker"], json!(null));
    assert_eq!(ben.document(&relay)["status"]["rtp"], json!(null));
    let grant = relay.post(&format!("{CREW}/floors/speech/grant"), json!({"participant": "ben"}));
    assert!(matches!(grant.status, 404 | 409), "{grant:?}");

    ben.signal(&relay, json!({"sdp": ben.sdp(PCMU, "")}));
    anna.wait_for(subtype::GRANTED);
    ben.wait_for(subtype::TAKEN);
    assert_eq!(anna.talk(1), ben.hear());
}

#[test]
fn a_plain_phone_listens_and_talks_when_granted() {
    let relay = crew("mmsg", json!({}));
    let anna = Phone::calling(&relay, "anna", PCMU);
    let mut desk = Phone::new("desk");
    let answer = desk.signal(&relay, json!({"sdp": desk.plain_sdp(PCMU)}));
    assert!(!answer.contains("m=application"), "{answer}");

    anna.take_floor();
    assert_eq!(anna.talk(1), desk.hear());
    anna.release(Some(1));
    relay.post(&format!("{CREW}/floors/speech/grant"), json!({"participant": "desk"})).expect(200);
    anna.wait_for(subtype::TAKEN);
    assert_eq!(desk.talk(1), anna.hear());
}

#[test]
fn a_talker_that_moves_by_a_new_offer_keeps_the_floor_and_our_sdp() {
    let relay = crew("mmsg", json!({}));
    let [anna, ben] = ["anna", "ben"].map(|id| Phone::calling(&relay, id, PCMU));
    let first = anna.document(&relay)["local"]["sdp"].clone();
    anna.take_floor();

    let mut moved = Phone::new("anna");
    assert_eq!(moved.signal(&relay, json!({"sdp": moved.sdp(PCMU, "")})), first);
    anna.talk(1);
    relay.wait_for_metric("packets_dropped_total{reason=\"unknown_source\"}", 1);
    assert_eq!(moved.talk(2), ben.hear());
}

#[test]
fn the_old_agreement_holds_until_our_new_offer_is_answered() {
    let relay = crew("mmsg", json!({}));
    let [anna, mut ben] = ["anna", "ben"].map(|id| Phone::calling(&relay, id, PCMU));
    let answer = ben.document(&relay)["local"]["sdp"].as_str().unwrap().to_owned();
    anna.take_floor();

    let offer = ben.signal(&relay, json!({}));
    assert_eq!(address(&offer, "audio"), address(&answer, "audio"));
    assert_eq!(version(&offer), version(&answer) + 1);
    assert_eq!(anna.talk(1), ben.hear());

    let mut moved = Phone::new("ben");
    assert_eq!(moved.signal(&relay, json!({"sdp": moved.sdp(PCMU, "")})), offer);
    moved.wait_for(subtype::TAKEN);
    assert_eq!(anna.talk(2), moved.hear());
}

#[test]
fn sdp_type_tells_a_refresh_from_a_repeated_answer() {
    let relay = crew("mmsg", json!({}));
    let mut ben = Phone::new("ben");
    let (offer, sdp) = (ben.signal(&relay, json!({})), ben.sdp(PCMU, ""));
    for _ in 0..2 {
        assert_eq!(ben.signal(&relay, json!({"sdp": sdp})), offer);
    }
    let answer = ben.signal(&relay, json!({"sdp": sdp, "sdp_type": "offer"}));
    assert!(line(&answer, "m=audio ").ends_with(" RTP/AVP 0"), "{answer}");

    let detail = ben.put(&relay, json!({"sdp": sdp, "sdp_type": "answer"})).problem(422, "sdp");
    assert!(detail.contains("there is no offer"), "{detail}");
}

fn a_new_offer_that_collides_is_answered_with_the_ports_that_then_send(io: &str) {
    let relay = crew(io, json!({}));
    let [anna, ben, carl] = ["anna", "ben", "carl"].map(|id| Phone::calling(&relay, id, PCMU));
    assert_eq!(ben.server, carl.server);

    let mut moved = ben.twin("carl");
    moved.signal(&relay, json!({"sdp": moved.sdp(PCMU, "")}));
    assert_ne!(moved.server, ben.server);
    anna.take_floor();
    anna.talk(1);
    let mut sources = [(); 2].map(|()| ben.media.recv_from(&mut [0; 512]).unwrap().1);
    let mut signalled = [&ben, &moved].map(|phone| phone.server.unwrap().0);
    sources.sort();
    signalled.sort();
    assert_eq!(sources, signalled);
}

#[test]
fn an_answer_that_collides_is_refused_and_own_ports_serve_it() {
    let relay = crew("mmsg", json!({}));
    let [anna, ben] = ["anna", "ben"].map(|id| Phone::calling(&relay, id, PCMU));
    let mut twin = ben.twin("twin");
    twin.signal(&relay, json!({}));
    let (invited, answer) = (twin.document(&relay), twin.sdp(PCMU, ""));

    let detail = twin.put(&relay, json!({"sdp": answer})).problem(409, "sdp");
    assert!(detail.contains("own_ports"), "{detail}");
    assert_eq!(twin.document(&relay), invited);

    let offer = twin.signal(&relay, json!({"own_ports": true}));
    assert_ne!(twin.server, ben.server);
    assert_eq!(twin.signal(&relay, json!({"own_ports": true, "sdp": answer})), offer);
    relay.delete(&ben.path()).expect(204);
    anna.take_floor();
    assert_eq!(anna.talk(1), twin.hear());
}

#[test]
fn an_answer_is_served_from_the_local_address_that_was_offered() {
    let [first, second] = [(); 2].map(|()| private_loopback());
    let mut command = Relay::command("mmsg");
    let mut process = Process::spawn(command.args(["--media-ip", &format!("{first},{second}")]));
    let ready = process.wait_for_line(" ready ");
    let admin = ready.split(' ').find_map(|word| word.strip_prefix("admin=")).unwrap();
    let relay = Relay { api: Api::new(admin.parse().unwrap()), ip: first, process };
    relay.create_session("crew", patient_session());

    let anna = Phone::calling(&relay, "anna", PCMU);
    let mut ben = Phone::new("ben");
    let offer = ben.signal(&relay, json!({"media_ip": second}));
    assert_eq!(address(&offer, "audio").ip(), second);
    assert_eq!(ben.signal(&relay, json!({"sdp": ben.sdp(PCMU, "")})), offer);
    converse(&anna, &ben, 1);
}
