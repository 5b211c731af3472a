//! MCPTT's floor procedures with one talker, over real UDP and HTTP.

use serde_json::json;
use talkburst::wire::mcptt::{
    Kind, Message, QueueInfo, Users, deny, indicator, purpose, result, revoke, source,
};
use talkburst::wire::{MAX_TEXT_LEN, poc};

use crate::support::{Packet, Relay};

crate::on_each_backend!(
    the_floor_is_released_and_granted_to_another,
    each_refusal_has_its_cause,
    a_pre_emptive_request_takes_the_floor,
    a_queued_request_is_cancelled,
    the_queue_is_granted_in_order_with_no_idle_between,
    t1_frees_the_floor_with_no_revoke,
    t2_revokes_and_t3_frees_the_floor,
    acks_go_both_ways_and_track_info_comes_back,
    a_listener_stops_and_resumes_its_media,
    a_bad_message_is_counted_and_changes_nothing,
    by_default_a_release_13_client_can_read_everything,
    bad_settings_are_refused_by_name,
);

fn the_floor_is_released_and_granted_to_another(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.mcptt_group("crew", json!({"timers": {"t2_ms": 600_000}}));

    a.ask(5);
    let (granted, taken) = (a.gets(Kind::Granted), b.gets_taken_by("a"));
    let (granted, taken) = (granted.mcpt(), taken.mcpt());
    assert_eq!((granted.duration_s, granted.priority), (Some(600), Some(5)));
    assert_eq!((taken.ssrc, taken.may_request), (Some(a.ssrc), Some(true)));
    assert_eq!(taken.indicator, Some(indicator::NORMAL | indicator::QUEUEING));
    assert_eq!(a.talk(1), b.hear());

    a.say(Kind::Release);
    a.gets(Kind::Idle);
    let idle = b.gets(Kind::Idle).mcpt().sequence;
    assert!(idle > taken.sequence);

    b.wins("b", 1, &[]);
    assert!(a.gets_taken_by("b").mcpt().sequence > idle);
    assert_eq!(b.talk(1), a.hear());
    assert_eq!(relay.floor("crew")["talkers"], json!(["b"]));
}

fn each_refusal_has_its_cause(io: &str) {
    let relay = Relay::start(io);
    let [a] = relay.mcptt_group("crew", json!({"queue": {"limit": 1}}));
    a.ask(1);
    assert_eq!(a.gets_cause(Kind::Deny), deny::ALONE);

    let [b, c] = ["b", "c"].map(|id| relay.join_idle("crew", id, json!({"queuing": true})));
    let plain = relay.join_idle("crew", "plain", json!({}));
    let mute = relay.join_idle("crew", "mute", json!({"max_priority": 0}));
    a.wins("a", 1, &[&b, &c, &plain]);
    assert_eq!(mute.gets_taken_by("a").mcpt().may_request, Some(false));
    assert_eq!(b.queues(1), 1);
    for (handset, cause) in
        [(&plain, deny::TAKEN), (&mute, deny::RECEIVE_ONLY), (&c, deny::QUEUE_FULL)]
    {
        handset.ask(1);
        assert_eq!(handset.gets_cause(Kind::Deny), cause);
    }
    plain.talk(1);
    assert_eq!(plain.gets_cause(Kind::Revoke), revoke::NO_PERMISSION);
    assert_eq!(a.talk(1), b.hear());
}

fn a_pre_emptive_request_takes_the_floor(io: &str) {
    let relay = Relay::start(io);
    let [a, b, c] = relay.mcptt_group("crew", json!({"mcptt": {"pre_emption_priority": 200}}));
    a.wins("a", 1, &[&b, &c]);
    assert_eq!(b.queues(199), 1);
    assert_eq!(relay.floor("crew")["state"], "taken");

    assert_eq!(c.queues(200), 1);
    assert_eq!(a.gets_cause(Kind::Revoke), revoke::PRE_EMPTED);
    assert_eq!(a.talk(1), c.hear());

    a.say(Kind::Release);
    assert_eq!(c.gets(Kind::Granted).mcpt().priority, Some(200));
    a.gets_taken_by("c");
    assert_eq!(c.talk(1), a.hear());
}

