//! `talkburst client` in MCPTT and mixed sessions.

use std::net::UdpSocket;

use serde_json::{Value, json};

use super::user::{Folder, G711, User, pcm, speech, wav};
use super::{crew, join_streaming, wait_for_recording};
use crate::support::{Relay, wait_until};

fn mcptt_crew(mut settings: Value) -> (Relay, Folder) {
    settings["protocol"] = json!("mcptt");
    crew("auto", settings)
}

fn talking(folder: &Folder, relay: &Relay, id: &str, line: &str) -> User {
    let mut user = join_streaming(folder, relay, id, &format!("{line} talk"));
    user.expect("granted");
    user
}

fn finish(user: &mut User, said: &[i16]) {
    user.feed(&pcm(said));
    user.end_input();
    user.exits_with(0);
}

fn participant(relay: &Relay, id: &str) -> Value {
    relay.get(&format!("/v1/sessions/crew/participants/{id}")).expect(200)
}

#[test]
fn the_client_follows_the_protocol_of_the_session() {
    let (relay, folder) = mcptt_crew(json!({"mcptt": {"ask_for_acks": true}}));
    let said = speech(10);
    folder.write("said.wav", wav(G711, &said));
    let mut bob = folder.join(&relay, "bob", "--record heard.wav 'wait taken' 'wait idle'");
    assert_eq!(participant(&relay, "bob")["protocol"], Value::Null);

    let mut ann = folder.join(&relay, "ann", "--max-priority 90 'talk said.wav --priority 200'");

    ann.exits_with(0);
    bob.exits_with(0);
    assert_eq!(ann.expect("granted")["priority"], 90);
    let taken = bob.expect("taken");
    assert_eq!(taken["uri"], "sip:ann@localhost");
    assert_eq!((&taken["may_request"], &taken["indicator"]), (&json!(true), &json!(["normal"])));
    assert_eq!(folder.recording("heard.wav"), said);
    assert_ne!(relay.metrics().count(r#"floor_messages_received_total{type="ack"}"#), 0);
}

#[test]
fn the_flag_makes_the_session_and_a_client_of_the_other_protocol_joins_it() {
    let (relay, folder) = (Relay::start("auto"), Folder::new());
    let (first, second) = (speech(5), speech(5));
    folder.write("second.wav", wav(G711, &second));
    let create = r#"--create='{"timers": {"t1_ms": 60000}}'"#;
    let _cat = folder.join(&relay, "cat", &format!("{create} --protocol mcptt --record heard.wav"));
    assert_eq!(relay.get("/v1/sessions/crew").expect(200)["protocol"], "mcptt");
    let mut ann = talking(&folder, &relay, "ann", "--protocol poc");
    assert_eq!(participant(&relay, "ann")["protocol"], "poc");

    let mut bob = folder.join(&relay, "bob", "--queuing 'talk second.wav'");
    assert_eq!(bob.expect("queued")["position"], 1);
    finish(&mut ann, &first);

    bob.exits_with(0);
    assert_eq!(wait_for_recording(&folder, 1600), [first, second].concat());
}

#[test]
fn an_mcptt_client_pre_empts_in_a_poc_session() {
    let (relay, folder) = crew("auto", json!({}));
    folder.write("said.wav", wav(G711, &speech(1)));
    let _cat = folder.join(&relay, "cat", "");
    let mut ann = talking(&folder, &relay, "ann", "");

    let line = "--protocol mcptt --max-priority 255 'talk said.wav --priority 255'";
    folder.join(&relay, "bob", line).exits_with(0);

    assert_eq!(ann.exits_with(3), "talkburst: command 1: revoked: pre-empted");
}

#[test]
fn two_talk_at_once_and_are_recorded_apart_and_together() {
    let (relay, folder) = mcptt_crew(json!({"max_talkers": 2}));
    // G.711 holds these exactly, and their sum tells who is in each sample.
    let (first, second) = (vec![8; 8000], vec![32; 8000]);
    let line = "--record heard.wav --record-talkers apart 'wait taken' 'wait idle'";
    let mut cat = folder.join(&relay, "cat", line);
    let mut ann = talking(&folder, &relay, "ann", "--ssrc 1");
    let mut bob = talking(&folder, &relay, "bob", "--ssrc 2");
    let talkers = ann.expect("taken")["talkers"].clone();
    assert_eq!((&talkers[0]["ssrc"], &talkers[1]["ssrc"]), (&json!(1), &json!(2)));

    bob.feed(&pcm(&second));
    finish(&mut ann, &first);
    assert_eq!(bob.expect("talker_left")["uri"], "sip:ann@localhost");
    finish(&mut bob, &[]);

    cat.exits_with(0);
    assert_eq!([1, 2].map(|ssrc| folder.recording(&format!("apart/{ssrc}.wav"))), [first, second]);
    let heard = folder.recording("heard.wav");
    assert!(heard.contains(&40));
    assert_eq!(heard.into_iter().map(i32::from).sum::<i32>(), 40 * 8000);
}

#[test]
fn an_override_leaves_the_other_talker_its_floor() {
    let (relay, folder) = mcptt_crew(json!({"dual_floor": true}));
    let (first, second) = (speech(5), speech(5));
    let mut cat = folder.join(&relay, "cat", "--record-talkers apart 'wait taken' 'wait idle'");
    let mut ann = talking(&folder, &relay, "ann", "--ssrc 1");

    let line = r#"--ssrc 2 --extra '{"mcptt": {"overrides": true}}'"#;
    let mut boss = talking(&folder, &relay, "boss", line);
    assert_eq!(ann.expect("taken")["overrides"], true);
    finish(&mut boss, &second);
    ann.expect("override_ended");
    finish(&mut ann, &first);

    cat.exits_with(0);
    assert_eq!([1, 2].map(|ssrc| folder.recording(&format!("apart/{ssrc}.wav"))), [first, second]);
}

#[test]
fn a_full_queue_denies_and_a_dispatcher_empties_it() {
    let (relay, folder) = mcptt_crew(json!({"queue": {"limit": 1}}));
    folder.write("said.wav", wav(G711, &speech(1)));
    let _listener = folder.join(&relay, "eve", "");
    let _ann = talking(&folder, &relay, "ann", "");
    let mut bob = folder.join(&relay, "bob", "--queuing 'talk said.wav'");
    bob.expect("queued");

    let mut cat = folder.join(&relay, "cat", "--queuing 'talk said.wav'");
    assert_eq!(cat.expect("denied")["code"], 7);
    let refused = folder.join(&relay, "dan", "'cancel --all'").exits_with(1);
    assert!(refused.ends_with("not authorized"), "{refused}");
    let line = "--request-for-others 'cancel sip:bob@localhost' 'cancel --all'";
    let mut boss = folder.join(&relay, "boss", line);

    assert_eq!(boss.expect("cancel_result")["outcome"], "cancelled");
    assert_eq!(boss.expect("cancel_result")["outcome"], "queue_empty");
    assert!(bob.exits_with(3).ends_with("someone else cancelled the request"));
}

#[test]
fn a_muted_client_follows_the_floor_and_hears_nothing() {
    let (relay, folder) = mcptt_crew(json!({}));
    let line = "--record heard.wav mute 'wait taken' 'wait idle' unmute 'wait taken' 'wait idle'";
    let mut bob = folder.join(&relay, "bob", line);
    let said = speech(5);

    for (wanted, speech) in [(false, &speech(5)), (true, &said)] {
        assert_eq!(bob.expect("media_flow")["wanted"], wanted);
        finish(&mut talking(&folder, &relay, "ann", ""), speech);
    }

    bob.exits_with(0);
    assert_eq!(folder.recording("heard.wav"), said);
}

#[test]
fn a_listener_learns_that_the_call_has_become_an_emergency() {
    let (relay, folder) = mcptt_crew(json!({}));
    let mut bob = folder.join(&relay, "bob", "");
    bob.expect("idle");

    let emergency = json!({"protocol": "mcptt", "call_kind": "emergency"});
    relay.put("/v1/sessions/crew", emergency).expect(200);

    assert_eq!(bob.expect("indicator")["indicator"], json!(["emergency"]));
}

#[test]
fn a_call_over_a_pre_established_session_is_acknowledged() {
    let (relay, folder) = (Relay::start("auto"), Folder::new());
    relay.create_session("crew", json!({"protocol": "mcptt", "role": "participating"}));
    let controlling = UdpSocket::bind((relay.ip, 0)).unwrap();
    let far_end = controlling.local_addr().unwrap();
    let extra = json!({
        "pre_established": true, "controlling": {"rtp": far_end, "floor": far_end},
        "call": {"session_uri": "sip:call@localhost"},
    });
    let mut bob = folder.join(&relay, "bob", &format!("--extra '{extra}'"));
    assert_eq!(bob.expect("connected")["session_uri"], "sip:call@localhost");
    let acks = || relay.metrics().count(r#"floor_messages_received_total{type="ack"}"#);
    wait_until("the server has the answer", || acks() > 0);

    let mut hung_up = participant(&relay, "bob");
    hung_up.as_object_mut().unwrap().remove("controlling");
    relay.put("/v1/sessions/crew/participants/bob", hung_up).expect(200);

    bob.expect("disconnected");
}
