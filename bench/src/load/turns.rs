//! Who asks for a group's floor, and when. Knows no sockets.

use std::time::Duration;

use talkburst::wire::poc::priority;

use super::Tally;

const REPEAT_AFTER: Duration = Duration::from_millis(500);
/// Ticks between a Release and the next Request, so that the Request finds the floor free.
const PAUSE: u32 = 2;

#[derive(Debug, Clone, Copy)]
pub struct Script {
    /// Packets in a burst that nobody cuts short.
    pub burst: u32,
    /// The share of bursts in which another member queues.
    pub contention: f64,
    /// The share of bursts that another member pre-empts.
    pub pre_emption: f64,
}

#[derive(Debug, Clone, Copy)]
pub enum Action {
    Request {
        member: usize,
        priority: u8,
    },
    Talk(usize),
    /// Ends a burst after its last packet.
    Release(usize),
    /// Ends a burst at once: it had no packets, or its last one or its Release may be lost.
    Abandon(usize),
    /// Sends a packet without the floor.
    Intrude(usize),
}

#[derive(Debug, Clone, Copy)]
struct Burst {
    talker: usize,
    priority: u8,
    left: u32,
    has_spoken: bool,
}

#[derive(Debug, Clone, Copy)]
struct Claim {
    member: usize,
    priority: u8,
    /// When the Request was due, if the floor was free then.
    timed_from: Option<Duration>,
    repeat_at: Duration,
}

#[derive(Debug)]
pub struct Turns {
    script: Script,
    /// The members below this number take turns.
    talkers: usize,
    /// One who never has the floor, so that anything heard from it is a fault.
    intruder: Option<usize>,
    last_talker: usize,
    burst: Option<Burst>,
    claim: Option<Claim>,
    pause: u32,
    /// Groups start together, so their first bursts differ in length to spread the hand-overs.
    first_burst: Option<u32>,
    random: fastrand::Rng,
}

impl Turns {
    pub fn new(script: Script, members: usize, seed: u64) -> Self {
        let intruder = (members > 2).then(|| members - 1);
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            script,
            talkers: intruder.unwrap_or(members),
            intruder,
            last_talker: 0,
            burst: None,
            claim: None,
            pause: 0,
            first_burst: Some(random.u32(1..=script.burst)),
            random,
        }
    }

    pub fn tick(&mut self, due: Duration, tally: &mut Tally, actions: &mut Vec<Action>) {
        if let Some(burst) = &mut self.burst {
            burst.left -= 1;
            burst.has_spoken = true;
            let burst = *burst;
            actions.push(Action::Talk(burst.talker));
            if burst.left == 0 {
                self.release(due, actions);
            } else if burst.left == self.script.burst / 2 {
                self.challenge(burst, due, tally, actions);
            }
        } else if self.claim.is_some() {
            self.repeat(due, tally, actions);
        } else if self.pause > 1 {
            self.pause -= 1;
        } else {
            self.ask(priority::NORMAL, due, tally, actions);
        }
    }

    /// A tick after the end of the run: nothing new begins, and the floor is given back.
    pub fn wind_down(&mut self, due: Duration, tally: &mut Tally, actions: &mut Vec<Action>) {
        if self.burst.is_some() {
            self.release(due, actions);
        } else {
            self.repeat(due, tally, actions);
        }
    }

    pub fn is_at_rest(&self) -> bool {
        self.burst.is_none() && self.claim.is_none()
    }

    pub fn granted(
        &mut self,
        member: usize,
        arrived: Duration,
        tally: &mut Tally,
        actions: &mut Vec<Action>,
    ) {
        let Some(claim) = self.claim.take_if(|claim| claim.member == member) else {
            // A server that was restored may grant a request that is long over.
            if self.burst.is_none_or(|burst| burst.talker != member) {
                actions.push(Action::Abandon(member));
            }
            return;
        };
        tally.granted += 1;
        if let Some(due) = claim.timed_from {
            tally.grant.record(due, arrived);
        }
        let left = self.first_burst.take().unwrap_or(self.script.burst);
        self.burst =
            Some(Burst { talker: member, priority: claim.priority, left, has_spoken: false });
        self.last_talker = member;
    }

    pub fn denied(&mut self, member: usize, tally: &mut Tally) {
        if self.claim.take_if(|claim| claim.member == member).is_some() {
            tally.denied += 1;
        }
    }

    /// Returns whether that ended a burst.
    pub fn revoked(&mut self, member: usize, at: Duration, actions: &mut Vec<Action>) -> bool {
        let talking = self.burst.is_some_and(|burst| burst.talker == member);
        if talking {
            self.release(at, actions);
        } else if self.intruder == Some(member) {
            actions.push(Action::Abandon(member));
        }
        talking
    }

    fn challenge(&mut self, burst: Burst, due: Duration, tally: &mut Tally, out: &mut Vec<Action>) {
        let draw = self.random.f64();
        // A pre-emptive talker cannot itself be pre-empted, so its challenger queues.
        if draw < self.script.pre_emption && burst.priority != priority::PRE_EMPTIVE {
            self.ask(priority::PRE_EMPTIVE, due, tally, out);
        } else if draw < self.script.pre_emption + self.script.contention {
            tally.queued += 1;
            self.ask(priority::NORMAL, due, tally, out);
            out.extend(self.intruder.map(Action::Intrude));
        }
    }

    fn ask(&mut self, priority: u8, due: Duration, tally: &mut Tally, actions: &mut Vec<Action>) {
        let member = (self.last_talker + 1) % self.talkers;
        let timed_from = self.burst.is_none().then_some(due);
        self.claim = Some(Claim { member, priority, timed_from, repeat_at: due + REPEAT_AFTER });
        tally.requests += 1;
        actions.push(Action::Request { member, priority });
    }

    fn repeat(&mut self, due: Duration, tally: &mut Tally, actions: &mut Vec<Action>) {
        let Some(claim) = self.claim.as_mut().filter(|claim| due >= claim.repeat_at) else {
            return;
        };
        claim.repeat_at = due + REPEAT_AFTER;
        tally.repeated_requests += 1;
        actions.push(Action::Abandon(self.last_talker));
        actions.push(Action::Request { member: claim.member, priority: claim.priority });
    }

    fn release(&mut self, at: Duration, actions: &mut Vec<Action>) {
        // Naming a packet of an earlier burst would make the server wait for it until T1.
        actions.extend(self.burst.take().map(|Burst { talker, has_spoken, .. }| {
            if has_spoken { Action::Release(talker) } else { Action::Abandon(talker) }
        }));
        self.pause = PAUSE;
        if let Some(claim) = &mut self.claim {
            claim.repeat_at = at + REPEAT_AFTER;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_that_ends_before_its_first_packet_names_none() {
        let script = Script { burst: 5, contention: 0.0, pre_emption: 0.0 };
        let (mut turns, mut tally, mut actions) =
            (Turns::new(script, 2, 0), Tally::default(), vec![]);
        turns.tick(Duration::ZERO, &mut tally, &mut actions);
        turns.granted(1, Duration::ZERO, &mut tally, &mut actions);
        turns.wind_down(Duration::ZERO, &mut tally, &mut actions);
        assert!(matches!(actions[..], [Action::Request { member: 1, .. }, Action::Abandon(1)]));
        assert!(turns.is_at_rest());
    }
}
