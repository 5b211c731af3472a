//! What an operator can read of a participant, a session and the node.

use serde_json::{Value, json};
use talkburst::wire::poc::subtype;

use crate::support::{Relay, patient_session, wait_until};

fn status(relay: &Relay, id: &str) -> Value {
    relay.get(&format!("/v1/sessions/crew/participants/{id}")).expect(200)["status"].take()
}

#[test]
fn a_participant_shows_why_it_was_not_heard() {
    let relay = Relay::start("auto");
    relay.create_session("crew", patient_session());
    let [talker, intruder, waiter] =
        ["a", "b", "c"].map(|id| relay.join("crew", id, json!({"queuing": true})));
    talker.take_floor();
    (1..=3).for_each(|sequence| assert_eq!(talker.talk(sequence), waiter.hear()));
    assert_eq!(status(&relay, "c")["last_heard_ms"], Value::Null);
    intruder.talk(900);
    intruder.wait_for(subtype::REVOKE);
    waiter.request(1);
    waiter.wait_for(subtype::QUEUE_STATUS);

    let [a, b, c] = ["a", "b", "c"].map(|id| status(&relay, id));
    assert_eq!([&a["state"], &b["state"], &c["state"]], ["talking", "listening", "queued"]);
    assert_eq!(a["packets"], json!({"received": 4, "dropped": 0, "sent": 0}));
    assert_eq!(b["packets"], json!({"received": 1, "dropped": 1, "sent": 3}));
    assert!(a["last_drop"].is_null() && c["last_heard_ms"].is_u64());
    assert_eq!(b["last_drop"]["reason"], "not_permitted");
    let session = relay.get("/v1/sessions/crew").expect(200);
    assert_eq!(session["status"], json!({"state": "taken", "talkers": ["a"], "queued": 1}));
}

#[test]
fn the_node_shows_each_worker_and_what_was_dropped() {
    let relay = Relay::with_flags("mmsg", &["--workers", "2"]);
    let [talker, listener] = relay.group("crew");
    relay.create_session("empty", json!({}));
    talker.take_floor();
    assert_eq!(talker.talk(1), listener.hear());
    relay.put("/v1/drain", json!({})).expect(200);

    let mut node = Value::Null;
    wait_until("the worker shows a load", || {
        talker.send_to_media_port(&[0x80]);
        node = relay.get("/v1/node").expect(200);
        node["workers"][0]["load"].as_f64().unwrap() > 0.0
    });
    assert!(node["version"] == env!("CARGO_PKG_VERSION") && node["name"].is_null());
    assert!(node["draining"] == true && node["sessions"] == 2 && node["participants"] == 2);
    let [busy, idle] = &node["workers"].as_array().unwrap()[..] else { panic!("{node}") };
    assert!(busy["io"] == "mmsg" && busy["participants"] == 2 && idle["participants"] == 0);
    let dropped = busy["packets_dropped"].as_u64().unwrap();
    assert_eq!(node["dropped"]["malformed"], dropped);
    assert_eq!(busy["packets_received"], dropped + 2);
    assert!(idle["worker"] == 1 && idle["packets_sent"] == 0);
}

#[test]
fn sessions_are_found_by_their_id_or_by_a_participant() {
    let relay = Relay::with_flags("auto", &["--workers", "2"]);
    for (session, name) in [("bus-1", "Jörg"), ("fire-1", "Ann"), ("fire-2", "JÖRG"), ("x", "Jörg")]
    {
        relay.create_session(session, json!({}));
        relay.join(session, &format!("unit-of-{session}"), json!({"name": name}));
    }
    let find = |query: &str| {
        let (mut found, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = relay.get(&format!("/v1/sessions?limit=2&{query}{cursor}")).expect(200);
            let items = page["items"].as_array().unwrap();
            found.extend(items.iter().map(|item| item["id"].as_str().unwrap().to_owned()));
            let Some(next) = page["next"].as_str() else { return found.join(" ") };
            cursor = format!("&cursor={next}");
        }
    };
    assert_eq!(find("search=IRE"), "fire-1 fire-2");
    assert_eq!(find("search=-"), "bus-1 fire-1 fire-2");
    assert_eq!(find("search=&participant="), "bus-1 fire-1 fire-2 x");
    assert_eq!(find("participant=j%C3%B6rg"), "bus-1 fire-2 x");
    assert_eq!(find("participant=j%C3%B6rg&search=fire"), "fire-2");
    assert_eq!(find("participant=of-bus"), "bus-1");
    assert_eq!(find("participant=sip%3Aunit-of-x%40"), "x");
    assert_eq!(find("participant=nobody"), "");
    relay.get("/v1/sessions/x/participants?participant=a").problem(422, "participant");
}

#[test]
fn a_large_session_is_searched_a_page_at_a_time() {
    let relay = Relay::start("auto");
    relay.create_session("crew", json!({}));
    // The last match is more than one step of the search behind the others.
    for n in 0..520 {
        let name = if [1, 2, 518].contains(&n) { "Ann Lee" } else { "Ben" };
        let settings = json!({"uri": "sip:unit@example.org", "name": name, "rtp": format!("{}:{}", relay.ip, 2000 + n)});
        relay.put(&format!("/v1/sessions/crew/participants/p{n:03}"), settings).expect(201);
    }
    let find = |query: &str| {
        let page = relay.get(&format!("/v1/sessions/crew/participants?{query}")).expect(200);
        let ids = page["items"].as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap());
        (Vec::from_iter(ids).join(" "), page["next"].as_str().map(str::to_owned))
    };

    assert_eq!(find("search=ann+l"), ("p001 p002 p518".to_owned(), None));
    assert_eq!(find("search=P519"), ("p519".to_owned(), None));
    assert_eq!(find("search=nobody"), (String::new(), None));
    let (first, next) = find("search=lee&limit=2");
    assert_eq!(first, "p001 p002");
    assert_eq!(find(&format!("search=lee&cursor={}", next.unwrap())), ("p518".to_owned(), None));
}
