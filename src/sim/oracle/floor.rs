//! Who ought to talk. Each event must be justified by the model and by the step's input.

use super::queue::{QueueModel, Section};
use super::roll::Roll;
use super::{Ask, Stimulus};
use crate::model::{
    self, BurstEnd, DenyCause, DequeueCause, EventKind, FloorState, Indication, RevokeCause,
    TimeoutAction, millis,
};
use crate::sim::address::{Person, person_of};
use crate::sim::coverage::{Coverage, Rare};
use crate::sim::scenario::LONGEST_GRANT_MS;
use crate::time::Moment;

pub struct Step<'a> {
    pub now: Moment,
    /// A request is used up by the grant or the place that it leads to.
    pub stimulus: &'a mut Stimulus,
    pub roll: &'a Roll,
    pub coverage: &'a mut Coverage,
}

#[derive(Debug)]
pub struct FloorModel {
    pub index: usize,
    pub queue: QueueModel,
    /// It was granted with nobody to hear, so its speech may be played out after its burst.
    pub early_talker: Option<Person>,
    burst: Option<Burst>,
}

#[derive(Debug)]
struct Burst {
    talker: Person,
    priority: u8,
    heard_at: Moment,
    speaking_since: Option<Moment>,
    revoked_at: Option<Moment>,
    released: bool,
}

impl FloorModel {
    pub fn new(index: usize) -> Self {
        Self { index, queue: QueueModel::default(), early_talker: None, burst: None }
    }

    pub fn talker(&self) -> Option<Person> {
        self.burst.as_ref().map(|burst| burst.talker)
    }

    fn burst_of(&mut self, person: Person) -> Option<&mut Burst> {
        self.burst.as_mut().filter(|burst| burst.talker == person)
    }

    /// Returns whether `person` has permission for the speech that has come.
    pub fn hear(&mut self, now: Moment, person: Person) -> bool {
        let Some(burst) = self.burst_of(person) else { return false };
        burst.heard_at = now;
        burst.speaking_since.get_or_insert(now);
        true
    }

    /// Returns whether `person` has a burst whose last packet could be missing.
    pub fn await_last_packet(&mut self, person: Person) -> bool {
        self.burst_of(person).map(|burst| burst.released = true).is_some()
    }

    pub fn cap_priority(&mut self, person: Person, most: u8) {
        if let Some(burst) = self.burst_of(person) {
            burst.priority = burst.priority.min(most);
        }
        if self.queue.get(person).is_some_and(|request| request.priority > most) {
            self.queue.change(person, |request| {
                (request.priority, request.asked_priority) =
                    (most, request.asked_priority.min(most));
            });
        }
    }

    /// The operator grants the floor.
    pub fn force(&mut self, now: Moment, person: Person) {
        if self.burst_of(person).is_some_and(|it| it.revoked_at.is_none() && !it.released) {
            return;
        }
        if self.queue.get(person).is_none() {
            let floor = self.index;
            let ask = Ask { floor, sender: person, target: person, priority: 1, timestamp: None };
            self.queue.add(now, ask, true);
        }
        self.queue
            .change(person, |it| (it.section, it.approved) = (Section::ChosenByOperator, true));
    }

    pub fn apply(&mut self, step: &mut Step, person: Option<Person>, event: EventKind) {
        let Some(person) = person else {
            assert_eq!(self.talker(), None, "{event:?} during a burst");
            self.early_talker = None;
            return;
        };
        match event {
            EventKind::Granted { priority, .. } => self.granted(step, person, priority),
            EventKind::BurstEnded { cause } => self.burst_ended(step, person, cause),
            EventKind::Revoked { cause } => self.revoked(step, person, cause),
            EventKind::ModerationRequested { priority } => {
                let ask = self.take_ask(step, person).expect("only a request is moderated");
                assert_eq!(priority, ask.priority, "the priority put to the moderator");
                self.queue.add(step.now, ask, false);
            }
            EventKind::Queued { priority, position } => {
                self.queued(step, person, priority);
                let expected = self.queue.index_of(person).map(|index| index + 1);
                assert_eq!(Some(position), expected, "unit-{person}'s place in {:?}", self.queue);
            }
            EventKind::Approved => self.approved(step, person),
            EventKind::Dequeued { cause } => self.dequeued(step, person, cause),
            EventKind::Denied { cause } => self.denied(step, person, cause),
            _ => {}
        }
    }

    fn dequeued(&mut self, step: &Step, person: Person, cause: DequeueCause) {
        self.queue.remove(person).expect("only a request that waits is dequeued");
        let justified = match cause {
            DequeueCause::Cancelled => {
                *step.stimulus == Stimulus::LettingGo { floor: self.index, person }
            }
            DequeueCause::Left => step.roll.people[person].is_none(),
            _ => true,
        };
        assert!(justified, "unit-{person} was dequeued as {cause:?} for no reason");
    }

