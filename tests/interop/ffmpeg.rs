//! Real speech from one ffmpeg is decoded by two others, sample for sample.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::json;
use talkburst::wire::poc::{Message, RevokeReason, subtype};

use crate::support::{Handset, Process, Relay, wait_until};
use crate::tools::run;

crate::on_each_backend!(listeners_hear_the_granted_speech_and_nothing_else);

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
    let recorders = listeners.each_ref().map(|(_, rtp)| record(folder.path(), *rtp, speech.len()));

    // Without the floor, first while it is idle and then over the talker.
    assert!(send(folder.path(), &heckler, &heckle).wait().success());
    relay.wait_for_metric(r#"packets_dropped_total{reason="not_permitted"}"#, packets(&heckle));
    assert_eq!(relay.metrics().count(r#"packets_sent_total{kind="media"}"#), 0);
    let revoke = heckler.0.wait_for(subtype::REVOKE);
    assert!(
        matches!(revoke.message(), Message::Revoke(r) if r.reason == RevokeReason::NO_PERMISSION)
    );

    talker.0.take_floor();
    // A listener stops once it has read past the speech, so some silence follows that.
    let burst = [&speech[..], &[0xff; 25 * PACKET_BYTES]].concat();
    for mut sender in [send(folder.path(), &heckler, &heckle), send(folder.path(), &talker, &burst)]
    {
        assert!(sender.wait().success());
    }

    let sent = run("ffmpeg", &[&MU_LAW[..], &["-i", "-", "-f", "s16le", "-"]].concat(), &speech);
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
    relay.wait_for_metric(r#"packets_dropped_total{reason="not_permitted"}"#, 2 * packets(&heckle));
    relay.wait_for_metric(r#"packets_sent_total{kind="media"}"#, 3 * packets(&burst));
    assert_eq!(relay.metrics().count(&format!(r#"io_backend_info{{backend="{io}"}}"#)), 1);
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
fn send(folder: &Path, (handset, rtp): &(Handset, SocketAddr), audio: &[u8]) -> Process {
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
            .arg(format!("rtp://{server}?localaddr={ip}&localrtpport={port}")),
    )
}

/// Starts to decode `samples` of what arrives at `rtp`, and returns once ffmpeg listens there.
fn record(folder: &Path, rtp: SocketAddr, samples: usize) -> (Process, PathBuf) {
    let (ip, port) = (rtp.ip(), rtp.port());
    let (sdp, recording) = (folder.join(format!("{port}.sdp")), folder.join(format!("{port}.raw")));
    let description = format!("v=0\r\nc=IN IP4 {ip}\r\nm=audio {port} RTP/AVP 0\r\n");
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
