//! The order of sending, and what gives way under load.

use super::*;

/// `a` and `listeners` others, named `l0` and upwards.
fn crowd(settings: Settings, listeners: usize) -> Rig {
    let mut rig = Rig::with_settings(settings, json!({}));
    rig.put("a", json!({}));
    (0..listeners).for_each(|number| rig.put(&format!("l{number}"), json!({})));
    rig.forget();
    rig
}

/// Adds a session of `x` and `y`.
fn add_small_session(rig: &mut Rig) {
    rig.open("small", json!({}));
    rig.join_all("x y", json!({}));
}

#[track_caller]
fn expect_listeners(rig: &mut Rig, listeners: usize, expected: &[&str]) {
    for number in 0..listeners {
        assert_eq!(rig.transcript.take(&format!("l{number}")), expected, "listener {number}");
    }
}

fn has(batch: &[String], line: &str) -> bool {
    batch.iter().any(|sent| sent == line)
}

#[test]
fn granted_leaves_first_then_replies_then_bulletins_then_media() {
    let mut rig = Rig::trio(json!({})).taken();
    add_small_session(&mut rig);
    rig.pause();
    rig.talk("a", 1);
    rig.send("b", request(1));
    rig.send("x", request(1));
    assert_eq!(rig.batch(), ["x: Granted", "b: Deny 1", "y: Taken x", "b: RTP 1", "c: RTP 1"]);
}

#[test]
fn granted_does_not_overtake_a_reply_to_the_same_participant() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.pause();
    rig.send("b", request(1));
    rig.send("a", RELEASE);
    rig.send("b", request(1));
    rig.resume();
    rig.expect("b: Deny 1, Granted; a c: Taken b");
}

#[test]
fn a_group_of_5000_is_sliced_so_that_another_session_is_served_in_the_next_batch() {
    let mut rig = crowd(settings(), 4999);
    add_small_session(&mut rig);
    rig.pause();
    rig.send("a", request(1));
    rig.talk("a", 1);
    assert_eq!(rig.batch().len(), BATCH);
    rig.send("x", request(1));
    let batch = rig.batch();
    assert!(batch[0] == "x: Granted" && has(&batch, "y: Taken x"), "{batch:?}");

    while !has(&rig.batch(), "l0: RTP 1") {
        assert!(rig.shard().has_output());
    }
    rig.talk("x", 7);
    assert!(has(&rig.batch(), "y: RTP 7"));
    rig.resume();
    expect_listeners(&mut rig, 4999, &["Taken a", "RTP 1"]);
}

#[test]
fn idle_does_not_overtake_the_media_of_its_burst() {
    let mut rig = crowd(settings(), 200).taken();
    rig.pause();
    rig.talk("a", 1);
    rig.batch();
    rig.talk("a", 2);
    rig.send("a", release_after(2));
    rig.resume();
    expect_listeners(&mut rig, 200, &["RTP 1", "RTP 2", "Idle"]);
}

#[test]
fn an_idle_that_answers_one_participant_does_not_overtake_the_media_either() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.pause();
    rig.talk("a", 1);
    rig.send("a", RELEASE);
    rig.send("b", RELEASE);
    rig.put("d", json!({}));
    rig.resume();
    rig.expect("b c d: RTP 1; a b c d: Idle");
}

#[test]
fn taken_comes_between_the_media_of_two_talkers() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b");
    rig.pause();
    rig.talk("a", 1);
    rig.send("a", RELEASE);
    rig.talk("b", 50);
    rig.resume();
    rig.expect("b: Granted, RTP 1; c: RTP 1; a c: Taken b, RTP 50");
}

#[test]
fn a_state_that_is_superseded_before_it_is_sent_is_skipped() {
    let mut rig = crowd(settings(), 100);
    rig.pause();
    rig.send("a", request(1));
    rig.batch();
    rig.send("a", RELEASE);
    rig.resume();
    assert_eq!(rig.transcript.take("l99"), ["Idle"]);
    expect_listeners(&mut rig, 63, &["Taken a", "Idle"]);
}

