//! A report as text.

use serde_json::{Value, json};

use crate::cli::ctl::cells::{NOTHING, duration, items, percent, text};
use crate::cli::ctl::table::Table;
use crate::cli::safe_text::escape;

/// The summary, and the blank line and the headings of each of three tables.
const FIXED_LINES: usize = 2 + 3 * 2;

/// The tables are cut to fit `height` lines, if that leaves each a row.
pub fn render(report: &Value, height: usize) -> String {
    let (workers, drops, talking) = (workers(report), drops(report), talking(report));
    let mut room = height.saturating_sub(FIXED_LINES);
    let mut share = |rows: usize, tables_left: usize| {
        let taken = rows.min(room.div_ceil(tables_left)).max(1);
        room = room.saturating_sub(taken);
        taken
    };
    let (for_drops, for_workers) = (share(drops.len(), 3), share(workers.len(), 2));
    let for_talking = share(talking.len(), 1);

    let headings = [
        ">WORKER",
        "IO",
        ">LOAD",
        ">SESSIONS",
        ">MEMBERS",
        ">QUEUED",
        ">IN/S",
        ">OUT/S",
        ">DROPS/S",
    ];
    let nobody = match (&report["talking_error"], &report["talking"]) {
        (Value::String(cause), _) => escape(&format!("who talks is not known: {cause}")),
        (_, Value::Null) => String::new(),
        _ => "nobody talks".to_owned(),
    };
    let parts = [
        summary(report),
        table(&headings, workers, for_workers, "there are no workers"),
        table(&["DROPPED", ">PER SECOND", ">TOTAL"], drops, for_drops, "nothing has been dropped"),
        table(&["SESSION", "TALKING"], talking, for_talking, &nobody),
    ];
    parts.join("\n\n")
}

fn table(headings: &[&str], mut rows: Vec<Vec<String>>, room: usize, if_empty: &str) -> String {
    if rows.is_empty() {
        return if_empty.to_owned();
    }
    let shown = if rows.len() > room { room - 1 } else { rows.len() };
    let hidden = rows.split_off(shown).len();
    let more = if hidden > 0 { format!("\n... and {hidden} more") } else { String::new() };
    Table::new(headings).with_rows(rows).render() + &more
}

fn summary(report: &Value) -> String {
    let name = report["name"].as_str().map(|name| format!(" on {name}")).unwrap_or_default();
    let uptime = duration(&json!(report["uptime_s"].as_f64().map(|seconds| seconds * 1000.0)));
    let draining = if report["draining"] == true { ", DRAINING" } else { "" };
    let [version, sessions, members] =
        ["version", "sessions", "participants"].map(|f| text(&report[f]));
    let [received, sent, dropped] = rates(report);
    escape(&format!("talkburst {version}{name}, up {uptime}{draining}"))
        + "\n"
        + &escape(&format!(
            "sessions {sessions}, members {members}; packets/s: {received} in, {sent} out, {dropped} dropped"
        ))
}

fn rate(value: &Value) -> String {
    value.as_f64().map_or(NOTHING.to_owned(), |rate| format!("{:.0}", rate.ceil()))
}

fn rates(of: &Value) -> [String; 3] {
    ["received", "sent", "dropped"].map(|counter| rate(&of["per_second"][counter]))
}

/// The busiest first, since the last may be cut off.
fn workers(report: &Value) -> Vec<Vec<String>> {
    let load = |worker: &Value| worker["load"].as_f64().map(|load| load * 100.0);
    let mut workers = Vec::from_iter(items(&report["workers"]));
    // By whole per cents, or the rows of an idle node would keep changing places.
    workers.sort_by_key(|worker| std::cmp::Reverse(load(worker).map(|load| load as u32)));
    let row = |worker: &Value| {
        let name = [text(&worker["worker"]), text(&worker["io"]), percent(load(worker))];
        let counts = ["sessions", "participants", "queued"].map(|field| text(&worker[field]));
        [name, counts, rates(worker)].concat()
    };
    workers.into_iter().map(row).collect()
}

/// What is being dropped now comes first.
fn drops(report: &Value) -> Vec<Vec<String>> {
    let now = |reason: &str| &report["dropped_per_second"][reason];
    let reasons = report["dropped"].as_object().into_iter().flatten();
    let mut reasons = Vec::from_iter(reasons.filter(|(_, total)| **total != 0));
    reasons.sort_by_key(|(reason, total)| {
        std::cmp::Reverse((now(reason).as_f64().map(|rate| rate.ceil() as u64), total.as_u64()))
    });
    reasons.into_iter().map(|(why, total)| vec![why.clone(), rate(now(why)), text(total)]).collect()
}

fn talking(report: &Value) -> Vec<Vec<String>> {
    let row = |floor: &Value| vec![text(&floor["session"]), text(&floor["talkers"])];
    items(&report["talking"]).iter().map(row).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_node_fits_the_screen_with_its_busiest_worker_and_a_count_of_the_rest() {
        let workers =
            Value::from_iter((0..64).map(|n| json!({"worker": n, "load": f64::from(n) / 100.0})));
        let talking = vec![json!({"session": "crew", "talkers": ["ann"]}); 500];
        let report =
            json!({"workers": workers, "talking": talking, "dropped": {"late": 3, "none": 0}});
        let screen = render(&report, 23);
        assert_eq!(screen.lines().count(), 23, "{screen}");
        assert!(screen.contains("63.0%") && screen.contains("and 58 more"), "{screen}");
        assert!(screen.ends_with("and 494 more") && !screen.contains("none"), "{screen}");
        assert_eq!(render(&report, usize::MAX).lines().count(), FIXED_LINES + 64 + 1 + 500);
        assert!(render(&report, 0).contains("and 64 more"));
    }
}
