//! Which worker gets a new session, and whether the node takes it at all.

use crate::config::Config;
use crate::io::Load;
use crate::model::Refusal;

/// Sessions are often all created before anyone joins, so each counts as this many participants.
pub const SESSION_WEIGHT: u64 = 4;

/// This many packets a second count as one more participant. A listener gets 50 while someone
/// talks, so it is as if a participant that is quiet now heard speech a tenth of the time.
const PACKETS_PER_PARTICIPANT: u64 = 5;

#[derive(Debug, Clone, Copy)]
pub struct Capacity {
    sessions: usize,
    participants: usize,
    worker_packet_rate: Option<u64>,
}

impl Capacity {
    pub fn new(config: &Config) -> Self {
        Self {
            sessions: config.max_sessions,
            participants: config.max_node_participants,
            worker_packet_rate: config.max_worker_packet_rate,
        }
    }

    /// The least loaded worker that has room. `workers` has the sessions and the load of each.
    pub fn place(&self, workers: &[(usize, Load)]) -> Result<usize, Refusal> {
        if workers.iter().map(|(sessions, _)| sessions).sum::<usize>() >= self.sessions {
            return Err(full(format_args!("max-sessions is {}", self.sessions)));
        }
        self.admit_participant(workers.iter().map(|(_, load)| *load))?;

        let has_room = |load: &Load| {
            !load.is_shedding && self.worker_packet_rate.is_none_or(|most| load.packet_rate < most)
        };
        let open = workers.iter().enumerate().filter(|(_, (_, load))| has_room(load));
        let least = open.min_by_key(|(_, (sessions, load))| score(*sessions, load));
        let cause = format_args!("every worker is shedding media or is at max-worker-packet-rate");
        least.map(|(worker, _)| worker).ok_or_else(|| full(cause))
    }

    /// The packet rate does not count here: whoever belongs in a running call is let in.
    pub fn admit_participant(&self, loads: impl Iterator<Item = Load>) -> Result<(), Refusal> {
        if loads.map(|load| load.participants).sum::<usize>() >= self.participants {
            return Err(full(format_args!("max-node-participants is {}", self.participants)));
        }
        Ok(())
    }
}

pub fn score(sessions: usize, load: &Load) -> u64 {
    load.participants as u64
        + SESSION_WEIGHT * sessions as u64
        + load.packet_rate / PACKETS_PER_PARTICIPANT
}

fn full(cause: std::fmt::Arguments) -> Refusal {
    Refusal::unavailable(format_args!("the node is full: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAPACITY: Capacity =
        Capacity { sessions: 100, participants: 10_000, worker_packet_rate: Some(90_000) };

    fn worker(sessions: usize, participants: usize, packet_rate: u64) -> (usize, Load) {
        (sessions, Load { participants, packet_rate, ..Load::default() })
    }

    #[test]
    fn a_few_busy_participants_weigh_more_than_many_quiet_ones() {
        assert_eq!(CAPACITY.place(&[worker(1, 100, 0), worker(1, 500, 0)]), Ok(0));
        assert_eq!(CAPACITY.place(&[worker(1, 100, 5000), worker(1, 500, 0)]), Ok(1));
    }

    #[test]
    fn a_worker_that_sheds_or_is_at_its_rate_gets_nothing_new() {
        let shedding = (0, Load { is_shedding: true, ..Load::default() });
        assert_eq!(CAPACITY.place(&[shedding, worker(50, 9000, 89_999)]), Ok(1));
        let refusal = CAPACITY.place(&[shedding, worker(1, 2, 90_000)]).unwrap_err();
        assert!(refusal.cause.contains("max-worker-packet-rate"), "{refusal:?}");
    }

    #[test]
    fn the_limits_of_the_node_count_all_workers() {
        let cause = |workers: &[_]| CAPACITY.place(workers).unwrap_err().cause;
        assert!(cause(&[worker(50, 0, 0), worker(50, 0, 0)]).contains("max-sessions is 100"));
        assert!(cause(&[worker(1, 5000, 0), worker(1, 5000, 0)]).contains("max-node-participants"));
    }
}
