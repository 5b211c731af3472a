//! The verdict on one back end's soak, and the table of all.

use indicatif::HumanCount;

use super::Backend;
use super::holdings::Holdings;
use super::phase::Load;

/// The rest is the first packets to each new listener, which go by the socket.
const LEAST_XDP_SHARE: f64 = 0.5;

pub struct Outcome {
    pub backend: Backend,
    pub warm_up: Load,
    pub load: Load,
    /// Just after start-up.
    pub cold: Holdings,
    /// Empty again after the warm-up.
    pub warm: Holdings,
    /// Empty again after the soak.
    pub end: Holdings,
    pub memory_limit: u64,
}

impl Outcome {
    pub fn faults(&self) -> Vec<String> {
        let early = faults_of(&self.warm_up).into_iter().map(|it| it + ", in the warm-up");
        let mut faults: Vec<_> = early.chain(faults_of(&self.load)).collect();
        if self.warm_up.addresses_learned + self.load.addresses_learned == 0 {
            faults.push("no address was learned".to_owned());
        }
        if self.backend == Backend::Xdp && self.load.xdp_share < LEAST_XDP_SHARE {
            let percent = self.load.xdp_share * 100.0;
            faults.push(format!("only {percent:.0}% of the media left through AF_XDP"));
        }
        faults.extend(self.end.changes(&self.cold));
        if self.end.resident_bytes > self.memory_limit {
            let [warm, end] = [&self.warm, &self.end].map(|it| mib(it.resident_bytes));
            let limit = mib(self.memory_limit);
            faults.push(format!("memory went from {warm} to {end} MiB, and may reach {limit}"));
        }
        faults
    }

    fn cells(&self) -> Vec<(&'static str, String)> {
        let Self { load, cold, warm, end, .. } = self;
        let Load { tally, churn, memory, .. } = load;
        let pair = |one: u64, other: u64| format!("{}; {}", HumanCount(one), HumanCount(other));
        let ends = |count: fn(&Holdings) -> usize| pair(count(cold) as u64, count(end) as u64);
        let peak = memory.iter().map(|&(_, bytes)| bytes).max().unwrap_or_default();
        let resident = [cold.resident_bytes, warm.resident_bytes, peak, end.resident_bytes];
        let trend = slope(&memory[memory.len() / 2..]) * 60.0 / 1024.0;
        vec![
            ("Seconds", format!("{:.0}", tally.duration.as_secs_f64())),
            ("The server's share of a core", format!("{:.0}%", load.server_busy * 100.0)),
            ("Packets due to listeners; lost", pair(tally.expected, tally.lost())),
            ("Floor requests; granted", pair(tally.requests, tally.granted)),
            ("Short sessions; left to expire", pair(churn.sessions, churn.left_to_expire)),
            ("Their participants; readers of streams", pair(churn.participants, churn.readers)),
            ("Malformed and stray datagrams", HumanCount(load.noise_sent).to_string()),
            ("Resident MiB: cold; warm; peak; end", resident.map(mib).join("; ")),
            ("Its trend in the second half, KiB a minute", format!("{trend:+.0}")),
            ("Descriptors: cold; end", ends(|it| it.descriptors)),
            ("UDP sockets: cold; end", ends(|it| it.udp_sockets)),
            ("Metric series: cold; end", ends(|it| it.series.len())),
            ("Verdict", if self.faults().is_empty() { "passed" } else { "FAILED" }.to_owned()),
        ]
    }
}

fn faults_of(load: &Load) -> Vec<String> {
    let mut faults = load.tally.faults();
    if !faults.is_empty() {
        let limits = load.tally.generator_limits().into_iter();
        faults.extend(limits.map(|sign| format!("the generator may be the cause: {sign}")));
    }
    if load.overflowed > 0 {
        faults.push(format!("the server fell behind, and dropped {} packets", load.overflowed));
    }
    if load.tally.expected == 0 {
        faults.push("nobody talked".to_owned());
    }
    if let Some(first) = load.failed_rounds.first() {
        faults.push(format!("{} rounds of churn failed: {first}", load.failed_rounds.len()));
    }
    let Load { noise_sent, noise_dropped, .. } = load;
    if noise_dropped < noise_sent {
        faults.push(format!("only {noise_dropped} of {noise_sent} bad datagrams were counted"));
    }
    faults
}

