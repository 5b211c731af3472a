//! SDES, and keeping keys out of sight.

use super::*;

const CM: &str = "AES_CM_128_HMAC_SHA1_80";
const CM_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd";
const GCM: &str = "AEAD_AES_128_GCM";
const GCM_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGw==";
const SAVP: &str = "m=audio 5004 RTP/SAVP 0";

fn cm_line() -> String {
    format!("a=crypto:1 {CM} inline:{CM_KEY}")
}

fn gcm_line() -> String {
    format!("a=crypto:2 {GCM} inline:{GCM_KEY}")
}

fn srtp(dialog: &Dialog) -> &SrtpAgreement {
    dialog.audio().srtp.as_ref().unwrap()
}

fn insisting(suite: Suite) -> Terms {
    Terms { suite: Some(suite), ..terms() }
}

#[test]
fn keys_are_answered_on_every_profile() {
    for profile in ["RTP/SAVP", "RTP/SAVPF", "RTP/AVP", "RTP/AVPF"] {
        let dialog = new().takes(&format!("m=audio 5004 {profile} 0 | {}", gcm_line()), &terms());
        let SrtpAgreement { suite, remote, local } = srtp(&dialog);
        assert_eq!((*suite, &*remote.reveal()), (Suite::AeadAes128Gcm, GCM_KEY));
        assert_eq!(dialog.says("m=audio 20000 "), [format!("{profile} 0")]);
        assert_eq!(dialog.says("a=crypto:"), [format!("2 {GCM} inline:{}", local.reveal())]);
    }
}

#[test]
fn the_first_line_that_we_can_honour_is_taken() {
    let cm = cm_line();
    for (first, tag) in [
        (cm.clone(), "1"),
        (format!("{cm}|2^31 WSH=128 FEC_ORDER=FEC_SRTP -X=1"), "1"),
        (cm.replace("_80", "_32"), "2"),
        (cm.replace(CM_KEY, GCM_KEY), "2"),
        (format!("{cm} UNENCRYPTED_SRTCP"), "2"),
        (format!("{cm} UNAUTHENTICATED_SRTP"), "2"),
        (format!("{cm} KDR=10"), "2"),
        (format!("{cm} UNKNOWN"), "2"),
    ] {
        let dialog = new().takes(&format!("{SAVP} | {first} | {}", gcm_line()), &terms());
        assert_eq!(&dialog.says("a=crypto:")[0][..1], tag, "{first}");
    }
}

#[test]
fn several_keys_come_with_their_mkis() {
    let offer = format!("{SAVP} | {}|2^20|1:4; inline:{CM_KEY}|2:4", cm_line());
    let dialog = new().takes(&offer, &terms());
    assert_eq!(srtp(&dialog).remote.reveal(), format!("{CM_KEY}|1:4;{CM_KEY}|2:4"));
}

#[test]
fn best_effort_falls_back_and_nothing_else_does() {
    let unknown = cm_line().replace("_80", "_32");
    assert_eq!(new().takes(&format!("{PCMU} | {unknown}"), &terms()).audio().srtp, None);
    new().refuses(&format!("{SAVP} | {unknown}"), &terms(), &format!("{CM} or {GCM}"));
    new().refuses(SAVP, &terms(), "needs an a=crypto line");
    new().refuses("m=audio 5004 UDP/TLS/RTP/SAVPF 0", &terms(), "DTLS");
    new().refuses(&format!("a=fingerprint:sha-256 00 | {SAVP}"), &terms(), "DTLS");
}

#[test]
fn a_required_suite_is_picked_or_the_sdp_refused() {
    let terms = insisting(Suite::AeadAes128Gcm);
    let both = format!("m=audio 5002 RTP/AVP 0 | {SAVP} | {} | {}", cm_line(), gcm_line());
    let dialog = new().takes(&both, &terms);
    assert_eq!((srtp(&dialog).suite, dialog.audio().rtp.port()), (Suite::AeadAes128Gcm, 5004));
    for dialog in [new(), new().offers(&terms)] {
        dialog.refuses(PCMU, &terms, GCM);
        dialog.refuses(&format!("{SAVP} | {}", cm_line()), &terms, GCM);
    }
    new().offers(&super::terms()).refuses(PCMU, &terms, "ask for a new offer");
}

