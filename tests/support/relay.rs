//! A running `talkburst serve`.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Deref;
use std::process::Command;

use serde_json::{Value, json};

use super::{Api, Handset, Process, patient_session};

/// The binary, with none of the caller's `TALKBURST_*` variables.
pub fn talkburst() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_talkburst"));
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("TALKBURST_") {
            command.env_remove(name);
        }
    }
    command
}

/// One of sixteen million loopback addresses, so that a test has all of its ports to itself.
pub fn private_loopback() -> IpAddr {
    Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255)).into()
}

pub struct Relay {
    pub process: Process,
    pub api: Api,
    /// The first media address. Handsets use it too.
    pub ip: IpAddr,
}

impl Relay {
    pub fn start(io: &str) -> Self {
        Self::with_flags(io, &[])
    }

    pub fn with_flags(io: &str, flags: &[&str]) -> Self {
        Self::spawn(Self::command(io).args(flags))
    }

    /// `serve` with two workers on addresses of its own. Flags can override those.
    pub fn command(io: &str) -> Command {
        let mut command = talkburst();
        command
            .args(["serve", "--io", io])
            .env("TALKBURST_ADMIN", "127.0.0.1:0")
            .env("TALKBURST_MEDIA_IP", private_loopback().to_string())
            .env("TALKBURST_WORKERS", "2")
            // A busy machine is not to be taken for an overloaded worker.
            .env("TALKBURST_MAX_MEDIA_DELAY_MS", "60000");
        command
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut process = Process::spawn(command);
        let ready = process.wait_for_line(" ready ");
        let value = |name| ready.split(' ').find_map(|word| word.strip_prefix(name)).unwrap();
        let api = Api::new(value("admin=").parse().unwrap());
        Self { api, ip: value("media_ip=").split(',').next().unwrap().parse().unwrap(), process }
    }

    /// The `metrics` listener.
    pub fn monitor(&self) -> Api {
        let mut words = self.process.log.iter().flat_map(|line| line.split(' '));
        Api::new(words.find_map(|word| word.strip_prefix("metrics=")).unwrap().parse().unwrap())
    }

    /// Joins a new handset. `settings` adds to its `uri` and addresses.
    #[track_caller]
    pub fn join(&self, session: &str, id: &str, settings: Value) -> Handset {
        let mut handset = Handset::bind(self.ip);
        handset.join(&self.api, session, id, settings);
        handset
    }

    /// Creates a [`patient_session`] whose members `p0`, `p1` and so on may queue and pre-empt.
    #[track_caller]
    pub fn group<const N: usize>(&self, session: &str) -> [Handset; N] {
        self.create_session(session, patient_session());
        let rights = json!({"queuing": true, "max_priority": 3});
        std::array::from_fn(|index| self.join(session, &format!("p{index}"), rights.clone()))
    }
}

impl Deref for Relay {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}
