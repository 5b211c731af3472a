//! SIPp and baresip dial a group through Kamailio, which runs the files in deploy/kamailio/.

mod baresip;
mod dialog;
mod kamailio;
mod signalling;
mod sipp;

use serde_json::json;
use talkburst::wire::mcptt::Kind;
use talkburst::wire::poc::subtype;
use talkburst::wire::rtp;

use crate::ffmpeg::say;
use crate::support::{Relay, patient_session, wait_until};
use crate::tools::in_own_network;
use baresip::{BUFFERED_FRAMES, Softphone, decode};
use dialog::Dialog;
use kamailio::{Kamailio, members};
use sipp::{FRAME_SAMPLES, PocCaller};

const SILENCE: u8 = 0xff;
const SRTP: &str = ";mediaenc=srtp-mand";

/// Runs `body` with Kamailio in front of a relay that has the G.711 group `crew`.
fn with_crew(settings: &[&str], body: impl FnOnce(&Relay)) {
    in_own_network(|| {
        let relay = Relay::start("auto");
        let mut crew = patient_session();
        crew["codecs"] = json!({"audio": "PCMU/8000"});
        relay.create_session("crew", crew);
        let _kamailio = Kamailio::start(&relay, settings);
        body(&relay);
    });
}

/// The sentence, and enough silence to push it out of baresip's jitter buffer.
fn sentence(text: &str) -> Vec<u8> {
    [say(text), vec![SILENCE; 2 * BUFFERED_FRAMES * FRAME_SAMPLES]].concat()
}

/// The samples that are not silence.
fn sound(samples: &[i16]) -> Vec<i16> {
    samples.iter().copied().filter(|&sample| sample != 0).collect()
}

/// The phone must record exactly these sentences, in this order.
#[track_caller]
fn assert_records(phone: &Softphone, sentences: &[&[u8]]) {
    let spoken = sound(&decode(&sentences.concat()));
    assert!(spoken.iter().filter(|sample| sample.unsigned_abs() > 2000).count() > 500, "no speech");
    wait_until("all is recorded", || sound(&phone.recording()).len() >= spoken.len());
    assert!(sound(&phone.recording()) == spoken, "the recording is not what was said");
}

#[test]
fn a_softphone_records_two_poc_callers_in_turn() {
    with_crew(&[], |relay| {
        let (question, reply) = (sentence("Unit two, where are you?"), sentence("On the bridge."));
        let (mut one, mut two) = (PocCaller::dial("crew", 1), PocCaller::dial("crew", 2));
        let mut phone = Softphone::listen("crew", "");
        assert_eq!(members(relay, "crew").len(), 3);

        one.say(&question);
        let taken = two.handset.wait_for(subtype::TAKEN);
        let taken = String::from_utf8_lossy(&taken.0);
        assert!(taken.contains("sip:1@example.org") && taken.contains("Unit 1"), "{taken}");
        for frame in question.chunks(FRAME_SAMPLES) {
            assert!(two.handset.hear().0.ends_with(frame));
        }
        two.say(&reply);
        assert_records(&phone, &[&question, &reply]);

        one.hang_up();
        two.hang_up();
        assert_eq!(members(relay, "crew")[0]["uri"], "sip:phone@example.org");
        phone.command("hangup");
        wait_until("all have left", || members(relay, "crew").is_empty());
    });
}

