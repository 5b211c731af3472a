//! The talker's RTP reaches everyone else, and nobody else's reaches anyone.

use serde_json::json;
use talkburst::wire::poc::{Message, Revoke, RevokeReason, subtype};

use crate::support::{Handset, Relay, patient_session};

crate::on_each_backend!(
    packets_of_mixed_sizes_keep_their_order_and_their_source,
    a_batching_window_loses_and_reorders_nothing,
    only_the_talker_is_heard,
    every_shape_of_header_arrives_byte_for_byte,
    a_group_larger_than_a_batch_hears_every_packet,
    packets_that_a_stall_delivers_at_once_all_arrive_in_order,
    groups_do_not_hear_each_other,
    a_listener_whose_port_is_closed_costs_the_others_nothing,
);

fn only_the_talker_is_heard(io: &str) {
    let relay = Relay::start(io);
    relay.create_session("crew", patient_session());
    let [talker, intruder, listener] = ["a", "b", "c"].map(|id| relay.join("crew", id, json!({})));
    talker.take_floor();

    intruder.talk(900);
    let revoke = Revoke { reason: RevokeReason::NO_PERMISSION, retry_after_s: 0 };
    assert_eq!(intruder.wait_for(subtype::REVOKE).message(), Message::Revoke(revoke));
    let spoken = talker.talk(1);

    assert_eq!(listener.hear(), spoken);
    assert_eq!(intruder.hear(), spoken);
    relay.wait_for_metric(r#"packets_sent_total{kind="media"}"#, 2);
}

/// Written out by hand, so that it does not depend on the codec under test.
pub fn rtp(
    ssrc: u32,
    sequence: u16,
    csrcs: u8,
    extension_words: Option<u8>,
    padding: u8,
) -> Vec<u8> {
    let flags = u8::from(padding > 0) << 5 | u8::from(extension_words.is_some()) << 4;
    let mut packet = vec![0x80 | flags | csrcs, 0x80 | 97];
    packet.extend(sequence.to_be_bytes());
    packet.extend(0xfedc_ba98_u32.to_be_bytes());
    packet.extend(ssrc.to_be_bytes());
    packet.extend(1..=4 * csrcs);
    if let Some(words) = extension_words {
        packet.extend([0xbe, 0xde, 0, words]);
        packet.extend(100..100 + 4 * words);
    }
    packet.extend((0..33).map(|index| index ^ sequence as u8));
    packet.extend((1..=padding).map(|index| if index == padding { padding } else { 0 }));
    packet
}

fn every_shape_of_header_arrives_byte_for_byte(io: &str) {
    let relay = Relay::start(io);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();

    let mut sequence = u16::MAX - 50;
    for csrcs in 0..=15 {
        for extension_words in [None, Some(0), Some(3)] {
            for padding in [0, 1, 7, 255] {
                sequence = sequence.wrapping_add(1);
                let packet = rtp(talker.ssrc, sequence, csrcs, extension_words, padding);
                talker.send_to_media_port(&packet);
                assert_eq!(listener.hear().0, packet);
            }
        }
    }
}

fn a_group_larger_than_a_batch_hears_every_packet(io: &str) {
    let relay = Relay::start(io);
    let [talker, listeners @ ..] = relay.group::<140>("crowd");
    talker.take_floor();

    let spoken: Vec<_> = (0..10).map(|sequence| talker.talk(sequence)).collect();

    for listener in &listeners {
        listener.wait_for(subtype::TAKEN);
        spoken.iter().for_each(|packet| assert_eq!(&listener.hear(), packet));
    }
    relay.wait_for_metric(r#"packets_sent_total{kind="media"}"#, 139 * 10);
}

fn packets_that_a_stall_delivers_at_once_all_arrive_in_order(io: &str) {
    // All that Linux allows an ordinary user by default.
    let relay = Relay::with_flags(io, &["--socket-receive-bytes", "212992"]);
    let [talker, listeners @ ..] = relay.group::<6>("crew");
    talker.take_floor();

    let spoken: Vec<_> = relay.process.while_stopped(|| (0..300).map(|n| talker.talk(n)).collect());

    for listener in &listeners {
        spoken.iter().for_each(|packet| assert_eq!(&listener.hear(), packet));
    }
    assert_eq!(relay.metrics().sum("packets_dropped_total"), 0.0);
}

fn groups_do_not_hear_each_other(io: &str) {
    let relay = Relay::start(io);
    let groups: [[Handset; 2]; 4] = ["a", "b", "c", "d"].map(|session| relay.group(session));
    groups.iter().for_each(|[talker, _]| talker.take_floor());

    for sequence in 0..20 {
        let spoken = groups.each_ref().map(|[talker, _]| talker.talk(sequence));
        assert_eq!(groups.each_ref().map(|[_, listener]| listener.hear()), spoken);
    }
    relay.wait_for_metric(r#"packets_sent_total{kind="media"}"#, 4 * 20);
}

fn a_listener_whose_port_is_closed_costs_the_others_nothing(io: &str) {
    let relay = Relay::start(io);
    let [talker, before, vanishing, after] = relay.group("crew");
    talker.take_floor();

    // From then on, each send to it brings an ICMP port unreachable back to the shared socket.
    let mut vanishing = Some(vanishing);
    for sequence in 0..100 {
        vanishing.take_if(|_| sequence == 10);
        let spoken = talker.talk(sequence);
        assert_eq!([before.hear(), after.hear()], [spoken.clone(), spoken]);
    }
    after.request(1);
    after.wait_for(subtype::QUEUE_STATUS);
    talker.release(Some(99));
    after.wait_for(subtype::GRANTED);
    let answer = after.talk(0);
    assert_eq!(talker.hear(), answer);

    let metrics = relay.metrics();
    assert_eq!(metrics.sum("send_errors_total") + metrics.sum("receive_errors_total"), 0.0);
}

fn a_batching_window_loses_and_reorders_nothing(io: &str) {
    let relay = Relay::with_flags(io, &["--batch-window-us", "10000", "--media-rate", "1000000"]);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();

    // The window opens once the worker has measured a steady stream, which takes it 250 ms.
    let started = std::time::Instant::now();
    while started.elapsed().as_millis() < 600 {
        let round: Vec<_> = (0..50).map(|sequence| talker.talk(sequence)).collect();
        round.iter().for_each(|packet| assert_eq!(&listener.hear(), packet));
    }
    let burst: Vec<_> = (50..350).map(|sequence| talker.talk(sequence)).collect();
    talker.release(Some(349));

    burst.iter().for_each(|packet| assert_eq!(&listener.hear(), packet));
    talker.wait_for(subtype::IDLE);
}

/// Small and large packets leave by different sockets.
fn packets_of_mixed_sizes_keep_their_order_and_their_source(io: &str) {
    let relay = Relay::start(io);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    let first = talker.talk(0);
    assert_eq!(listener.hear(), first);

    let of_len = |len: usize| first.0.iter().copied().cycle().take(len).collect::<Vec<u8>>();
    let burst: Vec<_> = [512, 513, 40, 2048].into_iter().cycle().take(200).map(of_len).collect();
    burst.iter().for_each(|packet| talker.send_to_media_port(packet));
    burst.iter().for_each(|packet| assert_eq!(&listener.hear().0, packet));
}
