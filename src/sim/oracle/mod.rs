//! Judges the controlling node from the outside. It sees what goes in, the events and documents of
//! the API, and what is sent, and holds them against a model of its own.

mod floor;
mod media;
mod messages;
mod queue;
mod relay;
mod roll;

pub use relay::RelayCheck;

use super::address::{FLOORS, Person, person_of, person_with_ssrc};
use super::coverage::{Coverage, Rare};
use super::network::Packet;
use super::scenario::EPOCH;
use crate::model::{self, Event, EventKind, Indication, millis};
use crate::shard::{FloorCall, Stats};
use crate::time::Moment;
use crate::wire::{moderation, poc};
use floor::{FloorModel, Step};
use media::MediaCheck;
use messages::MessageCheck;
use roll::Roll;

/// The input of one step, as far as it can justify what follows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stimulus {
    Request(Ask),
    /// Whoever this is may neither talk nor wait afterwards.
    LettingGo {
        floor: usize,
        person: Person,
    },
    /// The moderator's client or the API approves something.
    Approval {
        floor: usize,
        over_api: bool,
    },
    Settings,
    Time,
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ask {
    floor: usize,
    sender: Person,
    target: Person,
    /// Within the sender's rights, as is the timestamp.
    priority: u8,
    timestamp: Option<Moment>,
}

pub struct Oracle {
    pub coverage: Coverage,
    roll: Roll,
    floors: Vec<FloorModel>,
    media: MediaCheck,
    messages: MessageCheck,
}

/// What goes into the node.
impl Oracle {
    pub fn new(floors: usize) -> Self {
        Self {
            coverage: Coverage::default(),
            roll: Roll::default(),
            floors: (0..floors).map(FloorModel::new).collect(),
            media: MediaCheck::default(),
            messages: MessageCheck::default(),
        }
    }

    pub fn put_session(&mut self, settings: model::Session) {
        self.roll.session = settings;
    }

    pub fn put_participant(
        &mut self,
        now: Moment,
        person: Person,
        document: model::Participant,
    ) -> Stimulus {
        let (most, floor) = (document.max_priority, usize::from(document.implicit_floor.is_some()));
        let asks = document.implicit_request && most > 0;
        self.messages.note_privacy(person, document.privacy);
        if let Some(former) = self.roll.people[person].replace(document) {
            if (1..former.max_priority).contains(&most) {
                self.floors.iter_mut().for_each(|floor| floor.cap_priority(person, most));
            }
            return Stimulus::Settings;
        } else if !asks {
            return Stimulus::Settings;
        }
        let priority = most.min(2);
        let ask = Ask { floor, sender: person, target: person, priority, timestamp: None };
        let waits_for_invitee = self.roll.members(floor).count() == 1
            && self.roll.session.indication == Indication::Confirmed
            && !self.roll.needs_approval(floor, person);
        if waits_for_invitee {
            self.floors[floor].queue.add(now, ask, true);
            self.coverage.note(Rare::OriginatorWaited);
        }
        Stimulus::Request(ask)
    }

    /// The node has accepted `call`.
    pub fn called(&mut self, now: Moment, floor: usize, call: &FloorCall) -> Stimulus {
        match call {
            FloorCall::Grant(grant) => self.floors[floor].force(now, person_of(&grant.participant)),
            FloorCall::Approve(..) => return Stimulus::Approval { floor, over_api: true },
            _ => {}
        }
        Stimulus::Other
    }

    pub fn receiving(&mut self, now: Moment, packet: &Packet) -> Stimulus {
        self.coverage.note_if(Rare::InputWhileSending, self.media.is_sending());
        let (person, floor) = (packet.from.person, packet.from.floor());
        if !self.roll.has_address(packet.from) {
            return Stimulus::Other;
        }
        let model = &mut self.floors[floor];
        if packet.from.is_for_media() {
            if packet.speech().is_some() {
                let permitted = model.hear(now, person);
                self.coverage.note_if(Rare::MediaWithheld, !permitted);
                if permitted {
                    self.media.permit(packet, &self.roll, model.early_talker.is_some());
                }
            }
            return Stimulus::Other;
        }
        match (packet.poc(), packet.moderation()) {
            (Some(poc::Message::Request(request)), _) => self.ask(now, packet, person, request),
            (Some(poc::Message::RequestForOther(other)), _) => {
                self.messages.note_referral(floor, person);
                let allowed = self.roll.document(person).request_for_others;
                let target = person_with_ssrc(other.designated, floor).filter(|_| allowed);
                target.map_or(Stimulus::Other, |it| self.ask(now, packet, it, other.request))
            }
            (Some(poc::Message::Release(release)), _) => {
                let may_wait = release.last_sequence.is_some() && model.await_last_packet(person);
                if may_wait { Stimulus::Other } else { Stimulus::LettingGo { floor, person } }
            }
            (_, Some(moderation::Message::Granted(_))) if self.roll.moderates(floor, person) => {
                Stimulus::Approval { floor, over_api: false }
            }
            _ => Stimulus::Other,
        }
    }

