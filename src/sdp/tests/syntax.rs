//! SDP as devices write it. The seed is fixed, so every run is the same.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;

const AUDIO: &str = "m=audio 5004 RTP/AVP 106 0 101 | a=rtpmap:106 AMR/8000 | \
    a=fmtp:106 octet-align=1; mode-set=0,1,2 | a=rtpmap:101 telephone-event/8000 | a=ptime:160 | \
    a=rtcp:6000 IN IP4 127.0.0.2 | a=sendonly | a=label:1 | a=ssrc:42 cname:x";
const FLOOR: &str =
    "m=application 5009 udp TBCP | a=fmtp:TBCP queuing=1; tb_priority=2 | a=floorid:0 mstrm:1";
const CRYPTO: &str = "a=crypto:1 AEAD_AES_128_GCM inline:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGw==";
const NOISE: [&str; 9] =
    ["", " \t", "a=+g.poc.talkburst", "a=", "b=AS:lots", "t=now", "s=", "x=é", "no field"];

fn clean() -> String {
    sdp(&format!("{AUDIO} | {FLOOR}"))
}

fn multipart(text: &str) -> String {
    format!(
        "--b\r\nContent-Type: application/xml\r\n\r\n<list\r\n c=\"1\"\r\n m=\"2\"/>\r\n--b\r\n\
         Content-Type: application/sdp\r\n\r\n{text}\r\n--b\r\n\r\na=inactive\r\n--b--\r\n"
    )
}

#[test]
fn odd_sdp_negotiates_as_clean_sdp_does() {
    let clean = clean();
    let expected = new().put(&clean, None, &terms()).unwrap();
    let connection = "c=IN IP4 127.0.0.1\r\n";
    let moved = |line: &str| clean.replace(line, "") + line;
    for text in [
        clean.replace("\r\n", "\n"),
        clean.replace("\r\n", "\r"),
        clean.replace("\r\n", " \r\n\r\n"),
        clean.trim_end().into(),
        format!("\u{feff}{clean}\0"),
        clean.to_lowercase(),
        clean.to_uppercase(),
        clean.replace("; ", ";"),
        clean.replace(' ', " \t"),
        clean.replace("tb_priority", "priority"),
        clean.replace("AMR/8000", "amr/8000/1"),
        clean.replace("5004", "5004/1"),
        clean.replace("IP4 127.0.0.1", "IP6 [::ffff:127.0.0.1]"),
        clean.replace(connection, &connection.repeat(2)),
        clean.replace("t=0 0", "t=0 0\r\na=+g.poc.talkburst\r\nb=x\r\nr=1"),
        format!("{connection}{}", crlf(&format!("{AUDIO} | {FLOOR}"))),
        moved(connection),
        moved("v=0\r\n"),
        moved("a=rtpmap:106 AMR/8000\r\n"),
        multipart(&clean),
    ] {
        let dialog = new().put(&text, None, &terms()).unwrap();
        assert_eq!(dialog.agreement(), expected.agreement(), "{text}");
        assert_eq!(dialog.local(), expected.local(), "{text}");
    }
    let floor_first = new().takes(&format!("{FLOOR} | {AUDIO}"), &terms());
    assert_eq!(floor_first.agreement(), expected.agreement());
}

#[test]
fn a_line_takes_its_own_address_before_the_sessions() {
    let dialog = new().takes(&format!("{PCMU} | c=IN IP6 ::1 | {TBCP}"), &terms());
    assert_eq!(dialog.audio().rtp, address("[::1]:5004"));
    assert_eq!(dialog.speech().unwrap().address, address("127.0.0.1:5009"));
}

