//! Judges the controlling node from the outside. It sees what goes in, the events and documents of
//! the API, and what is sent, and holds them against a model of its own.

mod floor;
mod media;
mod messages;
mod queue;
mod relay;
mod roll;
mod talkers;

pub use relay::RelayCheck;

use super::address::{FLOORS, Person, person_of, person_with_ssrc};
use super::coverage::{Coverage, Rare};
use super::network::Packet;
use super::scenario::EPOCH;
use crate::model::{self, Event, EventKind, Indication, Protocol, Rank, millis};
use crate::shard::{FloorCall, Stats};
use crate::time::Moment;
use crate::wire::mcptt::{self, Kind};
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
    /// A member asks that queued requests be cancelled.
    Cancel {
        floor: usize,
        sender: Person,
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
    rank: Rank,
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
    /// The floor and the person, if this step's input is a Request.
    asker: Option<(usize, Person)>,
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
            asker: None,
        }
    }

    pub fn put_session(&mut self, settings: model::Session) {
        self.roll.session = settings;
        self.follow_roll();
    }

    fn follow_roll(&mut self) {
        self.media.follow(&self.roll);
        self.messages.note_roll(&self.roll);
    }

    pub fn put_participant(&mut self, person: Person, document: model::Participant) -> Stimulus {
        let (rank, floor) = (document.rank, usize::from(document.implicit_floor.is_some()));
        let former = self.roll.people[person].as_ref().map(|it| (it.rank, self.roll.most(person)));
        let asks = self.roll.people[person].insert(document).implicit_request;
        let most = self.roll.most(person);
        self.follow_roll();
        if let Some((former_rank, former_most)) = former {
            if rank != former_rank {
                self.floors.iter_mut().for_each(|floor| floor.set_rank(person, rank));
            }
            if (1..former_most).contains(&most) {
                self.floors.iter_mut().for_each(|floor| floor.cap_priority(person, most));
            }
            return Stimulus::Settings;
        } else if !asks || most == 0 {
            return Stimulus::Settings;
        }
        let priority = most.min(self.roll.pre_emptive() - 1);
        let ask = Ask { floor, sender: person, target: person, rank, priority, timestamp: None };
        let waits_for_invitee = self.roll.members(floor).count() == 1
            && self.roll.session.indication == Indication::Confirmed
            && !self.roll.needs_approval(floor, person);
        self.coverage.note_if(Rare::OriginatorWaited, waits_for_invitee);
        Stimulus::Request(ask)
    }

    /// The node has accepted `call`.
    pub fn called(&mut self, now: Moment, floor: usize, call: &FloorCall) -> Stimulus {
        match call {
            FloorCall::Grant(grant) => {
                let person = person_of(&grant.participant);
                self.floors[floor].force(now, person, self.roll.document(person).rank);
            }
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
                    let (early, voice) =
                        (model.early_talker.is_some(), model.talkers.voice_of(person));
                    self.media.permit(packet, &self.roll, early, voice, &mut self.coverage);
                }
            }
            return Stimulus::Other;
        }
        if let Some(message) = packet.mcptt() {
            return self.receiving_mcptt(floor, person, &message);
        }
        match (packet.poc(), packet.moderation()) {
            (Some(poc::Message::Request(request)), _) => {
                self.asker = Some((floor, person));
                self.ask_in_poc(now, packet, person, request)
            }
            (Some(poc::Message::RequestForOther(other)), _) => {
                self.messages.note_referral(floor, person);
                let allowed = self.roll.document(person).request_for_others;
                let target = person_with_ssrc(other.designated, floor).filter(|_| allowed);
                target.map_or(Stimulus::Other, |it| self.ask_in_poc(now, packet, it, other.request))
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

    fn receiving_mcptt(
        &mut self,
        floor: usize,
        person: Person,
        message: &mcptt::Message,
    ) -> Stimulus {
        match (message.kind, message.media_flow) {
            (Kind::Request, _) => {
                self.asker = Some((floor, person));
                Stimulus::Request(self.ask(floor, person, person, message.priority.unwrap_or(1)))
            }
            (Kind::Release, _) => Stimulus::LettingGo { floor, person },
            (Kind::QueuedRequests, _) => Stimulus::Cancel { floor, sender: person },
            (_, Some(wanted)) => {
                self.roll.stopped[person] = !wanted;
                self.follow_roll();
                Stimulus::Other
            }
            _ => Stimulus::Other,
        }
    }

    /// `priority` is in the sender's protocol.
    fn ask(&self, floor: usize, sender: Person, target: Person, priority: u8) -> Ask {
        let roll = &self.roll;
        let lowest = u8::from(roll.session.protocol == Protocol::Poc);
        let priority = roll.on_floor(sender, priority).min(roll.most(sender)).max(lowest);
        let rank = roll.people[target].as_ref().map_or(Rank::Normal, |target| target.rank);
        Ask { floor, sender, target, rank, priority, timestamp: None }
    }

    fn ask_in_poc(
        &self,
        now: Moment,
        packet: &Packet,
        target: Person,
        request: poc::Request,
    ) -> Stimulus {
        let (sender, floor) = (packet.from.person, packet.from.floor());
        let rights = self.roll.document(sender);
        let window = millis(self.roll.session.queue.timestamp_window_ms);
        let timestamp = request.timestamp.filter(|_| rights.timestamps == Some(true)).map(|time| {
            Moment::from_nanos(time.nanos_since(EPOCH)).clamp(now - window, now + window)
        });
        Stimulus::Request(Ask { timestamp, ..self.ask(floor, sender, target, request.level()) })
    }
}

/// What comes out of it.
impl Oracle {
    pub fn judge(&mut self, now: Moment, mut stimulus: Stimulus, events: &[Event<Moment>]) {
        for event in events {
            self.coverage.note_event(event.kind);
            let person = event.participant.as_deref().map(person_of);
            if let (EventKind::Left { .. }, Some(person)) = (event.kind, person) {
                (self.roll.people[person], self.roll.stopped[person]) = (None, false);
                self.media.excuse(person);
            }
            let floor = FLOORS.iter().position(|&name| event.floor.as_deref() == Some(name));
            let Some(floor) = floor else { continue };
            let (roll, coverage) = (&self.roll, &mut self.coverage);
            let mut step = Step { now, stimulus: &mut stimulus, roll, coverage };
            self.floors[floor].apply(&mut step, person, event.kind);
            self.messages.note_floor(&self.floors[floor]);
        }
        for floor in &mut self.floors {
            floor.end_override(&self.roll, &mut self.coverage);
            floor.check(now, stimulus, &self.roll);
        }
        if let Some((floor, person)) = self.asker.take() {
            self.messages.note_request(person, &self.floors[floor], &self.roll);
        }
        let taken = self.floors.iter().filter(|floor| floor.is_taken());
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

    pub fn settings(&self) -> &model::Session {
        &self.roll.session
    }

    pub fn talks(&self, floor: usize, person: Person) -> bool {
        self.floors[floor].talkers.has(person)
    }

    pub fn waiting(&self, floor: usize) -> Vec<Person> {
        self.floors[floor].queue.requests().iter().map(|request| request.person).collect()
    }

    pub fn needs_approval(&self, floor: usize, person: Person) -> bool {
        self.roll.needs_approval(floor, person)
    }

    pub fn shown_uri(&self, person: Person, to: Person) -> &str {
        let document = self.roll.document(person);
        match self.roll.protocol(to) {
            _ if !document.privacy => &document.uri,
            Protocol::Poc => "sip:anonymous@anonymous.invalid",
            Protocol::Mcptt => "",
        }
    }

    /// How many packets the node may have copied to play out later.
    pub fn most_buffered(&self) -> usize {
        self.media.most_buffered()
    }
}
