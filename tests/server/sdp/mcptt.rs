//! MCPTT clients that join by SDP.

use serde_json::{Value, json};
use talkburst::wire::mcptt::Kind;
use talkburst::wire::poc::subtype;

use super::phone::{PCMU, Phone, crew, line, merged};
use crate::support::Relay;

const ASKS: &str = "mc_granted;mc_implicit_request";

/// The phone, and the parameters of the answer.
fn call(relay: &Relay, id: &'static str, parameters: &str, settings: Value) -> (Phone, String) {
    let mut phone = Phone::new(id);
    let offer = json!({"sdp": phone.mcptt_sdp(PCMU, parameters)});
    let answer = phone.signal(relay, merged(offer, settings));
    (phone, answer.lines().filter_map(|line| line.strip_prefix("a=fmtp:MCPTT ")).collect())
}

#[test]
fn each_offer_chooses_its_protocol_in_a_session_of_either() {
    for protocol in ["poc", "mcptt"] {
        let relay = crew("mmsg", json!({"protocol": protocol}));
        let (anna, answer) = call(&relay, "anna", "mc_floor_ssrc=77", json!({"max_priority": 200}));
        assert_eq!(answer, "");
        let ben = Phone::calling(&relay, "ben", PCMU);
        assert_eq!(anna.document(&relay)["status"]["protocol"], "mcptt");
        assert_eq!(ben.document(&relay)["status"]["protocol"], "poc");

        anna.ask(1);
        assert_eq!(anna.wait_for_mcptt(Kind::Granted).0[4..8], 77u32.to_be_bytes());
        ben.wait_for(subtype::TAKEN);
        assert_eq!(anna.talk(1), ben.hear());

        relay.put(&anna.path(), anna.document(&relay)).expect(200);
        let as_poc = json!({"sdp": anna.mcptt_sdp(PCMU, ""), "protocol": "poc"});
        assert!(anna.put(&relay, as_poc).problem(422, "sdp").contains("`protocol`"));
    }
}

#[test]
fn a_priority_of_mcptt_only_caps_a_poc_offer() {
    let relay = crew("mmsg", json!({"protocol": "mcptt"}));
    let mut anna = Phone::new("anna");
    let settings = json!({"sdp": anna.sdp(PCMU, "tb_priority=9"), "max_priority": 200});
    assert_eq!(line(&anna.signal(&relay, settings), "a=fmtp:TBCP "), "tb_priority=3");
    let shown = anna.document(&relay);
    assert_eq!([&shown["max_priority"], &shown["status"]["max_priority"]], [200, 3]);
}

#[test]
fn an_implicit_request_is_echoed_unless_it_is_denied() {
    let relay = crew("mmsg", json!({"protocol": "mcptt"}));
    let (anna, answer) = call(&relay, "anna", ASKS, json!({"ssrc": 5}));
    assert_eq!(answer, "mc_implicit_request;mc_ssrc=5", "it waits for a listener");
    assert_eq!(call(&relay, "ben", ASKS, json!({})).1, "");
    assert_eq!(anna.wait_for_mcptt(Kind::Granted).mcpt().ssrc, Some(5));

    relay.delete(&anna.path()).expect(204);
    assert_eq!(call(&relay, "mute", ASKS, json!({"max_priority": 0})).1, "");
    assert_eq!(call(&relay, "quiet", "mc_granted", json!({})).1, "");
    assert_eq!(call(&relay, "cleo", ASKS, json!({})).1, ASKS);
    let queues = format!("mc_queueing;{ASKS}");
    assert_eq!(call(&relay, "dan", &queues, json!({})).1, "mc_queueing;mc_implicit_request");
    let floor = relay.floor("crew");
    assert_eq!([&floor["talker"], &floor["queue"][0]["participant"]], ["cleo", "dan"]);
}

#[test]
fn an_invitee_is_offered_its_own_protocol_or_else_the_sessions() {
    let relay = crew("mmsg", json!({"protocol": "mcptt"}));
    let [mut anna, mut ben] = ["anna", "ben"].map(Phone::new);
    let offer = anna.signal(&relay, json!({"max_priority": 20}));
    assert_eq!(line(&offer, "a=fmtp:MCPTT "), "mc_queueing;mc_priority=20");
    assert!(ben.signal(&relay, json!({"protocol": "poc"})).contains(" udp TBCP"));
    anna.signal(&relay, json!({"max_priority": 20, "sdp": anna.mcptt_sdp(PCMU, "mc_priority=7")}));
    ben.signal(&relay, json!({"protocol": "poc", "sdp": ben.sdp(PCMU, "")}));

    anna.ask(100);
    assert_eq!(anna.wait_for_mcptt(Kind::Granted).mcpt().priority, Some(7));
    assert_eq!(anna.talk(1), ben.hear());
}

#[test]
fn a_client_without_floor_control_talks_by_its_audio() {
    let relay = crew("mmsg", json!({"protocol": "mcptt"}));
    let (anna, answer) = call(&relay, "anna", "mc_no_floor_ctrl", json!({"talk_on_audio": true}));
    assert_eq!(answer, "mc_no_floor_ctrl");
    let (ben, _) = call(&relay, "ben", "", json!({}));
    let spoken: Vec<_> = (1..=20).map(|sequence| anna.talk(sequence)).collect();
    ben.wait_for_mcptt(Kind::Taken);
    assert!(spoken.contains(&ben.hear()));
}

#[test]
fn the_query_of_raw_sdp_sets_the_fields_of_mcptt() {
    let relay = crew("mmsg", json!({}));
    let anna = Phone::new("anna");
    let put = |query: &str| {
        let (path, offer) = (format!("{}?{query}", anna.path()), anna.mcptt_sdp(PCMU, ""));
        relay.send("PUT", &path, &[("content-type", "application/sdp")], offer.as_bytes())
    };
    assert_eq!(put("protocol=mcptt&rank=emergency&mcptt.overrides=true").status, 201);
    assert_eq!(put("mcptt.hears=overriding&mcptt.extended=false&mcptt.floor_ssrc=9").status, 200);
    let shown = anna.document(&relay);
    assert_eq!([&shown["protocol"], &shown["rank"]], ["mcptt", "emergency"]);
    let options =
        json!({"overrides": true, "hears": "overriding", "extended": false, "floor_ssrc": 9});
    assert_eq!(shown["mcptt"], options);
    for field in ["protocol", "rank", "mcptt.hears", "mcptt.floor_ssrc", "mcptt.colour"] {
        put(&format!("{field}=blue")).problem(422, field);
    }
    put("mcptt=blue&mcptt.overrides=true").problem(422, "mcptt");
}
