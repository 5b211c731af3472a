//! The results as Markdown.

use std::iter::once;

use super::{count, milliseconds, percent, targets};
use crate::compare::parts::cpu::{Cell, Cpu};
use crate::compare::parts::delivery::Check;
use crate::compare::parts::grant::{self, Grant};
use crate::compare::parts::srtp::Race;
use crate::compare::{Basis, Conditions, Contender, Results, median};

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
    blocks.extend(results.srtp.iter().flat_map(|part| srtp(&part.figures)));
    blocks.extend(results.grant.iter().map(|part| grant(&part.figures)));
    blocks.push(conditions(results));
    blocks.join("\n\n") + "\n\n"
}

fn table(title: &str, head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let head = format!("### {title}\n\n| {} |\n|{}", head.join(" | "), "---|".repeat(head.len()));
    let rows = rows.into_iter().map(|row| format!("| {} |", row.join(" | ")));
    once(head).chain(rows).collect::<Vec<_>>().join("\n")
}

/// The heads of the columns that [`cpu_row`] fills after the first.
const CPU_COLUMNS: [&str; 7] =
    ["Relay", "Core, µs", "Range", "Process, µs", "Core load", "Times less than rtpengine", "Runs"];

fn cpu(cpu: &Cpu) -> [String; 2] {
    let head = [&["Groups x listeners"][..], &CPU_COLUMNS].concat();
    let rows = cpu.cells.iter().map(|cell| cpu_row(cpu, cell, cell.shape.to_string()));
    let busy = match cpu.basis {
        Basis::NotIdle => "all busy time",
        Basis::Threads => "the run time of all threads",
    };
    let note = format!(
        "Medians. \"Core\" is {busy} on the relay's core, and \"Process\" the part that was\n\
         charged to the relay. {}",
        disturbance(&[cpu])
    );
    [table("CPU time for each delivered packet", &head, rows), note]
}

fn srtp(races: &[Race]) -> [String; 2] {
    let head = [&["Load"][..], &CPU_COLUMNS, &["Decrypted by real listeners"]].concat();
    let rows = races.iter().flat_map(|race| {
        race.cpu.cells.iter().zip(&race.delivery).map(|(cell, check)| {
            let [received, expected] = [check.received, check.expected].map(|n| count(n as f64));
            let outcome = once(format!("{received} of {expected}")).chain(check.faults.clone());
            let mut row =
                cpu_row(&race.cpu, cell, format!("{}, {}", cell.shape, race.suite.name()));
            row.push(outcome.collect::<Vec<_>>().join(", "));
            row
        })
    });
    let all: Vec<_> = races.iter().map(|race| &race.cpu).collect();
    let note = format!("Each member has its own keys. {}", disturbance(&all));
    [table("CPU time with SRTP", &head, rows), note]
}

fn disturbance(all: &[&Cpu]) -> String {
    let runs = || all.iter().flat_map(|cpu| &cpu.cells).flat_map(|cell| &cell.runs);
    let idle_load = all.iter().map(|cpu| cpu.idle_load).fold(0.0, f64::max);
    let stolen = runs().map(|run| run.stolen_share).fold(0.0, f64::max);
    let late = runs().map(|run| run.late_send_share).fold(0.0, f64::max);
    let [idle, stolen, late] = [idle_load, stolen, late].map(percent);
    let mut note = format!(
        "With no relay the core was {idle} busy, which is not subtracted. At\n\
         worst, the hypervisor took {stolen} of a run, and {late} of a run's packets were sent late."
    );
    if idle_load > 0.02 {
        note += "\n**The machine was not quiet, so these figures include other work.**";
    }
    note
}

fn cpu_row(cpu: &Cpu, cell: &Cell, load: String) -> Vec<String> {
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
    let names = [load, cell.contender.label().to_owned()];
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
        ("srtp", results.srtp.as_ref().map(|part| &part.conditions)),
        ("grant", results.grant.as_ref().map(|part| &part.conditions)),
        ("scale", results.scale.as_ref().map(|part| &part.conditions)),
        ("overload", results.overload.as_ref().map(|part| &part.conditions)),
        ("spread", results.spread.as_ref().map(|part| &part.conditions)),
        ("recovery", results.recovery.as_ref().map(|part| &part.conditions)),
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
