//! Each session's last events. A node has a hundred thousand of these, so they are packed.

#[cfg(test)]
mod tests;

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hashbrown::HashMap;

use crate::model::{Event, EventKind, Id, LeaveCause, SPEECH_FLOOR};

/// The events that need no [`Detail`], each with its floor.
const COMMON: [(EventKind, Option<&str>); 7] = [
    (EventKind::SessionCreated, None),
    (EventKind::Joined, None),
    (EventKind::Left { cause: LeaveCause::Deleted }, None),
    (EventKind::Requested { priority: 1 }, Some(SPEECH_FLOOR)),
    (EventKind::Granted { priority: 1, waited_ms: 0 }, Some(SPEECH_FLOOR)),
    (EventKind::Idle, Some(SPEECH_FLOOR)),
    (EventKind::Inactive, Some(SPEECH_FLOOR)),
];

const FORMS: u64 = COMMON.len() as u64 + 1;

/// One participant's denials may be this part of a history. Further ones replace its own oldest.
const SHARE_OF_DENIALS: usize = 16;

#[derive(Debug)]
struct Entry {
    participant: Option<Id>,
    /// Microseconds since 1970 times `FORMS`, plus its index in `COMMON` or one more than the last.
    stamp: u64,
}

impl Entry {
    fn micros(&self) -> u64 {
        self.stamp / FORMS
    }

    fn common(&self) -> Option<(EventKind, Option<&'static str>)> {
        COMMON.get((self.stamp % FORMS) as usize).copied()
    }
}

type Detail = (EventKind, Option<Id>);

#[derive(Debug, Default)]
struct History {
    entries: VecDeque<Entry>,
    /// One for each entry that is not common, in the same order.
    #[expect(clippy::box_collection, reason = "a session that is only joined has none")]
    details: Option<Box<VecDeque<Detail>>>,
}

impl History {
    fn push(&mut self, event: &Event<SystemTime>, limit: usize) {
        if let EventKind::Denied { .. } = event.kind {
            self.limit_denials(&event.participant, limit.div_ceil(SHARE_OF_DENIALS));
        }
        if self.entries.len() == limit {
            self.remove(0);
        }
        let form = COMMON.iter().position(|&it| it == (event.kind, event.floor.as_deref()));
        if form.is_none() {
            let detail = (event.kind, event.floor.clone());
            push_sparingly(self.details.get_or_insert_default(), detail, limit);
        }
        let micros = event.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64;
        let stamp = micros * FORMS + form.unwrap_or(COMMON.len()) as u64;
        let entry = Entry { participant: event.participant.clone(), stamp };
        push_sparingly(&mut self.entries, entry, limit);
    }

    /// Leaves `participant` with fewer than `most` denials. A request goes with its denial.
    fn limit_denials(&mut self, participant: &Option<Id>, most: usize) {
        let mut denials = self.iter().enumerate().filter(|(_, (entry, kind, _))| {
            matches!(kind, EventKind::Denied { .. }) && entry.participant == *participant
        });
        let Some((oldest, (denial, ..))) = denials.next() else { return };
        if 1 + denials.count() < most {
            return;
        }
        let request = oldest.checked_sub(1).filter(|&before| {
            self.iter().nth(before).is_some_and(|(entry, kind, _)| {
                matches!(kind, EventKind::Requested { .. })
                    && (&entry.participant, entry.micros()) == (participant, denial.micros())
            })
        });
        [oldest].into_iter().chain(request).for_each(|index| self.remove(index));
    }

    fn remove(&mut self, index: usize) {
        let is_detailed = |entry: &Entry| entry.common().is_none();
        let details_before = self.entries.range(..index).filter(|it| is_detailed(it)).count();
        if self.entries.remove(index).is_some_and(|entry| is_detailed(&entry))
            && let Some(details) = &mut self.details
        {
            details.remove(details_before);
        }
    }

