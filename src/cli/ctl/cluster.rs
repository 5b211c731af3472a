//! `ctl cluster`.

use serde_json::Value;

use super::Ctl;
use super::cells::{duration, items, text};
use super::table::Table;
use crate::cli::exit::Failure;
use crate::cli::safe_text::escape;

pub fn run(ctl: &Ctl) -> Result<(), Failure> {
    let cluster = ctl.api.get("/v1/cluster")?;
    ctl.print(&cluster, || {
        let headings = ["SLOT", "HOLDER", ">EPOCH", ">SESSIONS", ">LOAD", "OPEN", "API", "LEASE"];
        let slots = Table::new(&headings).with_rows(items(&cluster["slots"]).iter().map(row));
        let standbys = escape(&text(&cluster["standbys"]));
        let mending = if cluster["mending"] == true {
            "\nRedis has lost data, and is being mended"
        } else {
            ""
        };
        format!("{}\n\nstandbys: {standbys}{mending}", slots.render())
    })
}

fn row(slot: &Value) -> impl Iterator<Item = String> {
    let fields = ["name", "holder", "epoch", "sessions", "load", "takes_sessions", "peer_url"];
    let lease =
        if slot["lease_ms"] == 0 { "LAPSED".to_owned() } else { duration(&slot["lease_ms"]) };
    fields.map(|field| text(&slot[field])).into_iter().chain([lease])
}
