//! What a server that was killed finds again in its embedded store.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::site::{Scene, Site, crash, documents, protected};
use crate::support::{Handset, Relay, patient_session, wait_until};

crate::on_each_backend!(calls_go_on_after_each_crash_with_any_number_of_workers);

fn calls_go_on_after_each_crash_with_any_number_of_workers(io: &str) {
    let site = Site::new();
    let mut relay = site.start(io, &[]);
    let scene = Scene::new(&relay);
    let (before, free_pairs) = (documents(&relay), relay.metrics().count("port_pairs_free"));
    for (sequence, workers) in (1..).zip(["2", "1", "4", "2"]) {
        crash(relay);
        relay = site.start(io, &["--workers", workers]);
        assert_eq!(documents(&relay), before, "with {workers} workers");
        scene.expect_audio(sequence);
    }
    assert!(relay.metrics().count("port_pairs_free") >= free_pairs);
    scene.finish(&relay);
}

/// Makes changes that only a packet or a timer has caused, and waits until they are stored.
pub fn stored<T>(relay: &Relay, cause: impl FnOnce() -> T) -> T {
    let writes = || relay.metrics().count("store_writes_total");
    let (before, result) = (writes(), cause());
    wait_until("the change is stored", || writes() > before);
    result
}

#[test]
fn the_floor_is_stored_with_no_call_to_prompt_it() {
    let site = Site::new();
    let relay = site.start("mmsg", &[]);
    let [talker, queued] = relay.group("crew");
    stored(&relay, || talker.take_floor());
    stored(&relay, || queued.request(1));
    crash(relay);
    let floor = site.start("mmsg", &[]).floor("crew");
    assert_eq!([&floor["talker"], &floor["queue"][0]["participant"]], ["p0", "p1"]);
}

