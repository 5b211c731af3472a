//! The store in Redis, and the cluster on it, against real `redis-server` processes.

mod capture;
mod events;
mod failover;
mod handover;
mod routing;
mod server;
mod store;
mod wire;

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Api, Handset, Relay, private_loopback, wait_until};
use server::Redis;

/// For tests in which no lease is meant to lapse, however busy the machine.
const LONG_LEASE: [&str; 2] = ["--lease-ms", "10000"];

/// A node on a media address of its own. Running the command again is a restart.
fn node(store: &str, name: &str, flags: &[&str]) -> Command {
    let mut command = Relay::command("mmsg");
    command.env("TALKBURST_MEDIA_IP", private_loopback().to_string());
    command.args(["--store", store, "--node", name]).args(flags);
    command
}

fn start(redis: &Redis, name: &str, flags: &[&str]) -> Relay {
    Relay::spawn(&mut node(&redis.url(), name, flags))
}

fn kill(relay: &mut Relay) {
    relay.process.child.kill().unwrap();
    relay.process.wait();
}

#[track_caller]
fn slot(api: &Api, name: &str) -> Value {
    let cluster = api.get("/v1/cluster").expect(200);
    let mut slots = cluster["slots"].as_array().unwrap().iter();
    slots.find(|slot| slot["name"] == name).cloned().unwrap_or(Value::Null)
}

#[track_caller]
fn wait_for_status(api: &Api, path: &str, status: u16) {
    wait_until(&format!("{path} answers {status}"), || api.get(path).status == status);
}

/// The node that the new session is on.
#[track_caller]
fn create(api: &Api, session: &str) -> String {
    api.create_session(session, json!({}))["node"].as_str().unwrap().to_owned()
}

#[track_caller]
fn assert_heard(talker: &Handset, listener: &Handset, sequence: u16) {
    assert_eq!(talker.talk(sequence), listener.hear());
}

/// Two members of the session `crew`, of whom the first is talking, and Redis knows it.
fn running_call(relay: &Relay) -> [Handset; 2] {
    let [talker, listener] = relay.group("crew");
    relay.post("/v1/sessions/crew/floors/speech/grant", json!({"participant": "p0"})).expect(200);
    assert_heard(&talker, &listener, 1);
    [talker, listener]
}
