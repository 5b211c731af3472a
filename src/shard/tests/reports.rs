//! The talker's sender reports are passed on, and the listeners' reports become figures.

use super::tap::{At, Tap};
use super::*;

const NAME: Raw = Raw([0x81, 202, 0, 3], b"\x01\x05alice\0");
const BYE: Raw = Raw([0x81, 203, 0, 1], b"");

/// At timestamp 1160, after 77 packets and 9,999 bytes.
const SENDER_REPORT: Raw = Raw([0x80, 200, 0, 6], b"wallclck\0\0\x04\x88\0\0\0\x4d\0\0\x27\x0f");

/// A receiver report. Each block has a source, a word of loss, and jitter.
struct Blocks<'a>(&'a [[u32; 3]]);

impl Encode for Blocks<'_> {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        let count = self.0.len() as u8;
        let words =
            self.0.iter().flat_map(|&[source, loss, jitter]| [source, loss, 0, jitter, 0, 0]);
        let head = Raw([0x80 | count, 201, 0, 1 + 6 * count], b"").bytes(ssrc);
        head.into_iter().chain(words.flat_map(u32::to_be_bytes)).collect()
    }
}

/// `a` has sent one packet, at timestamp 1000.
fn talking(session: Value, a: Value, b: Value) -> Tap {
    let mut tap = Tap::new(session, &[("a", a), ("b", b)]);
    tap.send("a", request(1));
    tap.send_media("a", At(1000, speech(1)));
    tap
}

fn report_of(tap: &mut Tap, name: &str) -> Value {
    json!(tap.rig.shard().participant(Moment::ZERO, "group", name).unwrap().status.unwrap().report)
}

#[test]
fn the_talkers_report_and_name_go_to_where_each_listener_takes_rtcp_and_nothing_else_does() {
    let mut tap = talking(json!({}), json!({}), json!({}));
    let (muxed, apart) = (tap.rig.media_address("muxed"), tap.rig.floor_address("apart/rtcp"));
    tap.put("muxed", json!({"rtcp": muxed}));
    tap.put("apart", json!({"rtcp": apart}));
    tap.put("plain", json!({"floor": null}));
    tap.send("a", ((SENDER_REPORT, NAME), (BYE, STATUS_REQUEST)));

    let passed_on = [(SENDER_REPORT, NAME).bytes(tap.rig.ssrc("a"))];
    assert_eq!(tap.reports("b"), passed_on);
    assert_eq!(tap.media("muxed"), passed_on);
    assert_eq!(tap.reports("apart/rtcp"), passed_on);
    for name in ["a", "muxed", "apart", "plain"] {
        assert!(tap.reports(name).is_empty(), "{name}");
    }
    assert!(tap.media("plain").is_empty());
}

#[test]
fn a_private_talkers_name_is_replaced() {
    let mut tap = talking(json!({}), json!({"privacy": true}), json!({}));
    tap.send("a", (SENDER_REPORT, NAME));
    let nameless = Raw([0x81, 202, 0, 4], b"\x01\x0800001000\0\0");
    assert_eq!(tap.reports("b"), [(SENDER_REPORT, nameless).bytes(0x1000)]);
}

#[test]
fn a_single_stream_gets_the_report_in_its_own_numbers_once_it_has_heard_the_talker() {
    let mut tap = talking(json!({}), json!({}), json!({"single_stream": true}));
    tap.put("late", json!({"single_stream": true}));
    tap.send("a", (SENDER_REPORT, NAME));

    let (heard, report) = (tap.headers("b")[0], tap.reports("b").remove(0));
    let word = |at: usize| u32::from_be_bytes(report[at..at + 4].try_into().unwrap());
    let expected = [heard.ssrc, heard.timestamp.wrapping_add(160), 1, 32, heard.ssrc];
    assert_eq!([4, 16, 20, 24, 32].map(word), expected);
    assert_eq!(&report[8..16], b"wallclck");
    assert!(tap.reports("late").is_empty());
}

#[test]
fn no_report_is_passed_on_but_a_sender_report_of_the_present_talker() {
    let mut tap = talking(json!({}), json!({}), json!({}));
    let talker = tap.rig.ssrc("a");
    tap.act(|rig| rig.send_bytes("b", &SENDER_REPORT.bytes(talker)));
    tap.send("a", (RECEIVER_REPORT, NAME));
    tap.send("a", RELEASE);
    tap.send("a", SENDER_REPORT);
    assert!(tap.reports("a").is_empty() && tap.reports("b").is_empty());
    assert_eq!(tap.rig.stats().consumed[Consumed::Rtcp], 3);
}

#[test]
fn a_listeners_block_about_the_stream_that_it_hears_gives_its_loss_and_jitter() {
    let wideband = json!({"codecs": {"audio": "AMR-WB/16000"}});
    for single_stream in [false, true] {
        let mut tap = talking(wideband.clone(), json!({}), json!({"single_stream": single_stream}));
        assert_eq!(report_of(&mut tap, "b"), json!(null));
        let heard = tap.headers("b")[0].ssrc;
        tap.send("b", Blocks(&[[7, 0xff00_0063, 9999], [heard, 0x4000_0005, 480]]));
        let figures = json!({"loss_percent": 25.0, "packets_lost": 5, "jitter_ms": 30.0});
        assert_eq!(report_of(&mut tap, "b"), figures);

        // Duplicates make the count negative, and a report without a block changes nothing.
        tap.send("b", Blocks(&[[heard, 0x00ff_fffe, 0]]));
        tap.send("b", RECEIVER_REPORT);
        assert_eq!(report_of(&mut tap, "b")["packets_lost"], -2);
        let Stats { listener_loss: loss, listener_jitter: jitter, .. } = tap.rig.stats();
        assert_eq!((loss.count, loss.sum, jitter.sum), (2, 0.25, 0.03));
    }
}

#[test]
fn a_report_of_any_length_and_count_is_passed_on_only_if_it_is_whole() {
    let mut tap = talking(json!({}), json!({}), json!({}));
    tap.put("s", json!({"single_stream": true}));
    tap.send_media("a", speech(2));
    let mut random = fastrand::Rng::with_seed(3550);
    for _ in 0..1500 {
        let (words, packet_type) = (random.u8(..20), random.u8(200..=202));
        let mut bytes = vec![0x80 | random.u8(..32), packet_type, 0, words];
        bytes.extend((0..4 * words).map(|_| random.u8(..)));
        tap.act(|rig| rig.send_bytes("a", &bytes));
        tap.wait(2);
        let is_whole = packet_type == 200 && words >= 6;
        assert_eq!(tap.reports("b"), Vec::from_iter(is_whole.then_some(bytes)));
    }
}