    fn denied(&self, step: &mut Step, person: Person, cause: DenyCause) {
        let (roll, own) = (step.roll, self.ask_for(step, person).filter(|it| it.sender == person));
        let justified = match cause {
            DenyCause::Taken => {
                let may_queue = own.is_some() && roll.document(person).queuing == Some(true);
                self.talker().or(self.early_talker).is_some() && !may_queue
            }
            DenyCause::Alone => roll.members(self.index).count() == 1,
            DenyCause::ListenOnly => own.is_none() || roll.document(person).max_priority == 0,
            DenyCause::NotAuthorized => !roll.document(person).request_for_others,
            // The node may have yet to learn an SSRC, but it knows one that was signalled.
            DenyCause::UnknownTarget => match std::mem::replace(step.stimulus, Stimulus::Other) {
                Stimulus::Request(ask) if self.index == 0 => {
                    roll.people[ask.target].as_ref().is_none_or(|target| target.ssrc.is_none())
                }
                _ => true,
            },
            _ => true,
        };
        assert!(justified, "unit-{person} was denied as {cause:?} for no reason");
    }

    fn ask_for(&self, step: &Step, person: Person) -> Option<Ask> {
        let Stimulus::Request(ask) = *step.stimulus else { return None };
        (ask.floor == self.index && ask.target == person).then_some(ask)
    }

    fn take_ask(&self, step: &mut Step, person: Person) -> Option<Ask> {
        self.ask_for(step, person).inspect(|_| *step.stimulus = Stimulus::Other)
    }

    /// A moderator who asks for someone who waits already approves that request. For itself that is
    /// so only if another user made the request.
    fn moderator_seconds(&self, step: &Step, person: Person) -> bool {
        self.queue.get(person).zip(self.ask_for(step, person)).is_some_and(|(request, ask)| {
            step.roll.moderates(self.index, ask.sender)
                && (ask.sender != person || !request.approved)
        })
    }

    fn granted(&mut self, step: &mut Step, talker: Person, priority: u8) {
        assert_eq!(self.talker(), None, "unit-{talker} is a second talker");
        assert!(step.roll.document(talker).max_priority > 0, "a listener was granted");
        if let Some(next) = self.queue.first_approved() {
            assert_eq!(talker, next.person, "granted out of turn: {:?}", self.queue);
            let is_forced = next.section == Section::ChosenByOperator;
            step.coverage.note(if is_forced {
                Rare::GrantedByOperator
            } else {
                Rare::GrantedFromQueue
            });
            step.coverage.note_if(Rare::GrantedPastUnapproved, !self.queue.requests()[0].approved);
            self.queue.remove(talker);
        } else {
            let ask = self.take_ask(step, talker).expect("a grant follows a request");
            assert!(!step.roll.needs_approval(self.index, ask.sender), "granted without approval");
            assert_eq!(priority, ask.priority, "the priority granted");
        }
        if self.early_talker != Some(talker) {
            let is_alone = step.roll.members(self.index).count() == 1;
            let is_unconfirmed = step.roll.session.indication == Indication::Unconfirmed;
            assert!(!is_alone || is_unconfirmed, "granted with nobody to hear");
            self.early_talker = is_alone.then_some(talker);
        }
        self.burst = Some(Burst {
            talker,
            priority,
            heard_at: step.now,
            speaking_since: None,
            revoked_at: None,
            released: false,
        });
    }

    fn burst_ended(&mut self, step: &mut Step, person: Person, cause: BurstEnd) {
        let burst = self.burst.take().filter(|it| it.talker == person).expect("it had the floor");
        let (floor, t1) = (self.index, millis(step.roll.session.timers.t1_ms));
        let justified = match cause {
            BurstEnd::Released => {
                burst.released || *step.stimulus == Stimulus::LettingGo { floor, person }
            }
            BurstEnd::Silence => burst.heard_at + t1 <= step.now,
            BurstEnd::Revoked => burst.revoked_at.is_some(),
            BurstEnd::Left => step.roll.people[person].is_none(),
        };
        assert!(justified, "{burst:?} ended as {cause:?} for no reason");
        step.coverage
            .note_if(Rare::EndedByLastPacket, burst.released && burst.heard_at == step.now);
        if cause == BurstEnd::Left {
            self.early_talker = None;
        }
    }

    fn revoked(&mut self, step: &mut Step, person: Person, cause: RevokeCause) {
        if cause == RevokeCause::PreEmpted {
            assert!(self.is_outranked(), "pre-empted for no reason: {self:?}");
        }
        match self.burst_of(person) {
            Some(burst) => assert_eq!(burst.revoked_at.replace(step.now), None, "revoked twice"),
            None => assert_eq!(cause, RevokeCause::NoPermission, "unit-{person} is no talker"),
        }
    }

    fn is_outranked(&self) -> bool {
        self.burst.as_ref().is_some_and(|burst| burst.priority < 3)
            && self.queue.first_approved().is_some_and(|next| next.priority == 3)
    }

