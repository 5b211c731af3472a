//! What a script, or the user after `:`, can tell the client to do.

use std::path::PathBuf;
use std::time::Duration;

use clap::error::{ContextKind, ErrorKind};
use clap::{Parser, value_parser};

use super::arguments::ssrc;
use crate::cli::handset::Kind;
use crate::client::{Protocol, Request};
use crate::wire::MAX_TEXT_LEN;

const COMMANDS: &str = "talk, request, release, status, cancel, mute, unmute, list, approve, reject, wait, sleep and quit";

/// Far enough off for any script, and near enough to add to the time without overflow.
const MAX_TIME: Duration = Duration::from_hours(24 * 366);

#[derive(Debug, Clone, PartialEq, Parser)]
#[command(no_binary_name = true, disable_help_flag = true, disable_help_subcommand = true)]
pub enum Command {
    Talk {
        file: Option<PathBuf>,
        #[command(flatten)]
        ask: Ask,
    },
    Request {
        #[command(flatten)]
        ask: Ask,
        #[arg(long = "for", value_name = "SSRC", value_parser = ssrc, conflicts_with = "reason")]
        other: Option<u32>,
    },
    Release,
    Status,
    Cancel {
        #[arg(value_name = "URI", required_unless_present = "all")]
        users: Vec<String>,
        #[arg(long, conflicts_with = "users")]
        all: bool,
    },
    Mute,
    Unmute,
    List,
    Approve {
        who: Option<String>,
        #[arg(long, value_name = "TIME", value_parser = time)]
        max_duration: Option<Duration>,
        #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=3))]
        priority: Option<u8>,
    },
    Reject {
        who: Option<String>,
        #[arg(long, value_name = "TEXT", value_parser = reason)]
        reason: Option<String>,
    },
    Wait {
        #[arg(value_name = "EVENT", required = true, value_delimiter = ',')]
        events: Vec<Kind>,
        #[arg(long, value_name = "TIME", default_value = "30s", value_parser = time)]
        timeout: Duration,
    },
    Sleep {
        #[arg(value_parser = time)]
        time: Duration,
    },
    Quit,
}

#[derive(Debug, Clone, Default, PartialEq, clap::Args)]
pub struct Ask {
    #[arg(long, value_name = "N")]
    pub priority: Option<u8>,
    #[arg(long, value_name = "TEXT", value_parser = reason)]
    pub reason: Option<String>,
}

impl Ask {
    pub fn to_request(&self) -> Request {
        let request = Request::new().reason(self.reason.clone().unwrap_or_default());
        self.priority.into_iter().fold(request, Request::priority)
    }
}

impl Command {
    /// Words are quoted as in a shell. A line that is blank or only a comment gives `None`.
    pub fn from_line(line: &str) -> Result<Option<Self>, String> {
        // Text pasted from a web page has no-break spaces.
        let line = line.replace('\u{a0}', " ");
        let words = shlex::split(&line).ok_or("a quotation mark is not closed")?;
        if words.is_empty() {
            return Ok(None);
        }
        Self::try_parse_from(words).map(Some).map_err(|error| one_sentence(&error))
    }

    /// Whether a client of `protocol` can do it.
    pub fn check(&self, protocol: Protocol) -> Result<(), String> {
        match (protocol, self) {
            (Protocol::Poc, Self::Talk { ask, .. } | Self::Request { ask, .. }) => {
                let beyond = ask.priority.filter(|level| !(1..=3).contains(level));
                beyond.map_or(Ok(()), |it| Err(format!("{it} is not in 1..=3, PoC's priorities")))
            }
            (Protocol::Poc, Self::Cancel { .. } | Self::Mute | Self::Unmute) => {
                Err("only MCPTT has that command".to_owned())
            }
            (Protocol::Mcptt, Self::Request { other: Some(_), .. }) => {
                Err("only PoC has a request for another user".to_owned())
            }
            _ => Ok(()),
        }
    }
}

fn one_sentence(error: &clap::Error) -> String {
    if let (ErrorKind::InvalidSubcommand, Some(word)) =
        (error.kind(), error.get(ContextKind::InvalidSubcommand))
    {
        return format!("there is no command \"{word}\"; the commands are {COMMANDS}");
    }
    let whole = error.to_string();
    let cause = whole.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    Vec::from_iter(cause.split_whitespace()).join(" ")
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let time = humantime::parse_duration(text).ok();
    time.filter(|time| !time.is_zero() && *time <= MAX_TIME)
        .ok_or("must be a time above zero with its unit, such as 500ms, 2.5s or 1h")
}

fn reason(text: &str) -> Result<String, String> {
    match text.len() {
        ..=MAX_TEXT_LEN => Ok(text.to_owned()),
        _ => Err(format!("must be at most {MAX_TEXT_LEN} bytes")),
    }
}
