//! What Granted and Taken say of the talker and the group (User Plane 6.4.5.1.1, items i to vi).

use super::*;

const SOURCE_DESCRIPTION: Raw = Raw([0x81, 202, 0, 4], b"\x01\x09sip:agent\0");

fn private() -> Value {
    json!({"uri": "sip:agent@example.org", "name": "Secret agent", "privacy": true})
}

#[test]
fn taken_names_the_talker_and_counts_the_participants() {
    let mut rig = Rig::trio(json!({}));
    rig.put("a", json!({"name": "Unit 1"}));
    let mut rig = rig.taken();
    let expected = poc::Taken {
        talker_ssrc: Some(rig.ssrc("a")),
        uri: b"sip:a@example.org",
        nick: Some(b"Unit 1"),
        participants: Some(3),
        ..poc::Taken::default()
    };
    assert_eq!(rig.transcript.last_taken("b"), expected);
    assert_eq!(rig.transcript.last_granted("a").participants, Some(3));
    rig.put("d", json!({}));
    assert_eq!(rig.transcript.last_taken("d"), poc::Taken { participants: Some(4), ..expected });
}

#[test]
fn the_participant_count_can_be_left_out() {
    let rig = Rig::trio(json!({"participant_count": false})).taken();
    assert_eq!(rig.transcript.last_taken("b").participants, None);
    assert_eq!(rig.transcript.last_granted("a").participants, None);
}

/// Items ii and iii.
#[test]
fn the_ssrc_is_all_ones_until_it_is_learned() {
    let mut rig = Rig::group(json!({}), "b", json!({}));
    rig.put("a", json!({"implicit_request": true}));
    assert_eq!(rig.transcript.history("b")[1][12..16], [0xff; 4]);
    rig.talk("a", 1);
    rig.put("c", json!({}));
    let ssrc = rig.ssrc("a");
    assert_eq!(rig.transcript.last_taken("c").talker_ssrc, Some(ssrc));
}

#[test]
fn a_signalled_ssrc_is_known_from_the_start() {
    let mut rig = Rig::group(json!({}), "b", json!({}));
    rig.put("a", json!({"implicit_request": true, "ssrc": 42}));
    assert_eq!(rig.transcript.last_taken("b").talker_ssrc, Some(42));
}

#[test]
fn the_longest_texts_fit() {
    let mut rig = Rig::group(json!({}), "b", json!({}));
    let uri = format!("sip:a@{}", "x".repeat(249));
    rig.put("a", json!({"implicit_request": true, "uri": uri, "name": "n".repeat(255)}));
    let taken = rig.transcript.last_taken("b");
    assert_eq!((taken.uri.len(), taken.nick.unwrap().len()), (255, 255));
}

/// Items iv and vi.
#[test]
fn a_private_talker_has_an_anonymous_identity_of_its_own() {
    let mut rig = Rig::group(json!({}), "a b", private());
    rig.join_all("c", json!({}));
    let identities = ["a", "b", "a"].map(|talker| {
        rig.send(talker, request(1));
        rig.send(talker, RELEASE);
        let taken = rig.transcript.last_taken("c");
        assert_eq!((taken.uri, taken.privacy), (&b"sip:anonymous@anonymous.invalid"[..], true));
        taken.anonymous_identity.unwrap().to_vec()
    });
    assert_eq!(identities[0], identities[2]);
    assert_ne!(identities[0], identities[1]);
}

#[test]
fn a_private_identity_is_in_no_message_to_anyone_not_even_the_moderator() {
    let mut rig = Rig::group(json!({"moderator": "m"}), "m b", json!({}));
    rig.join_all("agent", private());
    rig.send("agent", request(1));
    rig.expect("m: Request 1 anonymous-1 p1");
    rig.send("m", approve(1));
    rig.send("b", RELEASE);
    rig.put("c", json!({}));
    rig.expect(
        "agent: Granted; m: Closed 1 granted, Approved 1 anonymous-1 #0; \
         m b b c: Taken anonymous",
    );
    for message in ["m", "b", "c"].iter().flat_map(|name| rig.transcript.history(name)) {
        assert!(!message.windows(5).any(|word| word == b"agent"), "{message:?}");
    }
}

#[test]
fn a_talkers_rtcp_reaches_nobody() {
    let mut rig = Rig::group(json!({}), "a b", private()).taken();
    rig.send("a", (RECEIVER_REPORT, SOURCE_DESCRIPTION));
    rig.send_media("a", (RECEIVER_REPORT, SOURCE_DESCRIPTION));
    rig.expect("");
    assert_eq!(rig.stats().consumed[Consumed::Rtcp], 2);
}

#[test]
fn privacy_asked_for_during_a_burst_holds_from_then_on() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.put("a", private());
    rig.put("d", json!({}));
    rig.expect("d: Taken anonymous");
}
