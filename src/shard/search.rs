//! Looks for a participant, or the sessions that have one, in steps between which packets flow.

use std::ops::Bound::{Included, Unbounded};

use super::Shard;
use super::describe::Secrets;
use super::roster::Participant;
use crate::model::{self, Id, Needle, Page, Refusal};
use crate::time::Moment;

/// The sessions and participants that one step looks at.
const STEP: usize = 500;

/// A search under way on one shard.
#[derive(Debug, Clone)]
pub struct Search {
    needle: Needle,
    /// What a session's id must contain as well.
    in_id: Option<Needle>,
    wanted: usize,
    /// The last session that was looked at. The participant is the last too, if that was not all.
    place: Option<(Id, Option<Id>)>,
    /// In the order of the ids.
    pub found: Vec<Id>,
    pub is_done: bool,
}

impl Search {
    /// For the first `wanted` sessions behind `after`.
    pub fn new(needle: Needle, in_id: Option<Needle>, after: Option<&str>, wanted: usize) -> Self {
        let place = after.map(|after| (after.into(), None));
        Self { needle, in_id, wanted, place, found: Vec::new(), is_done: false }
    }
}

fn matches(needle: &Needle, Participant { id, settings, .. }: &Participant) -> bool {
    let texts = [Some(&**id), Some(&settings.uri), settings.name.as_deref()];
    texts.into_iter().flatten().any(|text| needle.is_in(text))
}

impl Shard {
    /// One step through a session. `next` is the last that was looked at, unless that was all.
    pub fn find_participants(
        &self,
        now: Moment,
        session_id: &str,
        needle: &Needle,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Page<model::Participant>, Refusal> {
        let key = self.key_of(session_id)?;
        let roster = &self.sessions[key.index()].roster;
        let (mut seats, mut items, mut last) = (roster.seats_after(after), Vec::new(), None);
        for seat in seats.by_ref().take(STEP) {
            last = Some(seat);
            if matches(needle, &roster[seat]) {
                items.push(self.describe_participant(now, key, seat, Secrets::Hidden));
            }
            if items.len() == limit {
                break;
            }
        }
        Ok(Page { items, next: seats.next().and(last).map(|seat| roster[seat].id.to_string()) })
    }

    pub fn search_further(&self, search: &mut Search) {
        let (place, mut budget) = (search.place.take(), STEP);
        let start = place.as_ref().map_or(Unbounded, |(session, _)| Included(&**session));
        for (id, key) in self.keys.range::<str, _>((start, Unbounded)) {
            let after = match &place {
                Some((session, None)) if session == id => continue,
                Some((session, participant)) if session == id => participant.as_deref(),
                _ => None,
            };
            let roster = &self.sessions[key.index()].roster;
            let is_candidate = search.in_id.as_ref().is_none_or(|needle| needle.is_in(id));
            for seat in roster.seats_after(after).take_while(|_| is_candidate) {
                if matches(&search.needle, &roster[seat]) {
                    search.found.push(id.clone());
                    break;
                } else if budget <= 1 {
                    search.place = Some((id.clone(), Some(roster[seat].id.clone())));
                    return;
                }
                budget -= 1;
            }
            budget -= 1;
            if search.found.len() == search.wanted {
                break;
            } else if budget == 0 {
                search.place = Some((id.clone(), None));
                return;
            }
        }
        search.is_done = true;
    }
}
