//! One codec for a stream, under each participant's own numbers.

use serde_json::{Value, json};
use talkburst::wire::poc::subtype;

use super::phone::{CREW, PCMU, Phone, amr, converse, crew, line, merged};
use crate::support::{Relay, patient_session};

crate::on_each_backend!(each_member_receives_its_own_number_for_the_codec);

const PCMA: &str = "RTP/AVP 8";

fn in_use(relay: &Relay) -> Value {
    relay.get(CREW).expect(200)["codecs_in_use"]["audio"].clone()
}

fn each_member_receives_its_own_number_for_the_codec(io: &str) {
    let relay = crew(io, json!({}));
    let [anna, ben] =
        [("anna", 96), ("ben", 97)].map(|(id, it)| Phone::calling(&relay, id, &amr(it)));
    // An answer that renumbers our offer.
    let mut carl = Phone::new("carl");
    assert!(carl.signal(&relay, json!({})).contains("a=rtpmap:96 AMR/8000"));
    carl.signal(&relay, json!({"sdp": carl.sdp(&amr(111), "")}));

    let members = [(&anna, 96), (&ben, 97), (&carl, 111)];
    for (talker, number) in members {
        talker.take_floor();
        talker.say(number, 1);
        talker.release(Some(1));
        for (listener, number) in members.iter().filter(|(it, _)| it.id != talker.id) {
            assert_eq!(listener.hear(), talker.packet(*number, 1));
            listener.wait_for(subtype::TAKEN);
            listener.wait_for(subtype::IDLE);
        }
    }
    carl.take_floor();
    carl.say(96, 2);
    assert_eq!(ben.hear(), carl.packet(97, 2));
}

#[test]
fn telephone_events_reach_only_those_who_agreed_on_them() {
    let relay = crew("mmsg", json!({}));
    let events = |it| format!("RTP/AVP 0 {it}\r\na=rtpmap:{it} telephone-event/8000");
    let anna = Phone::calling(&relay, "anna", &events(101));
    let ben = Phone::calling(&relay, "ben", &events(96));
    let carl = Phone::calling(&relay, "carl", PCMU);

    anna.take_floor();
    anna.say(101, 1);
    anna.say(8, 2);
    let speech = anna.say(0, 3);
    assert_eq!([ben.hear(), ben.hear()], [anna.packet(96, 1), speech.clone()]);
    assert_eq!(carl.hear(), speech);
    relay.wait_for_metric("packets_dropped_total{reason=\"payload_type\"}", 1);
}

#[test]
fn a_refusal_says_what_the_session_uses_and_changes_nothing() {
    let relay = crew("mmsg", json!({}));
    let [anna, ben] = ["anna", "ben"].map(|id| Phone::calling(&relay, id, &amr(97)));
    let mut invitee = Phone::new("invitee");
    invitee.signal(&relay, json!({}));
    let state = || [CREW, &format!("{CREW}/participants")].map(|path| relay.get(path).expect(200));
    let before = state();

    for audio in [PCMU, "RTP/AVP 97\r\na=rtpmap:97 AMR/8000"] {
        for phone in [&Phone::new("caller"), &Phone::new("ben"), &invitee] {
            let reply = phone.put(&relay, json!({"sdp": phone.sdp(audio, ""), "name": "changed"}));
            let detail = reply.problem(422, "sdp");
            assert!(detail.contains("session uses \"AMR/8000; octet-align=1\""), "{detail}");
        }
    }
    assert_eq!(state(), before);
    anna.take_floor();
    assert_eq!(anna.say(97, 1), ben.hear());
}

#[test]
fn the_sessions_codecs_choose_from_an_offer() {
    let relay = crew("mmsg", json!({"codecs": {"audio": "PCMU/8000"}}));
    assert_eq!(in_use(&relay), json!(null));
    let mut anna = Phone::new("anna");
    anna.put(&relay, json!({"sdp": anna.sdp(PCMA, "")})).problem(422, "sdp");
    let answer = anna.signal(&relay, json!({"sdp": anna.sdp("RTP/AVP 8 0", "")}));
    assert!(line(&answer, "m=audio ").ends_with(PCMU), "{answer}");

    let fix = |codecs| relay.put(CREW, merged(patient_session(), json!({"codecs": codecs})));
    assert!(fix(json!({"audio": "PCMA/8000"})).problem(409, "codecs.audio").contains("PCMU"));
    fix(json!({"audio": "PCMA/fast"})).problem(422, "codecs.audio");
    fix(json!({"video": "VP8/90000"})).problem(422, "codecs.video");
    let session = relay.get(CREW).expect(200);
    assert_eq!(relay.put(CREW, session.clone()).expect(200), session);
}

#[test]
fn a_codec_is_held_for_as_long_as_someone_else_has_agreed_on_it() {
    let relay = crew("mmsg", json!({}));
    let [anna, mut ben] = ["anna", "ben"].map(|id| Phone::calling(&relay, id, PCMU));
    assert_eq!(in_use(&relay), "PCMU/8000");
    let change = json!({"sdp": ben.sdp(PCMA, "")});
    ben.put(&relay, change.clone()).problem(422, "sdp");

    relay.delete(&anna.path()).expect(204);
    ben.signal(&relay, change);
    assert_eq!(in_use(&relay), "PCMA/8000");
    relay.delete(&ben.path()).expect(204);
    assert_eq!(in_use(&relay), json!(null));
}

/// The phone sees nothing of such a PUT, so it would go on with the codec that it was told.
#[test]
fn a_repeat_keeps_the_codec_after_those_who_chose_it_have_left() {
    for invited in [false, true] {
        let relay = crew("mmsg", json!({}));
        let mut ben = Phone::new("ben");
        if invited {
            ben.signal(&relay, json!({}));
        }
        let anna = Phone::calling(&relay, "anna", PCMU);
        let ours = ben.signal(&relay, json!({"sdp": ben.sdp("RTP/AVP 8 0", "")}));
        relay.delete(&anna.path()).expect(204);

        assert_eq!(ben.signal(&relay, merged(ben.document(&relay), json!({"name": "Ben"}))), ours);
        assert_eq!(in_use(&relay), "PCMU/8000");
        converse(&Phone::calling(&relay, "carl", PCMU), &ben, 1);
    }
}