fn a_queued_request_is_cancelled(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.mcptt_group("crew", json!({}));
    let c = relay.join_idle("crew", "c", json!({"queuing": true, "mcptt": {"extended": true}}));
    let chief = relay.join_idle("crew", "chief", json!({"request_for_others": true}));
    a.wins("a", 1, &[&b, &c, &chief]);
    assert_eq!([b.queues(1), c.queues(1)], [1, 2]);

    b.say(Kind::Release);
    b.gets_taken_by("a");
    b.say(Kind::QueuePositionRequest);
    let place = b.gets(Kind::QueuePositionInfo).mcpt().queue_info;
    assert_eq!(place, Some(QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 }));

    let mut room = [0; MAX_TEXT_LEN];
    let users = Users::new([&b"sip:c@example.org"[..]], &mut room).unwrap();
    for (sender, outcome) in
        [(&b, result::NOT_AUTHORIZED), (&chief, result::CANCELLED), (&chief, result::QUEUE_EMPTY)]
    {
        sender.say_with(Kind::QueuedRequests, |cancel| {
            (cancel.purpose, cancel.queued_users) = (Some(purpose::CANCEL_REQUEST), Some(users));
        });
        let answer = sender.gets(Kind::QueuedRequests);
        assert_eq!(answer.mcpt().purpose, Some(purpose::CANCEL_RESULT));
        assert_eq!(answer.mcpt().result, Some(outcome));
    }
    assert_eq!(c.gets(Kind::QueuedRequests).mcpt().purpose, Some(purpose::CANCEL_NOTIFICATION));

    // A Release 13 client knows no notification.
    b.queues(1);
    chief.say_with(Kind::QueuedRequests, |all| all.purpose = Some(purpose::CANCEL_REQUEST));
    assert_eq!(b.gets_cause(Kind::Deny), deny::OTHER);

    a.say(Kind::Release);
    b.gets(Kind::Idle);
    c.gets(Kind::Idle);
}

fn the_queue_is_granted_in_order_with_no_idle_between(io: &str) {
    let relay = Relay::start(io);
    let [a, b, c] = relay.mcptt_group("crew", json!({}));
    a.wins("a", 1, &[&b, &c]);
    assert_eq!([b.queues(10), c.queues(11), b.queues(10)], [1, 1, 2]);
    c.say(Kind::QueuePositionRequest);
    let place = c.gets(Kind::QueuePositionInfo).mcpt().queue_info;
    assert_eq!(place, Some(QueueInfo { position: 1, priority: 11 }));

    a.say(Kind::Release);
    c.gets(Kind::Granted);
    a.gets_taken_by("c");
    b.gets_taken_by("c");
    c.say(Kind::Release);
    b.gets(Kind::Granted);
    a.gets_taken_by("b");
}

fn t1_frees_the_floor_with_no_revoke(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.mcptt_group("crew", json!({}));
    let mut events = relay.events();
    a.wins("a", 1, &[&b]);

    relay.put_mcptt("crew", json!({"timers": {"t1_ms": 50}}));
    a.gets(Kind::Idle);
    b.gets(Kind::Idle);
    assert_eq!(events.wait_for("burst_ended")["cause"], "silence");
}

fn t2_revokes_and_t3_frees_the_floor(io: &str) {
    let relay = Relay::start(io);
    let timers = json!({"t2_ms": 20, "t3_ms": 50, "t9_ms": 600_000});
    let [a, b] = relay.mcptt_group("crew", json!({"timers": timers}));
    let mut events = relay.events();
    a.wins("a", 1, &[&b]);

    assert_eq!(a.talk(1), b.hear());
    assert_eq!(a.gets_cause(Kind::Revoke), revoke::TOO_LONG);
    a.gets(Kind::Idle);
    b.gets(Kind::Idle);
    assert_eq!(events.wait_for("burst_ended")["cause"], "revoked");
    // MCPTT has no T9.
    a.wins("a", 1, &[&b]);
}

fn acks_go_both_ways_and_track_info_comes_back(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.mcptt_group("crew", json!({"mcptt": {"ask_for_acks": true}}));
    let track_info = b"\x01\x03car\x00\x00\x00\x00\x07";
    a.say_with(Kind::Request, |request| request.track_info = Some(track_info));
    let (granted, taken) = (a.gets(Kind::Granted), b.gets(Kind::Taken));
    assert!(granted.mcpt().ack_required && taken.mcpt().ack_required);
    assert_eq!([granted.mcpt().track_info, taken.mcpt().track_info], [Some(&track_info[..]), None]);

    a.say_with(Kind::Ack, |ack| *ack = Message::ack(Kind::Granted, source::PARTICIPANT));
    b.say_with(Kind::Ack, |ack| *ack = Message::ack(Kind::Taken, source::PARTICIPANT));
    relay.wait_for_metric("floor_messages_received_total{type=\"ack\"}", 2);

    a.say_with(Kind::Release, |release| release.ack_required = true);
    let ack = a.gets(Kind::Ack);
    assert_eq!((ack.mcpt().message_type, ack.mcpt().source), (Some(4), Some(source::CONTROLLING)));
    a.gets(Kind::Idle);
}

fn a_listener_stops_and_resumes_its_media(io: &str) {
    let relay = Relay::start(io);
    let [a, b, c] = relay.mcptt_group("crew", json!({}));
    a.wins("a", 1, &[&b, &c]);
    let want = |wanted| {
        b.say_with(Kind::MediaFlowControl, |it| {
            (it.media_flow, it.ack_required) = (Some(wanted), true)
        });
        assert_eq!(b.gets(Kind::Ack).mcpt().acknowledges(), Some(Kind::MediaFlowControl));
    };

    want(false);
    assert_eq!(a.talk(1), c.hear());
    want(true);
    assert_eq!(a.talk(2), b.hear());
}

