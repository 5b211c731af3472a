//! Media whose keys we do not have.

use super::*;

const KEY: &str = "a=crypto:1 AEAD_AES_128_GCM inline:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGw==";

fn sealed(numbers: Option<Numbers>) -> Terms {
    let mut terms = Terms { end_to_end: true, ..using("AMR-WB/16000") };
    terms.streams[0].numbers = numbers;
    terms
}

fn audio(codec: u8, event: u8) -> String {
    format!(
        "m=audio 5004 RTP/SAVP {codec} {event} | a=rtpmap:{codec} AMR-WB/16000 | \
         a=rtpmap:{event} telephone-event/16000"
    )
}

#[test]
fn the_transport_is_echoed_and_no_key_is_exchanged() {
    let terms = sealed(None);
    for (transport, line) in
        [("RTP/SAVP", "a=x"), ("RTP/SAVP", "a=key-mgmt:mikey AQAF"), ("RTP/AVP", KEY)]
    {
        let offer = format!("{} | {line}", audio(99, 100).replace("RTP/SAVP", transport));
        let dialog = new().takes(&offer, &terms);
        assert_eq!(dialog.says("m=audio 20000 "), [format!("{transport} 99 100")]);
        assert!(dialog.says("a=crypto").is_empty() && dialog.audio().srtp.is_none());
    }
    let offer = new().offers(&terms);
    assert_eq!(offer.says("m=audio 20000 "), ["RTP/SAVP 96 101"]);
    assert!(offer.says("a=crypto").is_empty());
    assert_eq!(offer.takes(&audio(96, 101), &terms).audio().event_payload_type, Some(101));
    for dialog in [new(), offer] {
        dialog.refuses(&format!("{} | {KEY}", audio(96, 101)), &terms, "takes no media keys");
        dialog.refuses(&format!("{} | a=fingerprint:x", audio(96, 101)), &terms, "DTLS");
    }
}

#[test]
fn everyone_has_the_same_payload_types() {
    let terms = sealed(Some(Numbers { codec: 99, event: Some(100) }));
    let offer = new().offers(&terms);
    assert_eq!(offer.says("m=audio 20000 "), ["RTP/SAVP 99 100"]);
    for dialog in [new(), offer] {
        let cause = "payload type 98 for the codec \"AMR-WB/16000\", which must have 99";
        dialog.refuses(&audio(98, 100), &terms, cause);
        assert_eq!(dialog.takes(&audio(99, 100), &terms).audio().event_payload_type, Some(100));
        assert_eq!(dialog.takes(&audio(99, 102), &terms).audio().event_payload_type, None);
    }
    let twice = audio(98, 100).replace("98 100", "98 99") + " | a=rtpmap:99 AMR-WB/16000";
    assert_eq!(new().takes(&twice, &terms).audio().payload_type, 99);
    new().offers(&sealed(None)).refuses(&audio(96, 101), &terms, "ask for a new offer");
}