#[test]
fn our_own_key_is_not_taken_back() {
    let offer = new().offers(&insisting(Suite::AesCm128HmacSha1_80));
    let echo = format!("{SAVP} | a=crypto:{}", offer.says("a=crypto:")[0]);
    offer.refuses(&echo, &terms(), "each side needs its own");
}

#[test]
fn our_keys_last_as_long_as_the_suite_and_never_return() {
    let offer = format!("{SAVP} | {}", cm_line());
    let first = new().takes(&offer, &terms());
    let rekeyed = first.takes(&offer.replace("AAEC", "BBEC"), &terms());
    assert_ne!(srtp(&rekeyed).remote, srtp(&first).remote);
    assert_eq!(rekeyed.local(), first.local());
    let ours = first.offers(&terms());
    assert_eq!(ours.says("a=crypto:"), first.says("a=crypto:"));
    assert_eq!(srtp(&ours.takes(&offer, &terms())), srtp(&first));
    ours.refuses(PCMU, &terms(), "needs an a=crypto line");

    for between in [PCMU.into(), format!("{SAVP} | {}", gcm_line())] {
        let back = first.takes(&between, &terms()).takes(&offer, &terms());
        assert_ne!(srtp(&back).local, srtp(&first).local);
    }
}

#[test]
fn sdp_with_hidden_keys_is_only_good_as_a_repeat() {
    for media in [SAVP, PCMU] {
        let text = sdp(&format!("{media} | {}|2^20 WSH=64 | {}", cm_line(), gcm_line()));
        let first = new().put(&text, None, &terms()).unwrap();
        let shown = without_keys(&text);
        let again = first.put(&shown, None, &terms()).unwrap().put(&shown, None, &terms()).unwrap();
        assert_eq!((again.agreement(), again.local()), (first.agreement(), first.local()));
        let other_suite = again.put(&shown, None, &insisting(Suite::AeadAes128Gcm)).unwrap();
        assert_eq!(srtp(&other_suite).remote.reveal(), GCM_KEY);
        let refusal = first.put(&shown.replace("5004", "6004"), None, &terms()).unwrap_err();
        assert!(refusal.cause.contains("send it with its keys"));
    }
}

#[test]
fn keys_are_hidden_however_they_are_written() {
    let hidden = format!("a=crypto:1 {CM} inline:(hidden)");
    for (line, shown) in [
        (format!("a=crypto:1 {CM} inline:KEY|1:4;inline:KEY|2:4 FEC_KEY=inline:KEY"), &*hidden),
        (format!("\u{feff} A = Crypto : 1\t{CM} KEY"), &hidden),
        ("a=crypto KEY".into(), "a=crypto:inline:(hidden)"),
        ("a=X-crypto:1 KEY".into(), "a=x-crypto:(hidden)"),
        ("a=acap:1 crypto:1 KEY".into(), "a=acap:(hidden)"),
        ("K=base64:KEY".into(), "k=(hidden)"),
        ("a=key-mgmt:mikey KEY".into(), "a=key-mgmt:(hidden)"),
        ("a=ice-pwd:KEY".into(), "a=ice-pwd:(hidden)"),
        ("  INLINE:KEY".into(), "  inline:(hidden)"),
    ] {
        let around = |line: &str| format!("v=0\r{line}\r\n\na=label:crypto ");
        assert_eq!(without_keys(&around(&line.replace("KEY", CM_KEY))), around(shown));
        assert_eq!(without_keys(shown), shown);
    }
}

#[test]
fn debug_output_has_no_keys() {
    let text = sdp(&format!("{SAVP} | {}", cm_line()));
    let dialog = new().put(&text, None, &terms()).unwrap();
    let output = format!("{dialog:?} {:?}", Description::parse(&text));
    assert!(output.contains(CM));
    assert!(!output.contains(CM_KEY) && !output.contains(&srtp(&dialog).local.reveal()));
}
