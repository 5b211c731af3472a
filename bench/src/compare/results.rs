//! The results file. Each part is replaced whole, so a ratio never mixes two runs.

use std::io::ErrorKind;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::parts::{cpu, delivery, grant, overload, recovery, scale, spread, srtp};
use super::{Contender, Options, lab};

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Results {
    pub cpu: Option<Measured<cpu::Cpu>>,
    pub delivery: Option<Measured<Vec<delivery::Check>>>,
    pub srtp: Option<Measured<Vec<srtp::Race>>>,
    pub grant: Option<Measured<grant::Grant>>,
    pub scale: Option<Measured<scale::Scale>>,
    pub overload: Option<Measured<overload::Overload>>,
    pub spread: Option<Measured<spread::Spread>>,
    pub recovery: Option<Measured<recovery::Recovery>>,
}

#[derive(Serialize, Deserialize)]
pub struct Measured<T> {
    pub conditions: Conditions,
    pub figures: T,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    pub date: String,
    pub machine: String,
    pub kernel: String,
    pub versions: Vec<String>,
    /// The back end in the parts that measure talkburst alone.
    pub subject: Option<Contender>,
    pub seconds: f64,
    pub rounds: usize,
    pub extra_flags: String,
}

impl Results {
    pub fn load(path: &Path) -> Result<Self> {
        let text =
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let results = serde_json::from_slice(&text);
        results.with_context(|| format!("{} does not hold a comparison's results", path.display()))
    }

    pub fn load_if_there(path: &Path) -> Result<Self> {
        match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self::default()),
            _ => Self::load(path),
        }
    }

    /// Puts the parts that were measured into the file, and keeps its others.
    pub fn merge_into(&self, path: &Path) -> Result<()> {
        let mut merged = serde_json::to_value(Self::load_if_there(path)?)?;
        for (part, value) in serde_json::to_value(self)?.as_object().into_iter().flatten() {
            if !value.is_null() {
                merged[part] = value.clone();
            }
        }
        std::fs::write(path, format!("{merged:#}\n"))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Whether a relay failed to deliver, as opposed to missing a target.
    pub fn has_faults(&self) -> bool {
        let races = || self.srtp.iter().flat_map(|srtp| &srtp.figures);
        let cpu = self.cpu.iter().map(|cpu| &cpu.figures).chain(races().map(|race| &race.cpu));
        let mut cells = cpu.flat_map(|cpu| &cpu.cells);
        let checks = self.delivery.iter().flat_map(|delivery| &delivery.figures);
        let mut checks = checks.chain(races().flat_map(|race| &race.delivery));
        cells.any(|cell| cell.runs.is_empty())
            || checks.any(|check| !check.faults.is_empty())
            || self.recovery.iter().any(|part| !part.figures.hand_over.is_clean())
    }
}

impl Conditions {
    pub fn observe(options: &Options) -> Result<Self> {
        let mut versions = Vec::new();
        if options.subject().is_ok() {
            versions.push(lab::output(Command::new(options.server.path()?).arg("--version"))?);
        }
        if options.contenders.contains(&Contender::Rtpengine) {
            let version = lab::output(Command::new("rtpengine").arg("--version"))?;
            versions.push(format!("rtpengine {}", version.trim_start_matches("Version: ")));
        }
        let now = humantime::format_rfc3339(SystemTime::now()).to_string();
        let flags = format!("{} {}", options.server.talkburst_flags, options.rtpengine_flags);
        Ok(Self {
            date: now.split('T').next().unwrap_or_default().to_owned(),
            machine: machine()?,
            kernel: std::fs::read_to_string("/proc/sys/kernel/osrelease")?.trim().to_owned(),
            versions,
            subject: options.subject().ok(),
            seconds: options.seconds.as_secs_f64(),
            rounds: options.rounds,
            extra_flags: flags.trim().to_owned(),
        })
    }

    pub fn of<T>(&self, figures: T) -> Option<Measured<T>> {
        Some(Measured { conditions: self.clone(), figures })
    }
}

fn machine() -> Result<String> {
    let info = std::fs::read_to_string("/proc/cpuinfo")?;
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or(std::env::consts::ARCH, |(_, model)| model);
    let cores = info.lines().filter(|line| line.starts_with("processor")).count();
    let kind = if info.contains(" hypervisor") { "virtual cores" } else { "cores" };
    Ok(format!("{model}, {cores} {kind}"))
}