    fn ask(&self, now: Moment, packet: &Packet, target: Person, request: poc::Request) -> Stimulus {
        let (sender, floor) = (packet.from.person, packet.from.floor());
        let rights = self.roll.document(sender);
        let window = millis(self.roll.session.queue.timestamp_window_ms);
        let timestamp = request.timestamp.filter(|_| rights.timestamps == Some(true)).map(|time| {
            Moment::from_nanos(time.nanos_since(EPOCH)).clamp(now - window, now + window)
        });
        let priority = request.level().min(rights.max_priority.max(1));
        Stimulus::Request(Ask { floor, sender, target, priority, timestamp })
    }
}

/// What comes out of it.
impl Oracle {
    pub fn judge(&mut self, now: Moment, mut stimulus: Stimulus, events: &[Event<Moment>]) {
        for event in events {
            self.coverage.note_event(event.kind);
            let person = event.participant.as_deref().map(person_of);
            if let (EventKind::Left { .. }, Some(person)) = (event.kind, person) {
                self.roll.people[person] = None;
                self.media.excuse(person);
            }
            let floor = FLOORS.iter().position(|&name| event.floor.as_deref() == Some(name));
            let Some(floor) = floor else { continue };
            let (roll, coverage) = (&self.roll, &mut self.coverage);
            let mut step = Step { now, stimulus: &mut stimulus, roll, coverage };
            self.floors[floor].apply(&mut step, person, event.kind);
            self.messages.note_floor(&self.floors[floor]);
        }
        for floor in &self.floors {
            floor.check(now, stimulus, &self.roll);
        }
        let taken = self.floors.iter().filter(|floor| floor.talker().is_some());
        self.coverage.note_if(Rare::BothFloorsTaken, taken.count() == 2);
    }

    pub fn check_document(&self, floor: usize, document: &model::Floor) {
        self.floors[floor].check_document(document);
    }

    pub fn check_gauges(&self, stats: &Stats) {
        let queued = self.floors.iter().map(|floor| floor.queue.requests().len()).sum();
        assert_eq!((stats.participants, stats.queue_depth), (self.present(), queued), "gauges");
    }

    pub fn sent(&mut self, packet: &Packet) {
        if packet.to.is_for_media() {
            self.media.sent(packet, &self.roll, &mut self.coverage);
        } else {
            self.messages.sent(packet, &mut self.coverage);
        }
    }

    /// The node has nothing more to send, so nothing that it sends later can be about the past.
    pub fn all_sent(&mut self) {
        self.media.all_sent(&self.floors);
        self.messages.all_sent(&self.floors, &self.roll, &mut self.coverage);
    }
}

/// What the model holds.
impl Oracle {
    pub fn present(&self) -> usize {
        self.roll.members(0).count()
    }

    pub fn is_present(&self, person: Person) -> bool {
        self.roll.people[person].is_some()
    }

    pub fn timers(&self) -> model::Timers {
        self.roll.session.timers
    }

    pub fn talker(&self, floor: usize) -> Option<Person> {
        self.floors[floor].talker()
    }

    pub fn waiting(&self, floor: usize) -> Vec<Person> {
        self.floors[floor].queue.requests().iter().map(|request| request.person).collect()
    }

    pub fn needs_approval(&self, floor: usize, person: Person) -> bool {
        self.roll.needs_approval(floor, person)
    }

    pub fn shown_uri(&self, person: Person) -> &str {
        let document = self.roll.document(person);
        if document.privacy { "sip:anonymous@anonymous.invalid" } else { &document.uri }
    }

    /// How many packets the node may have copied to play out later.
    pub fn most_buffered(&self) -> usize {
        self.media.most_buffered()
    }
}