    /// Each entry with its kind and its floor.
    fn iter(&self) -> impl Iterator<Item = (&Entry, EventKind, Option<&str>)> {
        let mut details = self.details.iter().flat_map(|details| details.iter());
        self.entries.iter().map_while(move |entry| {
            let detail = || details.next().map(|(kind, floor)| (*kind, floor.as_deref()));
            entry.common().or_else(detail).map(|(kind, floor)| (entry, kind, floor))
        })
    }
}

/// Doubling would waste more than the entries of a small session take.
fn push_sparingly<T>(items: &mut VecDeque<T>, item: T, limit: usize) {
    if items.len() == items.capacity() {
        items.reserve_exact((items.len() / 2).max(4).min(limit - items.len()));
    }
    items.push_back(item);
}

/// The histories of all sessions.
#[derive(Debug)]
pub struct Archive {
    limit: usize,
    sessions: HashMap<Id, History>,
    /// When the node last lost events, which may have been any session's.
    pub last_loss: Option<SystemTime>,
    /// In a hand-over: the sessions whose histories the successor has, and their events since.
    copied: HashSet<Id>,
    since_copy: Vec<Event<SystemTime>>,
}

impl Archive {
    pub fn new(limit: usize) -> Self {
        let (sessions, last_loss, copied, since_copy) = Default::default();
        Self { limit, sessions, last_loss, copied, since_copy }
    }

    pub fn record(&mut self, event: &Event<SystemTime>) {
        let Some(session) = event.session.as_ref().filter(|_| self.limit > 0) else { return };
        if self.copied.contains(session) {
            self.since_copy.push(event.clone());
        }
        // At both, since either event may have been lost.
        if matches!(event.kind, EventKind::SessionCreated | EventKind::SessionEnded { .. }) {
            self.sessions.remove(session);
        }
        if !matches!(event.kind, EventKind::SessionEnded { .. }) {
            self.sessions.entry(session.clone()).or_default().push(event, self.limit);
        } else if self.sessions.len() < self.sessions.capacity() / 8 {
            self.sessions.shrink_to(2 * self.sessions.len());
        }
    }

    /// Events were lost, and among them perhaps the end of a session.
    pub fn note_loss(&mut self, now: SystemTime, exists: impl Fn(&str) -> bool) {
        self.last_loss = Some(now);
        self.sessions.retain(|session, _| exists(session));
    }

    /// Oldest first, with `missed` where some may be lacking.
    pub fn read(&self, session: &str) -> Vec<Event<SystemTime>> {
        let mut events: Vec<_> = self.events_of(session).collect();
        let Some(loss) = self.last_loss else { return events };
        let index = events.partition_point(|event| event.time <= loss);
        // With nothing from before the loss, its very beginning may be what was lost.
        let lacks_nothing = events.len() == self.limit
            || events.first().is_some_and(|first| first.kind == EventKind::SessionCreated);
        if index > 0 || !lacks_nothing {
            events.insert(index, Event::missed(Event::UNKNOWN_COUNT, loss));
        }
        events
    }

    pub fn copy<'a>(&mut self, sessions: impl Iterator<Item = &'a Id>) -> Vec<Event<SystemTime>> {
        let mut events = Vec::new();
        for session in sessions {
            events.extend(self.events_of(session));
            self.copied.insert(session.clone());
        }
        events
    }

    /// Returns what the copies lack.
    pub fn end_copy(&mut self) -> Vec<Event<SystemTime>> {
        self.copied = HashSet::new();
        std::mem::take(&mut self.since_copy)
    }

    fn events_of(&self, session: &str) -> impl Iterator<Item = Event<SystemTime>> {
        self.sessions.get_key_value(session).into_iter().flat_map(|(session, history)| {
            history.iter().map(|(entry, kind, floor)| Event {
                kind,
                time: UNIX_EPOCH + Duration::from_micros(entry.micros()),
                session: Some(session.clone()),
                participant: entry.participant.clone(),
                floor: floor.map(Id::from),
            })
        })
    }
}
