//! Several floors in a session, and several streams on a floor.

use super::*;

fn two_floors() -> Value {
    json!({"floors": {"speech": ["audio"], "camera": ["video"]}})
}

fn one_floor() -> Value {
    json!({"floors": {"speech": ["video", "audio"]}})
}

/// Joins with the handset `{name}/v` for the video stream, and for its floor if there is one.
fn join(rig: &mut Rig, name: &str, mut fields: Value) {
    let handset = format!("{name}/v");
    fields["streams"] = json!({"video": rig.media_address(&handset)});
    if rig.call_on("camera", FloorCall::Inspect).is_ok() {
        fields["floors"] = json!({"camera": rig.floor_address(&handset)});
    }
    rig.put(name, fields);
}

/// `a` and `b` have video; `c` has not.
fn video_call(session: Value) -> Rig {
    let mut rig = Rig::new(session);
    join(&mut rig, "a", json!({}));
    join(&mut rig, "b", json!({}));
    rig.join_all("c", json!({}));
    rig
}

#[test]
fn each_floor_has_its_own_talker_and_governs_its_own_stream() {
    let mut rig = video_call(two_floors()).taken();
    rig.send("b/v", request(1));
    rig.expect("b/v: Granted; a/v: Taken b");
    rig.talk("a", 1);
    rig.talk("b/v", 50);
    rig.talk("a/v", 60);
    rig.expect("b c: RTP 1; a/v: RTP 50, Revoke 3");
    rig.send("a", RELEASE);
    rig.expect("a b c: Idle");
}

#[test]
fn each_floor_has_its_own_timers() {
    let mut rig = video_call(two_floors()).taken();
    rig.wait(1000);
    let mut rig = rig.asked_by("a/v");
    rig.expect_after(3000, "a b c: Idle");
    rig.expect_after(1000, "a/v b/v: Idle");
}

#[test]
fn a_session_is_inactive_only_when_all_its_floors_are() {
    let mut session = two_floors();
    session["end_on_inactivity"] = json!(true);
    let mut rig = video_call(session).asked_by("a/v");
    rig.wait(33_999);
    assert!(rig.has("a"));
    rig.wait(1);
    assert!(!rig.has("a"));
}

#[test]
fn one_grant_covers_every_stream_of_its_floor() {
    let mut rig = video_call(one_floor()).taken();
    rig.talk("a", 1);
    rig.talk("a/v", 50);
    rig.talk("b/v", 60);
    rig.expect("b c: RTP 1; b/v: RTP 50; b: Revoke 3");
}

#[test]
fn any_stream_restarts_t1_and_a_release_refers_to_the_audio() {
    let mut rig = video_call(one_floor()).taken();
    rig.talk_for("a/v", 10);
    rig.send("a", release_after(2));
    rig.talk("a/v", 10);
    rig.expect("b/v: RTP 10");
    rig.talk("a", 2);
    rig.talk("a/v", 11);
    rig.expect("b c: RTP 2; a b c: Idle");
    rig.expect_drops(&[(DropReason::Late, 1)]);
}

/// User Plane 3.2, Implicit Media Burst Request.
#[test]
fn an_implicit_request_is_for_the_speech_floor() {
    let mut rig = video_call(two_floors());
    join(&mut rig, "d", json!({"implicit_request": true}));
    rig.expect("d: Granted; a b c: Taken d; d/v: Idle");
}

/// User Plane 3.2, Implicit Media Burst Request.
#[test]
fn an_implicit_request_can_be_negotiated_for_another_floor() {
    let mut rig = video_call(two_floors());
    join(&mut rig, "d", json!({"implicit_request": true, "implicit_floor": "camera"}));
    rig.expect("d/v: Granted; a/v b/v: Taken d; d: Idle");
}

#[test]
fn an_update_can_leave_one_floor_and_join_it_again() {
    let mut rig = video_call(two_floors()).asked_by("a a/v");
    rig.put("a", json!({}));
    rig.send("b/v", request(1));
    rig.expect("b/v: Idle, Deny 3");
    join(&mut rig, "a", json!({}));
    rig.talk("a", 1);
    rig.expect("a/v: Idle; b c: RTP 1");
}

#[test]
fn leaving_frees_every_floor() {
    let mut rig = video_call(two_floors()).asked_by("a a/v");
    rig.leave("a");
    rig.expect("b c b/v: Idle");
}

#[test]
fn an_operator_acts_on_the_named_floor_and_only_for_its_members() {
    let mut rig = video_call(two_floors());
    assert_eq!(rig.call_on("camera", grant("c")).unwrap_err().kind, RefusalKind::Conflict);
    rig.call_on("camera", grant("b")).unwrap();
    rig.expect("b/v: Granted; a/v: Taken b");
}

#[test]
fn the_floors_change_only_while_the_session_is_empty() {
    let mut rig = Rig::group(json!({}), "a b", json!({})).taken();
    assert_eq!(rig.try_configure(two_floors()).unwrap_err().field.as_deref(), Some("floors"));
    rig.pause();
    rig.talk("a", 1);
    rig.leave("a");
    rig.leave("b");
    rig.configure(two_floors());
    rig.resume();
    join(&mut rig, "a", json!({}));
    rig.expect("a a/v: Idle");
    rig.expect_drops(&[(DropReason::Abandoned, 1)]);
}

#[test]
fn names_and_addresses_that_cannot_work_are_refused_by_field() {
    let mut rig = Rig::new(two_floors());
    let (rtp, floor, spare) =
        (rig.media_address("a"), rig.floor_address("a"), rig.media_address("a/v"));
    let cases = [
        (json!({"streams": {"slides": spare}}), "streams.slides"),
        (json!({"floors": {"slides": spare}}), "floors.slides"),
        (json!({"implicit_floor": "slides"}), "implicit_floor"),
        (json!({"streams": {"audio": spare}}), "streams.audio"),
        (json!({"floors": {"speech": spare}}), "floors.speech"),
        (json!({"streams": {"video": rtp}}), "streams.video"),
        (json!({"floors": {"camera": floor}}), "floors.camera"),
    ];
    for (fields, field) in cases {
        let Err(JoinError::Refused(refusal)) = rig.try_put("a", fields) else {
            panic!("{field} was accepted");
        };
        assert_eq!((refusal.kind, refusal.field.as_deref()), (RefusalKind::Invalid, Some(field)));
    }
    assert!(!rig.has("a"));
}