/// In Markdown, with a column for each of one or more back ends.
pub fn table(outcomes: &[&Outcome]) -> String {
    let names: Vec<_> = outcomes.iter().map(|it| format!("`{}`", it.backend.name())).collect();
    let mut text = format!("| | {} |\n|---|{}\n", names.join(" | "), "---|".repeat(names.len()));
    let columns: Vec<_> = outcomes.iter().map(|outcome| outcome.cells()).collect();
    for (row, (label, _)) in columns[0].iter().enumerate() {
        let cells: Vec<_> = columns.iter().map(|column| column[row].1.as_str()).collect();
        text += &format!("| {label} | {} |\n", cells.join(" | "));
    }
    text
}

fn mib(bytes: u64) -> String {
    format!("{:.1}", bytes as f64 / f64::from(1 << 20))
}

/// In bytes a second, by least squares. Not a number with fewer than two samples.
fn slope(samples: &[(f64, u64)]) -> f64 {
    let middle = samples.iter().map(|&(at, _)| at).sum::<f64>() / samples.len() as f64;
    let rise: f64 = samples.iter().map(|&(at, bytes)| (at - middle) * bytes as f64).sum();
    rise / samples.iter().map(|&(at, _)| (at - middle).powi(2)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Metrics;
    use crate::load::Tally;

    fn scraped(more: &str) -> Holdings {
        let text = format!("# HELP talkburst_draining 1 or 0\ntalkburst_draining 0\n{more}");
        Holdings::in_scrape(&Metrics(text))
    }

    fn clean() -> Outcome {
        let load = || Load {
            tally: Tally { expected: 9, received: 9, ..Tally::default() },
            addresses_learned: 1,
            xdp_share: 1.0,
            ..Load::default()
        };
        let [cold, warm, end] = [""; 3].map(scraped);
        let (backend, memory_limit) = (Backend::Xdp, 4 << 20);
        Outcome { backend, warm_up: load(), load: load(), cold, warm, end, memory_limit }
    }

    #[test]
    fn each_verdict_fails_alone() {
        type Harm = fn(&mut Outcome);
        let cases: [(Harm, &str); 13] = [
            (|it| it.load.tally.received -= 1, "1 lost"),
            (|it| it.warm_up.tally.corrupt += 1, "1 corrupt, in the warm-up"),
            (|it| it.load.overflowed += 1, "fell behind"),
            (|it| it.load.tally.expected = 0, "nobody talked"),
            (|it| it.load.failed_rounds.push("503".into()), "1 rounds of churn failed: 503"),
            (|it| it.load.noise_sent += 1, "only 0 of 1 bad datagrams"),
            (|it| (it.warm_up.addresses_learned, it.load.addresses_learned) = (0, 0), "no address"),
            (|it| it.load.xdp_share = 0.1, "only 10% of the media"),
            (|it| it.end.resident_bytes = it.memory_limit + 1, "memory went from 0.0 to 4.0"),
            (|it| it.end.descriptors += 1, "descriptors went from 0 to 1"),
            (|it| it.end.udp_sockets += 1, "UDP sockets went from 0 to 1"),
            (
                |it| it.end = scraped("more{id=\"a b\"} 1\n"),
                "series came or went: more{id=\"a b\"}",
            ),
            (|it| it.end.series.clear(), "series came or went: talkburst_draining and 0 more"),
        ];
        assert_eq!(clean().faults(), [""; 0]);
        for (harm, expected) in cases {
            let mut outcome = clean();
            harm(&mut outcome);
            let faults = outcome.faults();
            assert!(matches!(&faults[..], [only] if only.contains(expected)), "{faults:?}");
            assert!(table(&[&clean(), &outcome]).ends_with("| Verdict | passed | FAILED |\n"));
        }
    }

    #[test]
    fn the_trend_is_the_slope_of_the_samples() {
        assert_eq!(slope(&[(10.0, 1000), (11.0, 1030), (12.0, 1040)]), 20.0);
    }
}
