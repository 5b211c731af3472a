//! Receive buffers always come back, and running out of them loses nothing.

use std::time::Duration;

use talkburst::wire::poc::subtype;

use crate::support::Relay;

crate::on_each_backend!(
    empty_datagrams_use_up_no_buffers,
    an_overrun_pool_is_counted_and_loses_nothing,
);

fn empty_datagrams_use_up_no_buffers(io: &str) {
    let relay = Relay::with_flags(io, &["--workers", "1", "--receive-buffers", "16"]);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();

    for sequence in 0..4 {
        for _ in 0..50 {
            talker.send_to_media_port(b"");
            listener.send_to_floor_port(b"");
        }
        let spoken = talker.talk(sequence);
        assert_eq!(listener.hear(), spoken);
        let so_far = 100 * (u64::from(sequence) + 1);
        relay.wait_for_metric(r#"packets_consumed_total{kind="keep_alive"}"#, so_far);
    }
    relay.wait_for_metric("receive_buffers_free", 16);
}

fn an_overrun_pool_is_counted_and_loses_nothing(io: &str) {
    // Five is not a size that a ring can have.
    for buffers in [2, 5] {
        let flags = ["--workers", "1", "--receive-buffers", &buffers.to_string()];
        let relay = Relay::with_flags(io, &flags);
        let [talker, listener] = relay.group("crew");
        talker.take_floor();

        let spoken: Vec<_> = relay.process.while_stopped(|| {
            let spoken = (0..200).map(|sequence| talker.talk(sequence)).collect();
            listener.request(1);
            spoken
        });

        spoken.iter().for_each(|packet| assert_eq!(&listener.hear(), packet));
        listener.wait_for(subtype::QUEUE_STATUS);
        relay.wait_for_metric("receive_buffers_free", buffers);
        // A receive that was armed with no buffer to take would fail over and over.
        let starvations = relay.metrics().count("receive_starvations_total");
        assert!((1..=2 * 200).contains(&starvations), "{starvations} starvations");
        relay.process.wait_for_silence(Duration::from_millis(100));
    }
}
