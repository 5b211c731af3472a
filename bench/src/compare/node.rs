//! A `talkburst serve` in the relay's namespace.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::json;

use super::contender::Contender;
use super::lab::{Lab, RELAY_IP};
use super::process::Process;
use super::roster::Roster;
use crate::api::Api;
use crate::load::{Group, Media, Script};

/// One for all nodes, so that a client of one is a client of its successor.
static TOKEN: LazyLock<String> = LazyLock::new(|| format!("{:032x}", fastrand::u128(..)));

#[derive(Args)]
pub struct Program {
    /// The server to measure [default: the talkburst beside this program]
    #[arg(long, value_name = "FILE")]
    talkburst: Option<PathBuf>,
    /// Further flags for `talkburst serve`, in one argument
    #[arg(long, value_name = "FLAGS", default_value = "", hide_default_value = true)]
    #[arg(allow_hyphen_values = true)]
    pub talkburst_flags: String,
}

impl Program {
    pub fn path(&self) -> Result<PathBuf> {
        let beside = std::env::current_exe()?.with_file_name("talkburst");
        let path = self.talkburst.clone().unwrap_or(beside);
        ensure!(path.is_file(), "{} is not there: build it, or give --talkburst", path.display());
        Ok(std::path::absolute(path)?)
    }
}

pub struct Node {
    pub process: Process,
    pub api: Api,
}

impl Node {
    /// With a worker on each of `cores`, and otherwise the defaults. Settings are passed as
    /// variables, so that `--talkburst-flags` can override any of them.
    pub fn start(lab: &Lab, program: &Program, kind: Contender, cores: &[usize]) -> Result<Self> {
        Self::start_with(lab, program, kind, cores, &[])
    }

    /// The same with further variables.
    pub fn start_with(
        lab: &Lab,
        program: &Program,
        kind: Contender,
        cores: &[usize],
        settings: &[(&str, &OsStr)],
    ) -> Result<Self> {
        let mut command = lab.relay_command(program.path()?, cores);
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("TALKBURST_") {
                command.env_remove(name);
            }
        }
        let (admin, token) = (SocketAddr::new(RELAY_IP, 8780), TOKEN.clone());
        command
            .envs(kind.talkburst_settings().unwrap_or_default().iter().copied())
            .env("TALKBURST_ADMIN", admin.to_string())
            .env("TALKBURST_ADMIN_TOKEN", &token)
            .env("TALKBURST_MEDIA_IP", RELAY_IP.to_string())
            .env("TALKBURST_WORKERS", cores.len().to_string())
            .env("TALKBURST_LOG_LEVEL", "warn")
            .envs(settings.iter().copied())
            .arg("serve")
            .args(program.talkburst_flags.split_whitespace());
        let mut process = Process::spawn("talkburst", &mut command)?;
        let api = Api::new(&format!("http://{admin}"), Some(token), Default::default());
        process.wait_until_ready(|| api.get("/readyz"))?;
        Ok(Self { process, api })
    }

    /// Without a `script`, the first member is given the floor for good.
    pub fn add_group(&self, roster: Roster, media: Media, script: Option<Script>) -> Result<Group> {
        let session = format!("group-{}", roster.id);
        let timers = json!({"t1_ms": 3_600_000, "t2_ms": 0, "t20_ms": 0});
        self.api.create_session(&session, &json!({"timers": timers}))?;
        let members = roster.addresses.iter().enumerate();
        let mut all_keys = Vec::new();
        let ports = members.map(|(seat, &address)| {
            let Some(suite) = media.srtp else { return self.api.join(&session, seat, address) };
            let (ports, keys) = self.api.join_protected(&session, seat, address, suite)?;
            all_keys.push(keys);
            Ok(ports)
        });
        let ports = ports.collect::<Result<Vec<_>>>()?;
        if script.is_none() {
            self.api.grant(&session, 0)?;
        }
        roster.into_group(ports, media, script).with_keys(&all_keys)
    }
}
