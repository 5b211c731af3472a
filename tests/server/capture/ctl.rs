//! `talkburst ctl capture`.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::{Value, json};
use talkburst::wire::poc::subtype;

use crate::support::{Capture, Handset, Process, Relay, talkburst};

/// A talker with the floor and a listener, and nothing more to be sent to either.
fn call() -> (Relay, [Handset; 2]) {
    let relay = Relay::start("auto");
    let [talker, listener] = relay.group("crew");
    talker.take_floor();
    listener.wait_for(subtype::TAKEN);
    (relay, [talker, listener])
}

fn spawn(relay: &Relay, arguments: &[&str]) -> Process {
    let (mut command, server) = (talkburst(), relay.address.to_string());
    command.args(["ctl", "--server", &server, "capture"]).args(arguments);
    Process::spawn(command.stdout(Stdio::piped()))
}

fn start(relay: &Relay, flags: &[&str]) -> Process {
    let mut ctl = spawn(relay, &[&["crew"], flags].concat());
    ctl.wait_for_line("capturing crew");
    ctl
}

fn output(ctl: &mut Process) -> Capture {
    Capture::of(ctl.child.stdout.take().unwrap())
}

#[test]
fn a_pipe_gets_each_packet_at_once_until_ctrl_c() {
    let (relay, [talker, listener]) = call();
    let mut ctl = start(&relay, &[]);
    let mut capture = output(&mut ctl);
    // The first is forwarded, and the second is answered with Revoke.
    for sender in [&talker, &listener] {
        let packet = sender.talk(1);
        let frames: Vec<_> = capture.by_ref().take(2).collect();
        assert_eq!(frames[0].payload, packet.0);
    }
    ctl.signal(Signal::INT);
    assert_eq!(capture.count(), 0);
    assert!(ctl.wait().success());
    assert_eq!(ctl.log[1..], ["packets captured: 4 (2 received, 1 of them dropped; 2 sent)"]);
}

#[test]
fn it_stops_at_a_count_after_a_time_and_with_the_session() {
    let ((relay, [talker, _listener]), folder) = (call(), tempfile::tempdir().unwrap());
    let path = folder.path().join("crew.pcapng");
    let file = path.to_str().unwrap();
    let frames = || Capture::of(File::open(&path).unwrap()).count();

    let mut ctl = start(&relay, &["-o", file, "--count", "3"]);
    (1..=4).for_each(|sequence| drop(talker.talk(sequence)));
    assert!(ctl.wait().success());
    assert_eq!((frames(), fs::metadata(&path).unwrap().permissions().mode() & 0o777), (3, 0o600));
    relay.wait_for_metric("packets_forwarded_total", 4);

    let mut ctl = spawn(&relay, &["crew", "-o", file, "--duration", "50ms", "--json"]);
    assert!(ctl.wait().success());
    let summary: Value = serde_json::from_reader(ctl.child.stdout.take().unwrap()).unwrap();
    let nothing =
        json!({"packets": 0, "received": 0, "dropped": 0, "sent": 0, "missed": 0, "ended": null});
    assert_eq!((summary, frames()), (nothing, 0));

    let mut ctl = start(&relay, &["-o", file]);
    relay.delete("/v1/sessions/crew").expect(204);
    assert!(ctl.wait().success());
    assert_eq!((ctl.log[1].as_str(), frames()), ("the session has ended", 0));
}

#[test]
fn a_refusal_leaves_the_file_alone() {
    let ((relay, _members), file) = (call(), tempfile::NamedTempFile::new().unwrap());
    let path = file.path().to_str().unwrap();
    fs::write(path, "earlier").unwrap();
    assert_eq!(spawn(&relay, &["other", "-o", path]).wait().code(), Some(5));
    assert_eq!(spawn(&relay, &["crew", "-o", path, "--count", "0"]).wait().code(), Some(2));
    assert_eq!(spawn(&relay, &["crew", "-o", &format!("{path}/x")]).wait().code(), Some(2));
    assert_eq!(fs::read_to_string(path).unwrap(), "earlier");
}

#[test]
fn a_reader_that_leaves_is_no_fault_but_a_server_that_dies_is() {
    let (relay, [talker, _listener]) = call();
    let mut ctl = start(&relay, &[]);
    ctl.child.stdout.take().unwrap().read_exact(&mut [0; 4]).unwrap();
    talker.talk(1);
    assert!(ctl.wait().success());

    let mut ctl = start(&relay, &[]);
    let mut capture = output(&mut ctl);
    talker.talk(2);
    assert_eq!(capture.by_ref().take(2).count(), 2);
    relay.process.signal(Signal::KILL);
    assert_eq!((capture.count(), ctl.wait().code()), (0, Some(1)));
    assert!(ctl.log[2].starts_with("talkburst: the capture broke off: "), "{:?}", ctl.log);
}
