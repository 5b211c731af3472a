//! What the API shows of SDP, and what it refuses.

use rustix::process::Signal;
use serde_json::json;

use super::phone::{CREW, PCMU, Phone, crew, line, merged};
use crate::support::{Relay, patient_session};

const KEY: &str = "dGhpcnR5IGJ5dGVzIG9mIGtleSBhbmQgc2FsdCEh";

fn secure(key: &str) -> String {
    format!("RTP/SAVP 0\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{key}")
}

#[test]
fn what_get_returns_can_be_put_back_at_every_step() {
    let suite = json!({"srtp": {"suite": "AES_CM_128_HMAC_SHA1_80"}});
    for (audio, settings) in [(PCMU.to_owned(), json!({})), (secure(KEY), suite)] {
        let relay = crew("mmsg", json!({}));
        let mut anna = Phone::new("anna");
        let sdp = |floor| json!({"sdp": anna.sdp(&audio, floor)});
        // Invited, answered, its own offer, and ours again.
        for step in [json!({}), sdp("queuing=1"), sdp("queuing=0"), json!({}), sdp("")] {
            let ours = anna.signal(&relay, merged(step, settings.clone()));
            let shown = anna.document(&relay);
            assert_eq!(anna.signal(&relay, shown.clone()), ours);
            assert_eq!(anna.document(&relay), shown);
        }
    }
}

#[test]
fn keys_are_in_no_get_list_event_error_or_log() {
    let mut relay = Relay::with_flags("mmsg", &["--log-level", "debug"]);
    let events = relay.events();
    relay.create_session("crew", patient_session());
    let mut anna = Phone::new("anna");
    let offer = anna.sdp(&secure(KEY), "");
    let answer = anna.signal(&relay, json!({"sdp": offer}));
    let ours = line(&answer, "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:");
    Phone::calling(&relay, "ben", PCMU);

    let shown = anna.document(&relay);
    let changed = shown["sdp"].as_str().unwrap().replace("RTP/SAVP 0", "RTP/SAVP 0 8");
    let refused = [
        changed,
        anna.sdp(&secure(ours), ""),
        anna.sdp(&secure(&format!("{KEY}AAAA")), ""),
        offer.replace("SAVP 0", "SAVP 8"),
        offer.replace("_80", "_32"),
        offer.replace("m=audio ", "m=audio x"),
        offer.replace("\r\n", " "),
    ];
    let mut seen: Vec<_> = refused
        .iter()
        .map(|sdp| anna.put(&relay, json!({"sdp": sdp})).problem(422, "sdp"))
        .collect();
    assert_eq!(anna.document(&relay), shown);
    seen.extend([shown.to_string(), relay.get(&format!("{CREW}/participants")).text]);
    let bare = relay.send("GET", &anna.path(), &[("accept", "application/sdp")], b"").text;
    assert_eq!(bare, answer.replace(ours, "(hidden)"));

    relay.delete(CREW).expect(204);
    seen.extend(events.take_while(|it| it["type"] != "session_ended").map(|it| it.to_string()));
    relay.process.signal(Signal::TERM);
    relay.process.wait();
    for text in seen.iter().chain(&relay.process.log) {
        assert!(!text.contains(&KEY[..16]) && !text.contains(&ours[..16]), "{text}");
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let relay = crew("mmsg", json!({}));
    let anna = Phone::new("anna");
    let (sdp, media) = (anna.sdp(PCMU, ""), anna.media.local_addr().unwrap());
    let at = |host: &str| json!({"sdp": sdp.replace(&media.ip().to_string(), host)});
    let ours = Phone::calling(&relay, "ben", PCMU).server.unwrap().0;
    let looped = format!("c=IN IP4 {}\nm=audio {} RTP/AVP 0", ours.ip(), ours.port());
    let cases = [
        (json!({"sdp": ""}), "sdp", "m= lines"),
        (json!({"sdp": "INVITE sip:crew@example.org SIP/2.0"}), "sdp", "m= lines"),
        (json!({"sdp": "m=audio 5004 RTP/AVP 0"}), "sdp", "c= line"),
        (json!({"sdp": "c=IN IP4 127.0.0.1\nm=audio 70000 RTP/AVP 0"}), "sdp", "media line"),
        (json!({"sdp": sdp.replace("m=audio", "m=video")}), "sdp", "m=audio"),
        (json!({"sdp": anna.sdp("RTP/AVP 97", "")}), "sdp", "no usable codec"),
        (json!({"sdp": anna.sdp("RTP/SAVP 0", "")}), "sdp", "a=crypto"),
        (json!({"sdp": anna.sdp("UDP/TLS/RTP/SAVPF 0", "")}), "sdp", "DTLS"),
        (json!({"sdp": sdp.clone() + &"a=x\r\n".repeat(4000)}), "sdp", "at most 16384 bytes"),
        (at("localhost"), "sdp", "host names"),
        (at("::1"), "sdp", "[::1]"),
        (json!({"sdp": looped}), "sdp", "own"),
        (json!({"sdp": sdp, "rtp": media}), "sdp", "`rtp`"),
        (json!({"sdp": sdp, "floor": media}), "floor", "`sdp`"),
        (json!({"sdp": sdp, "sdp_type": "pranswer"}), "sdp_type", "one of offer, answer"),
        (json!({"sdp_type": "answer"}), "sdp_type", "needs `sdp`"),
        (json!({"sdp": 5}), "sdp", "string"),
    ];
    for (settings, field, cause) in cases {
        let detail = anna.put(&relay, settings.clone()).problem(422, field);
        assert!(detail.contains(cause), "{settings}: {detail}");
    }
    relay.get(&anna.path()).problem(404, "");
}

#[test]
fn openapi_describes_sdp() {
    let document = Relay::start("mmsg").get("/openapi.json").expect(200);
    let fields = [
        ("Participant", &["sdp", "sdp_type", "srtp", "own_ports", "status"][..]),
        ("Session", &["codecs", "codecs_in_use"]),
        ("Local", &["sdp", "ssrc", "srtp_key"]),
        ("Status", &["rtcp", "report"]),
        ("Srtp", &["suite", "key", "local_key"]),
        ("Report", &["loss_percent"]),
    ];
    for (schema, fields) in fields {
        let properties = &document["components"]["schemas"][schema]["properties"];
        assert!(fields.iter().all(|field| properties[field].is_object()), "{schema}: {properties}");
    }
    let put = &document["paths"]["/v1/sessions/{session}/participants/{participant}"]["put"];
    assert!(put["requestBody"]["content"]["application/sdp"].is_object());
    assert!(document["components"].to_string().contains("address_learned"));
}
