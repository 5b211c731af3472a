//! Sessions that their controller has forgotten.

use super::*;

fn expiring(session: Value) -> Rig {
    let mut rig = Rig::with_settings(Settings { session_expiry_s: 10, ..settings() }, session);
    rig.join_all("a b", json!({}));
    rig
}

#[track_caller]
fn expect_end_after(rig: &mut Rig, ms: u32) {
    rig.wait(ms - 1);
    rig.forget();
    rig.wait(1);
    rig.expect_events("session_ended expired");
    assert_eq!(rig.shard().next_ended_session(), Some(("group".into(), 7)));
}

#[test]
fn each_packet_and_each_change_starts_the_time_anew_but_reading_does_not() {
    let signs_of_life: [fn(&mut Rig); 5] = [
        |rig| rig.send_bytes("a", b""),
        |rig| rig.configure(json!({})),
        |rig| rig.put("c", json!({})),
        |rig| rig.leave("b"),
        |rig| drop(rig.call(FloorCall::Revoke)),
    ];
    for sign in signs_of_life {
        let mut rig = expiring(json!({}));
        rig.wait(9000);
        sign(&mut rig);
        rig.wait(9000);
        rig.floor();
        rig.deliver(FIRST_PAIR, (Ipv4Addr::LOCALHOST, 9).into(), b"");
        expect_end_after(&mut rig, 1000);
    }
}

#[test]
fn a_sessions_own_setting_beats_the_nodes() {
    expect_end_after(&mut expiring(json!({"expiry_s": 25})), 25_000);
    let mut rig = expiring(json!({"expiry_s": 0}));
    rig.wait(3_600_000);
    rig.configure(json!({"expiry_s": 1}));
    expect_end_after(&mut rig, 1000);
}
