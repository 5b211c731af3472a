//! What has changed since it was last saved. Noting a change allocates nothing and copies nothing:
//! the records are made when the node comes for them.

use super::saved::{Part, Record};
use super::session::Session;
use super::{Desk, Shard};
use crate::floor::{Freshness, Seat};
use crate::model::Id;
use crate::time::Moment;

/// How much of a session has changed since it was copied for a successor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Touched {
    Nothing,
    Floors,
    Anything,
}

#[derive(Debug, Default)]
pub struct Journal {
    /// A session with no part has ended. Empty for ever if the node has no store.
    entries: Vec<(Id, Option<Part>)>,
}

#[derive(Debug, Default)]
pub struct Changes {
    /// Sessions whose records are all void. These come before `records`.
    pub ended: Vec<Id>,
    /// `None` is a participant that has left.
    pub records: Vec<(Id, Part, Option<Record>)>,
}

impl Desk {
    /// Makes room for all that packets and timers can add: two entries a session and one a participant.
    pub(super) fn reserve_journal(&mut self) {
        if self.settings.keeps_journal {
            self.journal.entries.reserve(2 * self.stats.sessions + self.stats.participants);
        }
    }

    pub(super) fn note(&mut self, session: &Id, part: Option<Part>) {
        if self.settings.keeps_journal {
            self.journal.entries.push((session.clone(), part));
        }
    }
}

impl Session {
    pub fn note_settings(&mut self, desk: &mut Desk) {
        self.touched = Touched::Anything;
        desk.note(&self.id, Some(Part::Head));
        desk.reserve_journal();
    }

    pub fn note_floors(&mut self, desk: &mut Desk) {
        if !std::mem::replace(&mut self.floors_noted, true) {
            desk.note(&self.id, Some(Part::Floors));
        }
    }

    pub fn note_participant(&mut self, desk: &mut Desk, seat: Seat) {
        self.touched = Touched::Anything;
        let participant = &mut self.roster[seat];
        if !std::mem::replace(&mut participant.noted, true) {
            desk.note(&self.id, Some(Part::Participant(participant.id.clone())));
        }
    }
}

impl Shard {
    pub fn has_changes(&self) -> bool {
        !self.desk.journal.entries.is_empty()
    }

    /// Each record is as of now, however often it has changed.
    pub fn take_changes(&mut self, now: Moment) -> Changes {
        let mut changes = Changes::default();
        let clocks = self.desk.clocks(now);
        for (id, part) in self.desk.journal.entries.drain(..) {
            let Some(part) = part else {
                changes.ended.push(id);
                continue;
            };
            let Some(key) = self.keys.get(&id) else { continue };
            let session = &mut self.sessions[key.index()];
            let record = match &part {
                Part::Head => Some(Record::Head(Box::new(session.save_head()))),
                Part::Floors => {
                    session.floors_noted = false;
                    Some(Record::Floors(session.save_floors(clocks, Freshness::Stale)))
                }
                Part::Participant(participant) => session.roster.seat_of(participant).map(|seat| {
                    session.roster[seat].noted = false;
                    Record::Participant(Box::new(session.roster[seat].save(clocks)))
                }),
            };
            changes.records.push((id, part, record));
        }
        changes
    }
}
