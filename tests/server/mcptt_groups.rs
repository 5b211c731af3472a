//! MCPTT's kinds of group and of call, and groups shared with PoC, over real UDP and HTTP.

use serde_json::json;
use talkburst::wire::mcptt::{Kind, deny, indicator, revoke};
use talkburst::wire::poc::{self, subtype};

use crate::support::{Packet, Relay};

crate::on_each_backend!(
    an_overriding_talker_shares_a_dual_floor,
    several_talk_at_once_up_to_the_limit,
    poc_and_mcptt_share_one_floor_and_one_queue,
    a_call_becomes_an_emergency_while_someone_talks,
    a_call_becomes_a_broadcast_and_only_its_originator_talks,
    with_audio_cut_in_every_request_takes_the_floor,
);

fn has_bit(packet: &Packet, bit: u16) -> bool {
    packet.mcpt().indicator.unwrap() & bit != 0
}

fn an_overriding_talker_shares_a_dual_floor(io: &str) {
    let relay = Relay::start(io);
    let [a, both] = relay.mcptt_group("crew", json!({"dual_floor": true}));
    let chief = relay.join_idle("crew", "chief", json!({"mcptt": {"overrides": true}}));
    let loyal = relay.join_idle("crew", "loyal", json!({"mcptt": {"hears": "overriding"}}));
    assert!(!has_bit(&a.wins("a", 1, &[&both, &chief, &loyal]), indicator::DUAL_FLOOR));

    assert!(has_bit(&chief.wins("chief", 1, &[]), indicator::DUAL_FLOOR));
    for listener in [&a, &both, &loyal] {
        assert!(has_bit(&listener.gets_taken_by("chief"), indicator::DUAL_FLOOR));
    }
    let floor = relay.floor("crew");
    assert_eq!(
        (&floor["talkers"], &floor["overriding"]),
        (&json!(["a", "chief"]), &json!("chief"))
    );
    assert_eq!(a.talk(1), both.hear());
    let order = chief.talk(1);
    for listener in [&a, &both, &loyal] {
        assert_eq!(listener.hear(), order);
    }

    chief.say(Kind::Release);
    for listener in [&a, &both, &loyal] {
        assert!(has_bit(&listener.gets(Kind::Idle), indicator::DUAL_FLOOR));
    }
    assert!(!has_bit(&loyal.gets_taken_by("a"), indicator::DUAL_FLOOR));
    assert_eq!(a.talk(2), loyal.hear());
    assert_eq!(relay.floor("crew")["talkers"], json!(["a"]));
}

fn several_talk_at_once_up_to_the_limit(io: &str) {
    let relay = Relay::start(io);
    let [a, b, c] = relay.mcptt_group("crew", json!({"max_talkers": 2}));
    let old = relay.join_idle("crew", "old", json!({"mcptt": {"extended": false}}));
    a.wins("a", 2, &[&b, &c, &old]);
    assert!(has_bit(&b.wins("b", 1, &[&a]), indicator::MULTI_TALKER));
    let taken = c.gets_taken_by("b");
    let users: Vec<_> = taken.mcpt().granted_users.unwrap().iter().collect();
    assert_eq!(users, [b"sip:a@example.org", b"sip:b@example.org"]);
    assert_eq!(taken.mcpt().ssrcs.unwrap().iter().collect::<Vec<_>>(), [a.ssrc, b.ssrc]);

    let second = b.talk(1);
    assert_eq!([a.hear(), c.hear()], [second.clone(), second]);
    let first = a.talk(1);
    assert_eq!([b.hear(), c.hear(), old.hear()], [first.clone(), first.clone(), first]);

    // The lowest priority gives way.
    assert_eq!(c.queues(255), 1);
    assert_eq!(b.gets_cause(Kind::Revoke), revoke::PRE_EMPTED);
    b.say(Kind::Release);
    let left = a.gets(Kind::ReleaseMultiTalker);
    assert_eq!(left.mcpt().user_id, Some(&b"sip:b@example.org"[..]));
    assert_eq!(left.mcpt().ssrc, Some(b.ssrc));
    a.gets_taken_by("c");
    assert_eq!(relay.floor("crew")["talkers"], json!(["a", "c"]));

    c.say(Kind::Release);
    assert_eq!(a.gets(Kind::ReleaseMultiTalker).mcpt().ssrc, Some(c.ssrc));
    a.say(Kind::Release);
    let told = std::iter::repeat_with(|| old.next_message());
    for packet in told.take_while(|packet| packet.mcpt().kind != Kind::Idle) {
        let message = packet.mcpt();
        assert_eq!((message.kind, message.ssrc), (Kind::Taken, Some(a.ssrc)));
        assert_eq!((message.granted_users, message.ssrcs), (None, None));
    }
    assert_eq!(relay.floor("crew")["talkers"], json!([]));
}

