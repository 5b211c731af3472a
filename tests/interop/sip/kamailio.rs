//! Kamailio with the files in deploy/kamailio/, in front of a relay.

use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::dialog::Dialog;
use crate::support::{Process, Relay, wait_until};

/// Each test has a network of its own, so all can use this.
pub const ADDRESS: &str = "127.0.0.1:5060";

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/kamailio");

pub struct Kamailio {
    _process: Process,
    _runtime: TempDir,
}

impl Kamailio {
    /// `settings` are further arguments of `-A`.
    pub fn start(relay: &Relay, settings: &[&str]) -> Self {
        let runtime = tempfile::tempdir().unwrap();
        let ours = [
            format!("LISTEN=udp:{ADDRESS}"),
            format!("SCRIPT=\"{DEPLOY}/talkburst.py\""),
            format!("API_URL=\"http://{}\"", relay.api.address),
        ];
        // In a process namespace, its children end with it.
        let mut command = Command::new("unshare");
        command.args(["--pid", "--kill-child", "kamailio", "-DD", "-E", "-Y"]).arg(runtime.path());
        command.args(["-f", &format!("{DEPLOY}/kamailio.cfg")]);
        command.env("PYTHONDONTWRITEBYTECODE", "1").env_remove("TALKBURST_ADMIN_TOKEN");
        for setting in ours.iter().map(String::as_str).chain(settings.iter().copied()) {
            command.args(["-A", setting]);
        }
        let process = Process::spawn(&mut command);
        wait_until("Kamailio listens", || {
            std::fs::read_to_string("/proc/net/udp").unwrap().contains(" 0100007F:13C4 ")
        });
        assert_eq!(Dialog::new("anyone", "probe").request("OPTIONS", "").status(), 200);
        Self { _process: process, _runtime: runtime }
    }
}

/// The participants of a session, which must exist.
#[track_caller]
pub fn members(relay: &Relay, session: &str) -> Vec<Value> {
    let page = relay.get(&format!("/v1/sessions/{session}/participants")).expect(200);
    page["items"].as_array().unwrap().clone()
}
