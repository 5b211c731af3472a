//! Floor messages tell the truth and keep secrets. A message may wait for a batch, so it is true if
//! it was so at any time since the node last had nothing to send.

use super::floor::FloorModel;
use super::queue::{Request, Section};
use super::roll::Roll;
use crate::model::{Hearing, QueuePositions, QueueUpdates};
use crate::sim::address::{FLOORS, MAX_PEOPLE, Person, named_in, person_with_ssrc};
use crate::sim::coverage::{Coverage, Rare};
use crate::sim::network::Packet;
use crate::wire::mcptt::{self, Kind, QueueInfo};
use crate::wire::poc::{Message, QueueStatus};

#[derive(Default)]
pub struct MessageCheck {
    was_public: [bool; MAX_PEOPLE],
    was_extended: [bool; MAX_PEOPLE],
    /// The last Message Sequence Number that each was sent. No run is long enough to wrap it.
    numbers: [[Option<u16>; MAX_PEOPLE]; FLOORS.len()],
    floors: [[Recent; MAX_PEOPLE]; FLOORS.len()],
}

#[derive(Default, Clone, Copy)]
struct Recent {
    had_permission: bool,
    /// Its speech was live or being played out.
    was_heard: bool,
    /// It asked for another user, so a Queue Status may be about that one.
    referred: bool,
    talked_throughout: bool,
    is_owed_answer: bool,
    told: Option<QueueStatus>,
    shown: Shown,
}

/// Who else has the floor, by the last message that said.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
enum Shown {
    #[default]
    Unknown,
    Nobody,
    Talker(Person),
}

/// A message in either protocol.
enum Said {
    Granted,
    State(Shown),
    Place(QueueStatus),
    Refusal,
    Other,
}

impl MessageCheck {
    pub fn note_roll(&mut self, roll: &Roll) {
        for person in roll.members(0) {
            self.was_public[person] |= !roll.document(person).privacy;
            self.was_extended[person] |= roll.is_extended(person);
        }
    }

    /// The node has handled a Request. Only one that waits with no place to tell of goes unanswered.
    pub fn note_request(&mut self, person: Person, floor: &FloorModel, roll: &Roll) {
        let has_place = |it: &Request| it.section != Section::Unconfirmed && roll.queues(person);
        self.floors[floor.index][person].is_owed_answer |=
            floor.queue.get(person).is_none_or(has_place);
    }

    pub fn note_referral(&mut self, floor: usize, sender: Person) {
        self.floors[floor][sender].referred = true;
    }

    pub fn note_floor(&mut self, floor: &FloorModel) {
        for (person, recent) in self.floors[floor.index].iter_mut().enumerate() {
            let talks = floor.talkers.has(person);
            recent.was_heard |= talks || floor.early_talker == Some(person);
            recent.had_permission |= talks;
            recent.talked_throughout &= talks;
        }
    }

    pub fn sent(&mut self, packet: &Packet, coverage: &mut Coverage) {
        let (receiver, floor) = (packet.to.person, packet.to.floor());
        for named in named_in(&packet.bytes) {
            assert!(self.was_public[named], "unit-{named}'s identity leaks: {packet:?}");
        }
        let said = match (packet.poc(), packet.mcptt()) {
            (Some(message), _) => self.read_poc(packet, message, coverage),
            (_, Some(message)) => self.read_mcptt(packet, &message, coverage),
            _ => return assert!(packet.moderation().is_some(), "not a server's: {packet:?}"),
        };
        let recent = &mut self.floors[floor][receiver];
        match said {
            Said::Granted => {
                assert!(recent.had_permission, "a talker too many: {packet:?}");
                recent.shown = Shown::Nobody;
            }
            Said::State(shown) => return recent.shown = shown,
            Said::Place(status) => recent.told = Some(status),
            Said::Refusal => {}
            Said::Other => return,
        }
        coverage.note_if(Rare::AnswerChecked, std::mem::take(&mut recent.is_owed_answer));
    }

    fn read_poc(&self, packet: &Packet, message: Message, coverage: &mut Coverage) -> Said {
        match message {
            Message::Granted(_) => Said::Granted,
            Message::Taken(taken) => {
                let receiver = self.floors[packet.to.floor()][packet.to.person];
                assert!(!receiver.talked_throughout, "Taken would end its burst: {packet:?}");
                coverage.note_if(Rare::PrivateTaken, taken.privacy);
                self.read_taken(packet, taken.uri, taken.talker_ssrc)
            }
            Message::QueueStatus(status) => Said::Place(status),
            Message::Idle => Said::State(Shown::Nobody),
            Message::Deny(_) | Message::Revoke(_) => Said::Refusal,
            _ => panic!("not a server's message: {packet:?}"),
        }
    }