fn a_bad_message_is_counted_and_changes_nothing(io: &str) {
    let relay = Relay::start(io);
    let [a, b] = relay.mcptt_group("crew", json!({}));
    let request = Message::new(Kind::Request).to_vec(a.ssrc).unwrap();
    let with_field = |field: [u8; 4]| [&request[..3], &[3], &request[4..], &field].concat();
    let dropped = |reason| format!("packets_dropped_total{{reason=\"{reason}\"}}");

    a.send_to_floor_port(&with_field([6, 200, b'u', b'u']));
    relay.wait_for_metric(&dropped("malformed"), 1);
    a.send_to_floor_port(&[&[0x8c], &request[1..]].concat());
    a.send(poc::Message::Request(poc::Request::default()));
    relay.wait_for_metric(&dropped("unknown_message"), 2);
    a.say(Kind::Granted);
    relay.wait_for_metric(&dropped("unexpected_message"), 1);
    assert_eq!(relay.floor("crew")["state"], "idle");

    a.send_to_floor_port(&with_field([99, 2, 0, 0]));
    a.gets(Kind::Granted);
    b.gets_taken_by("a");
}

/// In the order of the wire.
fn field_ids(packet: &Packet) -> Vec<u8> {
    let (mut rest, mut ids) = (packet.first_app().data, Vec::new());
    while let [id, len, ..] = *rest {
        ids.push(id);
        rest = &rest[(2 + usize::from(len)).next_multiple_of(4)..];
    }
    ids
}

/// The MCOP client discards a Deny or Revoke with field 13 and a Taken with a field above 14, and
/// hangs on a Taken that has 14 without 5 before it.
fn by_default_a_release_13_client_can_read_everything(io: &str) {
    let relay = Relay::start(io);
    relay.put_mcptt("crew", json!({"call_kind": "emergency"}));
    let old = relay.join("crew", "old", json!({}));
    assert_eq!(field_ids(&old.gets(Kind::Idle)), [8, 13]);
    let new = relay.join_idle("crew", "new", json!({"privacy": true, "mcptt": {"extended": true}}));

    assert_eq!(field_ids(&old.wins("old", 1, &[])), [1, 14, 0, 13]);
    assert_eq!(field_ids(&new.gets(Kind::Taken)), [4, 5, 8, 13, 14]);
    new.ask(1);
    assert_eq!(field_ids(&new.gets(Kind::Deny)), [2, 13]);
    let grant = json!({"participant": "new"});
    relay.post("/v1/sessions/crew/floors/speech/grant", grant).expect(200);
    assert_eq!(field_ids(&old.gets(Kind::Revoke)), [2]);
    old.say(Kind::Release);
    assert_eq!(field_ids(&old.gets(Kind::Taken)), [5, 8, 13, 14]);
    old.ask(1);
    assert_eq!(field_ids(&old.gets(Kind::Deny)), [2]);
}

fn bad_settings_are_refused_by_name(io: &str) {
    let relay = Relay::start(io);
    for (settings, field, advice) in [
        (json!({"protocol": "tetra"}), "protocol", "must be one of poc, mcptt"),
        (json!({"max_talkers": 0}), "max_talkers", "from 1 to 8"),
        (json!({"max_talkers": 9}), "max_talkers", "from 1 to 8"),
        (
            json!({"call_kind": "urgent"}),
            "call_kind",
            "one of normal, broadcast, imminent_peril, emergency",
        ),
        (json!({"call_kind": "broadcast"}), "originator", "is required"),
        (json!({"mcptt": {"pre_emption_priority": 2}}), "mcptt.pre_emption_priority", "from 3"),
        (json!({"mcptt": {"c7": 11}}), "mcptt.c7", "from 1 to 10"),
        (json!({"mcptt": {"c55": 0}}), "mcptt.c55", "from 1 to 255"),
        (json!({"timers": {"t11_ms": 0}}), "timers.t11_ms", "at least 10"),
    ] {
        let detail = relay.put("/v1/sessions/crew", settings).problem(422, field);
        assert!(detail.contains(advice), "{detail}");
    }

    let [a] = relay.mcptt_group("crew", json!({"end_to_end": true}));
    for (settings, field, advice) in [
        (json!({"protocol": "poc", "max_priority": 4}), "max_priority", "from 0 to 3"),
        (json!({"rank": "chief"}), "rank", "one of normal, imminent_peril, emergency"),
        (json!({"mcptt": {"hears": "all"}}), "mcptt.hears", "one of both, overriding, overridden"),
        (json!({"single_stream": true}), "single_stream", "end to end"),
    ] {
        let reply = relay.put("/v1/sessions/crew/participants/a", a.document("a", settings));
        let detail = reply.problem(422, field);
        assert!(detail.contains(advice), "{detail}");
    }
    relay.put("/v1/sessions/crew", json!({"end_to_end": true})).problem(409, "protocol");
}
