//! `talkburst client` in a real terminal, tmux, driven by keys.

use std::path::PathBuf;

use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::support::{Relay, wait_until};
use crate::tools::run;

/// A tmux server of the test's own, with one window.
struct Terminal {
    socket: PathBuf,
}

impl Terminal {
    fn tmux(&self, arguments: &[&str]) -> String {
        let own = ["-f", "/dev/null", "-S", self.socket.to_str().unwrap()];
        String::from_utf8(run("tmux", &[&own, arguments].concat(), b"")).unwrap()
    }

    fn press(&self, key: &str) {
        self.tmux(&["send-keys", key]);
    }

    #[track_caller]
    fn wait_for(&self, text: &str) {
        let screen = || self.tmux(&["capture-pane", "-p", "-J"]);
        wait_until(&format!("the screen shows {text:?}"), || screen().contains(text));
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let mut tmux = std::process::Command::new("tmux");
        let _ = tmux.arg("-S").arg(&self.socket).arg("kill-server").output();
    }
}

#[test]
fn space_queues_talks_and_releases_and_q_leaves() {
    let folder = tempfile::tempdir().unwrap();
    let speech = folder.path().join("speech.wav");
    let speech = speech.to_str().unwrap();
    run("espeak-ng", &["-w", speech, &"This goes on for a good while. ".repeat(40)], b"");
    let relay = Relay::start("auto");
    relay.create_session("crew", json!({"timers": {"t1_ms": 600_000, "t2_ms": 0}}));
    let other = relay.join("crew", "other", json!({"name": "Dispatch"}));
    let _third = relay.join("crew", "third", json!({}));
    other.take_floor();

    let terminal = Terminal { socket: folder.path().join("tmux") };
    let (program, server) = (env!("CARGO_BIN_EXE_talkburst"), format!("http://{}", relay.address));
    let client = [program, "client", "--server", &server, "--session", "crew", "--id", "ann"];
    let flags = ["--queuing", "--bind", &relay.ip.to_string(), "--audio", speech];
    terminal.tmux(&[&["new-session", "-d", "-x", "120"], &client[..], &flags].concat());
    terminal.wait_for("Dispatch has the floor");

    terminal.press("Space");
    terminal.wait_for("queued at position 1");
    other.release(None);
    terminal.wait_for("granted the floor");
    assert_eq!(other.hear().0.len(), 12 + 160);

    other.wait_for(subtype::TAKEN);
    terminal.press("Space");
    other.wait_for(subtype::IDLE);
    terminal.press("q");
    wait_until("the client has left", || {
        relay.get("/v1/sessions/crew/participants/ann").status == 404
    });
}
