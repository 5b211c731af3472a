//! The timers and counters of TS 24.380 clause 11.1.3.

use super::*;

#[test]
fn t1_frees_the_floor_with_no_revoke() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a");
    rig.expect_after(4000, "a b: idle");
}

#[test]
fn t2_runs_from_the_first_packet_and_granted_says_what_is_left() {
    let mut rig = Rig::crew(json!({"timers": {"t2_ms": 3000}}), "a b").pressed_by("a");
    rig.wait(2000);
    rig.talk_for("a", 1);
    rig.send("a", ask(1));
    rig.expect("a: granted 2s");
    rig.expect_after(2000, "a: revoke 2");
    rig.expect_after(1000, "a: revoke 2");
    rig.expect_after(1000, "a: revoke 2");
    rig.expect_after(1000, "a b: idle");
    // There is no T9.
    rig.send("a", ask(1));
    rig.expect("a: granted 3s; b: taken a");
}

#[test]
fn a_revoke_stops_t1_and_media_in_the_grace_time_is_forwarded_and_starts_it_again() {
    let timers = json!({"t1_ms": 500, "t8_ms": 5000});
    let mut rig = Rig::crew(json!({"timers": timers}), "a b").pressed_by("a");
    rig.send("b", ask(255));
    rig.forget();
    rig.expect_silence(1000);
    rig.talk("a", 1);
    rig.expect("b: RTP 1");
    rig.expect_after(500, "a: taken b; b: granted");
}

#[test]
fn idle_is_sent_c7_times() {
    let session = json!({"timers": {"t7_ms": 100}, "mcptt": {"c7": 3}});
    let mut rig = Rig::crew(session, "a b").pressed_by("a");
    rig.send("a", LET_GO);
    rig.expect("a b: idle");
    rig.expect_after(100, "a b: idle");
    rig.expect_after(100, "a b: idle");
    rig.expect_silence(20_000);
}

#[test]
fn a_grant_from_the_queue_is_sent_c20_times_or_until_media_comes() {
    let mut rig = Rig::crew(json!({}), "a b c").pressed_by("a b c");
    rig.expect_silence(1500);
    rig.send("a", LET_GO);
    rig.expect("b: granted; a c: taken b");
    rig.expect_after(1000, "b: granted");
    rig.expect_after(1000, "b: granted");
    rig.expect_after(2000, "c: granted; a b: taken c");
    rig.talk("c", 1);
    rig.expect("a b: RTP 1");
    rig.expect_silence(3999);
}

#[test]
fn media_without_permission_is_revoked_on_t8_until_a_release() {
    let mut rig = Rig::crew(json!({}), "a b").pressed_by("a");
    rig.talk("b", 1);
    rig.expect("b: revoke 3");
    rig.expect_after(1000, "b: revoke 3");
    rig.send("b", LET_GO);
    rig.expect("b: taken a");
    rig.expect_silence(2000);
}
