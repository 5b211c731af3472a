//! `talkburst client`, scripted, against the real server.

mod mcptt;
mod user;

use std::f32::consts::TAU;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::process::Stdio;
use std::time::{Duration, Instant};

use hound::WavSpec;
use rustix::process::Signal;
use serde_json::{Value, json};
use talkburst::wire::poc::{self, Message};

use self::user::{Folder, G711, User, pcm, speech, wav};
use crate::build;
use crate::support::{Door, PATIENCE, Packet, Process, Relay, private_loopback, wait_until};

crate::on_each_backend!(one_talks_and_another_records_the_same, the_queue_passes_the_floor_on);

/// A talker keeps the floor for as long as a test needs, even in silence.
fn crew(io: &str, mut settings: Value) -> (Relay, Folder) {
    let relay = Relay::with_flags(io, &["--max-media-delay-ms", "60000"]);
    settings["timers"] = json!({"t1_ms": 60_000, "t3_ms": 60_000});
    relay.create_session("crew", settings);
    (relay, Folder::new())
}

fn members(relay: &Relay) -> Value {
    relay.get("/v1/sessions/crew").expect(200)["participants"].clone()
}

/// Joins a client whose audio is a stream of unknown length that the test feeds.
fn join_streaming(folder: &Folder, relay: &Relay, id: &str, line: &str) -> User {
    let mut user = folder.start(&mut folder.member(relay, id, &format!("--audio - {line}")));
    user.feed(&G711.into_header_for_infinite_file());
    user.expect("joined");
    user
}

#[track_caller]
fn wait_for_recording(folder: &Folder, samples: usize) -> Vec<i16> {
    wait_until("it is all recorded", || folder.recording("heard.wav").len() >= samples);
    folder.recording("heard.wav")
}

fn one_talks_and_another_records_the_same(io: &str) {
    let (relay, folder) = crew(io, json!({}));
    let said = speech(25);
    folder.write("said.wav", wav(G711, &said));
    let mut bob = folder.join(&relay, "bob", "--record heard.wav 'wait taken' 'wait idle'");

    let began = Instant::now();
    let mut ann = folder.join(&relay, "ann", "--name Ann --ssrc 0x10 'talk said.wav'");
    ann.exits_with(0);

    assert!(began.elapsed() >= Duration::from_millis(480), "the audio is paced");
    assert_eq!(ann.expect("sent")["packets"], 25);
    let taken = bob.expect("taken");
    assert_eq!((&taken["name"], &taken["ssrc"]), (&json!("Ann"), &json!(16)));
    bob.exits_with(0);
    assert_eq!(folder.recording("heard.wav"), said);
    assert_eq!(members(&relay), 0);
}

fn the_queue_passes_the_floor_on(io: &str) {
    let (relay, folder) = crew(io, json!({}));
    let (first, second) = (speech(5), speech(5));
    folder.write("second.wav", wav(G711, &second));
    let mut cat = folder.join(&relay, "cat", "--record heard.wav");
    let mut ann = join_streaming(&folder, &relay, "ann", "talk");
    ann.expect("granted");

    let mut bob = folder.join(&relay, "bob", "--queuing --timestamps 'talk second.wav'");
    assert_eq!(bob.expect("queued")["position"], 1);
    ann.feed(&pcm(&first));
    ann.end_input();

    ann.exits_with(0);
    bob.exits_with(0);
    assert_eq!(cat.expect("taken")["uri"], "sip:ann@localhost");
    assert_eq!(cat.expect("taken")["uri"], "sip:bob@localhost");
    assert_eq!(wait_for_recording(&folder, 1600), [first, second].concat());
}

#[test]
fn a_talker_that_is_denied_or_pre_empted_exits_with_3() {
    let (relay, folder) = crew("auto", json!({}));
    folder.write("said.wav", wav(G711, &speech(1)));
    let _listener = folder.join(&relay, "cat", "");
    let mut ann = join_streaming(&folder, &relay, "ann", "talk");
    ann.expect("granted");

    let denied = folder.join(&relay, "bob", "'talk said.wav'").exits_with(3);
    assert_eq!(denied, "talkburst: command 1: denied: someone else has the floor");
    folder.join(&relay, "bob", "--max-priority 3 'talk said.wav --priority 3'").exits_with(0);
    assert_eq!(ann.exits_with(3), "talkburst: command 1: revoked: pre-empted");
    assert_eq!(members(&relay), 1);
}

