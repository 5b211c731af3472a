//! An originator who talks before anyone has answered (User Plane 6.4.4.1.1, the note).

use super::*;

/// `a` is alone and has been granted the floor.
fn granted_alone(settings: Settings, mut session: Value) -> Rig {
    session["indication"] = json!("unconfirmed");
    let mut rig = Rig::with_settings(settings, session);
    rig.put("a", json!({"implicit_request": true}));
    rig.expect("a: Granted");
    rig
}

/// The same, and it has sent packets 1 to 3, 20 ms apart.
fn talking_alone() -> Rig {
    let mut rig = granted_alone(settings(), json!({}));
    for sequence in 1..=3 {
        rig.talk("a", sequence);
        rig.wait(20);
    }
    rig
}

fn released_alone() -> Rig {
    let mut rig = talking_alone();
    rig.send("a", release_after(3));
    rig.expect("a: Idle");
    rig
}

#[test]
fn the_first_invitee_hears_all_of_the_speech_at_its_own_pace() {
    let mut rig = talking_alone();
    assert_eq!(rig.driver.held_buffers(), 0);
    rig.put("b", json!({}));
    rig.talk("a", 4);
    rig.expect("b: Taken a, RTP 1");
    for sequence in 2..=4 {
        rig.expect_after(20, &format!("b: RTP {sequence}"));
    }
    rig.talk("a", 5);
    rig.expect("b: RTP 5");
}

#[test]
fn an_invitee_who_comes_before_the_speech_hears_it_live() {
    let mut rig = granted_alone(settings(), json!({}));
    rig.put("b", json!({}));
    rig.talk("a", 1);
    rig.expect("b: Taken a, RTP 1");
}

#[test]
fn a_later_invitee_joins_the_play_out_where_it_stands() {
    let mut rig = talking_alone();
    rig.join_all("b", json!({}));
    rig.put("c", json!({}));
    rig.wait(40);
    rig.expect("c: Taken a; b c: RTP 2, RTP 3");
}

#[test]
fn a_long_pause_is_shortened() {
    let mut rig = granted_alone(settings(), json!({}));
    rig.talk("a", 1);
    rig.wait(3000);
    rig.talk("a", 2);
    rig.join_all("b", json!({}));
    rig.expect_after(500, "b: RTP 2");
}

#[test]
fn the_pace_holds_when_one_listener_leaves_and_another_comes() {
    let mut rig = talking_alone();
    rig.join_all("b", json!({}));
    rig.leave("b");
    rig.wait(500);
    rig.forget();
    rig.put("c", json!({}));
    rig.expect("c: Taken a, RTP 2");
    rig.expect_after(20, "c: RTP 3");
}

#[test]
fn a_burst_that_is_over_is_played_out_before_idle() {
    let mut rig = released_alone();
    rig.wait(10_000);
    rig.put("b", json!({}));
    rig.wait(40);
    rig.expect("b: Taken a, RTP 1, RTP 2, RTP 3; a b: Idle");
}

#[test]
fn requests_wait_for_the_play_out() {
    let mut rig = released_alone();
    rig.put("b", json!({"implicit_request": true, "queuing": true}));
    rig.wait(40);
    rig.expect("b: Taken a, Queued #1 p1, RTP 1, RTP 2, RTP 3, Granted; a: Taken b");
}

#[test]
fn the_originator_may_add_a_second_burst() {
    let mut rig = released_alone();
    rig.send("a", request(1));
    rig.talk("a", 4);
    rig.put("b", json!({}));
    rig.wait(60);
    rig.expect("a: Granted; b: Taken a, RTP 1, RTP 2, RTP 3, RTP 4");
}

#[test]
fn the_originators_keep_alives_during_the_play_out_are_no_offence() {
    let mut rig = released_alone();
    rig.send_media("a", comfort_noise(4));
    rig.expect("");
}

#[test]
fn the_buffer_is_bounded_and_keeps_the_beginning() {
    let mut rig = granted_alone(Settings { early_media_bytes: 100, ..settings() }, json!({}));
    (1..=5).for_each(|sequence| rig.talk("a", sequence));
    rig.put("b", json!({}));
    rig.expect("b: Taken a, RTP 1, RTP 2");
    rig.expect_drops(&[(DropReason::EarlyMediaFull, 3)]);
}

#[test]
fn speech_that_nobody_comes_to_hear_is_given_up_after_t4() {
    let mut rig = released_alone();
    rig.expect_after(30_000, "a: Idle");
    rig.put("b", json!({}));
    rig.expect("b: Idle");
    rig.expect_drops(&[(DropReason::Abandoned, 3)]);
}

#[test]
fn a_burst_without_speech_leaves_nothing_to_play_out() {
    let mut rig = granted_alone(settings(), json!({}));
    rig.send("a", RELEASE);
    assert_eq!(rig.floor().state, FloorState::Idle);
}

#[test]
fn pre_emption_cuts_the_play_out_short() {
    let mut rig = released_alone();
    rig.join_all("b", json!({"max_priority": 3}));
    rig.send("b", request(3));
    rig.talk("b", 50);
    rig.wait(100);
    rig.expect("b: Granted; a: Taken b, RTP 50");
    rig.expect_drops(&[(DropReason::Abandoned, 2)]);
}

#[test]
fn the_speech_goes_with_its_talker_or_its_session() {
    for end in [|rig: &mut Rig| rig.leave("a"), Rig::close] {
        let mut rig = talking_alone();
        end(&mut rig);
        rig.expect_drops(&[(DropReason::Abandoned, 3)]);
    }
}

#[test]
fn a_play_out_to_more_than_a_batch_reaches_each_once() {
    let mut rig = released_alone();
    let names: Vec<_> = (0..100).map(|number| format!("l{number}")).collect();
    rig.pause();
    names.iter().for_each(|name| rig.put(name, json!({})));
    rig.resume();
    rig.wait(40);
    rig.expect(&format!("a: Idle; {}: Taken a, RTP 1, RTP 2, RTP 3, Idle", names.join(" ")));
}
