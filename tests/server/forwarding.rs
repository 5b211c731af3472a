//! The talker's RTP reaches everyone else, and nobody else's reaches anyone.

use serde_json::json;
use talkburst::wire::poc::{Message, Revoke, RevokeReason, subtype};

use crate::support::Relay;

crate::on_each_backend!(only_the_talker_is_heard);

fn only_the_talker_is_heard(io: &str) {
    let relay = Relay::start(io);
    relay.create_session("crew", json!({}));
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