fn poc_and_mcptt_share_one_floor_and_one_queue(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.mcptt_group("crew", json!({"mcptt": {"pre_emption_priority": 200}}));
    let old =
        relay.join("crew", "old", json!({"protocol": "poc", "queuing": true, "max_priority": 3}));
    old.wait_for(subtype::IDLE);

    a.wins("a", 1, &[&b]);
    let taken = old.wait_for(subtype::TAKEN);
    assert!(matches!(taken.message(), poc::Message::Taken(it) if it.uri == b"sip:a@example.org"));
    assert_eq!(a.talk(1), old.hear());

    assert_eq!(b.queues(99), 1);
    old.request(2);
    let status = poc::Message::QueueStatus(poc::QueueStatus { priority: 2, position: 1 });
    assert_eq!(old.wait_for(subtype::QUEUE_STATUS).message(), status);
    assert_eq!(relay.floor("crew")["queue"][0]["priority"], 100);

    old.request(3);
    assert_eq!(a.gets_cause(Kind::Revoke), revoke::PRE_EMPTED);
    a.say(Kind::Release);
    old.wait_for(subtype::GRANTED);
    a.gets_taken_by("old");
    b.gets_taken_by("old");
    assert_eq!(old.talk(1), a.hear());

    assert_eq!(b.queues(201), 1);
    let revoked = old.wait_for(subtype::REVOKE);
    let pre_empted = poc::RevokeReason::PRE_EMPTED;
    assert!(matches!(revoked.message(), poc::Message::Revoke(it) if it.reason == pre_empted));
    old.release(Some(1));
    assert_eq!(b.gets(Kind::Granted).mcpt().priority, Some(201));
}

fn a_call_becomes_an_emergency_while_someone_talks(io: &str) {
    let relay = Relay::start(io);
    let [a] = relay.mcptt_group("crew", json!({}));
    let mut b = relay.join_idle("crew", "b", json!({}));
    a.wins("a", 255, &[&b]);
    // A bit that the client sets gives it no rank.
    b.say_with(Kind::Request, |request| request.indicator = Some(indicator::EMERGENCY));
    assert_eq!(b.gets_cause(Kind::Deny), deny::TAKEN);

    relay.put_mcptt("crew", json!({"call_kind": "emergency"}));
    assert!(has_bit(&a.gets(Kind::Granted), indicator::EMERGENCY));
    assert_eq!(b.gets_taken_by("a").mcpt().indicator, Some(indicator::EMERGENCY));

    b.join(&relay, "crew", "b", json!({"rank": "emergency"}));
    b.ask(1);
    assert_eq!(a.gets_cause(Kind::Revoke), revoke::PRE_EMPTED);
    a.say(Kind::Release);
    assert_eq!(b.gets(Kind::Granted).mcpt().indicator, Some(indicator::EMERGENCY));
    a.gets_taken_by("b");

    relay.put_mcptt("crew", json!({"call_kind": "imminent_peril"}));
    assert_eq!(b.gets(Kind::Granted).mcpt().indicator, Some(indicator::IMMINENT_PERIL));
    assert_eq!(b.talk(1), a.hear());
}

fn a_call_becomes_a_broadcast_and_only_its_originator_talks(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.mcptt_group("crew", json!({}));
    a.wins("a", 1, &[&b]);
    assert_eq!(b.queues(1), 1);

    relay.put_mcptt("crew", json!({"call_kind": "broadcast", "originator": "a"}));
    assert!(has_bit(&a.gets(Kind::Granted), indicator::BROADCAST));
    assert_eq!(b.gets_cause(Kind::Deny), deny::RECEIVE_ONLY);
    let taken = b.gets_taken_by("a");
    assert!(has_bit(&taken, indicator::BROADCAST) && taken.mcpt().may_request == Some(false));
    b.ask(255);
    assert_eq!(b.gets_cause(Kind::Deny), deny::RECEIVE_ONLY);
    assert_eq!(a.talk(1), b.hear());
}

fn with_audio_cut_in_every_request_takes_the_floor(io: &str) {
    let relay = Relay::start(io);
    relay.put_mcptt("crew", json!({"audio_cut_in": true}));
    let [a, b] = ["a", "b"].map(|id| relay.join_idle("crew", id, json!({})));
    a.wins("a", 1, &[&b]);

    b.wins("b", 1, &[]);
    assert_eq!(a.gets_cause(Kind::Revoke), revoke::PRE_EMPTED);
    a.gets_taken_by("b");
    assert_eq!(b.talk(1), a.hear());
}