#[test]
fn a_moderator_rejects_one_request_and_approves_the_next() {
    let (relay, folder) = crew("auto", json!({"moderator": "boss"}));
    folder.write("said.wav", wav(G711, &speech(2)));
    let script = "\u{feff}# Saved on Windows\r\nwait petition\r\nreject --reason 'not now'\r\n\r\n\
        wait petition\r\nlist\r\napprove sip:bob@localhost --max-duration 7s\r\nwait idle\r\n";
    folder.write("boss.txt", script);
    let mut boss = folder.join(&relay, "boss", "--script boss.txt");

    let rejected = folder.join(&relay, "ann", "'talk said.wav'").exits_with(3);
    assert!(rejected.ends_with("denied: not now"), "{rejected}");
    let mut bob = folder.join(&relay, "bob", r#"'talk said.wav --reason "road blocked"'"#);

    assert_eq!(bob.expect("granted")["max_duration_ms"], 7000);
    bob.exits_with(0);
    boss.exits_with(0);
    let listed = boss.expect("petitions");
    assert_eq!(listed["items"].as_array().unwrap().last().unwrap()["reason"], "road blocked");
    assert_eq!(boss.expect("taken")["uri"], "sip:bob@localhost");
}

#[test]
fn a_dispatcher_asks_for_another_user() {
    let (relay, folder) = crew("auto", json!({}));
    let mut ann = join_streaming(&folder, &relay, "ann", "--ssrc 77 'wait granted' talk");

    let line = "--request-for-others 'request --for 5' 'wait referral' 'request --for 77' \
        'wait referral' 'wait idle'";
    let mut boss = folder.join(&relay, "boss", line);

    assert_eq!(boss.expect("referral")["answer"], "denied");
    assert_eq!(boss.expect("referral")["answer"], "granted");
    assert_eq!(ann.expect("granted")["requested"], false);
    ann.end_input();
    ann.exits_with(0);
    boss.exits_with(0);
}

#[test]
fn an_implicit_request_is_granted_when_a_listener_joins() {
    let (relay, folder) = crew("auto", json!({}));
    let said = speech(3);
    folder.write("said.wav", wav(G711, &said));
    let mut ann = folder.join(&relay, "ann", "--implicit-request --privacy 'talk said.wav'");

    let mut bob = folder.join(&relay, "bob", "--record heard.wav");

    assert_eq!(bob.expect("taken")["private"], true);
    ann.exits_with(0);
    assert_eq!(wait_for_recording(&folder, said.len()), said);
    assert!(!bob.stdout().contains("sip:ann"));
}

#[test]
fn audio_goes_from_standard_input_to_standard_output() {
    let (relay, folder) = crew("auto", json!({}));
    let mut command = folder.member(&relay, "bob", "--record - 'wait taken' 'wait idle'");
    let mut bob = Process::spawn(command.stdout(Stdio::piped()));
    bob.wait_for_line(r#""type":"joined""#);
    let said = pcm(&speech(10));

    let mut ann = join_streaming(&folder, &relay, "ann", "talk");
    ann.feed(&said);
    ann.end_input();

    ann.exits_with(0);
    assert!(bob.wait().success());
    let mut heard = Vec::new();
    bob.child.stdout.take().unwrap().read_to_end(&mut heard).unwrap();
    assert_eq!(heard, [G711.into_header_for_infinite_file(), said].concat());
}

#[test]
fn live_audio_from_before_the_grant_is_not_sent() {
    let (relay, folder) = crew("auto", json!({}));
    let mut ann = join_streaming(&folder, &relay, "ann", "--live --implicit-request talk");
    // Ten times what a pipe holds, so this returns only if the client discards it.
    ann.feed(&pcm(&speech(2000)));
    let stdin = ann.process.child.stdin.as_ref().unwrap();
    wait_until("the pipe is empty", || rustix::io::ioctl_fionread(stdin).unwrap() == 0);

    let _bob = folder.join(&relay, "bob", "--record heard.wav");
    wait_until("the microphone is heard", || {
        ann.feed(&pcm(&[0; 160]));
        folder.recording("heard.wav").contains(&0)
    });
    ann.process.signal(Signal::TERM);

    ann.exits_with(143);
    let old_packets = folder.recording("heard.wav").chunks(160).filter(|p| *p != [0; 160]).count();
    assert!(old_packets <= 26, "{old_packets} is more than the client's read buffer holds");
}

#[test]
fn a_studio_file_is_heard_at_its_pitch_and_level() {
    let (relay, folder) = crew("auto", json!({}));
    let tone = |index: usize, rate: f32| 0.5 * (TAU * 1000.0 * index as f32 / rate).sin();
    let stereo = (0..4410).flat_map(|index| [(tone(index, 44_100.0) * 8_388_608.0) as i32; 2]);
    let spec = WavSpec { channels: 2, sample_rate: 44_100, bits_per_sample: 24, ..G711 };
    folder.write("studio.wav", wav(spec, &Vec::from_iter(stereo)));
    let _bob = folder.join(&relay, "bob", "--record heard.wav");

    folder.join(&relay, "ann", "--audio studio.wav talk").exits_with(0);

    let heard = wait_for_recording(&folder, 800);
    for (index, &sample) in heard.iter().enumerate().take(750).skip(50) {
        assert!((f32::from(sample) / 32768.0 - tone(index, 8000.0)).abs() < 0.03, "at {index}");
    }
}

#[test]
fn a_signal_or_a_timeout_leaves_the_session() {
    let (relay, folder) = crew("auto", json!({}));
    for (line, signal, code) in
        [("", Signal::INT, 0), ("", Signal::TERM, 0), ("'sleep 1m'", Signal::INT, 130)]
    {
        let mut ann = folder.join(&relay, "ann", &format!("--record heard.wav {line}"));
        assert_eq!(members(&relay), 1);
        ann.process.signal(signal);
        ann.exits_with(code);
        assert_eq!((members(&relay), folder.recording("heard.wav")), (json!(0), vec![]));
    }
    let error = folder.join(&relay, "ann", "'wait taken --timeout 50ms'").exits_with(4);
    assert_eq!(error, "talkburst: command 1: no taken event came within 50ms");
    assert_eq!(members(&relay), 0);
}

#[test]
fn the_flags_make_the_session_and_the_participant() {
    let (relay, folder) = (Relay::start("auto"), Folder::new());
    let missing = folder.start(&mut folder.member(&relay, "ann", "quit")).exits_with(1);
    assert!(missing.contains("--create"), "{missing}");

    let line = r#"--create='{"moderator": "boss"}' --name Ann --extra '{"max_priority": 2}'"#;
    let _ann = folder.join(&relay, "sip:a/b@c", &format!("{line} --bind {0},{0}", relay.ip));
    folder.join(&relay, "bob", "--create quit").exits_with(0);

    assert_eq!(relay.get("/v1/sessions/crew").expect(200)["moderator"], "boss");
    let ann = relay.get("/v1/sessions/crew/participants/sip%3Aa%2Fb%40c").expect(200);
    assert_eq!((&ann["name"], &ann["max_priority"]), (&json!("Ann"), &json!(2)));
    assert_ne!(ann["rtp"], ann["floor"]);
    let mut misspelt = folder.member(&relay, "cat", r#"--extra '{"colour": 1}' quit"#);
    assert!(folder.start(&mut misspelt).exits_with(1).contains("colour"));
}

#[test]
fn a_session_that_another_client_made_meanwhile_keeps_its_settings() {
    let (relay, folder) = (Relay::start("auto"), Folder::new());
    let door = Door::before(&relay);
    let line = format!("--server {} --session crew --id ann --json --create", door.address());
    let mut ann = folder.start(&mut folder.client(&line));

    let mut lookup = door.next_caller();
    let head = BufReader::new(&lookup).lines().map(Result::unwrap);
    let head = Vec::from_iter(head.take_while(|line| !line.is_empty()));
    assert_eq!(head[0], "GET /v1/sessions/crew HTTP/1.1");
    let stale = relay.get("/v1/sessions/crew").expect(404);
    relay.create_session("crew", json!({"protocol": "mcptt"}));
    write!(lookup, "HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n{stale}").unwrap();
    drop(lookup);
    let _connection = door.let_through();

    let spoken = ann.expect("joined")["protocol"].clone();
    assert_eq!(relay.get("/v1/sessions/crew").expect(200)["protocol"], "mcptt");
    assert_eq!(relay.get("/v1/sessions/crew/participants/ann").expect(200)["protocol"], spoken);
}

#[test]
fn the_token_comes_from_a_file_or_the_variable() {
    let (relay, folder) = (Relay::with_flags("auto", &["--admin-token", "sesame"]), Folder::new());
    folder.write("token", "sesame\r\n");
    let client = |line| folder.member(&relay, "ann", &format!("--create {line} quit"));

    assert!(folder.start(&mut client("")).exits_with(1).contains("--token-file"));
    folder.start(&mut client("--token-file token")).exits_with(0);
    folder.start(client("").env("TALKBURST_ADMIN_TOKEN", "sesame")).exits_with(0);
}

#[test]
fn bad_input_is_named_before_anything_is_sent() {
    let (relay, folder) = (Relay::start("auto"), Folder::new());
    folder.write("said.wav", wav(G711, &speech(1)));
    folder.write("empty.wav", wav::<i16>(G711, &[]));
    folder.write("song.mp3", "ID3 and then the rest of a song");
    folder.write("typo.txt", "request\n\n# now\nwiat granted\n");
    for (line, cause) in [
        ("--script typo.txt", "typo.txt line 4: there is no command \"wiat\""),
        ("--script absent.txt", "absent.txt cannot be read"),
        ("--script said.wav", "said.wav is not UTF-8 text"),
        ("'# talk said.wav'", "holds no command"),
        ("request 'wait grunted'", "command 2: invalid value 'grunted'"),
        ("'request --priority 4'", "4 is not in 1..=3"),
        ("mute", "command 1: only MCPTT has"),
        ("--protocol mcptt 'request --for 5'", "only PoC has"),
        ("--protocol mcptt 'request --priority 256'", "256 is not in"),
        ("--protocol mcptt cancel", "<URI>"),
        ("--protocol tetra", "must be poc or mcptt"),
        ("--record-talkers said.wav", "cannot be made a folder"),
        ("'sleep 5'", "with its unit"),
        ("\"reject --reason it's\"", "quotation mark"),
        ("talk", "nothing to talk from"),
        ("'talk absent.wav'", "command 1: absent.wav cannot be read"),
        ("--audio song.mp3", "song.mp3 is not WAV audio"),
        ("--audio empty.wav", "empty.wav holds no sound"),
        ("--audio said.wav --live", "--live needs a pipe"),
        ("--audio said.wav --record ./said.wav", "would overwrite"),
        ("--record no/such/folder.wav", "cannot be written"),
        ("--extra []", "must be a JSON object"),
        ("--direct 127.0.0.1:9", "cannot be used with"),
    ] {
        let mut client = folder.member(&relay, "ann", &format!("--create {line}"));
        let error = folder.start(&mut client).exits_with(2);
        assert!(error.contains(cause), "{line}: {error}");
    }
    relay.get("/v1/sessions/crew").expect(404);
}

#[test]
fn a_direct_client_shows_calls_and_escapes_their_texts() {
    let (server, folder) = (UdpSocket::bind((private_loopback(), 0)).unwrap(), Folder::new());
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    let nick = "Eve\u{1b}[2J\n\u{9b}\u{202e}";
    let call = build!(poc::Connect { inviter_nick: Some(nick.as_bytes()) });
    let next_datagram = || {
        let mut buffer = [0; 2048];
        let (len, from): (_, SocketAddr) = server.recv_from(&mut buffer).unwrap();
        (Packet(buffer[..len].to_vec()), from)
    };

    for (flag, shown) in [
        ("", r"a call from Eve\u{1b}[2J\n\u{9b}\u{202e} has begun"),
        ("--json", r#""name":"Eve\u001b[2J\n\u009b\u202e""#),
    ] {
        let address = server.local_addr().unwrap();
        let line = format!("--direct {address} {flag} status 'wait connected' 'wait disconnected'");
        let mut ann = folder.start(&mut folder.client(&line));
        let (_, client) = next_datagram();
        for message in [Message::Connect(call), Message::Disconnect] {
            server.send_to(&message.to_vec(1).unwrap(), client).unwrap();
            assert!(matches!(next_datagram().0.message(), Message::Ack(_)));
        }
        ann.exits_with(0);
        assert!(ann.stdout().contains(shown), "{}", ann.stdout());
    }
}
