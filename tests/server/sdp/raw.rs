//! SDP as the whole body, and as devices write it.

use serde_json::json;

use super::phone::{PCMU, Phone, amr, converse, crew, line};
use crate::support::{Relay, Reply, timeless};

const SDP: &str = "application/sdp";

fn put(relay: &Relay, phone: &Phone, query: &str, media_type: &str, body: &[u8]) -> Reply {
    relay.send("PUT", &format!("{}{query}", phone.path()), &[("content-type", media_type)], body)
}

#[track_caller]
fn sdp_of(reply: Reply, status: u16) -> String {
    assert_eq!(reply.status, status, "{}", reply.text);
    assert_eq!(reply.headers["content-type"], SDP);
    reply.text
}

#[test]
fn a_call_is_set_up_with_bare_sdp_in_both_directions() {
    let relay = crew("mmsg", json!({}));
    let [mut anna, mut ben] = ["anna", "ben"].map(Phone::new);
    let offer = anna.sdp(PCMU, "");
    anna.follow(&sdp_of(put(&relay, &anna, "", "Application/SDP; a=b", offer.as_bytes()), 201));
    assert_eq!(anna.document(&relay)["uri"], "anna");

    let offer = sdp_of(put(&relay, &ben, "", SDP, b""), 201);
    ben.follow(&offer);
    assert_eq!(sdp_of(put(&relay, &ben, "", SDP, ben.sdp(PCMU, "").as_bytes()), 200), offer);
    converse(&anna, &ben, 1);

    let headers = [("content-type", SDP), ("accept", "application/json")];
    let reply = relay.send("PUT", &ben.path(), &headers, ben.sdp(PCMU, "").as_bytes());
    assert_eq!(reply.expect(200)["local"]["sdp"], offer);
}

#[test]
fn the_query_sets_fields_and_those_left_out_keep_their_values() {
    let relay = crew("mmsg", json!({}));
    let anna = Phone::new("anna");
    let offer = anna.sdp(PCMU, "tb_priority=3");
    let priority = |query, status| {
        let answer = sdp_of(put(&relay, &anna, query, SDP, offer.as_bytes()), status);
        line(&answer, "a=fmtp:TBCP tb_priority=").to_owned()
    };
    assert_eq!(priority("?uri=sip:+15550100%40example.org&name=112&max_priority=2", 201), "2");
    assert_eq!(priority("?privacy=true", 200), "2");
    let shown = anna.document(&relay);
    let kept = json!([shown["uri"], shown["name"], shown["privacy"]]);
    assert_eq!(kept, json!(["sip:+15550100@example.org", "112", true]));
    assert_eq!(priority("?max_priority=3", 200), "3");

    for field in ["max_priority", "privacy", "nat", "source", "sdp", "colour"] {
        put(&relay, &anna, &format!("?{field}=blue"), SDP, offer.as_bytes()).problem(422, field);
    }
    put(&relay, &anna, "", SDP, b"hello").problem(422, "sdp");
    assert!(put(&relay, &anna, "", SDP, b"\xff\xfev\0").problem(422, "sdp").contains("UTF-16"));
    let detail =
        put(&relay, &anna, "", "text/plain", offer.as_bytes()).problem(415, "Content-Type");
    assert!(detail.contains("application/json"), "{detail}");
}

#[test]
fn the_sdp_of_a_multipart_body_is_found_among_large_and_binary_parts() {
    let relay = crew("mmsg", json!({}));
    let (mut anna, ben) = (Phone::new("anna"), Phone::calling(&relay, "ben", PCMU));
    let list = "<entry uri=\"sip:member@example.org\"/>\r\n".repeat(600);
    let body = [
        format!("--b\r\nContent-Type: application/resource-lists+xml\r\n\r\n{list}").as_bytes(),
        b"--b\r\nContent-Type: application/isup\r\n\r\n\x01\x00\xff\xfe\r\n",
        format!("--b\r\nContent-Type: {SDP}\r\n\r\n{}\r\n--b--\r\n", anna.sdp(PCMU, "")).as_bytes(),
    ]
    .concat();
    anna.follow(&sdp_of(put(&relay, &anna, "", "multipart/mixed;boundary=b", &body), 201));
    converse(&anna, &ben, 1);

    let shown = anna.document(&relay);
    assert!(!shown["sdp"].as_str().unwrap().contains("member"));
    assert_eq!(timeless(relay.put(&anna.path(), shown.clone()).expect(200)), timeless(shown));
}

#[test]
fn messy_sdp_gives_what_clean_sdp_does() {
    let relay = crew("mmsg", json!({}));
    let anna = Phone::new("anna");
    let clean = anna.sdp(&amr(97), "queuing=1; tb_priority=2");
    let outcome = |sdp: &[u8]| {
        let answer = sdp_of(put(&relay, &anna, "?max_priority=3", SDP, sdp), 201);
        let status = anna.document(&relay)["status"].clone();
        relay.delete(&anna.path()).expect(204);
        (answer, status)
    };
    let expected = outcome(clean.as_bytes());
    let [origin, connection] = ["o=", "c="].map(|it| format!("{it}{}\r\n", line(&clean, it)));
    let messy = [
        clean.replace("\r\n", "\n"),
        clean.replace("\r\n", " \r\n\r\n"),
        clean.trim_end().to_owned(),
        format!("\u{feff}{clean}"),
        clean.replace(' ', "  "),
        clean.replace(&origin, ""),
        clean.replace(&connection, "").replace("t=0 0\r\n", &format!("t=0 0\r\n{connection}")),
        clean.replace("t=0 0", "t=0 0\r\na=+g.poc.talkburst\r\nb=AS:13"),
        clean.replace("udp TBCP", "UDP tbcp").replace("; ", ";"),
        clean.replace("AMR/8000", "AMR/8000/1"),
    ];
    for sdp in messy {
        assert_eq!(outcome(sdp.as_bytes()), expected, "{sdp}");
    }
    let (head, tail) = clean.split_once("s=-").unwrap();
    assert_eq!(outcome(&[head.as_bytes(), b"s=caf\xe9", tail.as_bytes()].concat()), expected);
}