#[test]
fn what_cannot_be_read_or_is_too_large_is_refused() {
    for (text, cause) in [
        (String::new(), "m= lines"),
        (PCMU.into(), "needs a c= line"),
        (sdp("m=audio 65536 RTP/AVP 0"), "is not like"),
        (sdp(&[PCMU; 65].join(" | ")), "64 m= lines"),
        (sdp(&format!("{PCMU}{}", " 0".repeat(256))), "256 formats"),
        (sdp(PCMU) + &"a=ptime:20\n".repeat(512), "too long"),
        (sdp(PCMU) + &" ".repeat(65536), "65536 bytes"),
    ] {
        let refusal = new().put(&text, None, &terms()).unwrap_err();
        assert!(refusal.cause.contains(cause), "{cause}: {}", refusal.cause);
    }
}

/// One section's lines after its first in any order, each spelled and ended in some way.
fn mangled(section: &'static str) -> impl Strategy<Value = String> {
    let mut lines: Vec<_> = section.split(" | ").collect();
    let first = lines.remove(0);
    let ends = select(&["\r\n", "\n", "\r", " \r\n", "\r\r\n"][..]);
    let styles = vec((0..5, ends, select(&NOISE[..])), lines.len() + 1);
    (Just(lines).prop_shuffle(), styles).prop_map(move |(lines, styles)| {
        let styled = [first].into_iter().chain(lines).zip(styles);
        let styled = styled.map(|(line, (spelling, end, noise))| {
            let line = match spelling {
                0 => line.to_uppercase(),
                1 => line.to_lowercase(),
                2 => format!(" {}", line.replace(' ', "  ")),
                3 => line.replace("; ", ";").replacen(':', ": ", 1),
                _ => line.into(),
            };
            format!("{line}{end}{noise}{end}")
        });
        styled.collect()
    })
}

/// Well-formed SDP with some of its characters replaced by pieces of other SDP.
fn damaged() -> impl Strategy<Value = String> {
    let pieces =
        ["", "\n", " ", ":", ";", "/", "0", "65535", "é", "\nm=video 1 RTP/AVP 31\n", "--"];
    let piece = prop_oneof![4 => select(pieces.to_vec()).prop_map(String::from), 1 => ".{0,4}"];
    vec((any::<Index>(), 0..6usize, piece), 0..8).prop_map(|edits| {
        let text = sdp(&format!("{AUDIO} | {CRYPTO} | {VP8} | {FLOOR} | {TBCP}"));
        let mut letters: Vec<_> = text.chars().collect();
        for (start, len, piece) in edits {
            let start = start.index(letters.len());
            letters.splice(start..(start + len).min(letters.len()), piece.chars());
        }
        letters.into_iter().collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(0x5344_5031),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn mangled_sdp_negotiates_as_clean_sdp_does(
        sections in (mangled(HEAD), mangled(AUDIO), mangled(FLOOR)),
        [wrapped, we_offer] in any::<[bool; 2]>(),
    ) {
        let text = sections.0 + &sections.1 + &sections.2;
        let text = if wrapped { multipart(&text) } else { text.trim_end().into() };
        let before = if we_offer { new().offers(&terms()) } else { new() };
        let expected = before.put(&clean(), None, &terms()).unwrap();
        let dialog = before.put(&text, None, &terms()).unwrap();
        prop_assert_eq!(dialog.agreement(), expected.agreement());
        prop_assert_eq!(dialog.local(), expected.local());
    }

    #[test]
    fn damaged_sdp_is_refused_or_leaves_a_sound_dialog(
        steps in vec((damaged(), any::<bool>()), 1..5),
    ) {
        let terms = with_streams(&["camera"]);
        let mut dialog = new();
        for (text, we_offer) in steps {
            if we_offer {
                dialog = dialog.offers(&terms);
            }
            let shown = without_keys(&text);
            prop_assert_eq!(&without_keys(&shown), &shown);
            let Ok(next) = dialog.put(&text, None, &terms) else { continue };
            prop_assert!(next.stream(0).is_some());
            prop_assert!(Description::parse(next.local()).is_ok(), "{}", next.local());
            let repeat = next.put(&shown, None, &terms).unwrap();
            prop_assert_eq!((repeat.agreement(), repeat.local()), (next.agreement(), next.local()));
            dialog = next;
        }
    }
}