    fn read_mcptt(
        &mut self,
        packet: &Packet,
        message: &mcptt::Message,
        coverage: &mut Coverage,
    ) -> Said {
        let is_later_release = match message.kind {
            Kind::Deny | Kind::Revoke => message.indicator.is_some(),
            kind => kind == Kind::ReleaseMultiTalker || message.granted_users.is_some(),
        };
        assert!(!is_later_release || self.was_extended[packet.to.person], "unreadable: {packet:?}");
        if matches!(message.kind, Kind::Taken | Kind::Idle) {
            let number = message.sequence.expect("Taken and Idle are numbered");
            let last = self.numbers[packet.to.floor()][packet.to.person].replace(number);
            assert!(last < Some(number), "its number is not new: {packet:?}");
        }
        match message.kind {
            Kind::Granted => Said::Granted,
            Kind::Taken => {
                for uri in message.granted_users.iter().flat_map(|users| users.iter()) {
                    self.read_taken(packet, uri, None);
                }
                self.read_taken(packet, message.granted_party.unwrap_or(b""), message.ssrc)
            }
            Kind::QueuePositionInfo => Said::Place(match message.queue_info.unwrap() {
                QueueInfo { position: QueueInfo::NOT_QUEUED, .. } => QueueStatus::UNQUEUED,
                QueueInfo { position: QueueInfo::UNDISCLOSED, priority } => {
                    QueueStatus { priority, position: QueueStatus::WITHHELD }
                }
                QueueInfo { position, priority } => {
                    QueueStatus { priority, position: position.into() }
                }
            }),
            Kind::Idle => Said::State(Shown::Nobody),
            Kind::Deny | Kind::Revoke => Said::Refusal,
            Kind::ReleaseMultiTalker => {
                coverage.note(Rare::TalkerLeftAnnounced);
                self.read_taken(packet, message.user_id.unwrap(), None);
                Said::Other
            }
            Kind::Ack | Kind::QueuedRequests => Said::Other,
            _ => panic!("not a server's message: {packet:?}"),
        }
    }

    /// Checks that whoever is named was a talker.
    fn read_taken(&self, packet: &Packet, uri: &[u8], ssrc: Option<u32>) -> Said {
        let floor = packet.to.floor();
        let by_ssrc = ssrc.and_then(|ssrc| person_with_ssrc(ssrc, floor));
        assert_eq!(by_ssrc.is_some(), ssrc.is_some(), "{packet:?}");
        let mut shown = Shown::Unknown;
        for talker in named_in(uri).chain(by_ssrc) {
            assert!(self.floors[floor][talker].was_heard, "not the talker: {packet:?}");
            shown = Shown::Talker(talker);
        }
        Said::State(shown)
    }

    pub fn all_sent(&mut self, floors: &[FloorModel], roll: &Roll, coverage: &mut Coverage) {
        (self.was_public, self.was_extended) = Default::default();
        self.note_roll(roll);
        for floor in floors {
            for (person, recent) in self.floors[floor.index].iter_mut().enumerate() {
                assert!(!recent.is_owed_answer, "unit-{person}'s request was not answered");
                let place = place_of(person, floor, roll).filter(|_| !recent.referred);
                let told = recent.told.filter(|_| place.is_some());
                if told.is_some() && roll.session.queue.updates == QueueUpdates::All {
                    assert_eq!(told, place, "the place that unit-{person} was last told");
                    coverage.note(Rare::PlaceChecked);
                }
                let shown = recent.shown;
                if let Some(talker) =
                    talker_for(person, floor, roll).filter(|_| shown != Shown::Unknown)
                {
                    assert_eq!(shown, Shown::Talker(talker), "whom unit-{person} was last told of");
                    coverage.note(Rare::ShownTalkerChecked);
                }
                *recent = Recent { told, shown, talked_throughout: true, ..Recent::default() };
            }
            self.note_floor(floor);
        }
    }
}

/// Whom Taken ought to name to a listener that is told of one talker only.
fn talker_for(person: Person, floor: &FloorModel, roll: &Roll) -> Option<Person> {
    let document = roll.people[person].as_ref()?;
    let is_told = roll.members(floor.index).any(|member| member == person)
        && document.floor.is_some()
        && !floor.talkers.has(person)
        && !(roll.is_extended(person) && roll.session.max_talkers > 1);
    let overriding =
        floor.talkers.overriding().filter(|_| document.mcptt().hears != Hearing::Overridden);
    overriding.or(floor.talkers.ordinary().next().map(|burst| burst.talker)).filter(|_| is_told)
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
        && roll.queues(person)
        && roll.members(floor.index).count() > 1;
    is_told.then_some(QueueStatus { priority: roll.as_told(person, request.priority), position })
}
