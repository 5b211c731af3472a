//! `talkburst demo`: a server and three clients in one process, over real UDP on loopback.

mod cast;
mod ledger;
mod sequel;

use std::io::Write;
use std::time::Duration;

use serde_json::json;

use self::cast::{Cast, Cue, Role};
use super::Outcome;
use super::api::{Api, session_path};
use super::handset::Kind;
use crate::wire::poc::priority;
use crate::{Config, Server};

const SESSION: &str = "demo";

const ALICE: Role = Role::new("Alice");
const BOB: Role = Role::new("Bob");
const CAROL: Role = Role { max_priority: priority::PRE_EMPTIVE, ..Role::new("Carol") };

/// The story takes about four seconds.
const STORY_LIMIT: Duration = Duration::from_secs(60);
/// How long a missing packet is waited for after the story. Floor messages overtake media.
const STRAGGLER_LIMIT: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// uring, mmsg, or auto, which falls back from the first to the second
    #[arg(long, value_name = "BACKEND", default_value = "auto")]
    io: String,
    /// After the story, go on with handsets that talk and queue, to be watched in the web console
    #[arg(long)]
    keep: bool,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let mut config = Config::default();
    config.set("io", &arguments.io).map_err(|error| format!("--{error}"))?;
    perform(config, arguments.keep, &mut std::io::stdout())
}

fn perform(mut config: Config, keep: bool, out: &mut dyn Write) -> Outcome {
    // The machine may be busy with other things, and a late packet is not a lost one.
    config.set("pin-workers", "false")?.set("max-media-delay-ms", "60000")?;
    config.set("admin", "127.0.0.1:0")?.set("workers", "1")?;
    let server = Server::start(config)?;
    let url = format!("http://{}", server.admin_addr());
    writeln!(out, "The server runs on the {} back end, with its API at {url}.", server.backend())?;
    writeln!(out, "Alice, Bob and Carol join a session. Carol may pre-empt.\n")?;

    let api = Api::new(url.clone(), None, Default::default());
    api.put(&session_path(SESSION), &json!({"timers": {"t1_ms": 5000, "t3_ms": 5000}}))?;
    let mut cast = Cast::join(&api, SESSION, &[ALICE, BOB, CAROL], STORY_LIMIT, out)?;
    story(&mut cast)?;
    let ledger = cast.finish(STRAGGLER_LIMIT)?;
    write!(out, "\n{ledger}\n")?;
    writeln!(out, "All {} packets arrived, intact and in order.", ledger.check()?)?;
    if keep { sequel::play(&api, &url, out) } else { Ok(()) }
}

/// Each step waits for what the one before has caused, so a slow machine tells the same story.
fn story(cast: &mut Cast) -> Outcome {
    cast.until_told(&[ALICE, BOB, CAROL], Kind::Idle)?;

    cast.cue(ALICE, Cue::Press, "presses the button")?;
    cast.until_told(&[ALICE], Kind::Granted)?;
    cast.until_told(&[BOB, CAROL], Kind::Taken)?;
    cast.until_sent(ALICE, 40)?;

    cast.cue(BOB, Cue::Press, "presses the button while Alice talks")?;
    cast.until_told(&[BOB], Kind::Queued)?;
    cast.until_sent(ALICE, 75)?;

    cast.cue(CAROL, Cue::Press, "has an emergency, and presses with pre-emptive priority")?;
    cast.until_told(&[ALICE], Kind::Revoked)?;
    cast.until_told(&[CAROL], Kind::Granted)?;
    cast.until_told(&[ALICE, BOB], Kind::Taken)?;
    cast.until_sent(CAROL, 50)?;

    cast.cue(CAROL, Cue::Release, "lets go, which hands the floor to the head of the queue")?;
    cast.until_told(&[BOB], Kind::Granted)?;
    cast.until_told(&[ALICE, CAROL], Kind::Taken)?;
    cast.until_sent(BOB, 50)?;

    cast.cue(BOB, Cue::Release, "lets go")?;
    cast.until_told(&[ALICE, BOB, CAROL], Kind::Idle)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_that_drops_packets_fails_the_demo() {
        let mut config = Config::default();
        // Only Alice's burst is longer than this allows.
        config.set("media-rate", "1").unwrap().set("media-burst", "60").unwrap();
        let mut out = Vec::new();

        let error = perform(config, false, &mut out).unwrap_err().to_string();

        assert!(error.starts_with("Bob did not receive Alice's burst as it was sent"), "{error}");
        assert!(String::from_utf8(out).unwrap().contains("FAULTY"));
    }
}
