//! Acting on a floor.

use serde_json::json;
use talkburst::wire::poc::subtype;

use super::{Ending, ctl, row};
use crate::support::{Relay, patient_session, wait_until};

#[test]
fn the_operator_grants_revokes_and_clears_the_queue() {
    let relay = Relay::start("auto");
    let [first, second] = relay.group("crew");
    let _listener = relay.join("crew", "listener", json!({"max_priority": 0}));
    assert_eq!(ctl(&relay, "queue crew").prints(), "speech is idle; nobody waits\n");
    ctl(&relay, "grant crew listener").fails(3, "listen");
    ctl(&relay, "grant crew nobody").fails(5, "nobody");
    ctl(&relay, "grant crew p0 --floor camera").fails(5, "camera");
    ctl(&relay, "grant crew p0 --max-duration 1ms").fails(2, "max_duration_ms");

    assert_eq!(ctl(&relay, "grant crew p0").prints(), "speech is taken by p0; nobody waits\n");
    first.wait_for(subtype::GRANTED);
    second.request(2);
    second.wait_for(subtype::QUEUE_STATUS);
    assert_eq!(row(&ctl(&relay, "queue crew").prints(), "p1")[..3], ["1", "p1", "2"]);
    assert_eq!(ctl(&relay, "dequeue crew p1 --json").documents()[0]["queue"], json!([]));
    second.wait_for(subtype::DENY);

    assert!(ctl(&relay, "revoke crew").prints().contains("(pending_revoke)"));
    first.wait_for(subtype::REVOKE);
}

#[test]
fn every_floor_is_shown_and_can_be_named() {
    let relay = Relay::start("auto");
    let floors = r#"floors={"speech": ["audio"], "camera": ["video"]}"#;
    ctl(&relay, "create crew --set").arg(floors).prints();
    assert_eq!(ctl(&relay, "queue crew --floor camera").prints(), "camera is idle; nobody waits\n");
    let text = ctl(&relay, "show crew").prints();
    assert!(text.contains("camera is idle") && text.contains("speech is idle"), "{text}");

    ctl(&relay, "create edge --set role=participating").prints();
    assert_eq!(ctl(&relay, "show edge --json").documents()[0]["floors"], json!({}));
}

#[test]
fn the_operator_moderates() {
    let relay = Relay::start("auto");
    relay.create_session("crew", patient_session());
    ctl(&relay, "update crew --moderator desk").prints();
    let rights = json!({"queuing": true, "max_priority": 2});
    let [ann, bob] = ["ann", "bob"].map(|id| relay.join("crew", id, rights.clone()));
    ann.request(1);
    bob.request(1);
    wait_until("both have asked", || {
        let floor = relay.floor("crew").to_string();
        floor.contains("ann") && floor.contains("bob")
    });

    let queue = ctl(&relay, "confirm crew bob --priority 2").prints();
    let waiting = row(&queue, "bob");
    assert_eq!([waiting[0], waiting[2], waiting[4]], ["1", "2", "unapproved"]);
    ctl(&relay, "reject crew bob --reason 'not now'").prints();
    assert!(String::from_utf8_lossy(&bob.wait_for(subtype::DENY).0).contains("not now"));
    ctl(&relay, "approve crew bob").fails(5, "no request");
    assert_eq!(
        ctl(&relay, "approve crew ann --max-duration 1h --json").documents()[0]["talker"],
        "ann"
    );
    ann.wait_for(subtype::GRANTED);
}
