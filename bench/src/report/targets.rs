//! Each target, what was measured, and whether that meets it.

use super::{count, milliseconds, percent};
use crate::compare::parts::cpu::Cpu;
use crate::compare::parts::grant::{self, Grant};
use crate::compare::parts::overload::Overload;
use crate::compare::parts::recovery::{Crash, Recovery};
use crate::compare::parts::scale::Scale;
use crate::compare::parts::spread::Spread;
use crate::compare::parts::srtp::Race;
use crate::compare::{Contender, Results, Shape};

const GROUPS: Shape = Shape { groups: 100, listeners: 20 };
const CALLS: Shape = Shape { groups: 500, listeners: 1 };

pub struct Target {
    pub measure: String,
    pub goal: String,
    pub measured: String,
    pub met: bool,
}

fn target(measure: &str, goal: &str, measured: String, met: bool) -> Target {
    Target { measure: measure.to_owned(), goal: goal.to_owned(), measured, met }
}

/// Those that the results have figures for.
pub fn all(results: &Results) -> Vec<Target> {
    let mut targets = Vec::new();
    targets.extend(results.cpu.iter().flat_map(|part| cpu(&part.figures)));
    targets.extend(results.srtp.iter().flat_map(|part| &part.figures).filter_map(srtp));
    targets.extend(results.grant.iter().flat_map(|part| grant(&part.figures)));
    targets.extend(results.scale.iter().flat_map(|part| scale(&part.figures)));
    targets.extend(results.overload.iter().flat_map(|part| overload(&part.figures)));
    targets.extend(results.spread.iter().map(|part| spread(&part.figures)));
    targets.extend(results.recovery.iter().flat_map(|part| recovery(&part.figures)));
    targets
}

fn cpu_measure(who: Contender, shape: Shape) -> String {
    format!("CPU a packet, {shape}: {}", who.label())
}

fn against_rtpengine(cpu: &Cpu, who: Contender, shape: Shape, least: f64) -> Option<Target> {
    let ratio = cpu.cost(Contender::Rtpengine, shape)? / cpu.cost(who, shape)?;
    let goal = format!("At least {least} times less than rtpengine");
    Some(target(&cpu_measure(who, shape), &goal, format!("{ratio:.2} times less"), ratio >= least))
}

fn cpu(cpu: &Cpu) -> Vec<Target> {
    let against_rtpengine = |who, shape, least| against_rtpengine(cpu, who, shape, least);
    let against_bare = |who, shape| {
        let excess = cpu.cost(who, shape)? / cpu.cost(Contender::Bare, shape)? - 1.0;
        let measured = format!("{:+.1}%", excess * 100.0);
        Some(target(
            &cpu_measure(who, shape),
            "Within 12% of the bare loop",
            measured,
            excess <= 0.12,
        ))
    };
    let targets = [
        against_rtpengine(Contender::Uring, GROUPS, 1.75),
        against_bare(Contender::Uring, GROUPS),
        against_rtpengine(Contender::Xdp, GROUPS, 3.5),
        against_rtpengine(Contender::XdpWindow, GROUPS, 5.0),
        against_rtpengine(Contender::Uring, CALLS, 1.5),
    ];
    targets.into_iter().flatten().collect()
}

fn srtp(race: &Race) -> Option<Target> {
    let target = against_rtpengine(&race.cpu, Contender::Uring, GROUPS, 1.5)?;
    let measure = format!("{}, {}", target.measure, race.suite.name());
    Some(Target { measure, met: target.met && race.is_proven(), ..target })
}

fn grant(grant: &Grant) -> [Target; 2] {
    let p99 = |runs| grant::median_of(runs, |run| run.latency_us.p99 as f64);
    let above_unloaded = |case: &str, runs, loaded_enough: bool| {
        let excess = p99(runs) - p99(&grant.unloaded);
        let answered = runs.iter().all(|run| run.unanswered == 0);
        target(
            &format!("Request to Granted, {case}"),
            "p99 at most 1 ms above unloaded",
            format!("{:+.2} ms", excess / 1000.0),
            excess <= 1000.0 && answered && loaded_enough,
        )
    };
    let load = grant::median_of(&grant.loaded, |run| run.worker_load);
    let case = format!("at 70% worker load (reached: {})", percent(load));
    [
        above_unloaded(&case, &grant.loaded, load >= grant::TARGET_LOAD - 0.05),
        above_unloaded("beside a talking group of 2,000", &grant.beside_crowd, true),
    ]
}

