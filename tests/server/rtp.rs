//! Listeners whose packets are rewritten, RTCP reports, and endpoints without a floor line.

use serde_json::json;
use talkburst::wire::poc::subtype;
use talkburst::wire::rtp::Packet;

use crate::forwarding::rtp;
use crate::support::Relay;

crate::on_each_backend!(
    a_single_stream_runs_on_from_talker_to_talker,
    a_rewritten_header_leaves_all_behind_it_as_it_was,
    a_sender_report_is_passed_on_and_a_receiver_report_becomes_figures,
);

fn a_single_stream_runs_on_from_talker_to_talker(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.group("crew");
    let listener = relay.join("crew", "listener", json!({"single_stream": true}));
    let mut heard = Vec::new();
    // No talker sets the marker, as if each burst's first packet were lost.
    for (talker, first) in [(&a, 40_000), (&b, 7), (&a, 40_003)] {
        talker.take_floor();
        for sequence in first..first + 3 {
            let (spoken, packet) = (talker.talk(sequence), listener.hear());
            assert_eq!(packet.0[12..], spoken.0[12..]);
            heard.push(Packet::parse(&packet.0).unwrap().header);
        }
        talker.release(Some(first + 2));
        talker.wait_for(subtype::IDLE);
    }
    for (count, header) in (0..).zip(&heard) {
        let expected = (heard[0].ssrc, heard[0].sequence.wrapping_add(count), count % 3 == 0);
        assert_eq!((header.ssrc, header.sequence, header.marker), expected);
    }
    for pair in heard.windows(2) {
        let longest = if pair[1].marker { 30 * 8000 } else { 160 };
        assert!((160..=longest).contains(&pair[1].timestamp.wrapping_sub(pair[0].timestamp)));
    }
}

fn a_rewritten_header_leaves_all_behind_it_as_it_was(io: &str) {
    let relay = Relay::start(io);
    let [talker] = relay.group("crew");
    let mapped = relay.join("crew", "mapped", json!({"payload_type": 111}));
    let single = relay.join("crew", "single", json!({"single_stream": true}));
    talker.take_floor();

    let mut sequence = u16::MAX - 50;
    for csrcs in 0..=15 {
        for extension_words in [None, Some(0), Some(3)] {
            for padding in [0, 1, 255] {
                sequence = sequence.wrapping_add(1);
                let mut packet = rtp(talker.ssrc, sequence, csrcs, extension_words, padding);
                talker.send_to_media_port(&packet);
                let heard = single.hear().0;
                assert_eq!([&heard[..2], &heard[12..]], [&packet[..2], &packet[12..]]);
                packet[1] = 0x80 | 111;
                assert_eq!(mapped.hear().0, packet);
            }
        }
    }
}

fn a_sender_report_is_passed_on_and_a_receiver_report_becomes_figures(io: &str) {
    let relay = Relay::start(io);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    listener.wait_for(subtype::TAKEN);
    let bytes = |words: &[u32]| words.iter().flat_map(|it| it.to_be_bytes()).collect::<Vec<_>>();
    let sender_report = bytes(&[0x80c8_0006, talker.ssrc, 1, 2, 3, 4, 5]);
    talker.send_to_floor_port(&sender_report);
    assert_eq!(listener.next_message().0, sender_report);

    let block = [talker.ssrc, 0x2000_0009, 0, 320, 0, 0];
    listener.send_to_floor_port(&[bytes(&[0x81c9_0007, listener.ssrc]), bytes(&block)].concat());
    relay.wait_for_metric("listener_loss_ratio_count", 1);
    let metrics = relay.metrics();
    let sums = ["listener_loss_ratio_sum", "listener_jitter_seconds_sum"].map(|it| metrics.sum(it));
    assert_eq!(sums, [0.125, 0.04]);
    let status = relay.get("/v1/sessions/crew/participants/p1").expect(200)["status"].take();
    assert_eq!(
        status["report"],
        json!({"loss_percent": 12.5, "packets_lost": 9, "jitter_ms": 40.0})
    );
}

#[test]
fn an_endpoint_without_a_floor_line_talks_by_its_audio_or_by_a_grant() {
    for talk_on_audio in [true, false] {
        let relay = Relay::start("mmsg");
        let [handset] = relay.group("crew");
        let phone =
            relay.join("crew", "phone", json!({"floor": null, "talk_on_audio": talk_on_audio}));
        if !talk_on_audio {
            let grant = json!({"participant": "phone"});
            relay.post("/v1/sessions/crew/floors/speech/grant", grant).expect(200);
        }
        let spoken = phone.talk(1);
        handset.wait_for(subtype::TAKEN);
        assert_eq!(handset.hear(), spoken);
    }
}
