//! `ctl show` and `ctl history`: what there is to know about why someone was not heard.

use serde_json::{Map, Value, json};

use super::cells::{NOTHING, ago, details, duration, items, percent, text, time};
use super::table::Table;
use super::{Ctl, SessionId, floor, sessions};
use crate::cli::api::{self, participant_path, session_path};
use crate::cli::exit::Failure;

/// How much of the history `show` prints for a person.
const RECENT_EVENTS: usize = 15;

#[derive(Debug, clap::Args)]
pub struct Subject {
    #[command(flatten)]
    session: SessionId,
    /// Only this participant
    #[arg(value_parser = api::id)]
    participant: Option<String>,
}

pub fn show(ctl: &Ctl, subject: &Subject) -> Result<(), Failure> {
    let id = &subject.session.id;
    if let Some(participant) = &subject.participant {
        let participant = ctl.api.get(&participant_path(id, participant))?;
        let all = json!({"participant": participant, "history": events(ctl, subject)?});
        return ctl.print(&all, || describe_participant(&participant) + "\n\n" + &recent(&all));
    }
    let session = ctl.api.get(&session_path(id))?;
    let mut floors = Map::new();
    for name in floor_names(&session) {
        floors.insert(name.to_owned(), ctl.api.get(&floor::path(id, name))?);
    }
    let participants = ctl.api.items(&(session_path(id) + "/participants"), "", None);
    let participants: Vec<_> = participants.collect::<Result<_, _>>()?;
    let history = events(ctl, subject)?;
    let all = json!({
        "session": session, "floors": floors, "participants": participants, "history": history,
    });
    ctl.print(&all, || {
        let mut parts = vec![describe_session(&session)];
        parts.extend(floors.iter().map(|(name, document)| floor::describe(name, document)));
        parts.extend([roster(&participants), recent(&all)]);
        parts.join("\n\n")
    })
}

fn floor_names(session: &Value) -> Vec<&str> {
    match session["floors"].as_object() {
        // Its floors are on the controlling node.
        _ if session["role"] == "participating" => Vec::new(),
        Some(floors) => floors.keys().map(String::as_str).collect(),
        None => vec!["speech"],
    }
}

pub fn history(ctl: &Ctl, subject: &Subject) -> Result<(), Failure> {
    let events = events(ctl, subject)?;
    match ctl.json {
        true => events.iter().try_for_each(|event| ctl.print(event, String::new)),
        false => ctl.say(&timeline(&events)),
    }
}

fn events(ctl: &Ctl, subject: &Subject) -> Result<Vec<Value>, Failure> {
    let page = ctl.api.get(&(session_path(&subject.session.id) + "/history"))?;
    let is_wanted = |event: &&Value| match &subject.participant {
        Some(id) => event["participant"] == **id || event["type"] == "missed",
        None => true,
    };
    Ok(items(&page["items"]).iter().filter(is_wanted).cloned().collect())
}

fn describe_session(session: &Value) -> String {
    let fact = |field| (field, text(&session[field]));
    let [protocol, role, kind, moderator] =
        ["protocol", "role", "call_kind", "moderator"].map(fact);
    let (id, worker) = (("session", text(&session["id"])), ("worker", sessions::place(session)));
    let codec = ("codec", text(&session["codecs_in_use"]["audio"]));
    Table::of_facts([id, protocol, role, ("call kind", kind.1), moderator, codec, worker]).render()
}

fn roster(participants: &[Value]) -> String {
    if participants.is_empty() {
        return "nobody has joined".to_owned();
    }
    let headings = [
        "PARTICIPANT",
        "NAME",
        "STATE",
        "RTP FROM",
        ">IN",
        ">DROPPED",
        ">OUT",
        ">HEARD",
        ">LOSS",
        ">JITTER",
        "LAST DROP",
    ];
    let rows = participants.iter().map(|participant| {
        let status = &participant["status"];
        let [received, dropped, sent] = packets(status);
        let who = [&participant["id"], &participant["name"], &status["state"], &status["rtp"]];
        let (loss, jitter) = (loss(status), duration(&status["report"]["jitter_ms"]));
        let figures =
            [received, dropped, sent, last_heard(status), loss, jitter, last_drop(status)];
        who.map(text).into_iter().chain(figures)
    });
    Table::new(&headings).with_rows(rows).render()
}

fn describe_participant(participant: &Value) -> String {
    let (status, local) = (&participant["status"], &participant["local"]);
    let [received, dropped, sent] = packets(status);
    let route = |flow: &str| match (&status[flow], &local[flow]) {
        (Value::Null, _) if participant["nat"] != "learn" => NOTHING.to_owned(),
        (Value::Null, ours) => format!("not learned yet, to our {}", text(ours)),
        (theirs, ours) => format!("{}, to our {}", text(theirs), text(ours)),
    };
    let facts = [
        ("participant", text(&participant["id"])),
        ("uri", text(&participant["uri"])),
        ("name", text(&participant["name"])),
        ("state", text(&status["state"])),
        ("protocol", text(&status["protocol"])),
        ("max priority", text(&status["max_priority"])),
        ("queuing", text(&status["queuing"])),
        ("nat", text(&participant["nat"])),
        ("srtp", text(&participant["srtp"]["suite"])),
        ("rtp from", route("rtp")),
        ("floor from", route("floor")),
        ("rtcp", text(&status["rtcp"])),
        ("packets in", received),
        ("of those dropped", dropped),
        ("packets out", sent),
        ("last heard", last_heard(status)),
        ("last drop", last_drop(status)),
        ("loss", loss(status)),
        ("packets lost", text(&status["report"]["packets_lost"])),
        ("jitter", duration(&status["report"]["jitter_ms"])),
    ];
    Table::of_facts(facts).render()
}

fn packets(status: &Value) -> [String; 3] {
    ["received", "dropped", "sent"].map(|count| text(&status["packets"][count]))
}

fn loss(status: &Value) -> String {
    percent(status["report"]["loss_percent"].as_f64())
}

fn last_heard(status: &Value) -> String {
    match status.get("last_heard_ms") {
        Some(Value::Null) => "never".to_owned(),
        _ => ago(&status["last_heard_ms"]),
    }
}

fn last_drop(status: &Value) -> String {
    match &status["last_drop"] {
        Value::Null => NOTHING.to_owned(),
        drop => format!("{}, {}", text(&drop["reason"]), ago(&drop["ago_ms"])),
    }
}

fn recent(all: &Value) -> String {
    let events = items(&all["history"]);
    timeline(&events[events.len().saturating_sub(RECENT_EVENTS)..])
}

fn timeline(events: &[Value]) -> String {
    if events.is_empty() {
        return "no events are on record".to_owned();
    }
    let row =
        |event| [time(event), text(&event["type"]), text(&event["participant"]), details(event)];
    Table::new(&["TIME", "EVENT", "PARTICIPANT", "DETAILS"])
        .with_rows(events.iter().map(row))
        .render()
}
