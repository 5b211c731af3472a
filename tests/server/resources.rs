//! Creating, reading, listing and deleting sessions and participants.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::support::{Api, Handset, Relay, timeless};

#[test]
fn a_session_is_created_replaced_and_deleted() {
    let relay = Relay::start("auto");
    let path = "/v1/sessions/crew";
    let created = relay.put(path, json!({})).expect(201);
    assert!(created["id"] == "crew" && created["protocol"] == "poc");
    let timers = ["t1", "t2", "t3", "t4", "t7", "t8", "t9"];
    let defaults = timers.map(|timer| created["timers"][format!("{timer}_ms")].as_u64().unwrap());
    assert_eq!(defaults, [4000, 30_000, 3000, 30_000, 1000, 1000, 5000]);
    assert_eq!(relay.put(path, json!({})).expect(200), created);

    let changed = relay.put(path, json!({"moderator": "x", "timers": {"t2_ms": 0}})).expect(200);
    assert!(changed["moderator"] == "x" && changed["timers"]["t2_ms"] == 0);
    assert_eq!(relay.get(path).expect(200), changed);
    assert_eq!(relay.put(path, changed.clone()).expect(200), changed);
    assert_eq!(relay.put(path, json!({})).expect(200), created, "PUT replaces, and does not merge");

    relay.delete(path).expect(204);
    relay.get(path).problem(404, "");
    relay.delete(path).problem(404, "");
}

#[test]
fn a_participant_joins_is_replaced_and_leaves() {
    let relay = Relay::start("auto");
    let [_listener] = relay.group("crew");
    let (path, mut handset) = ("/v1/sessions/crew/participants/unit", Handset::bind(relay.ip));
    let settings = json!({"name": "Zoë", "ssrc": u32::MAX - 1, "source": "127.0.0.0/8"});
    let document = handset.document("unit", settings.clone());

    let joined = relay.put(path, document.clone()).expect(201);
    document.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&joined[key], value));
    assert!(joined["max_priority"] == 1 && joined["queuing"] == false && joined["nat"] == "strict");
    assert_eq!(handset.join(&relay, "crew", "unit", settings), joined);

    handset.take_floor();
    let mut talking = timeless(joined);
    talking["status"]["state"] = json!("talking");
    talking["status"]["packets"]["received"] = json!(1);
    assert_eq!(timeless(relay.put(path, relay.get(path).expect(200)).expect(200)), talking);
    assert_eq!(relay.floor("crew")["talker"], "unit");

    relay.delete(path).expect(204);
    relay.get(path).problem(404, "");
    assert_eq!(relay.floor("crew")["state"], "idle");
}

#[test]
fn sip_uris_and_call_ids_serve_as_ids() {
    let relay = Relay::start("auto");
    let ids = ["sip:fire+1@example.org;session=chat?x=y", "a8/4b%2F<c>\"{7}\"@[::1]", "Löschzug 1"];
    for id in ids {
        let encoded = utf8_percent_encode(id, NON_ALPHANUMERIC).to_string();
        let [_listener] = relay.group(&encoded);
        let mut handset = Handset::bind(relay.ip);
        assert_eq!(handset.join(&relay, &encoded, &encoded, json!({}))["id"], id);
        assert_eq!(relay.get(&format!("/v1/sessions/{encoded}")).expect(200)["id"], id);
        handset.take_floor();
        assert_eq!(relay.floor(&encoded)["talker"], id);
    }
    let mut sorted = ids;
    sorted.sort_unstable();
    assert_eq!(ids_of(&pages(&relay, "/v1/sessions", 1)), sorted);

    // What a path may hold as it is need not be encoded.
    relay.create_session("sip:a+b@example.org", json!({}));
    relay.get("/v1/sessions/sip%3aa%2Bb%40example.org").expect(200);
}

fn pages(api: &Api, path: &str, limit: usize) -> Vec<Vec<Value>> {
    let (mut pages, mut query) = (Vec::new(), format!("limit={limit}"));
    for _ in 0..100 {
        let page = api.get(&format!("{path}?{query}")).expect(200);
        pages.push(page["items"].as_array().unwrap().clone());
        match page.get("next").unwrap().as_str() {
            Some(cursor) => query = format!("limit={limit}&cursor={cursor}"),
            None => return pages,
        }
    }
    panic!("the list does not end");
}

fn ids_of(pages: &[Vec<Value>]) -> Vec<&str> {
    pages.iter().flatten().map(|item| item["id"].as_str().unwrap()).collect()
}

#[test]
fn lists_come_in_pages_across_workers() {
    let relay = Relay::with_flags("auto", &["--workers", "3"]);
    let ids: Vec<_> = (0..12).map(|index| format!("s{index:02}")).collect();
    ids.iter().rev().for_each(|id| drop(relay.create_session(id, json!({}))));
    for (limit, sizes) in [(5, &[5, 5, 2][..]), (6, &[6, 6]), (1000, &[12])] {
        let pages = pages(&relay, "/v1/sessions", limit);
        assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), sizes);
        assert_eq!(ids_of(&pages), ids);
    }

    // A cursor outlives the item that it came from.
    let cursor = relay.get("/v1/sessions?limit=1").expect(200)["next"].take();
    relay.delete("/v1/sessions/s00").expect(204);
    let rest = relay.get(&format!("/v1/sessions?cursor={}", cursor.as_str().unwrap())).expect(200);
    assert_eq!(rest["items"][0]["id"], "s01");

    let _members = relay.group::<4>("crew");
    let pages = pages(&relay, "/v1/sessions/crew/participants", 2);
    assert_eq!((pages.len(), ids_of(&pages)), (2, vec!["p0", "p1", "p2", "p3"]));
}

#[test]
fn sessions_go_to_the_least_loaded_worker() {
    let relay = Relay::with_flags("auto", &["--workers", "3"]);
    let place = |id: usize| relay.create_session(&id.to_string(), json!({}))["worker"].take();
    let _crowd = relay.group::<16>("crowd");
    let crowded = relay.get("/v1/sessions/crowd").expect(200)["worker"].take();

    assert!((0..10).map(place).all(|worker| worker != crowded));
    relay.delete("/v1/sessions/crowd").expect(204);
    assert!((10..15).map(place).all(|worker| worker == crowded));

    let metrics = relay.metrics();
    let sessions_on = |worker| metrics.count(&format!(r#"worker_sessions{{worker="{worker}"}}"#));
    assert_eq!([0, 1, 2].map(sessions_on), [5, 5, 5]);
}

#[test]
fn a_body_may_be_written_as_editors_and_shells_write_it() {
    let relay = Relay::start("auto");
    for (content_type, body) in [
        ("application/json", "\u{feff}{\"moderator\": \"Zoë\"}"),
        ("Application/JSON; charset=UTF-8", "\r\n{\r\n\t\"moderator\": \"Zo\\u00eb\"\r\n}\r\n\r\n"),
    ] {
        let headers = [("content-type", content_type)];
        let reply = relay.send("PUT", "/v1/sessions/crew", &headers, body.as_bytes());
        assert_eq!(reply.expect(201)["moderator"], "Zoë");
        relay.delete("/v1/sessions/crew").expect(204);
    }
    assert_eq!(relay.send("PUT", "/v1/sessions/crew", &[], b"").expect(201)["protocol"], "poc");
}
