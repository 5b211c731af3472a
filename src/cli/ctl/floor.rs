//! The commands that read or change one floor. Each prints the floor as it then is.

use std::time::Duration;

use serde_json::{Value, json};
use ureq::http::StatusCode;

use super::cells::{duration, items, text};
use super::table::Table;
use super::{Ctl, SessionId};
use crate::cli::api::{self, encoded, session_path};
use crate::cli::exit::Failure;
use crate::cli::safe_text::escape;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Show who talks and who waits
    Queue(Floor),
    /// Give a participant the floor, ahead of the talker and the queue
    Grant {
        #[command(flatten)]
        request: Request,
        #[command(flatten)]
        limit: Limit,
    },
    /// Take the floor from a talker
    Revoke {
        #[command(flatten)]
        floor: Floor,
        /// Its id [default: every talker]
        #[arg(value_parser = api::id)]
        participant: Option<String>,
    },
    /// Take a request out of the queue
    Dequeue(Request),
    /// Moderate: let a request into the queue, still unapproved
    Confirm {
        #[command(flatten)]
        request: Request,
        /// In place of the one that it asked for
        #[arg(long, value_name = "N")]
        priority: Option<u8>,
    },
    /// Moderate: approve a request
    Approve {
        #[command(flatten)]
        request: Request,
        /// In place of the one that it waits with
        #[arg(long, value_name = "N")]
        priority: Option<u8>,
        #[command(flatten)]
        limit: Limit,
    },
    /// Moderate: refuse a request
    Reject {
        #[command(flatten)]
        request: Request,
        /// What the requester is told
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
    },
}

#[derive(Debug, clap::Args)]
pub struct Floor {
    #[command(flatten)]
    session: SessionId,
    /// Which of the session's floors
    #[arg(long = "floor", value_name = "NAME", default_value = "speech", value_parser = api::id)]
    name: String,
}

#[derive(Debug, clap::Args)]
pub struct Request {
    #[command(flatten)]
    floor: Floor,
    /// The participant's id
    #[arg(value_parser = api::id)]
    participant: String,
}

#[derive(Debug, clap::Args)]
pub struct Limit {
    /// The longest burst, such as 20s, in place of T2
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    max_duration: Option<Duration>,
}

impl Floor {
    fn path(&self) -> String {
        path(&self.session.id, &self.name)
    }
}

impl Request {
    fn path(&self) -> String {
        format!("{}/queue/{}", self.floor.path(), encoded(&self.participant))
    }
}

impl Limit {
    fn milliseconds(&self) -> Option<u64> {
        self.max_duration.map(|limit| limit.as_millis().try_into().unwrap_or(u64::MAX))
    }
}

pub fn path(session: &str, floor: &str) -> String {
    format!("{}/floors/{}", session_path(session), encoded(floor))
}

pub fn run(ctl: &Ctl, command: &Command) -> Result<(), Failure> {
    let api = &ctl.api;
    let (floor, reply) = match command {
        Command::Queue(floor) => (floor, api.get(&floor.path())),
        Command::Grant { request: Request { floor, participant }, limit } => {
            let body = json!({"participant": participant, "max_duration_ms": limit.milliseconds()});
            (floor, api.post(&(floor.path() + "/grant"), &body))
        }
        Command::Revoke { floor, participant } => {
            (floor, api.post(&(floor.path() + "/revoke"), &json!({"participant": participant})))
        }
        Command::Dequeue(request) => (&request.floor, api.delete(&request.path())),
        Command::Confirm { request, priority } => (
            &request.floor,
            api.post(&(request.path() + "/confirm"), &json!({"priority": priority})),
        ),
        Command::Approve { request, priority, limit } => {
            let body = json!({"priority": priority, "max_duration_ms": limit.milliseconds()});
            (&request.floor, api.post(&(request.path() + "/approve"), &body))
        }
        Command::Reject { request, reason } => {
            (&request.floor, api.post(&(request.path() + "/reject"), &json!({"reason": reason})))
        }
    };
    let document = reply.map_err(|error| match error.has_status(StatusCode::CONFLICT) {
        true => Failure::floor(Failure::from(error)),
        false => error.into(),
    })?;
    ctl.print(&document, || describe(&floor.name, &document))
}

pub fn describe(name: &str, floor: &Value) -> String {
    let talkers = text(&floor["talkers"]);
    let mut headline = match floor["state"].as_str() {
        Some("idle") => format!("{name} is idle"),
        Some("taken") => format!("{name} is taken by {talkers}"),
        _ => format!("{name} is taken by {talkers} ({})", text(&floor["state"])),
    };
    if let Some(overriding) = floor["overriding"].as_str() {
        headline += &format!(", and {overriding} overrides");
    }
    let (queue, unconfirmed) = (items(&floor["queue"]), items(&floor["unconfirmed"]));
    if queue.is_empty() && unconfirmed.is_empty() {
        return escape(&headline) + "; nobody waits";
    }

    let headings = [">PLACE", "PARTICIPANT", ">PRIORITY", ">WAITING", "MODERATION", "REASON"];
    let is_moderated = floor["unconfirmed"].is_array();
    let mut table = Table::new(&headings[..if is_moderated { 6 } else { 4 }]);
    let queue = queue.iter().map(|entry| {
        let verdict = if entry["approved"] == true { "approved" } else { "unapproved" };
        (entry, &entry["position"], verdict)
    });
    let unconfirmed = unconfirmed.iter().map(|entry| (entry, &Value::Null, "unconfirmed"));
    for (entry, place, verdict) in queue.chain(unconfirmed) {
        let [who, priority, reason] =
            ["participant", "priority", "reason"].map(|f| text(&entry[f]));
        table.row([
            text(place),
            who,
            priority,
            duration(&entry["waiting_ms"]),
            verdict.into(),
            reason,
        ]);
    }
    escape(&headline) + "\n" + &table.render()
}
