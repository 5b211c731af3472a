//! Real speech from one ffmpeg is decoded by others, sample for sample.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::json;
use talkburst::wire::poc::{Message, RevokeReason, subtype};

use crate::srtp::libsrtp::{COUNTER_MODE, random_key};
use crate::support::{Handset, Process, Relay, patient_session, wait_until};
use crate::tools::run;

crate::on_each_backend!(
    listeners_hear_the_granted_speech_and_nothing_else,
    srtp_is_decrypted_both_ways
);

const MU_LAW: [&str; 6] = ["-f", "mulaw", "-ar", "8000", "-ac", "1"];
const PACKET_BYTES: usize = 160;

fn listeners_hear_the_granted_speech_and_nothing_else(io: &str) {
    let folder = tempfile::tempdir().unwrap();
    let speech = say("Dispatch, this is unit one. We are on the scene.");
    let heckle = say("Nobody should ever hear this sentence.");

    let relay = Relay::start(io);
    relay.create_session("crew", json!({"timers": {"t1_ms": 60_000}, "max_revokes": 0}));
    let join = |id, port| {
        let rtp = SocketAddr::new(relay.ip, port);
        (relay.join("crew", id, json!({"rtp": rtp})), rtp)
    };
    let (talker, heckler) = (join("talker", 5000), join("heckler", 5002));
    let listeners = [join("one", 5004), join("two", 5006)];
    let recorders =
        listeners.each_ref().map(|(_, rtp)| record(folder.path(), *rtp, speech.len(), None));

    // Without the floor, first while it is idle and then over the talker.
    assert!(send(folder.path(), &heckler, &heckle).wait().success());
    relay.wait_for_metric(r#"packets_dropped_total{reason="not_permitted"}"#, packets(&heckle));
    assert_eq!(relay.metrics().count(r#"packets_sent_total{kind="media"}"#), 0);
    let revoke = heckler.0.wait_for(subtype::REVOKE);
    assert!(
        matches!(revoke.message(), Message::Revoke(r) if r.reason == RevokeReason::NO_PERMISSION)
    );

    talker.0.take_floor();
    let burst = with_silence(&speech);
    for mut sender in [send(folder.path(), &heckler, &heckle), send(folder.path(), &talker, &burst)]
    {
        assert!(sender.wait().success());
    }

    assert_recorded(recorders, &speech);
    relay.wait_for_metric(r#"packets_dropped_total{reason="not_permitted"}"#, 2 * packets(&heckle));
    relay.wait_for_metric(r#"packets_sent_total{kind="media"}"#, 3 * packets(&burst));
    assert_eq!(relay.metrics().count(&format!(r#"io_backend_info{{backend="{io}"}}"#)), 1);
}

/// ffmpeg has no GCM. The talker's sequence numbers wrap in mid-sentence.
fn srtp_is_decrypted_both_ways(io: &str) {
    let folder = tempfile::tempdir().unwrap();
    let speech = say("Dispatch, this is unit two. Nobody else can hear this.");
    let relay = Relay::start(io);
    relay.create_session("crew", patient_session());
    let join = |id, port, key: &str| {
        let [rtp, rtcp] = [port, port + 1].map(|port| SocketAddr::new(relay.ip, port));
        let srtp = json!({"suite": COUNTER_MODE, "key": key});
        let settings = json!({"rtp": rtp, "rtcp": rtcp, "floor": null, "srtp": srtp});
        let mut handset = Handset::bind(relay.ip);
        let reply = handset.join(&relay, "crew", id, settings);
        ((handset, rtp), reply["local"]["srtp_key"].as_str().unwrap().to_owned())
    };
    let talkers_key = random_key(COUNTER_MODE);
    let (talker, _) = join("talker", 5000, &talkers_key);
    let ((_, rtp), servers_key) = join("listener", 5002, &random_key(COUNTER_MODE));
    let recorder = record(folder.path(), rtp, speech.len(), Some(&servers_key));
    relay
        .post("/v1/sessions/crew/floors/speech/grant", json!({"participant": "talker"}))
        .expect(200);

    let options =
        ["-seq", "65500", "-srtp_out_suite", COUNTER_MODE, "-srtp_out_params", &talkers_key];
    let burst = with_silence(&speech);
    assert!(send_as("srtp", &options, folder.path(), &talker, &burst).wait().success());
    assert_recorded([recorder], &speech);
    relay.wait_for_metric(r#"packets_sent_total{kind="media"}"#, packets(&burst));
    assert_eq!(relay.metrics().count(r#"packets_dropped_total{reason="authentication"}"#), 0);
}

/// A listener stops once it has read past the speech, so some silence follows that.
fn with_silence(speech: &[u8]) -> Vec<u8> {
    [speech, &[0xff; 25 * PACKET_BYTES]].concat()
}

fn assert_recorded(recorders: impl IntoIterator<Item = (Process, PathBuf)>, speech: &[u8]) {
    let sent = run("ffmpeg", &[&MU_LAW[..], &["-i", "-", "-f", "s16le", "-"]].concat(), speech);
    let loudest = sent.as_chunks().0.iter().map(|&s| i16::from_le_bytes(s).unsigned_abs()).max();
    assert!(speech.len() > 2 * 8000 && loudest > Some(5000), "that was no speech");
    for (mut recorder, recording) in recorders {
        assert!(recorder.wait().success());
        let heard = std::fs::read(recording).unwrap();
        assert!(
            heard == sent,
            "heard {} bytes that differ from the {} sent",
            heard.len(),
            sent.len()
        );
    }
}

fn packets(audio: &[u8]) -> u64 {
    (audio.len() / PACKET_BYTES) as u64
}

/// The sentence as G.711, in whole packets.
pub fn say(sentence: &str) -> Vec<u8> {
    let wav = run("espeak-ng", &["--stdout", sentence], b"");
    let mut audio = run("ffmpeg", &[&["-i", "-"], &MU_LAW[..], &["-"]].concat(), &wav);
    audio.resize(audio.len().next_multiple_of(PACKET_BYTES), 0xff);
    audio
}

fn ffmpeg() -> Command {
    let mut command = Command::new("ffmpeg");
    command.args(["-nostdin", "-loglevel", "warning"]).stdout(Stdio::null());
    command
}

/// Sends `audio` as RTP, in real time, from the participant's media address.
fn send(folder: &Path, participant: &(Handset, SocketAddr), audio: &[u8]) -> Process {
    send_as("rtp", &[], folder, participant, audio)
}

fn send_as(
    scheme: &str,
    options: &[&str],
    folder: &Path,
    (handset, rtp): &(Handset, SocketAddr),
    audio: &[u8],
) -> Process {
    let file = folder.join(format!("{}.ul", rtp.port()));
    std::fs::write(&file, audio).unwrap();
    let (server, ip, port) = (handset.server.unwrap().0, rtp.ip(), rtp.port());
    Process::spawn(
        ffmpeg()
            .arg("-re")
            .args(MU_LAW)
            .arg("-i")
            .arg(file)
            .args([
                "-af",
                &format!("asetnsamples={PACKET_BYTES}"),
                "-c:a",
                "pcm_mulaw",
                "-f",
                "rtp",
            ])
            .args(options)
            .arg(format!("{scheme}://{server}?localaddr={ip}&localrtpport={port}")),
    )
}

/// Starts to decode `samples` of what arrives at `rtp`, and returns once ffmpeg listens there.
fn record(folder: &Path, rtp: SocketAddr, samples: usize, key: Option<&str>) -> (Process, PathBuf) {
    let (ip, port) = (rtp.ip(), rtp.port());
    let (sdp, recording) = (folder.join(format!("{port}.sdp")), folder.join(format!("{port}.raw")));
    let profile = key.map_or("AVP 0".to_owned(), |key| {
        format!("SAVP 0\r\na=crypto:1 {COUNTER_MODE} inline:{key}")
    });
    let description = format!("v=0\r\nc=IN IP4 {ip}\r\nm=audio {port} RTP/{profile}\r\n");
    std::fs::write(&sdp, description).unwrap();
    let recorder = Process::spawn(
        ffmpeg()
            .args(["-protocol_whitelist", "file,udp,rtp", "-listen_timeout", "60", "-f", "sdp"])
            .args(["-localaddr", &ip.to_string(), "-i"])
            .arg(sdp)
            .args(["-t", &format!("{}ms", samples / 8), "-f", "s16le"])
            .arg(&recording),
    );
    let IpAddr::V4(ip) = ip else { panic!("the relay is on IPv4") };
    let bound = format!(" {:08X}:{port:04X} ", u32::from_ne_bytes(ip.octets()));
    wait_until("ffmpeg listens", || {
        std::fs::read_to_string("/proc/net/udp").unwrap().contains(&bound)
    });
    (recorder, recording)
}
