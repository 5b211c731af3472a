//! What the floor lines agree on is what floor control does.

use serde_json::{Value, json};
use talkburst::wire::poc::{DenyReason, Message, subtype};

use super::phone::{CREW, PCMU, Phone, address, crew, line, merged, port};
use crate::support::{Handset, Relay};

const EVERYTHING: &str = "queuing=1; tb_priority=3; timestamp=1";

fn rights(relay: &Relay, phone: &Phone) -> Value {
    let status = &phone.document(relay)["status"];
    json!([status["queuing"], status["max_priority"], status["timestamps"]])
}

#[track_caller]
fn assert_denied(handset: &Handset, reason: DenyReason) {
    let packet = handset.wait_for(subtype::DENY);
    assert!(matches!(packet.message(), Message::Deny(it) if it.reason == reason), "{packet:?}");
}

#[test]
fn the_agreed_parameters_decide_a_request() {
    let relay = crew("mmsg", json!({}));
    let anna = Phone::calling(&relay, "anna", PCMU);
    let mut ben = Phone::new("ben");
    let request = |ben: &mut Phone, parameters, caps, agreed: &str| {
        let answer = ben.signal(&relay, merged(json!({"sdp": ben.sdp(PCMU, parameters)}), caps));
        assert_eq!(line(&answer, "a=fmtp:TBCP "), agreed);
        ben.request(3);
    };
    request(&mut ben, "tb_priority=0", json!({"max_priority": 3}), "tb_priority=0");
    assert_denied(&ben, DenyReason::LISTEN_ONLY);

    anna.take_floor();
    let capped = json!({"queuing": false, "max_priority": 2});
    request(&mut ben, EVERYTHING, capped, "queuing=0; tb_priority=2; timestamp=0");
    assert_denied(&ben, DenyReason::TAKEN);

    request(&mut ben, EVERYTHING, json!({"max_priority": 2}), &EVERYTHING.replace('3', "2"));
    ben.wait_for(subtype::QUEUE_STATUS);
    assert_eq!(relay.floor("crew")["queue"][0]["priority"], 2);
    assert_eq!(rights(&relay, &ben), json!([true, 2, true]));

    request(&mut ben, EVERYTHING, json!({"max_priority": 3}), EVERYTHING);
    anna.wait_for(subtype::REVOKE);
}

#[test]
fn an_invitee_gets_no_more_than_we_offered_or_it_answered() {
    let relay = crew("mmsg", json!({}));
    for (id, answered, expected) in
        [("anna", EVERYTHING, json!([true, 2, false])), ("ben", "", json!([false, 1, false]))]
    {
        let (mut phone, caps) = (Phone::new(id), json!({"max_priority": 2, "timestamps": false}));
        let offer = phone.signal(&relay, caps.clone());
        assert_eq!(line(&offer, "a=fmtp:TBCP "), "queuing=1; tb_priority=2; timestamp=0");
        phone.signal(&relay, merged(caps, json!({"sdp": phone.sdp(PCMU, answered)})));
        assert_eq!(rights(&relay, &phone), expected);
    }
}

#[test]
fn the_answer_says_whether_the_implicit_request_won() {
    for (spelling, invited) in
        [("tb_granted=1", false), ("MB_granted=1", false), ("tb_granted=1", true)]
    {
        let relay = crew("mmsg", json!({}));
        let carl = Phone::calling(&relay, "carl", PCMU);
        let [mut anna, mut ben] = ["anna", "ben"].map(Phone::new);
        let call = |phone: &Phone| json!({"sdp": phone.sdp(PCMU, spelling), "sdp_type": "offer", "implicit_request": true});
        if invited {
            // Its own call crosses our invitation.
            anna.signal(&relay, json!({}));
        }
        let answer = anna.signal(&relay, call(&anna));
        assert_eq!(line(&answer, "a=fmtp:TBCP "), "tb_granted=1");
        assert_eq!(anna.talk(1), carl.hear());
        assert_eq!(anna.signal(&relay, call(&anna)), answer);

        assert!(!ben.signal(&relay, call(&ben)).contains("granted"));
        ben.wait_for(subtype::TAKEN);
    }
}

#[test]
fn labels_bind_a_video_floor_whatever_the_order_of_the_lines() {
    let relay = crew("mmsg", json!({"floors": {"speech": ["audio"], "camera": ["video"]}}));
    let join = |id| {
        let mut phone = Phone::new(id);
        let mut camera = Handset::bind(phone.media.local_addr().unwrap().ip());
        let offer = phone.plain_sdp("RTP/AVP 0\r\na=label:1\r\na=rtcp-mux")
            + &format!(
                "m=video {} RTP/AVP 98\r\na=rtpmap:98 VP8/90000\r\na=label:2\r\na=rtcp-mux\r\n\
                 m=application {} udp TBCP\r\na=floorid:7 mstrm:2\r\n\
                 m=application {} udp TBCP\r\na=floorid:8 mstrm:1\r\n",
                port(&camera.media),
                port(&camera.floor),
                port(&phone.floor),
            );
        let answer = phone.signal(&relay, json!({"sdp": offer}));
        let ids: Vec<_> = answer.lines().filter_map(|it| it.strip_prefix("a=floorid:")).collect();
        assert_eq!(ids, ["7 mstrm:2", "8 mstrm:1"]);
        camera.server = Some((address(&answer, "video"), address(&answer, "application")));
        (phone, camera)
    };
    let [(anna, annas_camera), (ben, bens_camera)] = ["anna", "ben"].map(join);

    anna.take_floor();
    bens_camera.take_floor();
    assert_eq!(relay.floor("crew")["talker"], "anna");
    assert_eq!(relay.get(&format!("{CREW}/floors/camera")).expect(200)["talker"], "ben");
    let picture = ben.packet(98, 1);
    bens_camera.send_to_media_port(&picture.0);
    assert_eq!(annas_camera.hear(), picture);
    assert_eq!(anna.talk(1), ben.hear());
    let in_use = &relay.get(CREW).expect(200)["codecs_in_use"];
    assert_eq!(*in_use, json!({"audio": "PCMU/8000", "video": "VP8/90000"}));
}
