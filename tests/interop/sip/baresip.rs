//! The baresip softphone, with a file for its microphone and another for what it hears.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use audio_codec_algorithms::decode_ulaw;
use tempfile::TempDir;

use super::kamailio::ADDRESS;
use crate::support::Process;

/// The packets that its jitter buffer keeps back. This is baresip's default.
pub const BUFFERED_FRAMES: usize = 5;

const WAV_HEADER_BYTES: usize = 44;
/// It hangs up when its microphone's file ends.
const MICROPHONE_SAMPLES: usize = 120 * 8000;

pub struct Softphone {
    pub process: Process,
    folder: TempDir,
}

/// How far the phone has got with what it receives.
pub struct Progress {
    pub packets: usize,
    /// From the first RTP timestamp that was decoded to the last.
    pub decoded_seconds: f64,
}

impl Softphone {
    /// Calls as `sip:USER@example.org` with the account's `options`, and once answered says `speech`.
    pub fn dial(group: &str, user: &str, options: &str, speech: &[u8]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().display();
        let config = format!(
            "net_interface 127.0.0.1\nsip_listen 127.0.0.1:0\nrtp_ports 10000-19000\n\
             jitter_buffer_delay {BUFFERED_FRAMES}-10\n\
             audio_source aufile,{path}/microphone.wav\naudio_player aubridge,nowhere\n\
             snd_path {path}\nmodule_path /usr/lib/baresip/modules\n\
             module stdio.so\nmodule g711.so\nmodule aufile.so\nmodule aubridge.so\n\
             module sndfile.so\nmodule srtp.so\nmodule_tmp account.so\nmodule_app menu.so\n"
        );
        fs::write(folder.path().join("config"), config).unwrap();
        let account = format!("<sip:{user}@example.org>;regint=0{options}\n");
        fs::write(folder.path().join("accounts"), account).unwrap();

        let format = hound::WavSpec {
            channels: 1,
            sample_rate: 8000,
            bits_per_sample: 16,
            sample_format: hound::SampleFormat::Int,
        };
        let mut wav =
            hound::WavWriter::create(folder.path().join("microphone.wav"), format).unwrap();
        let samples = decode(speech).into_iter().chain(std::iter::repeat(0));
        samples.take(MICROPHONE_SAMPLES).for_each(|sample| wav.write_sample(sample).unwrap());
        wav.finalize().unwrap();

        let mut command = Command::new("sh");
        command.args(["-c", r#"exec baresip -4 -f "$0" >&2"#]).arg(folder.path());
        let mut phone = Self { process: Process::spawn(command.stdin(Stdio::piped())), folder };
        phone.process.wait_for_line("baresip is ready");
        phone.command(&format!("dial sip:{group}@{ADDRESS}"));
        phone
    }

    /// A phone that is in the group and says nothing.
    pub fn listen(group: &str, options: &str) -> Self {
        let mut phone = Self::dial(group, "phone", options, b"");
        phone.process.wait_for_line("Call established");
        phone
    }

    pub fn command(&mut self, command: &str) {
        writeln!(self.process.child.stdin.as_ref().unwrap(), "/{command}").unwrap();
    }

    /// Gives a command that sends a re-INVITE, and waits until the phone has taken the answer.
    pub fn renegotiate(&mut self, command: &str) {
        self.command(command);
        self.process.wait_for_line(&format!("call: {command}"));
        self.process.wait_for_line("stream: update");
    }

    pub fn progress(&mut self) -> Progress {
        self.command("audio_debug");
        self.process.wait_for_line("decode:");
        let mut word_after = |label| {
            let line = self.process.wait_for_line(label);
            line.split_once(label).unwrap().1.split(' ').next().unwrap().to_owned()
        };
        let decoded_seconds = word_after("time = ").parse().unwrap();
        Progress { packets: word_after("rcvd=").parse().unwrap(), decoded_seconds }
    }

    /// All that has come out of its jitter buffer and decoder so far.
    pub fn recording(&self) -> Vec<i16> {
        let files = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path());
        let mut files: Vec<_> =
            files.filter(|f| f.to_str().unwrap().ends_with("-dec.wav")).collect();
        files.sort();
        // The header's length is not filled in until the call ends.
        let audio = |file| fs::read(file).unwrap().into_iter().skip(WAV_HEADER_BYTES);
        let bytes: Vec<_> = files.iter().flat_map(audio).collect();
        let samples = bytes.as_chunks().0.iter().map(|&sample| i16::from_le_bytes(sample));
        // Its decoder gives 2 and -2 for the two codes of zero.
        samples.map(|sample| if sample.unsigned_abs() == 2 { 0 } else { sample }).collect()
    }
}

pub fn decode(speech: &[u8]) -> Vec<i16> {
    speech.iter().map(|&sample| decode_ulaw(sample)).collect()
}
