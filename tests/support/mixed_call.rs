//! An MCPTT multi-talker group with PoC members, which must be the same under the next server.

use serde_json::{Value, json};
use talkburst::wire::mcptt::{Kind, Message};
use talkburst::wire::poc::subtype;

use super::{Api, Handset, Relay};

/// Queueing is supported, the participant type is empty, and there is one reference.
const TRACK_INFO: &[u8] = &[1, 0, 0xca, 0xfe, 0xba, 0xbe];

pub struct MixedCall {
    talker: Handset,
    poc_talker: Handset,
    /// It has joined by SDP, and its request has Track Info.
    queued: Handset,
    poc_queued: Handset,
    /// It has asked not to be sent media.
    stopped: Handset,
    /// The last Message Sequence Number before the change of server.
    sequence: u16,
}

fn set_media_flow(handset: &Handset, wanted: bool) {
    handset.say_with(Kind::MediaFlowControl, |message| {
        (message.media_flow, message.ack_required) = (Some(wanted), true);
    });
    handset.wait_for_mcptt(Kind::Ack);
}

fn talkers_and_queue(api: &Api) -> Value {
    let floor = api.floor("mixed");
    let queue = floor["queue"].as_array().unwrap().iter();
    let queue: Vec<_> = queue.map(|it| json!([it["participant"], it["priority"]])).collect();
    json!([floor["talkers"], queue])
}

impl MixedCall {
    pub fn new(relay: &Relay) -> Self {
        relay.put_mcptt("mixed", json!({"max_talkers": 2}));
        let [talker, stopped] = ["talker", "stopped"].map(|id| relay.join("mixed", id, json!({})));
        let [poc_talker, poc_queued] = ["poc-talker", "poc-queued"]
            .map(|id| relay.join("mixed", id, json!({"protocol": "poc", "queuing": true})));
        let mut queued = Handset::bind(relay.ip);
        let offer = queued.mcptt_sdp("RTP/AVP 0", "mc_queueing;mc_priority=9;mc_floor_ssrc=77");
        let by_sdp = json!({"rtp": null, "floor": null, "sdp": offer, "max_priority": 200});
        queued.join(relay, "mixed", "queued", by_sdp);

        set_media_flow(&stopped, false);
        talker.ask(1);
        talker.wait_for_mcptt(Kind::Granted);
        stopped.wait_for_mcptt(Kind::Taken);
        poc_talker.take_floor();
        let sequence = stopped.wait_for_mcptt(Kind::Taken).mcpt().sequence.unwrap();
        poc_queued.request(1);
        poc_queued.wait_for(subtype::QUEUE_STATUS);
        queued.say_with(Kind::Request, |request| {
            (request.priority, request.track_info) = (Some(50), Some(TRACK_INFO));
        });
        queued.wait_for_mcptt(Kind::QueuePositionInfo);

        let call = Self { talker, poc_talker, queued, poc_queued, stopped, sequence };
        call.expect_unchanged(relay, 1);
        call
    }

    /// Each call needs a higher RTP `sequence` number. Afterwards all is in the store, if there is one.
    pub fn expect_unchanged(&self, api: &Api, sequence: u16) {
        let expected = json!([["talker", "poc-talker"], [["queued", 9], ["poc-queued", 1]]]);
        assert_eq!(talkers_and_queue(api), expected);
        assert_eq!(self.poc_talker.talk(sequence), self.queued.hear());
        let lead = self.talker.talk(sequence);
        // The PoC listener cannot mix, and so has not heard the other talker.
        assert_eq!([self.queued.hear(), self.poc_queued.hear()], [lead.clone(), lead]);
        // Its reply waits for the store, whose writes are in order.
        api.put("/v1/sessions/mixed", api.get("/v1/sessions/mixed").expect(200)).expect(200);
    }

    /// The queue moves up, and what only the next messages can show has been kept too.
    pub fn finish(self, api: &Api) {
        self.poc_talker.release(None);
        let granted = self.queued.wait_for_mcptt(Kind::Granted);
        assert_eq!(granted.mcpt().track_info, Some(TRACK_INFO));
        assert_eq!(granted.0[4..8], 77u32.to_be_bytes());
        assert_eq!(talkers_and_queue(api), json!([["talker", "queued"], [["poc-queued", 1]]]));

        let mut last = self.sequence;
        loop {
            let taken = self.stopped.wait_for_mcptt(Kind::Taken);
            let Message { sequence, granted_party, .. } = taken.mcpt();
            let step = sequence.unwrap().wrapping_sub(last) as i16;
            assert!(step > 0, "{sequence:?} follows {last}");
            last = sequence.unwrap();
            if granted_party == Some(b"sip:queued@example.org") {
                break;
            }
        }

        set_media_flow(&self.stopped, true);
        assert_eq!(self.queued.talk(1000), self.stopped.hear(), "the first that it hears");
    }
}