#[test]
fn a_restored_call_outlasts_its_timers_which_still_run() {
    const TIMER: Duration = Duration::from_secs(2);
    let site = Site::new();
    let relay = site.start("mmsg", &[]);
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    let timers = json!({"t1_ms": 2000, "t2_ms": 0, "t4_ms": 2000, "t7_ms": 0, "t20_ms": 100});
    let session = json!({"timers": timers, "expiry_s": 2, "end_on_inactivity": true});
    relay.put("/v1/sessions/crew", session).expect(200);
    crash(relay);
    // The outage itself is longer than each of them.
    std::thread::sleep(TIMER);

    let relay = site.start("mmsg", &[]);
    let (began, mut events) = (Instant::now(), relay.events());
    for sequence in (0..).take_while(|_| began.elapsed() < 2 * TIMER) {
        assert_eq!(talker.talk(sequence), listener.hear());
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_eq!(events.wait_for("burst_ended")["cause"], "silence");
    events.wait_for("session_ended");
}

/// Each client joins and removes its own participants until the server has gone. What it was told
/// must hold, whereas its last call may have gone either way.
#[test]
fn a_crash_amid_writes_loses_nothing_that_was_acknowledged() {
    let (site, promised) = (Site::new(), Mutex::new(BTreeMap::<String, bool>::new()));
    for round in 0..4 {
        let relay = site.start("mmsg", &[]);
        for (path, &exists) in promised.lock().unwrap().iter() {
            assert_eq!(relay.get(path).status, if exists { 200 } else { 404 }, "{path}");
        }
        let (address, ip) = (relay.address, relay.ip);
        let write = |client: u16| {
            let session = format!("/v1/sessions/s{round}-{client}");
            let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
            let url = |path: &str| format!("http://{address}{path}");
            agent.put(url(&session)).send_json(patient_session())?;
            for number in 0..1000 {
                let path = format!("{session}/participants/{number}");
                let rtp = format!("{ip}:{}", 2000 + client * 1000 + number);
                agent.put(url(&path)).send_json(json!({"uri": "sip:a@example.org", "rtp": rtp}))?;
                if number % 3 == 0 {
                    agent.delete(url(&path)).call()?;
                }
                promised.lock().unwrap().insert(path, number % 3 != 0);
            }
            Ok::<_, ureq::Error>(())
        };
        std::thread::scope(|scope| {
            let enough = promised.lock().unwrap().len() + fastrand::usize(30..90);
            let clients: Vec<_> = (0..6).map(|client| scope.spawn(move || write(client))).collect();
            wait_until("enough is written", || promised.lock().unwrap().len() >= enough);
            crash(relay);
            for client in clients {
                let error = client.join().unwrap().unwrap_err();
                assert!(!matches!(error, ureq::Error::StatusCode(_)), "{error}");
            }
        });
    }
}

#[test]
fn what_has_gone_stays_gone_however_it_went() {
    let site = Site::new();
    let relay = site.start("mmsg", &[]);
    let mut events = relay.events();
    let [_, _] = relay.group("deleted");
    relay.delete("/v1/sessions/deleted").expect(204);
    let [_, _] = relay.group("reborn");
    relay.delete("/v1/sessions/reborn").expect(204);
    relay.create_session("reborn", patient_session());

    let [_, _, rogue] = relay.group("crew");
    relay.delete("/v1/sessions/crew/participants/p0").expect(204);
    let strict = json!({"max_revokes": 1, "timers": {"t8_ms": 10, "t4_ms": 0}});
    relay.put("/v1/sessions/crew", strict).expect(200);
    wait_until("the rogue is expelled", || {
        rogue.talk(1);
        relay.get("/v1/sessions/crew/participants/p2").status == 404
    });
    relay.create_session("idle", json!({"end_on_inactivity": true, "timers": {"t4_ms": 500}}));
    let _member = relay.join("crew", "late", json!({}));
    relay.create_session("forgotten", json!({"expiry_s": 1}));
    events.find(|event| event["session"] == "forgotten" && event["cause"] == "expired").unwrap();
    wait_until("the idle one ends", || relay.get("/v1/sessions/idle").status == 404);
    // Even "not found" waits for the store.
    relay.delete("/v1/sessions/forgotten").problem(404, "");

    let before = documents(&relay);
    crash(relay);
    let relay = site.start("mmsg", &[]);
    assert_eq!(documents(&relay), before);
    assert_eq!(["sessions", "participants"].map(|it| relay.metrics().count(it)), [2, 2]);
}

#[test]
fn sessions_expire_by_the_nodes_policy_unless_they_have_their_own() {
    let relay = Relay::with_flags("mmsg", &["--session-expiry-s", "1"]);
    let mut events = relay.events();
    relay.create_session("kept", json!({"expiry_s": 0}));
    relay.create_session("forgotten", json!({}));
    let ended = events.wait_for("session_ended");
    assert_eq!([&ended["session"], &ended["cause"]], ["forgotten", "expired"]);
    relay.get("/v1/sessions/forgotten").problem(404, "");
    relay.get("/v1/sessions/kept").expect(200);
}

#[test]
fn no_nonce_recurs_even_if_an_old_store_is_put_back_twice() {
    let site = Site::new();
    let mut relay = site.start("mmsg", &[]);
    let [talker] = relay.group("crew");
    let listeners = ["a", "b"].map(|id| relay.join("crew", id, protected()));
    let (mut nonces, mut old_copy) = (BTreeSet::new(), None);
    for puts_back in [false, false, true, true, false, false] {
        talker.take_floor();
        for sequence in 0..20 {
            talker.talk(sequence);
            for packet in listeners.iter().map(Handset::hear) {
                let nonce = ("SRTP", packet.0[8..12].to_vec(), packet.0[2..4].to_vec());
                assert!(nonces.insert(nonce), "{packet:02x?}");
            }
        }
        talker.release(Some(19));
        talker.wait_for(subtype::IDLE);
        relay.put("/v1/sessions/crew", patient_session()).expect(200);
        crash(relay);

        for listener in &listeners {
            listener.floor.set_nonblocking(true).unwrap();
            let (mut bytes, known) = ([0; 512], nonces.len());
            while let Ok(len) = listener.floor.recv(&mut bytes) {
                // The index comes before a tag of ten bytes, behind the bit that says "encrypted".
                let nonce = ("SRTCP", bytes[4..8].to_vec(), bytes[len - 14..len - 10].to_vec());
                assert!(nonce.2[0] == 0x80 && nonces.insert(nonce), "{:02x?}", &bytes[..len]);
            }
            assert!(nonces.len() > known, "no floor message came");
        }
        let copy = old_copy.get_or_insert_with(|| std::fs::read(site.store_file()).unwrap());
        if puts_back {
            std::fs::write(site.store_file(), copy).unwrap();
        }
        relay = site.start("mmsg", &[]);
    }
}
