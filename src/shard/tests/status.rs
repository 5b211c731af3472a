//! What the API shows of a participant, and the search for one.

use super::*;
use crate::model::{LastDrop, Needle, Packets, ParticipantState as State, Status};
use crate::shard::Search;

impl Rig {
    fn status(&self, name: &str) -> Status {
        let Driver { shard, now, .. } = &self.driver;
        *shard.participant(*now, &self.session, name).unwrap().status.unwrap()
    }
}

#[test]
fn the_state_follows_a_talker_who_talks_too_long() {
    let mut rig = Rig::trio(json!({"timers": {"t2_ms": 1000, "t3_ms": 500}})).taken();
    rig.talk("a", 1);
    let mut after = |ms| {
        rig.wait(ms);
        rig.status("a").state
    };
    let states = [State::Talking, State::Revoked, State::RetryAfter, State::Listening];
    assert_eq!([999, 1, 500, 5000].map(&mut after), states);
}

#[test]
fn the_state_shows_a_release_that_waits_and_a_request_that_is_not_approved() {
    let mut rig = Rig::group(json!({"moderator": "a"}), "a b", queuing(1)).taken().asked_by("b");
    rig.send("a", release_after(9));
    assert_eq!(rig.status("a").state, State::Releasing);
    assert_eq!(rig.status("b").state, State::AwaitingModerator);
}

#[test]
fn counts_outlast_an_update_and_do_not_pass_to_the_next_in_the_seat() {
    let mut rig = Rig::trio(json!({})).taken();
    rig.talk("a", 1);
    rig.talk("b", 1);
    rig.wait(40);
    rig.put("b", json!({"max_priority": 2}));
    rig.talk("a", 2);
    let status = rig.status("b");
    assert_eq!(status.packets, Packets { received: 1, dropped: 1, sent: 2 });
    assert_eq!(status.last_drop, Some(LastDrop { reason: "not_permitted", ago_ms: 40 }));
    assert_eq!(status.last_heard_ms, Some(40));

    rig.leave("b");
    rig.put("d", json!({}));
    let status = rig.status("d");
    assert_eq!((status.packets, status.last_heard_ms, status.last_drop), Default::default());
}

#[test]
fn a_search_takes_steps_and_misses_nobody_at_their_edges() {
    let mut rig = Rig::new(json!({}));
    for number in 0..1003 {
        let rtp = format!("127.0.1.1:{}", 1000 + number);
        rig.put(&format!("{number:04}"), json!({"rtp": rtp, "floor": null}));
    }
    (0..600).for_each(|number| rig.open(&format!("later-{number}"), json!({})));
    rig.put("1002", json!({}));
    let mut find = |text: &str| {
        let mut search = Search::new(Needle::new(text), None, None, 9);
        let steps = (1..).find(|_| {
            rig.shard().search_further(&mut search);
            search.is_done
        });
        (search.found.join(" "), steps.unwrap())
    };
    for text in ["0000", "0498", "0499", "0500", "0999", "1000"] {
        assert_eq!(find(text).0, "group", "{text}");
    }
    assert_eq!(find("1002").0, "group later-599");
    assert_eq!(find("nobody"), (String::new(), 4));
}

#[test]
fn a_datagram_that_is_too_large_counts_for_its_sender() {
    let mut rig = Rig::trio(json!({}));
    rig.put("b", json!({"nat": "learn", "source": "127.0.0.0/8"}));
    for name in ["a", "b"] {
        let (now, port, from) = (rig.driver.now, rig.pair(name), rig.media_address(name));
        rig.shard().receive_too_large(now, port, Some(from), 9000);
        rig.driver.received += 1;
        let status = rig.status(name);
        assert_eq!(status.packets, Packets { received: 1, dropped: 1, sent: 0 }, "{name}");
        assert_eq!(status.last_drop, Some(LastDrop { reason: "too_large", ago_ms: 0 }));
    }
}

#[test]
fn speech_that_was_kept_and_never_heard_counts_as_dropped() {
    let mut rig = Rig::new(json!({"indication": "unconfirmed"}));
    rig.put("a", json!({"implicit_request": true}));
    (1..=3).for_each(|sequence| rig.talk("a", sequence));
    rig.send("a", RELEASE);
    rig.wait(30_000);
    let status = rig.status("a");
    assert_eq!(status.packets, Packets { received: 4, dropped: 3, sent: 0 });
    assert_eq!(status.last_drop, Some(LastDrop { reason: "abandoned", ago_ms: 0 }));
}

#[test]
fn speech_that_was_kept_and_then_heard_does_not() {
    let mut rig = Rig::new(json!({"indication": "unconfirmed"}));
    rig.put("a", json!({"implicit_request": true}));
    rig.talk("a", 1);
    rig.put("b", json!({}));
    rig.wait(100);
    assert_eq!((rig.status("a").last_drop, rig.status("b").packets.sent), (None, 1));
}

#[test]
fn a_packet_that_is_shed_counts_for_its_sender_also_in_a_participating_session() {
    let mut relayed = Rig::new(json!({"role": "participating"}));
    relayed.pause();
    let node = json!({"rtp": "127.0.9.1:5004", "floor": "127.0.9.1:5005"});
    relayed.put("a", json!({"controlling": node, "floor": null}));
    for mut rig in [Rig::trio(json!({})).taken(), relayed] {
        rig.pause();
        rig.talk("a", 1);
        rig.wait(201);
        rig.resume();
        let status = rig.status("a");
        assert_eq!((status.packets.dropped, status.last_drop.unwrap().reason), (1, "overload"));
    }
}