    fn queued(&mut self, step: &mut Step, person: Person, priority: u8) {
        if !self.moderator_seconds(step, person)
            && let Some(ask) = self.take_ask(step, person)
        {
            assert!(!step.roll.needs_approval(self.index, ask.sender), "queued unmoderated");
            assert_eq!(priority, ask.priority, "the priority queued");
            self.queue.add(step.now, ask, true);
            let behind = self.queue.requests().iter().skip_while(|it| it.person != person).nth(1);
            if let Some(behind) = behind.filter(|behind| behind.section == Section::Queued) {
                step.coverage.note_if(Rare::OvertookByPriority, behind.priority < priority);
                step.coverage.note_if(Rare::OvertookByTimestamp, behind.priority == priority);
            }
        } else {
            self.queue.change(person, |request| {
                (request.priority, request.section) =
                    (priority, request.section.min(Section::Queued));
            });
        }
        step.coverage.note_if(Rare::ThreeQueued, self.queue.requests().len() >= 3);
    }

    fn approved(&mut self, step: &mut Step, person: Person) {
        let justified = match *step.stimulus {
            Stimulus::Approval { floor, over_api } => {
                step.coverage.note(if over_api {
                    Rare::ApprovedOverApi
                } else {
                    Rare::ApprovedByModerator
                });
                floor == self.index
            }
            Stimulus::Time => step.roll.session.moderation.on_timeout == TimeoutAction::Approve,
            Stimulus::Settings => !step.roll.needs_approval(self.index, person),
            _ => self.moderator_seconds(step, person),
        };
        assert!(justified, "unit-{person} was approved by {:?}", step.stimulus);
        let own = self.ask_for(step, person).filter(|ask| ask.sender == person);
        self.queue.change(person, |request| {
            (request.section, request.approved) = (Section::Queued, true);
            request.asked_priority = own.map_or(request.asked_priority, |ask| ask.priority);
        });
    }

    /// What must hold once a step is over.
    pub fn check(&self, now: Moment, stimulus: Stimulus, roll: &Roll) {
        let waiting = self.queue.requests().iter().map(|request| request.person);
        for person in waiting.chain(self.talker()) {
            assert!(roll.people[person].is_some(), "unit-{person} has left, but {self:?}");
            let released = Stimulus::LettingGo { floor: self.index, person };
            assert_ne!(stimulus, released, "a Release had no effect");
        }
        if let Stimulus::Request(Ask { floor, sender, target, .. }) = stimulus
            && floor == self.index
            && !roll.needs_approval(floor, sender)
        {
            assert!(self.queue.get(target).is_none_or(|it| it.approved), "it needs no approval");
        }
        let Some(burst) = &self.burst else {
            let may_wait = self.early_talker.is_some() || roll.members(self.index).count() < 2;
            return assert!(
                may_wait || self.queue.first_approved().is_none(),
                "unserved: {self:?}"
            );
        };
        assert!(self.queue.get(burst.talker).is_none(), "the talker is queued too");
        assert!(burst.revoked_at.is_some() || !self.is_outranked(), "not pre-empted: {self:?}");
        if stimulus != Stimulus::Time {
            return;
        }
        let timers = roll.session.timers;
        if let Some(revoked_at) = burst.revoked_at {
            return assert!(now < revoked_at + millis(timers.t3_ms), "T3 did not fire");
        }
        assert!(now < burst.heard_at + millis(timers.t1_ms), "T1 did not fire");
        if let Some(since) = burst.speaking_since.filter(|_| timers.t2_ms > 0) {
            assert!(now < since + millis(timers.t2_ms.max(LONGEST_GRANT_MS)), "T2 did not fire");
        }
    }

    pub fn check_document(&self, document: &model::Floor) {
        let expected = match &self.burst {
            Some(burst) if burst.revoked_at.is_some() => (FloorState::PendingRevoke, self.talker()),
            Some(burst) if burst.released => (FloorState::PendingRelease, self.talker()),
            Some(_) => (FloorState::Taken, self.talker()),
            None if self.early_talker.is_some() => (FloorState::PendingRelease, self.early_talker),
            None => (FloorState::Idle, None),
        };
        assert_eq!((document.state, document.talker.as_deref().map(person_of)), expected);

        // The model has each person once, so this also finds anyone who is queued twice.
        let queued = document.queue.iter().map(|entry| (entry, false));
        let unconfirmed = document.unconfirmed.iter().flatten().map(|entry| (entry, true));
        let shown = queued.chain(unconfirmed).map(|(it, is_unconfirmed)| {
            (person_of(&it.participant), it.priority, it.approved != Some(false), is_unconfirmed)
        });
        let modelled = self.queue.requests().iter();
        let modelled = modelled
            .map(|it| (it.person, it.priority, it.approved, it.section == Section::Unconfirmed));
        assert!(shown.eq(modelled), "the queue is {document:?}, not {:?}", self.queue);
    }
}
