//! Who has the floor, who of them is heard, and who has to give way.

use super::queue::{QueueModel, Section};
use super::roll::Roll;
use crate::model::{Rank, Timers, millis};
use crate::sim::address::Person;
use crate::sim::scenario::LONGEST_GRANT_MS;
use crate::time::Moment;

#[derive(Debug)]
pub struct Burst {
    pub talker: Person,
    pub rank: Rank,
    pub priority: u8,
    pub overrides: bool,
    pub granted_at: Moment,
    pub waited_ms: u64,
    pub packets: u32,
    pub heard_at: Moment,
    pub speaking_since: Option<Moment>,
    pub revoked_at: Option<Moment>,
    pub released: bool,
}

impl Burst {
    pub fn precedence(&self) -> (Rank, u8) {
        (self.rank, self.priority)
    }

    pub fn falls_silent_at(&self, timers: Timers) -> Moment {
        self.heard_at + millis(if self.overrides { timers.t11_ms } else { timers.t1_ms })
    }

    pub fn check_record(&self, now: Moment, (duration_ms, waited_ms, packets): (u64, u32, u32)) {
        let expected = (now.since(self.granted_at).as_millis(), self.waited_ms, self.packets);
        assert_eq!((duration_ms.into(), waited_ms.into(), packets), expected, "{self:?}");
    }

    pub fn check_timers(&self, now: Moment, timers: Timers) {
        if let Some(revoked_at) = self.revoked_at {
            return assert!(now < revoked_at + millis(timers.t3_ms), "T3 did not fire");
        }
        assert!(now < self.falls_silent_at(timers), "T1 did not fire");
        let t2_ms = if self.overrides { timers.t12_ms } else { timers.t2_ms };
        if let Some(since) = self.speaking_since.filter(|_| t2_ms > 0) {
            assert!(now < since + millis(t2_ms.max(LONGEST_GRANT_MS)), "T2 did not fire");
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Voice {
    pub overrides: bool,
    pub is_overridden: bool,
    /// Of those who do not override.
    pub is_first: bool,
}

/// In the order of their grants.
#[derive(Debug, Default)]
pub struct Talkers(pub Vec<Burst>);

impl Talkers {
    pub fn people(&self) -> impl Iterator<Item = Person> {
        self.0.iter().map(|burst| burst.talker)
    }

    pub fn has(&self, person: Person) -> bool {
        self.people().any(|talker| talker == person)
    }

    pub fn get_mut(&mut self, person: Person) -> Option<&mut Burst> {
        self.0.iter_mut().find(|burst| burst.talker == person)
    }

    pub fn ordinary(&self) -> impl Iterator<Item = &Burst> {
        self.0.iter().filter(|burst| !burst.overrides)
    }

    pub fn overriding(&self) -> Option<Person> {
        self.0.iter().find(|burst| burst.overrides).map(|burst| burst.talker)
    }

    pub fn has_room(&self, roll: &Roll) -> bool {
        self.ordinary().count() < roll.session.max_talkers.into()
    }

    pub fn voice_of(&self, person: Person) -> Voice {
        let overriding = self.overriding();
        Voice {
            overrides: overriding == Some(person),
            is_overridden: overriding.is_some_and(|other| other != person),
            is_first: self.ordinary().next().is_some_and(|first| first.talker == person),
        }
    }

    /// The talker that ought to be revoked now, and for whom. Each one that is being revoked already
    /// makes room for one request.
    pub fn next_pre_emption(&self, queue: &QueueModel, roll: &Roll) -> Option<(&Burst, Person)> {
        let (mut staying, leaving): (Vec<_>, Vec<_>) =
            self.ordinary().partition(|burst| burst.revoked_at.is_none());
        let next = queue.requests().iter().filter(|it| it.approved).nth(leaving.len())?;
        if roll.session.audio_cut_in {
            staying.sort_by_key(|burst| burst.rank);
        } else {
            staying.reverse();
            staying.sort_by_key(|burst| burst.precedence());
        }
        let weakest = *staying.first()?;
        let is_due = next.section == Section::ChosenByOperator
            || roll.outranks(next.precedence(), weakest.precedence());
        is_due.then_some((weakest, next.person))
    }
}
