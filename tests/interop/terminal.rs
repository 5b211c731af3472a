//! The commands in a real terminal, tmux, driven by keys; and their completions and manual pages.

use std::path::{Path, PathBuf};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use talkburst::wire::poc::subtype;

use crate::support::{Relay, wait_until};
use crate::tools::run;

const PROGRAM: &str = env!("CARGO_BIN_EXE_talkburst");

/// A tmux server of the test's own, with one window.
struct Terminal {
    socket: PathBuf,
}

impl Terminal {
    /// In `folder`, with our binary on the path.
    fn with_bash(folder: &Path) -> Self {
        let terminal = Self { socket: folder.join("tmux") };
        let path = format!("PATH={}:/usr/bin:/bin", Path::new(PROGRAM).parent().unwrap().display());
        let window = ["new-session", "-d", "-x", "120", "-c", folder.to_str().unwrap()];
        let bash = ["env", &path, "PS1=prompt:", "HISTFILE=", "bash", "--norc"];
        terminal.tmux(&[&window[..], &bash].concat());
        terminal.wait_for("prompt:");
        terminal
    }

    fn enter(&self, line: &str) {
        self.tmux(&["send-keys", line, "Enter"]);
    }

    /// Whether the alternate screen is on, the cursor shows, and lines wrap.
    fn modes(&self) -> String {
        self.tmux(&["display-message", "-p", "#{alternate_on} #{cursor_flag} #{wrap_flag}"])
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        let own = ["-u", "-f", "/dev/null", "-S", self.socket.to_str().unwrap()];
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
    let (program, server) = (PROGRAM, format!("http://{}", relay.address));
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

#[test]
fn top_is_live_outlasts_the_server_and_gives_the_terminal_back() {
    let folder = tempfile::tempdir().unwrap();
    let relay = Relay::start("auto");
    let [talker, _listener] = relay.group("%E6%B6%88%E9%98%B2");
    let terminal = Terminal::with_bash(folder.path());
    let top = format!("talkburst ctl --server {} top --interval 100ms", relay.address);
    let start = |how: &str| {
        terminal
            .enter(&format!("clear; was=$(stty -g); echo before-$((1+1)); {how}; echo code $?"));
        terminal.wait_for("nobody talks");
        assert_eq!(terminal.modes(), "1 0 0\n");
    };
    let check_restored = || {
        terminal.wait_for("before-2\ncode 0");
        assert_eq!(terminal.modes(), "0 1 1\n");
        terminal.enter("[ $was = $(stty -g) ] && echo same-$((1+1))");
        terminal.wait_for("same-2");
    };

    start(&top);
    terminal.press("C-c");
    check_restored();

    start(&format!("sh -c 'echo $$ >pid; exec {top}'"));
    let pid = std::fs::read_to_string(folder.path().join("pid")).unwrap();
    kill_process(Pid::from_raw(pid.trim().parse().unwrap()).unwrap(), Signal::TERM).unwrap();
    check_restored();

    start(&top);
    talker.take_floor();
    terminal.wait_for("消防     p0");
    terminal.tmux(&["resize-window", "-x", "30", "-y", "1"]);
    terminal.wait_for("q quits");
    terminal.tmux(&["resize-window", "-x", "120", "-y", "24"]);
    drop(relay);
    terminal.wait_for("STALE: cannot reach the API");
    terminal.press("q");
    terminal.wait_for("code 0");
    assert_eq!(terminal.modes(), "0 1 1\n");
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let folder = tempfile::tempdir().unwrap();
    let terminal = Terminal::with_bash(folder.path());
    terminal.enter("source <(talkburst completions bash) && echo ready-$((1+1))");
    terminal.wait_for("ready-2");
    terminal.tmux(&[
        "send-keys",
        "talkburst ct",
        "Tab",
        "wat",
        "Tab",
        "--ty",
        "Tab",
        "gran",
        "Tab",
    ]);
    terminal.wait_for("talkburst ctl watch --type granted");
}

#[test]
fn man_shows_a_page_for_every_command_with_no_warning() {
    let folder = tempfile::tempdir().unwrap();
    let pages = folder.path().join("man1");
    run(PROGRAM, &["man", "--out", pages.to_str().unwrap()], b"");
    let man = |page: &str| {
        let mut man = std::process::Command::new("man");
        man.args(["--warnings", "-M"]).arg(folder.path()).arg(page).env("MANWIDTH", "200");
        let output = man.env("LC_ALL", "C.UTF-8").output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{page}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let (top, ctl) = (man("talkburst"), man("talkburst-ctl"));
    assert!(ctl.lines().any(|line| line.trim() == "4  --timeout ran out"), "{ctl}");
    let links = top.split_whitespace().chain(ctl.split_whitespace());
    let linked = String::from_iter(links.filter_map(|word| word.strip_suffix("(1)")).map(man));
    for text in ["--max-duration", "TALKBURST_MEDIA_PORTS", "--record-talkers"] {
        assert!(linked.contains(text), "no page has {text}");
    }
    let printed = run(PROGRAM, &["man", "ctl", "show"], b"");
    assert_eq!(printed, std::fs::read(pages.join("talkburst-ctl-show.1")).unwrap());
}
