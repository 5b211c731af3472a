//! Media from those who do not have the floor (User Plane 6.4.4.1.5, 6.4.4.2.4 and 6.4.4.6).

use super::*;

#[test]
fn media_without_permission_is_dropped_and_revoked_once() {
    for mut rig in [Rig::trio(json!({})), Rig::trio(json!({})).taken()] {
        (0..5).for_each(|sequence| rig.talk("b", sequence));
        rig.expect("b: Revoke 3");
        rig.expect_events("revoked b no_permission");
        rig.expect_drops(&[(DropReason::NotPermitted, 5)]);
    }
}

/// User Plane 6.4.4.2.4.
#[test]
fn media_from_a_queued_participant_costs_its_place() {
    let mut rig = Rig::group(json!({}), "a b c", queuing(1)).asked_by("a b c");
    rig.talk("b", 1);
    rig.expect("b: Unqueued, Revoke 3");
    assert_eq!(rig.queue(), "c");
}

/// User Plane 6.4.4.6.2 and 6.4.4.6.3.
#[test]
fn t8_repeats_revoke_until_a_release_which_is_answered_with_the_state() {
    let session = json!({"timers": {"t1_ms": 60_000}});
    let cases = [(Rig::trio(json!({})), "b: Idle"), (Rig::trio(session).taken(), "b: Taken a")];
    for (mut rig, state) in cases {
        rig.talk("b", 1);
        rig.expect("b: Revoke 3");
        rig.expect_after(1000, "b: Revoke 3");
        rig.send("b", RELEASE);
        rig.expect(state);
        rig.expect_silence(20_000);
    }
}

/// User Plane 6.4.4.6.2, the note.
#[test]
fn one_who_ignores_max_revokes_is_removed() {
    let mut rig = Rig::trio(json!({"max_revokes": 3}));
    for sequence in 0..30 {
        assert!(rig.has("b"));
        rig.talk("b", sequence);
        rig.wait(100);
    }
    rig.expect("b: Revoke 3, Revoke 3, Revoke 3");
    rig.expect_events("revoked b no_permission; left b unpermitted_media");
    assert!(!rig.has("b"));
}

#[test]
fn hundreds_can_be_removed_at_one_moment() {
    let names: Vec<_> = (0..200).map(|number| format!("p{number}")).collect();
    let mut rig = Rig::group(json!({"max_revokes": 1}), &names.join(" "), json!({}));
    for sequence in 0..2 {
        names.iter().for_each(|name| rig.talk(name, sequence));
    }
    rig.wait(1000);
    assert_eq!(rig.stats().participants, 0);
}

#[test]
fn one_who_falls_silent_is_not_removed() {
    let mut rig = Rig::trio(json!({"max_revokes": 2}));
    rig.talk("b", 1);
    rig.talk("b", 2);
    rig.wait(20_000);
    rig.expect("b: Revoke 3, Revoke 3");
    assert!(rig.has("b"));
}

#[test]
fn with_max_revokes_0_nobody_is_removed_and_the_revokes_go_on() {
    let mut rig = Rig::trio(json!({"max_revokes": 0}));
    rig.talk_for("b", 25);
    rig.expect_after(1000, "b: Revoke 3");
    assert!(rig.has("b"));
}

#[test]
fn a_request_ends_the_revokes() {
    let mut rig = Rig::trio(json!({}));
    rig.talk("b", 1);
    rig.send("b", request(1));
    rig.expect("b: Revoke 3, Granted; a c: Taken b");
    rig.expect_silence(3999);
}

/// User Plane 6.5.8.1.3.
#[test]
fn a_talker_who_comes_back_after_t1_is_revoked() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk_for("a", 1);
    rig.expect_after(3000, "a b c: Idle");
    rig.talk("a", 200);
    rig.expect("a: Revoke 3");
}

#[test]
fn stragglers_of_a_burst_are_dropped_without_a_revoke() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 0);
    rig.send("a", release_after(0));
    rig.forget();
    rig.wait(2000);
    rig.talk("a", 65_535);
    rig.expect("");
    rig.talk("a", 1);
    rig.expect("a: Revoke 3");
    rig.expect_drops(&[(DropReason::NotPermitted, 1), (DropReason::Late, 1)]);
}

#[test]
fn after_a_release_without_a_number_packets_are_late_for_half_a_second() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send("a", RELEASE);
    rig.forget();
    rig.wait(500);
    rig.talk("a", 1);
    rig.expect_silence(1);
    rig.talk("a", 2);
    rig.expect("a: Revoke 3");
}

#[test]
fn a_straggler_does_not_cost_its_senders_new_place_in_the_queue() {
    let mut rig = Rig::group(json!({}), "a b", queuing(1)).asked_by("a b");
    rig.send("a", RELEASE);
    let mut rig = rig.asked_by("a");
    rig.talk("a", 1);
    assert_eq!(rig.queue(), "a");
}

#[test]
fn keep_alives_are_consumed_in_silence_and_cost_no_place() {
    let mut rig = Rig::group(json!({}), "a b", queuing(1)).asked_by("a b");
    let stun = b"\0\x11\0\0\x21\x12\xa4\x42transaction!";
    for bytes in [&b""[..], b"\r\n", &[0; 4], stun] {
        rig.send_bytes("b", bytes);
    }
    rig.send("b", empty_packet(1));
    rig.send_media("b", empty_packet(2));
    rig.send_media("b", comfort_noise(3));
    rig.expect("");
    assert_eq!(rig.stats().consumed[Consumed::KeepAlive], 7);
    assert_eq!(rig.queue(), "b");
}

#[test]
fn the_talkers_comfort_noise_is_forwarded() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.send_media("a", comfort_noise(1));
    rig.expect("b c: RTP 1");
}

#[test]
fn a_participant_without_floor_control_hears_speech_and_is_never_revoked_or_removed() {
    let mut rig = Rig::group(json!({"max_revokes": 1}), "a", json!({}));
    rig.put("recorder", json!({"floor": null, "implicit_request": true}));
    rig.send("a", request(1));
    rig.talk("a", 1);
    (0..2).for_each(|sequence| rig.talk("recorder", sequence));
    rig.wait(20_000);
    rig.expect("a: Granted, Idle; recorder: RTP 1");
    rig.expect_drops(&[(DropReason::NotPermitted, 2)]);
    assert!(rig.has("recorder"));
}

/// User Plane 6.4.4.6.3.
#[test]
fn an_offenders_release_is_answered_on_a_free_and_on_a_taken_floor() {
    for (mut rig, answer) in
        [(Rig::trio(json!({})), "b: Idle"), (Rig::trio(json!({})).taken(), "b: Taken a")]
    {
        rig.talk("b", 1);
        rig.expect("b: Revoke 3");
        rig.send("b", RELEASE);
        rig.expect(answer);
        rig.expect_silence(2000);
    }
}
