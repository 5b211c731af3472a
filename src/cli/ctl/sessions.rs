//! `ctl list`, `create`, `update` and `delete`.

use serde_json::{Value, json};

use super::cells::text;
use super::document::Fields;
use super::table::Table;
use super::{Ctl, SessionId};
use crate::cli::api::{encoded, session_path};
use crate::cli::exit::Failure;
use crate::cli::safe_text::escape;
use crate::model::Session;

#[derive(Debug, clap::Args)]
pub struct List {
    /// Only sessions whose id contains this
    #[arg(value_name = "TEXT")]
    search: Option<String>,
    /// Only sessions with a participant whose id, URI or name contains this
    #[arg(long, value_name = "TEXT")]
    participant: Option<String>,
    /// Stop after this many [default: all]
    #[arg(long, value_name = "N", value_parser = super::count)]
    limit: Option<usize>,
}

#[derive(Debug, clap::Args)]
pub struct Settings {
    #[command(flatten)]
    session: SessionId,
    /// The floor control that its handsets speak
    #[arg(long, value_parser = ["poc", "mcptt"], ignore_case = true)]
    protocol: Option<String>,
    /// The id of the participant who approves requests
    #[arg(long, value_name = "PARTICIPANT")]
    moderator: Option<String>,
    #[command(flatten)]
    fields: Fields,
}

impl Settings {
    fn on_top_of(&self, base: Value) -> Result<Value, Failure> {
        let protocol = self.protocol.as_deref().map(str::to_ascii_lowercase);
        let flags = json!({"protocol": protocol, "moderator": self.moderator});
        self.fields.on_top_of::<Session>(base, flags)
    }
}

pub fn list(ctl: &Ctl, list: &List) -> Result<(), Failure> {
    let filters = [("search", &list.search), ("participant", &list.participant)];
    let filters = filters.into_iter().filter_map(|(name, text)| {
        Some(format!("&{name}={}", encoded(text.as_deref().filter(|text| !text.is_empty())?)))
    });
    let filters = String::from_iter(filters);
    let headings = ["SESSION", "PROTOCOL", ">MEMBERS", "FLOOR", "TALKER", ">QUEUED", "WORKER"];
    let (mut table, mut is_empty) = (Table::new(&headings), true);
    for session in ctl.api.items("/v1/sessions", &filters, list.limit) {
        let session = session?;
        is_empty = false;
        if ctl.json {
            ctl.print(&session, String::new)?;
            continue;
        }
        let [id, protocol, members] = ["id", "protocol", "participants"].map(|f| text(&session[f]));
        let [state, talkers, queued] =
            ["state", "talkers", "queued"].map(|field| text(&session["status"][field]));
        table.row([id, protocol, members, state, talkers, queued, place(&session)]);
    }
    match (ctl.json, is_empty) {
        (true, _) => Ok(()),
        (false, true) if filters.is_empty() => ctl.say("there are no sessions"),
        (false, true) => ctl.say("no session matches"),
        (false, false) => ctl.say(&table.render()),
    }
}

/// The worker, and in a cluster its node.
pub fn place(session: &Value) -> String {
    let node = session["node"].as_str().map(|node| format!(" on {node}"));
    text(&session["worker"]) + &node.unwrap_or_default()
}

pub fn create(ctl: &Ctl, settings: &Settings) -> Result<(), Failure> {
    let id = &settings.session.id;
    let session = ctl.api.create(&session_path(id), &settings.on_top_of(json!({}))?)?;
    ctl.print(&session, || format!("created {}", escape(id)))
}

pub fn update(ctl: &Ctl, settings: &Settings) -> Result<(), Failure> {
    let id = &settings.session.id;
    let present = ctl.api.get(&session_path(id))?;
    let session = ctl.api.put(&session_path(id), &settings.on_top_of(present)?)?;
    ctl.print(&session, || format!("updated {}", escape(id)))
}

pub fn delete(ctl: &Ctl, SessionId { id }: &SessionId) -> Result<(), Failure> {
    ctl.api.delete(&session_path(id))?;
    ctl.print(&json!({"session": id}), || format!("deleted {}", escape(id)))
}
