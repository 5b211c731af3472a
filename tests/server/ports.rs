//! The pool of ports: shared by many, and never leaked.

use std::net::UdpSocket;

use rustix::process::Signal;
use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::support::{Handset, Relay, Reply, private_loopback, wait_until};

crate::on_each_backend!(
    churn_leaks_no_port_and_no_descriptor,
    an_empty_pool_refuses_until_a_pair_is_given_back,
    one_pair_serves_many_members_across_a_restart,
);

/// Each further member with the same handset needs a pair of its own.
fn join(relay: &Relay, session: &str, id: &str, handset: &Handset) -> Reply {
    relay.put(&format!("/v1/sessions/{session}/participants/{id}"), handset.document(id, json!({})))
}

fn churn_leaks_no_port_and_no_descriptor(io: &str) {
    let ip = private_loopback();
    // With an odd port occupied, the first bind of a pair succeeds and the second fails.
    let occupied = [20_001, 20_004, 20_009, 20_013];
    let _occupants = occupied.map(|port| UdpSocket::bind((ip, port)).unwrap());
    let relay =
        Relay::with_flags(io, &["--media-ip", &ip.to_string(), "--media-ports", "20000-20019"]);
    let holdings = || (relay.metrics().count("port_pairs_free"), relay.process.descriptors());
    let (baseline, handset) = (holdings(), Handset::bind(ip));
    assert_eq!(baseline.0, 10 - 2);

    for round in 0..30 {
        let session = format!("s{round}");
        let path = format!("/v1/sessions/{session}");
        let [] = relay.group(&session);
        let ids = ["a", "b", "c", "d", "e"];
        ids.iter().for_each(|id| drop(join(&relay, &session, id, &handset).expect(201)));
        join(&relay, &session, "f", &handset).problem(503, "");
        assert_eq!(holdings(), (4, baseline.1 + 3 * 4));

        // The caller deletes everything, only the session, or nothing.
        if round % 3 == 0 {
            ids.iter().for_each(|id| drop(relay.delete(&format!("{path}/participants/{id}"))));
            assert_eq!(holdings(), baseline);
        }
        if round % 3 == 2 {
            let ending = json!({"timers": {"t4_ms": 10}, "end_on_inactivity": true});
            relay.put(&path, ending).expect(200);
            wait_until("the session ends", || relay.metrics().count("sessions") == 0);
        } else {
            relay.delete(&path).expect(204);
        }
        assert_eq!(holdings(), baseline);
    }
}

fn an_empty_pool_refuses_until_a_pair_is_given_back(io: &str) {
    let relay = Relay::with_flags(io, &["--media-ports", "20000-20005"]);
    let ([on_first], [on_second]) = (relay.group("first"), relay.group("second"));
    join(&relay, "first", "twin", &on_first).expect(201);

    let refused = join(&relay, "second", "twin", &on_second);
    assert!(refused.problem(503, "").contains("media-ports"));
    assert_eq!(relay.get("/v1/sessions/second").expect(200)["participants"], 1);

    // The one spare pair goes back and forth between the workers, as soon as DELETE has returned.
    let mut sessions = [("first", &on_first), ("second", &on_second)];
    for _ in 0..300 {
        let [(giver, _), (taker, handset)] = sessions;
        relay.delete(&format!("/v1/sessions/{giver}/participants/twin")).expect(204);
        join(&relay, taker, "twin", handset).expect(201);
        sessions.reverse();
    }
}

fn one_pair_serves_many_members_across_a_restart(io: &str) {
    let ip = private_loopback();
    let flags = ["--media-ip", &ip.to_string(), "--media-ports", "20000-20001", "--workers", "1"];
    let mut groups = [(); 10].map(|()| [(); 6].map(|()| Handset::bind(ip)));

    for life in 0..2 {
        let mut relay = Relay::with_flags(io, &flags);
        for (session, members) in groups.iter_mut().enumerate() {
            let [] = relay.group(&session.to_string());
            for (id, member) in members.iter_mut().enumerate() {
                member.join(&relay, &session.to_string(), &id.to_string(), json!({}));
                assert_eq!(member.server, Some(((ip, 20_000).into(), (ip, 20_001).into())));
            }
        }
        for [talker, listeners @ ..] in &groups {
            talker.take_floor();
            let spoken = talker.talk(life);
            for listener in listeners {
                listener.wait_for(subtype::TAKEN);
                assert_eq!(listener.hear(), spoken);
            }
        }
        relay.process.signal(Signal::TERM);
        assert!(relay.process.wait().success());
    }
}
