//! Floor messages tell the truth and keep secrets. A message may wait for a batch, so it is true if
//! it was so at any time since the node last had nothing to send.

use super::floor::FloorModel;
use super::queue::Section;
use super::roll::Roll;
use crate::model::{QueuePositions, QueueUpdates};
use crate::sim::address::{FLOORS, MAX_PEOPLE, Person, named_in, person_with_ssrc};
use crate::sim::coverage::{Coverage, Rare};
use crate::sim::network::Packet;
use crate::wire::poc::{Message, QueueStatus};

#[derive(Default)]
pub struct MessageCheck {
    was_public: [bool; MAX_PEOPLE],
    floors: [[Recent; MAX_PEOPLE]; FLOORS.len()],
}

#[derive(Default, Clone, Copy)]
struct Recent {
    had_permission: bool,
    /// Its speech was live or being played out.
    was_heard: bool,
    /// It asked for another user, so a Queue Status may be about that one.
    referred: bool,
    told: Option<QueueStatus>,
}

impl MessageCheck {
    pub fn note_privacy(&mut self, person: Person, private: bool) {
        self.was_public[person] |= !private;
    }

    pub fn note_referral(&mut self, floor: usize, sender: Person) {
        self.floors[floor][sender].referred = true;
    }

    pub fn note_floor(&mut self, floor: &FloorModel) {
        if let Some(heard) = floor.talker().or(floor.early_talker) {
            let recent = &mut self.floors[floor.index][heard];
            recent.was_heard = true;
            recent.had_permission |= floor.talker().is_some();
        }
    }

    pub fn sent(&mut self, packet: &Packet, coverage: &mut Coverage) {
        let (receiver, floor) = (packet.to.person, packet.to.floor());
        for named in named_in(&packet.bytes) {
            assert!(self.was_public[named], "unit-{named}'s identity leaks: {packet:?}");
        }
        let recent = &mut self.floors[floor];
        match packet.poc() {
            Some(Message::Granted(_)) => {
                assert!(recent[receiver].had_permission, "a second talker: {packet:?}");
            }
            Some(Message::Taken(taken)) => {
                let by_ssrc = taken.talker_ssrc.and_then(|ssrc| person_with_ssrc(ssrc, floor));
                assert_eq!(by_ssrc.is_some(), taken.talker_ssrc.is_some(), "{packet:?}");
                for talker in named_in(taken.uri).chain(by_ssrc) {
                    assert!(recent[talker].was_heard, "not the talker: {packet:?}");
                }
                coverage.note_if(Rare::PrivateTaken, taken.privacy);
            }
            Some(Message::QueueStatus(status)) => recent[receiver].told = Some(status),
            Some(Message::Idle | Message::Deny(_) | Message::Revoke(_)) => {}
            _ => assert!(packet.moderation().is_some(), "not a server's message: {packet:?}"),
        }
    }

    pub fn all_sent(&mut self, floors: &[FloorModel], roll: &Roll, coverage: &mut Coverage) {
        self.was_public =
            roll.people.each_ref().map(|it| it.as_ref().is_some_and(|it| !it.privacy));
        for floor in floors {
            for (person, recent) in self.floors[floor.index].iter_mut().enumerate() {
                let place = place_of(person, floor, roll).filter(|_| !recent.referred);
                let told = recent.told.filter(|_| place.is_some());
                if told.is_some() && roll.session.queue.updates == QueueUpdates::All {
                    assert_eq!(told, place, "the place that unit-{person} was last told");
                    coverage.note(Rare::PlaceChecked);
                }
                *recent = Recent { told, ..Recent::default() };
            }
            self.note_floor(floor);
        }
    }
}

/// What Queue Status ought to say to someone who waits in the ordinary way.
fn place_of(person: Person, floor: &FloorModel, roll: &Roll) -> Option<QueueStatus> {
    let ahead = floor.queue.index_of(person)?;
    let request = floor.queue.requests()[ahead];
    let position = match roll.session.queue.positions {
        QueuePositions::FromOne => ahead as u16 + 1,
        QueuePositions::Literal => ahead as u16,
        QueuePositions::Withheld => QueueStatus::WITHHELD,
    };
    let is_told = request.section == Section::Queued
        && roll.document(person).queuing == Some(true)
        && roll.members(floor.index).count() > 1;
    is_told.then_some(QueueStatus { priority: request.priority, position })
}
