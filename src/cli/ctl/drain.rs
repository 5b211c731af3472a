//! `ctl drain` and `ctl undrain`.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::Ctl;
use crate::cli::exit::Failure;

const PATH: &str = "/v1/drain";
const POLL: Duration = Duration::from_millis(250);

#[derive(Debug, clap::Args)]
pub struct Drain {
    /// Return only when the node has no sessions left
    #[arg(long)]
    wait: bool,
    /// Give up waiting after this long, such as 90s or 10m. The node goes on draining
    #[arg(long, value_name = "TIME", requires = "wait", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
}

pub fn start(ctl: &Ctl, Drain { wait, timeout }: &Drain) -> Result<(), Failure> {
    let began = Instant::now();
    let mut state = ctl.api.put(PATH, &json!({}))?;
    print(ctl, &state)?;
    while *wait && state["sessions"] != 0 {
        if timeout.is_some_and(|timeout| began.elapsed() >= timeout) {
            return Err(Failure::timeout("the node still has sessions, and goes on draining"));
        }
        std::thread::sleep(POLL);
        let latest = ctl.api.get(PATH)?;
        if latest["draining"] != true {
            return Err(Failure::other("the node is no longer draining"));
        } else if latest != state {
            state = latest;
            print(ctl, &state)?;
        }
    }
    Ok(())
}

pub fn end(ctl: &Ctl) -> Result<(), Failure> {
    print(ctl, &ctl.api.delete(PATH)?)
}

fn print(ctl: &Ctl, state: &Value) -> Result<(), Failure> {
    let sessions = state["sessions"].as_u64().ok_or_else(|| ctl.api.foreign())?;
    let mode = if state["draining"] == true { "draining" } else { "taking new sessions" };
    ctl.print(state, || format!("{mode}; sessions on the node: {sessions}"))
}