#[test]
fn an_mcptt_caller_is_a_handset_and_shares_the_floor_with_a_poc_caller() {
    with_crew(&["MAX_PRIORITY=100", "TALK_ON_AUDIO=1"], |relay| {
        let poc = PocCaller::dial("crew", 1);
        let parameters = "mc_queueing;mc_priority=200;mc_implicit_request";
        let mcptt = PocCaller::dial_with("crew", 2, ["+g.3gpp.mcptt", "MCPTT", parameters]);
        let member = &members(relay, "crew")[1];
        assert_eq!(member["status"]["protocol"], "mcptt");
        assert!(member["single_stream"].is_null() && member["talk_on_audio"].is_null());
        let answer = member["local"]["sdp"].as_str().unwrap();
        assert!(answer.contains("mc_queueing;mc_priority=100;mc_implicit_request"), "{answer}");

        mcptt.handset.wait_for_mcptt(Kind::Granted);
        poc.handset.wait_for(subtype::TAKEN);
        assert_eq!(mcptt.handset.talk(1), poc.handset.hear());
        mcptt.hang_up();
        poc.handset.wait_for(subtype::IDLE);
    });
}

#[test]
fn an_mcptt_caller_without_an_offer_is_known_by_its_contact() {
    with_crew(&[], |relay| {
        for (group, protocol) in [("crew", "poc"), ("new", "mcptt")] {
            let mut dialog = Dialog::new(group, "anna");
            dialog.feature = ";+g.3gpp.mcptt";
            let reply = dialog.request("INVITE", "").expect(200);
            assert!(reply.body().contains(" udp MCPTT\r\n"), "{}", reply.0);
            assert!(reply.header("Contact").ends_with(";isfocus;+g.3gpp.mcptt"));
            assert_eq!(
                relay.get(&format!("/v1/sessions/{group}")).expect(200)["protocol"],
                protocol
            );
        }
    });
}

#[test]
fn a_softphone_hears_nothing_on_hold_and_hears_again_after_it() {
    softphone_holds("");
}

#[test]
fn a_softphone_with_srtp_hears_again_after_hold() {
    softphone_holds(SRTP);
}

