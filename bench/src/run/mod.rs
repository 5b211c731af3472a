//! `talkburst-bench run`: load on a server that is already running.

mod search;
mod summary;
mod trial;

use std::fs::File;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use serde::Serialize;
use talkburst::cli::ApiTls;
use talkburst::client::Protocol;

use crate::api::Api;
use crate::load::{Media, Script};
use crate::{Verdict, args, interrupt};
use search::Search;
use summary::Summary;

#[derive(Args)]
pub struct Options {
    /// The server's control API. Its token, if any, is read from TALKBURST_ADMIN_TOKEN
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8780", value_parser = http_url)]
    server: String,
    /// A file that holds the token, in place of the variable
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    tls: ApiTls,
    /// The members' address: one of this host's that the server can reach
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    local_ip: IpAddr,
    /// Groups that talk at the same time
    #[arg(long, value_name = "N", default_value = "10", value_parser = args::at_least::<1>)]
    groups: usize,
    /// Further groups that only join, to fill the server
    #[arg(long, value_name = "N", default_value = "0", value_parser = args::at_least::<0>)]
    quiet_groups: usize,
    /// Members of each group, the talker included
    #[arg(long, value_name = "N", default_value = "10", value_parser = args::at_least::<2>)]
    members: usize,
    /// The size and pace of the packets
    #[arg(long, value_enum, default_value = "amr")]
    media: MediaKind,
    /// The floor control protocol of the members
    #[arg(long, value_enum, default_value = "poc")]
    protocol: Protocols,
    /// How long the groups talk
    #[arg(long, default_value = "10", value_parser = args::seconds)]
    seconds: Duration,
    /// How long each talker keeps the floor
    #[arg(long, value_name = "SECONDS", default_value = "3", value_parser = args::seconds)]
    burst_seconds: Duration,
    /// The share of bursts in which another member queues
    #[arg(long, value_name = "SHARE", default_value = "0.2", value_parser = args::share)]
    contention: f64,
    /// The share of bursts that another member pre-empts
    #[arg(long, value_name = "SHARE", default_value = "0.05", value_parser = args::share)]
    pre_emption: f64,
    /// Expect outages: lost packets and failed requests are counted, but are no fault
    #[arg(long, conflicts_with = "search_up_to")]
    ride_out: bool,
    /// Generator threads
    #[arg(long, value_name = "N", default_value = "1", value_parser = args::at_least::<1>)]
    threads: usize,
    /// Search for the most groups without a fault, from --groups up to this many
    #[arg(long, value_name = "GROUPS", value_parser = args::at_least::<1>)]
    search_up_to: Option<usize>,
    /// Write the results to this file
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum MediaKind {
    /// 45 bytes every 20 ms
    Amr,
    /// 172 bytes every 20 ms
    G711,
    /// 1200 bytes every 10 ms
    Video,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum Protocols {
    /// OMA PoC
    Poc,
    /// 3GPP MCPTT
    Mcptt,
    /// Both in each group
    Mixed,
}

impl Protocols {
    /// That of the session or the member with this number.
    fn of(self, number: usize) -> Protocol {
        match self {
            Self::Mcptt => Protocol::Mcptt,
            Self::Mixed if number % 2 == 1 => Protocol::Mcptt,
            Self::Poc | Self::Mixed => Protocol::Poc,
        }
    }
}

fn http_url(text: &str) -> Result<String, String> {
    let uri = text
        .parse::<ureq::http::Uri>()
        .ok()
        .filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    uri.map(|_| text.to_owned())
        .ok_or("must be a plain HTTP URL, like http://HOST:8780, or an https one".to_owned())
}

impl Options {
    fn media(&self) -> Media {
        match self.media {
            MediaKind::Amr => Media::AMR,
            MediaKind::G711 => Media::G711,
            MediaKind::Video => Media::VIDEO,
        }
    }

    fn script(&self) -> Script {
        let burst = self.burst_seconds.div_duration_f64(self.media().interval).round() as u32;
        Script { burst, contention: self.contention, pre_emption: self.pre_emption }
    }

    fn token(&self) -> Result<Option<String>> {
        let Some(file) = &self.token_file else {
            return Ok(std::env::var("TALKBURST_ADMIN_TOKEN").ok());
        };
        let token = std::fs::read_to_string(file);
        let token = token.with_context(|| format!("cannot read {}", file.display()))?;
        Ok(Some(token.trim().to_owned()))
    }

    fn check(&self) -> Result<()> {
        ensure!(
            self.contention + self.pre_emption <= 1.0,
            "--contention and --pre-emption add up to more than 1"
        );
        ensure!(!self.local_ip.is_unspecified(), "--local-ip must be one address of this host");
        if self.search_up_to.is_some_and(|most| most < self.groups) {
            bail!("--search-up-to is below --groups, where the search starts");
        }
        Ok(())
    }
}

#[derive(Serialize)]
struct Results {
    version: &'static str,
    runs: Vec<Summary>,
    highest_clean_groups: Option<usize>,
}

pub fn execute(options: &Options) -> Result<Verdict> {
    options.check()?;
    let tls = options.tls.load(&options.server).map_err(anyhow::Error::from_boxed)?;
    let api = Api::new(&options.server, options.token()?, tls);
    // Opened first, so that a bad path does not cost a long run.
    let create = |path: &PathBuf| {
        File::create(path).with_context(|| format!("cannot write {}", path.display()))
    };
    let json = options.json.as_ref().map(create).transpose()?;
    interrupt::watch()?;
    if options.search_up_to.is_none() {
        interrupt::allow_early_finish()?;
    }

    let mut search = Search::new(options.groups, options.search_up_to.unwrap_or(options.groups));
    let mut runs = Vec::new();
    while let Some(groups) = search.next() {
        let summary = Summary::new(options, groups, &trial::run(options, &api, groups)?);
        println!("{summary}");
        search.note(groups, summary.faults.is_empty());
        runs.push(summary);
        if options.search_up_to.is_none() {
            break;
        }
    }
    let highest_clean_groups = search.highest_clean();
    if options.search_up_to.is_some() {
        println!("{}", summary::conclusion(&runs, highest_clean_groups));
    }
    if let Some(file) = json {
        let results = Results { version: env!("CARGO_PKG_VERSION"), runs, highest_clean_groups };
        serde_json::to_writer_pretty(file, &results)?;
    }
    Ok(if highest_clean_groups.is_some() { Verdict::Clean } else { Verdict::Faulty })
}

#[cfg(test)]
mod tests {
    use super::Protocol::{Mcptt, Poc};
    use super::Protocols;

    #[test]
    fn mixed_members_alternate() {
        let all = [Protocols::Poc, Protocols::Mcptt, Protocols::Mixed];
        let expected = [[Poc; 3], [Mcptt; 3], [Poc, Mcptt, Poc]];
        assert_eq!(all.map(|choice| [0, 1, 2].map(|seat| choice.of(seat))), expected);
    }
}
