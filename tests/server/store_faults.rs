//! A store that is damaged, too new, full, or in use.

use std::os::unix::fs::PermissionsExt;

use redb::{Database, ReadableDatabase, ReadableTable, Table, TableDefinition};
use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::site::{Site, crash, set_disk_full};
use crate::store::stored;
use crate::support::{Relay, patient_session, private_loopback, refusal, talkburst, wait_until};

/// These are part of the format too, so they are spelled out here and not shared.
const RECORDS: TableDefinition<(&str, &str), &[u8]> = TableDefinition::new("records");
const SET_ASIDE: TableDefinition<(u64, &str, &str), &[u8]> = TableDefinition::new("set_aside");

fn edit_records<T>(site: &Site, edit: impl FnOnce(&mut Table<(&str, &str), &[u8]>) -> T) -> T {
    std::fs::create_dir_all(site.path("store")).unwrap();
    let database = Database::create(site.store_file()).unwrap();
    let transaction = database.begin_write().unwrap();
    let result = edit(&mut transaction.open_table(RECORDS).unwrap());
    transaction.commit().unwrap();
    result
}

fn record(format: u32, json: &str) -> Vec<u8> {
    let checked = format!("{format} {json}");
    format!("{:08x} {checked}", crc32fast::hash(checked.as_bytes())).into_bytes()
}

#[test]
fn the_sample_of_format_1_is_restored_whole() {
    let (site, handsets, mut participants) = (Site::new(), private_loopback().to_string(), 0);
    edit_records(&site, |records| {
        for line in include_str!("../data/store-1.records").lines() {
            let [session, name, _, _, json] =
                line.splitn(5, ' ').collect::<Vec<_>>().try_into().unwrap();
            // The server sends to these addresses, so they must be this test's own.
            let json = json.replace("127.0.0.1", &handsets);
            records.insert((session, name), &record(1, &json)[..]).unwrap();
            participants += u64::from(name.starts_with("participant/"));
        }
    });
    let relay = site.start("mmsg", &[]);
    assert_eq!(relay.metrics().count("store_damaged_records"), 0);
    assert_eq!(relay.metrics().count("participants"), participants);
    assert_eq!(relay.floor("talking")["talker"], "a");
}

#[test]
fn a_damaged_record_is_skipped_counted_and_kept() {
    let site = Site::new();
    let relay = site.start("mmsg", &[]);
    let [talker, next, listener, _] = relay.group("crew");
    talker.take_floor();
    next.request(1);
    next.wait_for(subtype::QUEUE_STATUS);
    let [_] = relay.group("headless");
    crash(relay);
    let flipped = edit_records(&site, |records| {
        let mut bytes = records.get(("crew", "participant/p0")).unwrap().unwrap().value().to_vec();
        bytes[40] ^= 1;
        records.insert(("crew", "participant/p0"), &bytes[..]).unwrap();
        records.insert(("crew", "participant/p3"), &record(1, r#"{"participant":7}"#)[..]).unwrap();
        records.insert(("headless", "session"), &b"\xff"[..]).unwrap();
        records.remove(("headless", "floors")).unwrap();
        bytes
    });

    for sequence in 0..2 {
        let relay = site.start("mmsg", &[]);
        assert_eq!(relay.metrics().count("store_damaged_records"), 4);
        assert_eq!(relay.get("/v1/sessions/crew").expect(200)["participants"], 2);
        assert_eq!(relay.floor("crew")["talker"], "p1", "the queue moves up");
        assert_eq!(next.talk(sequence), listener.hear());
        assert_eq!(relay.create_session("headless", json!({}))["participants"], 0);
        relay.delete("/v1/sessions/headless").expect(204);
        crash(relay);
    }
    let database = Database::open(site.store_file()).unwrap();
    let set_aside = database.begin_read().unwrap().open_table(SET_ASIDE).unwrap();
    let kept: Vec<_> = set_aside.iter().unwrap().map(|it| it.unwrap().1.value().to_vec()).collect();
    assert!(kept.len() == 4 && kept.contains(&flipped), "{kept:?}");
}

#[test]
fn a_later_format_stops_the_start_and_is_left_as_it_is() {
    let (site, later) = (Site::new(), record(9999, "{}"));
    edit_records(&site, |records| drop(records.insert(("crew", "session"), &later[..]).unwrap()));
    let cause = refusal(&mut site.command("mmsg"));
    assert!(cause.contains("format 9999, from a later release"), "{cause}");
    edit_records(&site, |it| {
        assert_eq!(it.get(("crew", "session")).unwrap().unwrap().value(), later)
    });
}

#[test]
fn a_store_is_for_its_owner_and_for_one_process() {
    let site = Site::new();
    let _relay = site.start("mmsg", &[]);
    for path in [site.path("store"), site.store_file(), site.path("handover")] {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
    let cause = refusal(Relay::command("mmsg").arg("--store").arg(site.path("store")));
    assert!(cause.contains("another process has"), "{cause}");
}

#[test]
fn a_full_disk_refuses_changes_while_calls_go_on_and_then_catches_up() {
    let site = Site::new();
    let relay = site.start_on_small_disk();
    let [talker, listener, late] = relay.group("crew");
    set_disk_full(&relay, true);
    let in_doubt = relay.put("/v1/sessions/in-doubt", patient_session());
    assert!(in_doubt.problem(503, "").contains("a crash would undo it"));
    assert!(in_doubt.headers.contains_key("retry-after"));
    relay.put("/v1/sessions/refused", patient_session()).problem(503, "");
    relay.delete("/v1/sessions/crew").problem(503, "");
    relay.get("/v1/sessions/refused").problem(404, "");
    assert_eq!(relay.metrics().count("store_failing"), 1);

    talker.take_floor();
    assert_eq!(talker.talk(1), listener.hear());
    let errors = || relay.metrics().count("store_errors_total");
    let so_far = errors();
    wait_until("it has tried again", || errors() > so_far + 1);

    // The batch that was refused, and then the grant, with no call to prompt either.
    let writes = relay.metrics().count("store_writes_total");
    set_disk_full(&relay, false);
    relay.wait_for_metric("store_writes_total", writes + 2);
    assert_eq!(relay.metrics().count("store_failing"), 0);
    stored(&relay, || late.request(1));
    crash(relay);

    let relay = site.start("mmsg", &[]);
    let floor = relay.floor("crew");
    assert_eq!([&floor["talker"], &floor["queue"][0]["participant"]], ["p0", "p2"]);
    relay.get("/v1/sessions/in-doubt").expect(200);
}

#[test]
fn a_reload_that_fails_on_a_full_disk_does_not_cost_the_store() {
    let site = Site::new();
    let relay = site.start_on_small_disk();
    let [_, _] = relay.group("crew");
    set_disk_full(&relay, true);
    let cause = refusal(talkburst().args(["reload", "--handover"]).arg(site.path("handover")));
    assert!(cause.contains("the old one carries on"), "{cause}");
    set_disk_full(&relay, false);
    wait_until("a change is stored", || relay.put("/v1/sessions/next", json!({})).status < 300);
    crash(relay);
    assert_eq!(site.start("mmsg", &[]).metrics().count("sessions"), 2);
}