fn softphone_holds(options: &str) {
    with_crew(&[], |relay| {
        let [before, during, after] = ["Before.", "During.", "After."].map(sentence);
        let mut caller = PocCaller::dial("crew", 1);
        let mut phone = Softphone::listen("crew", options);
        let sent = || relay.metrics().count(r#"packets_sent_total{kind="media"}"#);
        caller.say(&before);
        assert_records(&phone, &[&before]);

        phone.renegotiate("hold");
        let sent_before = sent();
        caller.say(&during);
        assert_eq!(sent(), sent_before);

        phone.renegotiate("resume");
        caller.say(&after);
        // baresip drops its recorder on hold and never puts it back, so its own counts must do.
        let packets = (before.len() + after.len()) / FRAME_SAMPLES;
        wait_until("the phone has every packet", || phone.progress().packets == packets);
        let resumed_at = (before.len() + during.len()) as f64 / 8000.0;
        assert!(phone.progress().decoded_seconds > resumed_at);
    });
}

#[test]
fn a_softphone_with_srtp_records_two_callers_without_it() {
    with_crew(&[], |_| {
        let (question, reply) = (sentence("Is this safe?"), sentence("It is."));
        let (mut one, mut two) = (PocCaller::dial("crew", 1), PocCaller::dial("crew", 2));
        let mut phone = Softphone::dial("crew", "phone", SRTP, b"");
        phone.process.wait_for_line("SRTP is Enabled");
        one.say(&question);
        two.say(&reply);
        assert_records(&phone, &[&question, &reply]);
    });
}

#[test]
fn a_softphone_takes_the_floor_by_speaking() {
    softphone_talks("");
}

#[test]
fn a_softphone_with_srtp_takes_the_floor_by_speaking() {
    softphone_talks(SRTP);
}

fn softphone_talks(options: &str) {
    with_crew(&["TALK_ON_AUDIO=1"], |relay| {
        let mut crew = relay.get("/v1/sessions/crew").expect(200);
        crew["timers"]["t1_ms"] = json!(2000);
        relay.put("/v1/sessions/crew", crew).expect(200);
        let speech = say("This is the front desk.");
        let listener = PocCaller::dial("crew", 1).handset;
        let _phone =
            Softphone::dial("crew", "desk", options, &[&[SILENCE; 4000], &*speech].concat());

        let taken = listener.wait_for(subtype::TAKEN);
        assert!(String::from_utf8_lossy(&taken.0).contains("sip:desk@example.org"));
        // The phone goes on sending silence, which must not keep the floor.
        listener.wait_for(subtype::IDLE);

        listener.media.set_nonblocking(true).unwrap();
        let (mut heard, mut buffer) = (Vec::new(), [0; 2048]);
        while let Ok(len) = listener.media.recv(&mut buffer) {
            heard.extend(decode(rtp::Packet::parse(&buffer[..len]).unwrap().payload));
        }
        // On a busy machine baresip drops some of its microphone's frames.
        let spoken = decode(&speech);
        let is_loud = |frame: &&[i16]| frame.iter().any(|sample| sample.unsigned_abs() > 1000);
        let loud: Vec<_> = spoken.chunks(FRAME_SAMPLES).filter(is_loud).collect();
        let places = places_in(&heard, &loud);
        assert!(places.is_sorted() && places.len() * 2 > loud.len(), "heard only {places:?}");
    });
}

/// Which of `frames` each frame of `audio` is, leaving out those that are none of them.
fn places_in(audio: &[i16], frames: &[&[i16]]) -> Vec<usize> {
    let place = |heard| frames.iter().position(|&frame| frame == heard);
    audio.chunks(FRAME_SAMPLES).filter_map(place).collect()
}

const BURSTS: usize = 12;
const BURST_FRAMES: usize = 20;

/// Three callers take turns. Each frame is unlike any other, and `expected` says which must be heard.
fn talkers_change(single_stream: &str, expected: impl Fn(usize) -> bool) {
    with_crew(&[single_stream], |_| {
        let mut callers = [1, 2, 3].map(|number| PocCaller::dial("crew", number));
        let phone = Softphone::listen("crew", "");
        let mut random = fastrand::Rng::with_seed(7);
        let length = BURSTS * BURST_FRAMES * FRAME_SAMPLES;
        let noise: Vec<_> = (0..length).map(|_| random.u8(..)).collect();
        for (turn, burst) in noise.chunks(BURST_FRAMES * FRAME_SAMPLES).enumerate() {
            callers[turn % callers.len()].say(burst);
        }

        let spoken = decode(&noise);
        let frames: Vec<_> = spoken.chunks(FRAME_SAMPLES).collect();
        let heard = || places_in(&phone.recording(), &frames);
        // The last few stay in the jitter buffer until somebody speaks again.
        let played = frames.len() - BUFFERED_FRAMES;
        wait_until("the last burst is heard", || heard().last() >= Some(&(played - 1)));
        let heard = heard();
        assert!(heard.is_sorted_by(|a, b| a < b), "out of order: {heard:?}");
        let lost: Vec<_> = (0..played).filter(|&n| expected(n) && !heard.contains(&n)).collect();
        assert!(lost.is_empty(), "lost {lost:?}");
    });
}

#[test]
fn a_softphone_hears_all_of_many_bursts_in_a_single_stream() {
    talkers_change("SINGLE_STREAM=1", |_| true);
}

/// baresip empties its jitter buffer when the SSRC changes, and the end of a burst is still in it.
/// It also drops the first packet if its number is behind the last talker's.
#[test]
fn a_softphone_hears_each_of_many_bursts_but_for_its_ends_when_the_ssrc_changes() {
    talkers_change("SINGLE_STREAM=0", |frame| {
        (1..BURST_FRAMES - BUFFERED_FRAMES).contains(&(frame % BURST_FRAMES))
    });
}

#[test]
fn a_softphone_without_the_groups_codec_is_refused() {
    with_crew(&[], |relay| {
        let mut phone = Softphone::dial("crew", "phone", ";audio_codecs=PCMA", b"");
        phone.process.wait_for_line("488 Not Acceptable Here");
        assert!(members(relay, "crew").is_empty());
    });
}
