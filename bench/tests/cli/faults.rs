//! Each mistake that a server can make is found, and named as what it is.

use serde_json::{Value, json};

use crate::faulty_server::{self, Mistake};
use crate::{finish_with_json, run_against};

fn run_with(mistake: Mistake) -> Value {
    let flags = "--groups 1 --members 3 --seconds 1.5 --burst-seconds 0.1 \
                 --contention 1 --pre-emption 0";
    let outcome = finish_with_json(&mut run_against(faulty_server::start(mistake), flags));
    assert_eq!(outcome.status, Some(i32::from(mistake != Mistake::None)), "{}", outcome.text);
    outcome.json["runs"][0].clone()
}

#[test]
fn no_mistake_is_no_fault() {
    assert_eq!(run_with(Mistake::None)["faults"], json!([]));
}

#[test]
fn a_lost_packet() {
    assert_eq!(run_with(Mistake::Lose)["faults"], json!(["1 lost"]));
}

#[test]
fn a_duplicate() {
    assert_eq!(run_with(Mistake::Duplicate)["faults"], json!(["1 duplicated"]));
}

#[test]
fn two_packets_that_change_places() {
    assert_eq!(run_with(Mistake::Reorder)["faults"], json!(["1 reordered"]));
}

#[test]
fn a_packet_that_is_cut_short() {
    assert_eq!(run_with(Mistake::Corrupt)["faults"], json!(["1 lost", "1 corrupt"]));
}

#[test]
fn a_talker_who_hears_itself() {
    assert_eq!(run_with(Mistake::Echo)["faults"], json!(["1 from the wrong talker"]));
}

#[test]
fn media_from_a_member_without_the_floor() {
    let run = run_with(Mistake::ForwardWithoutFloor);
    assert_ne!(run["floor"]["queued"], 0);
    // Each contended burst has one such packet, and two members hear it.
    assert_eq!(run["packets"]["wrong_talker"], run["floor"]["queued"].as_u64().unwrap() * 2);
}

#[test]
fn a_request_that_is_never_answered() {
    let run = run_with(Mistake::NeverGrant);
    assert_eq!(run["faults"], json!(["1 unanswered"]));
    assert_ne!(run["floor"]["repeated"], 0);
}