fn scale(scale: &Scale) -> [Target; 5] {
    let size = format!("{} participants", count(scale.participants as f64));
    let rival = scale.rtpengine.as_ref().map_or_else(String::new, |rival| {
        let (bytes, participants) = (count(rival.bytes_each), count(rival.participants as f64));
        format!(" (rtpengine, with {participants}: {bytes})")
    });
    let (small, large) = (scale.joins_per_second_small, scale.joins_per_second_large);
    let (process, core) = (scale.quiet_process_load, scale.quiet_core_load);
    [
        target(
            &format!("Memory, {size} in {} sessions", count(scale.sessions as f64)),
            "At most 1 KiB resident each",
            format!("{} bytes{rival}", count(scale.bytes_each)),
            scale.bytes_each <= 1024.0,
        ),
        target(
            &format!("A quiet node, {size}"),
            "Under 2% of a core",
            format!("{} (the whole core: {})", percent(process), percent(core)),
            process < 0.02,
        ),
        target(
            &format!("A scrape, and a page of 100 sessions, {size}"),
            "Each under 50 ms",
            format!("{:.2} ms and {:.2} ms", scale.scrape_ms, scale.list_page_ms),
            scale.scrape_ms.max(scale.list_page_ms) < 50.0,
        ),
        target(
            "Joins over HTTP, 1,000 participants",
            "At least 10,000 a second",
            count(small),
            small >= 10_000.0,
        ),
        target(
            &format!("Joins over HTTP, {size}"),
            "The same, and no slower (within 10%)",
            format!("{} ({:+.1}%)", count(large), (large / small - 1.0) * 100.0),
            large >= 10_000.0 && large >= 0.9 * small,
        ),
    ]
}

fn overload(run: &Overload) -> [Target; 4] {
    let p99 = run.grant_latency_us.map_or("unknown".into(), |all| milliseconds(all.p99 as f64));
    let [before, early, late] = run.resident_bytes.map(|bytes| bytes as f64 / f64::from(1 << 20));
    let of = |part: u64, all: u64| format!("{} of {}", count(part as f64), count(all as f64));
    let [offered, sent] = [run.offered_per_second, run.delivered_per_second].map(count);
    let granted = of(run.requests.saturating_sub(run.unanswered), run.requests);
    [
        target(
            &format!("Twice capacity: {offered} packets a second offered, {sent} sent"),
            "Floor control answers",
            format!("{granted} granted, p99 {p99}"),
            run.unanswered == 0,
        ),
        target(
            "Twice capacity: memory",
            "Flat (within 5%) once the buffers are in use",
            format!("{before:.1} MiB before, {early:.1} early, {late:.1} late"),
            late <= early * 1.05,
        ),
        target(
            "Twice capacity: shed media",
            "All counted",
            of(run.shed_counted, run.shed),
            run.shed > 0 && run.shed_counted >= run.shed,
        ),
        target(
            "Half capacity afterwards",
            "Nothing lost",
            format!("{} delivered", of(run.recovery_delivered, run.recovery_expected)),
            run.recovery_delivered == run.recovery_expected,
        ),
    ]
}

fn spread(spread: &Spread) -> Target {
    let loads = &spread.worker_loads;
    let share = loads.iter().copied().fold(0.0, f64::max) / loads.iter().sum::<f64>();
    let each: Vec<_> = loads.iter().copied().map(percent).collect();
    target(
        &format!("{} groups of unequal size and rate on two workers", spread.groups),
        "The busier does at most 60% of the work",
        format!("{} (loads: {})", percent(share), each.join(" and ")),
        share <= 0.6,
    )
}

fn recovery(Recovery { participants, hand_over: run, crashes }: &Recovery) -> [Target; 4] {
    let size = format!("{} participants", count(*participants as f64));
    let worst = |figure: fn(&Crash) -> f64| crashes.iter().map(figure).fold(0.0, f64::max);
    let (restore, staleness) = (worst(|it| it.restore_seconds), worst(|it| it.staleness_ms));
    let (kills, packets, calls) =
        (crashes.len(), count(run.packets as f64), count(run.calls as f64));
    [
        target(
            &format!("Restoring after a kill, {size}"),
            "Under 5 s",
            format!("{restore:.2} s (the worst of {kills})"),
            restore < 5.0,
        ),
        target(
            "The floor after a kill",
            "At most 100 ms stale",
            format!("{staleness:.0} ms (the worst of {kills})"),
            staleness <= 100.0,
        ),
        target(
            &format!("Hand-over in mid-burst, {size}"),
            "No packet lost or doubled",
            format!(
                "{} lost and {} doubled of {packets}; longest gap {:.0} ms",
                run.lost, run.doubled, run.longest_gap_ms
            ),
            run.lost + run.doubled == 0,
        ),
        target(
            "Hand-over: the API",
            "No call fails",
            format!(
                "{} of {calls} failed; the slowest took {:.0} ms",
                run.failed_calls, run.slowest_call_ms
            ),
            run.failed_calls == 0,
        ),
    ]
}
