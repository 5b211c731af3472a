//! The results as Markdown.

use std::iter::once;

use super::{count, milliseconds, percent, targets};
use crate::compare::parts::cpu::{Cell, Cpu};
use crate::compare::parts::delivery::Check;
use crate::compare::parts::grant::{self, Grant};
use crate::compare::{Conditions, Contender, Results, median};

/// `chart` is the file name of the chart to show, if any.
pub fn tables(results: &Results, chart: Option<&str>) -> String {
    let mut blocks = Vec::new();
    let targets = targets::all(results);
    if !targets.is_empty() {
        let rows = targets.into_iter().map(|target| {
            let met = if target.met { "yes" } else { "**no**" };
            vec![target.measure, target.goal, target.measured, met.to_owned()]
        });
        blocks.push(table("Targets", &["Measure", "Target", "Measured", "Met"], rows));
    }
    if let Some(part) = &results.cpu {
        blocks.extend(cpu(&part.figures));
        blocks.extend(chart.map(|name| format!("![CPU time for each delivered packet]({name})")));
    }
    blocks.extend(results.delivery.iter().map(|part| delivery(&part.figures)));
    blocks.extend(results.grant.iter().map(|part| grant(&part.figures)));
    blocks.push(conditions(results));
    blocks.join("\n\n") + "\n\n"
}

fn table(title: &str, head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let head = format!("### {title}\n\n| {} |\n|{}", head.join(" | "), "---|".repeat(head.len()));
    let rows = rows.into_iter().map(|row| format!("| {} |", row.join(" | ")));
    once(head).chain(rows).collect::<Vec<_>>().join("\n")
}

fn cpu(cpu: &Cpu) -> [String; 2] {
    let head = [
        "Groups x listeners",
        "Relay",
        "Core, µs",
        "Range",
        "Process, µs",
        "Core load",
        "Times less than rtpengine",
        "Runs",
    ];
    let rows = cpu.cells.iter().map(|cell| cpu_row(cpu, cell));
    let runs = || cpu.cells.iter().flat_map(|cell| &cell.runs);
    let stolen = runs().map(|run| run.stolen_share).fold(0.0, f64::max);
    let late = runs().map(|run| run.late_send_share).fold(0.0, f64::max);
    let [idle, stolen, late] = [cpu.idle_load, stolen, late].map(percent);
    let mut note = format!(
        "Medians. \"Core\" is all busy time on the relay's core, and \"Process\" the part that was\n\
         charged to the relay. With no relay the core was {idle} busy, which is not subtracted. At\n\
         worst, the hypervisor took {stolen} of a run, and {late} of a run's packets were sent late."
    );
    if cpu.idle_load > 0.02 {
        note += "\n**The machine was not quiet, so these figures include other work.**";
    }
    [table("CPU time for each delivered packet", &head, rows), note]
}

fn cpu_row(cpu: &Cpu, cell: &Cell) -> Vec<String> {
    let figures = cell.cost().map(|cost| {
        let (least, most) = cell.range();
        let rival = cpu.cost(Contender::Rtpengine, cell.shape);
        [
            format!("{cost:.2}"),
            format!("{least:.2} to {most:.2}"),
            format!("{:.2}", median(cell.runs.iter().map(|run| run.process_us_per_packet))),
            percent(median(cell.runs.iter().map(|run| run.core_load))),
            rival.map_or_else(String::new, |rival| format!("{:.2}", rival / cost)),
        ]
    });
    let runs = match cell.rejected.len() {
        0 => cell.runs.len().to_string(),
        rejected => format!("{} ({rejected} rejected)", cell.runs.len()),
    };
    let names = [cell.shape.to_string(), cell.contender.label().to_owned()];
    names.into_iter().chain(figures.unwrap_or_default()).chain([runs]).collect()
}

fn delivery(checks: &[Check]) -> String {
    let mut contenders = Vec::new();
    for check in checks {
        if !contenders.contains(&check.contender) {
            contenders.push(check.contender);
        }
    }
    let rows = contenders.into_iter().map(|contender| {
        let own = || checks.iter().filter(move |check| check.contender == contender);
        let faulty = own().filter(|check| !check.faults.is_empty());
        let faults: Vec<_> =
            faulty.map(|check| format!("{}: {}", check.shape, check.faults.join(", "))).collect();
        vec![
            contender.label().to_owned(),
            count(own().map(|check| check.expected as f64).sum()),
            count(own().map(|check| check.received as f64).sum()),
            if faults.is_empty() { "none".to_owned() } else { faults.join("; ") },
        ]
    });
    table("Delivery to real sockets", &["Relay", "Expected", "Received", "Faults"], rows)
}

fn grant(grant: &Grant) -> String {
    let cases = [
        ("Unloaded", &grant.unloaded),
        ("Serving groups of 20 listeners", &grant.loaded),
        ("Serving a talking group of 2,000", &grant.beside_crowd),
    ];
    let rows = cases.map(|(case, runs)| {
        vec![
            case.to_owned(),
            percent(grant::median_of(runs, |run| run.worker_load)),
            milliseconds(grant::median_of(runs, |run| run.latency_us.p50 as f64)),
            milliseconds(grant::median_of(runs, |run| run.latency_us.p99 as f64)),
            milliseconds(runs.iter().map(|run| run.latency_us.p99).max().unwrap_or(0) as f64),
            milliseconds(grant::median_of(runs, |run| run.latency_us.p999 as f64)),
            count(runs.iter().map(|run| run.latency_us.samples as f64).sum()),
            percent(grant::median_of(runs, grant::Run::stalled_share)),
        ]
    });
    table(
        "Request to Granted",
        &[
            "The worker",
            "Load",
            "p50",
            "p99",
            "Worst run's p99",
            "p99.9",
            "Grants",
            "Stalls of the machine",
        ],
        rows,
    )
}

fn conditions(results: &Results) -> String {
    let parts = [
        ("cpu", results.cpu.as_ref().map(|part| &part.conditions)),
        ("delivery", results.delivery.as_ref().map(|part| &part.conditions)),
        ("grant", results.grant.as_ref().map(|part| &part.conditions)),
        ("scale", results.scale.as_ref().map(|part| &part.conditions)),
        ("overload", results.overload.as_ref().map(|part| &part.conditions)),
        ("spread", results.spread.as_ref().map(|part| &part.conditions)),
    ];
    let mut alike: Vec<(Vec<&str>, &Conditions)> = Vec::new();
    for (name, conditions) in parts.into_iter().filter_map(|(name, part)| Some((name, part?))) {
        match alike.iter_mut().find(|(_, known)| *known == conditions) {
            Some((names, _)) => names.push(name),
            None => alike.push((vec![name], conditions)),
        }
    }
    let rows = alike.into_iter().map(|(names, conditions)| {
        let Conditions { date, machine, kernel, versions, seconds, rounds, .. } = conditions;
        let mut settings = vec![format!("{rounds} x {seconds} s")];
        if names.iter().any(|name| !["cpu", "delivery"].contains(name)) {
            settings.extend(conditions.subject.map(|subject| subject.label().to_owned()));
        }
        if !conditions.extra_flags.is_empty() {
            settings.push(format!("`{}`", conditions.extra_flags));
        }
        let host = format!("{machine}, Linux {kernel}");
        vec![names.join(", "), date.clone(), host, versions.join(", "), settings.join("; ")]
    });
    table("Conditions", &["Parts", "Date", "Machine", "Versions", "Settings"], rows)
}
