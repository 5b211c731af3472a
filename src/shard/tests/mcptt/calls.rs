//! Calls over a pre-established session, on a participating node (TS 24.380 clause 9.3).

use super::*;
use crate::wire::mcptt::call::{reason_code, session_type};

const ACCEPT: call::Message = call::Message::acknowledge(reason_code::ACCEPTED);

/// `a` has just been sent Connect. `a/node` is the controlling node.
fn called() -> Rig {
    let session = json!({"role": "participating", "timers": {"t56_ms": 500}, "mcptt": {"c56": 2}});
    let mut rig = Rig::new(mcptt(session)).with("a", json!({"pre_established": true}));
    let node = json!({"rtp": rig.media_address("a/node"), "floor": rig.floor_address("a/node")});
    let call = json!({"type": "chat", "session_uri": "sip:call@example.org"});
    rig.put("a", json!({"controlling": node, "pre_established": true, "call": call}));
    rig.expect("a: connect");
    rig
}

#[test]
fn a_call_is_connected_relayed_and_disconnected() {
    let mut rig = called();
    rig.send("a", ACCEPT);
    rig.expect("a/node: acknowledge");
    rig.expect_events("connected a");
    rig.send("a/node", Mcpt::new(Kind::Idle));
    rig.talk("a/node", 1);
    rig.expect("a: idle, RTP 1");
    // That one was not the node's own.
    rig.transcript.floor_messages -= 1;
    rig.expect_silence(10_000);

    rig.put("a", json!({"pre_established": true}));
    rig.expect("a: disconnect");
    let history = rig.transcript.history("a");
    for bytes in [&history[0], &history[2]] {
        let message = call::Message::parse(&only_app(bytes)).unwrap().unwrap();
        let session = Some((session_type::CHAT, &b"sip:call@example.org"[..]));
        assert_eq!((message.ack_required, message.session), (true, session));
    }
    rig.send("a", ACCEPT);
    rig.expect_events("disconnected a");
    rig.expect_silence(10_000);
}

#[test]
fn a_call_is_released_when_c55_runs_out_and_forgotten_when_c56_does() {
    let mut rig = called();
    rig.expect_after(2000, "a: connect");
    rig.expect_after(2000, "a: connect");
    rig.expect_after(2000, "a: disconnect");
    rig.expect_events("connect_failed a no_answer");
    rig.expect_after(500, "a: disconnect");
    rig.expect_silence(10_000);
    rig.expect_events("disconnected a");
}

#[test]
fn a_refused_call_is_disconnected_and_not_relayed() {
    let mut rig = called();
    rig.send("a", call::Message::acknowledge(reason_code::BUSY));
    rig.talk("a/node", 1);
    rig.expect("a: disconnect");
    rig.expect_events("connect_failed a busy");
    rig.expect_drops(&[(DropReason::NoCall, 1)]);
}

#[test]
fn a_client_with_no_floor_address_keeps_its_call() {
    let mut rig = called();
    let node = json!({"rtp": rig.media_address("a/node"), "floor": rig.floor_address("a/node")});
    rig.put("a", json!({"controlling": node, "pre_established": true, "floor": null}));
    rig.expect_silence(10_000);
    rig.talk("a/node", 1);
    rig.expect("a: RTP 1");
}

#[test]
fn a_controlling_node_repeats_the_state_to_a_client_that_has_connected() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a");
    rig.send("b", ACCEPT);
    rig.expect("b: taken a");
}