#[test]
fn a_join_during_a_bulletin_makes_nobody_miss_it_or_get_it_twice() {
    let mut rig = crowd(settings(), 100);
    rig.pause();
    rig.send("a", request(1));
    rig.batch();
    rig.send("a", RELEASE);
    rig.transcript.forget();
    rig.batch();
    (100..110).for_each(|number| rig.put(&format!("l{number}"), json!({})));
    rig.resume();
    expect_listeners(&mut rig, 110, &["Idle"]);
}

#[test]
fn media_that_has_waited_too_long_is_shed() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.pause();
    rig.talk("a", 1);
    rig.wait(150);
    rig.talk("a", 2);
    rig.wait(51);
    rig.resume();
    rig.expect("b c: RTP 2");
    rig.expect_drops(&[(DropReason::Overload, 1)]);
}

#[test]
fn a_packet_that_just_missed_a_batch_can_still_be_shed() {
    let mut rig = crowd(settings(), BATCH).taken();
    rig.pause();
    rig.talk("a", 1);
    rig.talk("a", 2);
    rig.batch();
    rig.wait(201);
    rig.resume();
    expect_listeners(&mut rig, BATCH, &["RTP 1"]);
}

#[test]
fn a_burst_that_takes_nearly_every_buffer_does_not_silence_other_sessions() {
    let mut rig = crowd(settings(), 200).taken();
    add_small_session(&mut rig);
    let mut rig = rig.asked_by("x");
    rig.pause();
    (0..510).for_each(|sequence| rig.talk("a", sequence));
    rig.batch();
    rig.talk("a", 510);
    rig.talk("x", 7);
    assert!(has(&rig.batch(), "y: RTP 7"));
    rig.expect_drops(&[(DropReason::Overload, 1)]);
}

#[test]
fn overload_sheds_the_media_of_its_cause_and_floor_control_still_answers() {
    let mut rig = crowd(Settings { buffers: 64, ..settings() }, 500).taken();
    add_small_session(&mut rig);
    let mut rig = rig.asked_by("x");
    rig.pause();
    for sequence in 0..300 {
        rig.talk("a", sequence);
        rig.talk("x", sequence);
        let asker = format!("l{sequence}");
        rig.send(&asker, request(1));
        let batch = rig.batch();
        assert_eq!(batch[0], format!("{asker}: Deny 1"));
        assert!(has(&batch, &format!("y: RTP {sequence}")), "{batch:?}");
    }
    rig.resume();
    let heard = rig.transcript.take("l499").len() as u64;
    assert!((48..150).contains(&heard), "{heard} packets");
    rig.expect_drops(&[(DropReason::Overload, 300 - heard)]);
}

#[test]
fn replies_beyond_the_outbox_are_counted_as_lost_and_not_as_sent() {
    let unlimited = Settings { floor_rate: Rate::new(1, 100_000), ..settings() };
    let mut rig = crowd(unlimited, 1);
    rig.pause();
    (0..20_000).for_each(|_| rig.send("a", STATUS_REQUEST));
    rig.send("l0", request(1));
    assert_eq!(rig.batch()[0], "l0: Granted");
    rig.resume();
    let answers = rig.transcript.take("a").iter().filter(|text| *text == "Unqueued").count();
    assert!(answers < 20_000);
    assert_eq!(rig.stats().messages_lost, 20_000 - answers as u64);
}

#[test]
fn events_beyond_the_outbox_are_counted_as_lost() {
    let unlimited = Settings { floor_rate: Rate::new(1, 100_000), ..settings() };
    let mut rig = crowd(unlimited, 0);
    (0..20_000).for_each(|_| rig.send("a", request(1)));
    let kept = std::iter::from_fn(|| rig.shard().next_event()).count() as u64;
    assert!(kept < 20_000);
    // One request, and each of its denials.
    assert_eq!(rig.shard().take_lost_events(), 1 + 20_000 - kept);
}
