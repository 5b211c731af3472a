//! The flags of `talkburst client`.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde_json::{Map, Value};

use crate::cli::api::id;
use crate::cli::api_access::ApiAccess;
use crate::client::Protocol;

const AFTER_HELP: &str = "\
Without commands, the client takes keys: space talks, ? lists the others, q quits.

Commands, one an argument or one a line of --script:
  talk [FILE] [--priority N] [--reason TEXT]      get the floor, play, release
  request [--priority N] [--reason TEXT] [--for SSRC]
  approve [TICKET|URI] [--max-duration TIME] [--priority N]
  reject [TICKET|URI] [--reason TEXT]
  cancel URI... | cancel --all | mute | unmute     MCPTT only
  wait EVENT[,EVENT...] [--timeout TIME]
  release | status | list | sleep TIME | quit

Example:
  talkburst client --session crew --create --record heard.wav
  talkburst client --session crew 'talk hello.wav'

Exit codes: 0 done, 1 failure, 2 bad input, 3 floor refused or lost, 4 wait timed out";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Arguments {
    /// Commands to run in place of keys, such as 'talk hello.wav'
    #[arg(value_name = "COMMAND", conflicts_with = "script")]
    pub commands: Vec<String>,
    /// Take the commands from a file
    #[arg(long, value_name = "FILE")]
    pub script: Option<PathBuf>,
    /// The WAV audio to talk from; - is standard input
    #[arg(long, value_name = "FILE")]
    pub audio: Option<PathBuf>,
    /// The audio is a microphone's: discard what it gives while you do not have the floor
    #[arg(long, requires = "audio")]
    pub live: bool,
    /// Write what is heard as WAV; - is standard output, and moves the events to standard error
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Write each talker apart, as SSRC.wav in this folder
    #[arg(long, value_name = "FOLDER")]
    pub record_talkers: Option<PathBuf>,
    /// poc or mcptt [default: the session's, or poc with --direct]
    #[arg(long, value_parser = protocol)]
    pub protocol: Option<Protocol>,
    /// Print each event as one line of JSON
    #[arg(long)]
    pub json: bool,
    /// Wait in the queue while the floor is taken
    #[arg(long)]
    pub queuing: bool,
    /// Put the time in each request, to order the queue by
    #[arg(long)]
    pub timestamps: bool,
    /// Joining counts as a request for the floor
    #[arg(long)]
    pub implicit_request: bool,
    /// Decimal, or hexadecimal after 0x [default: random]
    #[arg(long, value_parser = ssrc)]
    pub ssrc: Option<u32>,
    /// Our IP or IP:PORT; a second one is for floor control [default: the IP that routes to the server]
    #[arg(long, value_name = "RTP[,FLOOR]", value_parser = local_addresses)]
    pub bind: Option<Addresses>,
    /// Skip the API: the server's IP:PORT from other signalling; a second one is for floor control
    #[arg(long, value_name = "RTP[,FLOOR]", value_parser = server_addresses)]
    #[arg(conflicts_with = "Joining", conflicts_with_all = ApiAccess::FLAGS)]
    pub direct: Option<Addresses>,
    #[command(flatten)]
    pub joining: Joining,
    #[command(flatten)]
    pub access: ApiAccess,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Joining through the API")]
pub struct Joining {
    /// The session to join
    #[arg(long, value_name = "ID", required_unless_present = "direct", value_parser = id)]
    pub session: Option<String>,
    /// Create the session if it does not exist, with these settings if any
    #[arg(long, value_name = "JSON", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "{}", value_parser = object)]
    pub create: Option<Map<String, Value>>,
    /// The participant's id; it replaces a participant that has the same one [default: random]
    #[arg(long, value_parser = id)]
    pub id: Option<String>,
    /// The address that the others see [default: sip:ID@localhost]
    #[arg(long)]
    pub uri: Option<String>,
    /// The name that the others see
    #[arg(long)]
    pub name: Option<String>,
    /// 0 listen only, 1 normal, 2 high, 3 pre-emptive; in MCPTT up to 255 [default: 1]
    #[arg(long, value_name = "N")]
    pub max_priority: Option<u8>,
    /// The others are not told who you are
    #[arg(long)]
    pub privacy: bool,
    /// You may ask for the floor on behalf of others, or in MCPTT cancel their requests
    #[arg(long)]
    pub request_for_others: bool,
    /// More fields for the participant document. They beat the flags
    #[arg(long, value_name = "JSON", value_parser = object)]
    pub extra: Option<Map<String, Value>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Addresses {
    pub rtp: SocketAddr,
    /// Absent: floor control shares the address of RTP.
    pub floor: Option<SocketAddr>,
}

fn addresses(text: &str, parse: impl Fn(&str) -> Option<SocketAddr>) -> Option<Addresses> {
    let Some((rtp, floor)) = text.split_once(',') else {
        return Some(Addresses { rtp: parse(text)?, floor: None });
    };
    let (rtp, floor) = (parse(rtp.trim())?, parse(floor.trim())?);
    Some(Addresses { rtp, floor: (floor != rtp || floor.port() == 0).then_some(floor) })
}

fn local_addresses(text: &str) -> Result<Addresses, &'static str> {
    let any_port = |text: &str| text.parse::<IpAddr>().ok().map(|ip| (ip, 0).into());
    addresses(text, |text| text.parse().ok().or_else(|| any_port(text)))
        .ok_or("must be like 127.0.0.1, 127.0.0.1:5004 or 127.0.0.1:5004,127.0.0.1:5005")
}

fn server_addresses(text: &str) -> Result<Addresses, &'static str> {
    let is_definite = |address: &SocketAddr| address.port() > 0 && !address.ip().is_unspecified();
    addresses(text, |text| text.parse().ok().filter(is_definite))
        .ok_or("must be like 127.0.0.1:20000 or 127.0.0.1:20000,127.0.0.1:20001")
}

pub fn ssrc(text: &str) -> Result<u32, &'static str> {
    let parsed = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => text.parse(),
    };
    parsed.map_err(|_| "must be a 32-bit number, such as 1234 or 0x4d2")
}

fn protocol(text: &str) -> Result<Protocol, &'static str> {
    serde_json::from_value(text.into()).map_err(|_| "must be poc or mcptt")
}

fn object(text: &str) -> Result<Map<String, Value>, String> {
    serde_json::from_str(text).map_err(|error| format!("must be a JSON object: {error}"))
}
