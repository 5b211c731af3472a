//! A running `talkburst client`, and the audio that the tests give it.

use std::fs::File;
use std::io::{Cursor, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use audio_codec_algorithms::decode_ulaw;
use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Process, Relay, talkburst, wait_until};

pub const G711: WavSpec = WavSpec {
    channels: 1,
    sample_rate: 8000,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};

/// Samples that mu-law holds exactly, so that they arrive unchanged.
pub fn speech(packets: usize) -> Vec<i16> {
    (0..packets * 160).map(|_| decode_ulaw(fastrand::u8(..))).collect()
}

pub fn wav<S: hound::Sample + Copy>(spec: WavSpec, samples: &[S]) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = WavWriter::new(&mut bytes, spec).unwrap();
    samples.iter().for_each(|&sample| writer.write_sample(sample).unwrap());
    writer.finalize().unwrap();
    bytes.into_inner()
}

pub fn pcm(samples: &[i16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

/// The folder that clients run in.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// What a recording holds so far, by its header.
    pub fn recording(&self, name: &str) -> Vec<i16> {
        let reader = WavReader::open(self.path(name)).unwrap();
        assert_eq!(reader.spec(), G711);
        reader.into_samples().map(Result::unwrap).collect()
    }

    /// `line` is split as a shell would. The process group keeps the client off the terminal.
    pub fn client(&self, line: &str) -> Command {
        let mut command = talkburst();
        command.arg("client").args(shlex::split(line).unwrap());
        command.current_dir(self.0.path()).stdin(Stdio::piped()).process_group(0);
        command
    }

    /// A client for the session `crew`.
    pub fn member(&self, relay: &Relay, id: &str, line: &str) -> Command {
        self.client(&format!("--server {} --session crew --id {id} --json {line}", relay.address))
    }

    pub fn start(&self, command: &mut Command) -> User {
        let events = self.path(&format!("events-{}", fastrand::u64(..)));
        let process = Process::spawn(command.stdout(File::create(&events).unwrap()));
        User { process, events, seen: 0 }
    }

    /// Returns once the client is in the session.
    #[track_caller]
    pub fn join(&self, relay: &Relay, id: &str, line: &str) -> User {
        let mut user = self.start(&mut self.member(relay, id, line));
        user.expect("joined");
        user
    }
}

pub struct User {
    pub process: Process,
    events: PathBuf,
    seen: usize,
}

impl User {
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.events).unwrap()).into_owned()
    }

    /// Skips events up to the next one of `kind`.
    #[track_caller]
    pub fn expect(&mut self, kind: &str) -> Value {
        let mut event = Value::Null;
        wait_until(&format!("a client prints {kind}"), || {
            let text = self.stdout();
            let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
            lines.skip(self.seen).any(|line| {
                self.seen += 1;
                event = serde_json::from_str(line).unwrap();
                event["type"] == kind
            })
        });
        event
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.process.child.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    pub fn end_input(&mut self) {
        self.process.child.stdin.take();
    }

    /// Waits for the exit, and returns standard error.
    #[track_caller]
    pub fn exits_with(&mut self, code: i32) -> String {
        let status = self.process.wait();
        let errors = self.process.log.join("\n");
        assert_eq!(status.code(), Some(code), "{errors}\n{}", self.stdout());
        errors
    }
}
