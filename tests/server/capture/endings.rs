//! However a capture ends, its file is valid and its room is given back.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use super::{finish, one_worker};
use crate::site::Site;
use crate::support::{Relay, wait_until};

const PATH: &str = "/v1/sessions/crew/capture";

#[test]
fn readers_that_leave_a_quiet_session_make_room_and_leave_nothing_running() {
    let relay = Relay::start("auto");
    relay.group::<0>("crew");
    for _ in 0..2 {
        let mut captures = Vec::new();
        wait_until("eight captures run", || {
            if relay.send("HEAD", PATH, &[], b"").status == 200 {
                captures.push(relay.capture("crew"));
            }
            captures.len() == 8
        });
        assert!(relay.get(PATH).problem(503, "").contains("8 captures"));
    }
    relay.process.wait_for_silence(Duration::from_millis(100));
}

#[test]
fn it_does_not_pass_to_the_next_session_of_that_name() {
    let relay = one_worker("auto");
    let [mut member] = relay.group("crew");
    let (mut first, mut second) = (relay.capture("crew"), relay.capture("crew"));
    let packet = member.talk(1);
    assert_eq!(second.find(|frame| frame.is_inbound).unwrap().payload, packet.0);
    drop(second);
    relay.delete("/v1/sessions/crew").expect(204);

    relay.group::<0>("crew");
    member.join(&relay, "crew", "p0", json!({}));
    let next = relay.capture("crew");
    let later = member.talk(2);
    relay.wait_for_metric("packets_received_total", 2);
    for (frames, packet) in [(first.until(super::ENDED), packet), (finish(&relay, next), later)] {
        let inbound = frames.into_iter().filter(|frame| frame.is_inbound);
        assert_eq!(inbound.map(|frame| frame.payload).collect::<Vec<_>>(), [packet.0]);
    }
}

#[test]
fn a_hand_over_ends_it_and_so_does_a_stop() {
    let site = Site::without_store();
    let mut old = site.start("auto", &[]);
    let [member] = old.group("crew");
    let mut capture = old.capture("crew");
    let packet = member.talk(1);
    old.wait_for_metric("packets_received_total", 1);
    let mut new = site.start("auto", &[]);
    let frames = capture.until("the session has moved to another process");
    assert!(frames.iter().any(|frame| frame.payload == packet.0));
    assert!(old.process.wait().success());

    let mut capture = new.capture("crew");
    let packet = member.talk(2);
    new.wait_for_metric("packets_received_total", 1);
    new.process.signal(Signal::TERM);
    assert!(capture.until("the node is stopping").iter().any(|frame| frame.payload == packet.0));
    assert!(new.process.wait().success());
}
