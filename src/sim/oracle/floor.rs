//! Who ought to talk. Each event must be justified by the model and by the step's input.

use super::queue::{QueueModel, Request, Section};
use super::roll::Roll;
use super::talkers::{Burst, Talkers};
use super::{Ask, Stimulus};
use crate::model::{
    self, BurstEnd, CallKind, DenyCause, DequeueCause, EventKind, FloorState, Indication, Protocol,
    Rank, RevokeCause, TimeoutAction,
};
use crate::sim::address::{Person, person_of};
use crate::sim::coverage::{Coverage, Rare};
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
    pub talkers: Talkers,
    /// Its request has just cleared a place, which an overriding talker may not take.
    cleared_by: Option<Person>,
}

impl FloorModel {
    pub fn new(index: usize) -> Self {
        let (queue, talkers) = Default::default();
        Self { index, queue, early_talker: None, talkers, cleared_by: None }
    }

    pub fn is_taken(&self) -> bool {
        !self.talkers.0.is_empty()
    }

    fn burst_of(&mut self, person: Person) -> Option<&mut Burst> {
        self.talkers.get_mut(person)
    }

    /// Speech that is being kept for later may leave no room for more.
    fn may_be_full(&self, roll: &Roll) -> bool {
        !self.talkers.has_room(roll) || self.early_talker.is_some()
    }

    pub fn end_override(&mut self, roll: &Roll, coverage: &mut Coverage) {
        if self.talkers.has_room(roll) && self.talkers.overriding().is_some() {
            self.talkers.0.iter_mut().for_each(|burst| burst.overrides = false);
            coverage.note(Rare::OverrideBecameOrdinary);
        }
    }

    pub fn set_rank(&mut self, person: Person, rank: Rank) {
        self.burst_of(person).into_iter().for_each(|burst| burst.rank = rank);
        if self.queue.get(person).is_some() {
            self.queue.change(person, |request| request.rank = rank);
        }
    }

    /// Returns whether `person` has permission for the speech that has come.
    pub fn hear(&mut self, now: Moment, person: Person) -> bool {
        let Some(burst) = self.burst_of(person) else { return false };
        burst.heard_at = now;
        burst.packets += 1;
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
    pub fn force(&mut self, now: Moment, person: Person, rank: Rank) {
        if self.burst_of(person).is_some_and(|it| it.revoked_at.is_none() && !it.released) {
            return;
        }
        if self.queue.get(person).is_none() {
            let floor = self.index;
            let ask =
                Ask { floor, sender: person, target: person, rank, priority: 1, timestamp: None };
            self.queue.add(now, ask, true);
        }
        self.queue
            .change(person, |it| (it.section, it.approved) = (Section::ChosenByOperator, true));
    }

    pub fn apply(&mut self, step: &mut Step, person: Option<Person>, event: EventKind) {
        if self.cleared_by.take() != person || !matches!(event, EventKind::Granted { .. }) {
            self.end_override(step.roll, step.coverage);
        }
        let Some(person) = person else {
            assert!(!self.is_taken(), "{event:?} during a burst");
            self.early_talker = None;
            return;
        };
        match event {
            EventKind::Granted { priority, waited_ms } => {
                self.granted(step, person, priority, waited_ms)
            }
            EventKind::BurstEnded { cause, duration_ms, waited_ms, packets, .. } => {
                let burst = self.burst_of(person).expect("it had the floor");
                burst.check_record(step.now, (duration_ms, waited_ms, packets));
                self.burst_ended(step, person, cause);
            }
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

    fn dequeued(&mut self, step: &mut Step, person: Person, cause: DequeueCause) {
        self.queue.remove(person).expect("only a request that waits is dequeued");
        let justified = match cause {
            DequeueCause::Cancelled => match *step.stimulus {
                Stimulus::Cancel { floor, sender } if floor == self.index => {
                    step.coverage.note_if(Rare::CancelledByAnother, sender != person);
                    let roll = step.roll;
                    sender == person
                        || roll.document(sender).request_for_others
                        || roll.moderates(floor, sender)
                }
                stimulus => stimulus == Stimulus::LettingGo { floor: self.index, person },
            },
            DequeueCause::Left => step.roll.people[person].is_none(),
            _ => true,
        };
        assert!(justified, "unit-{person} was dequeued as {cause:?} for no reason");
    }

    fn denied(&self, step: &mut Step, person: Person, cause: DenyCause) {
        let (roll, own) = (step.roll, self.ask_for(step, person).filter(|it| it.sender == person));
        let justified = match cause {
            DenyCause::Taken => {
                let could_be_served =
                    own.is_some() && (roll.queues(person) || !self.may_be_full(roll));
                (self.is_taken() || self.early_talker.is_some()) && !could_be_served
            }
            DenyCause::QueueFull => roll
                .session
                .queue
                .limit
                .is_some_and(|most| self.queue.requests().len() >= most.into()),
            DenyCause::RetryAfter => own.is_none() || roll.protocol(person) == Protocol::Poc,
            DenyCause::Alone => roll.members(self.index).count() == 1,
            DenyCause::ListenOnly => {
                step.coverage.note_if(
                    Rare::DeniedInBroadcast,
                    roll.session.call_kind == CallKind::Broadcast,
                );
                own.is_none() || roll.most(person) == 0
            }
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

    fn granted(&mut self, step: &mut Step, talker: Person, priority: u8, waited_ms: u64) {
        let roll = step.roll;
        assert!(!self.talkers.has(talker), "unit-{talker} is granted twice");
        assert!(roll.most(talker) > 0, "a listener was granted");
        let overrides = !self.talkers.has_room(roll);
        let may_override = roll.session.dual_floor
            && roll.document(talker).mcptt().overrides
            && self.talkers.overriding().is_none();
        assert!(!overrides || may_override, "unit-{talker} is a talker too many: {self:?}");
        let rank = self.take_turn(step, talker, priority, overrides);
        if self.early_talker != Some(talker) {
            let is_alone = roll.members(self.index).count() == 1;
            let is_unconfirmed = roll.session.indication == Indication::Unconfirmed;
            assert!(!is_alone || is_unconfirmed, "granted with nobody to hear");
            self.early_talker = is_alone.then_some(talker);
        }
        let (is_poc, coverage) = (roll.protocol(talker) == Protocol::Poc, &mut *step.coverage);
        coverage.note_if(Rare::McpttGranted, !is_poc);
        coverage.note_if(Rare::Overrode, overrides);
        coverage.note_if(Rare::GrantedUnderOverride, self.talkers.overriding().is_some());
        coverage.note_if(Rare::PocTalkedBesideAnother, is_poc && self.is_taken());
        coverage.note_if(Rare::ThreeTalkers, self.talkers.0.len() == 2);
        self.talkers.0.push(Burst {
            talker,
            rank,
            priority,
            overrides,
            granted_at: step.now,
            waited_ms,
            packets: 0,
            heard_at: step.now,
            speaking_since: None,
            revoked_at: None,
            released: false,
        });
    }

    /// Uses up the request that a grant is for, and returns the rank of the burst.
    fn take_turn(
        &mut self,
        step: &mut Step,
        talker: Person,
        priority: u8,
        overrides: bool,
    ) -> Rank {
        let is_forced = |it: &Request| it.section == Section::ChosenByOperator;
        let next = self.queue.first_approved().copied();
        let Some(next) = next.filter(|it| !overrides || (is_forced(it) && it.person == talker))
        else {
            let ask = self.take_ask(step, talker).expect("a grant follows a request");
            assert!(!step.roll.needs_approval(self.index, ask.sender), "granted without approval");
            assert_eq!(priority, ask.priority, "the priority granted");
            return ask.rank;
        };
        assert_eq!(talker, next.person, "granted out of turn: {:?}", self.queue);
        step.coverage.note(if is_forced(&next) {
            Rare::GrantedByOperator
        } else {
            Rare::GrantedFromQueue
        });
        step.coverage.note_if(Rare::GrantedPastUnapproved, !self.queue.requests()[0].approved);
        self.queue.remove(talker);
        // The operator's choice ranks with those that it passes.
        self.queue.first_approved().map_or(next.rank, |passed| passed.rank.max(next.rank))
    }

    fn burst_ended(&mut self, step: &mut Step, person: Person, cause: BurstEnd) {
        let (floor, roll) = (self.index, step.roll);
        let is_too_many = self.talkers.ordinary().count() > roll.session.max_talkers.into();
        let index = self.talkers.people().position(|it| it == person).expect("it had the floor");
        let burst = self.talkers.0.remove(index);
        let justified = match cause {
            BurstEnd::Released => {
                burst.released || *step.stimulus == Stimulus::LettingGo { floor, person }
            }
            BurstEnd::Silence => burst.falls_silent_at(roll.session.timers) <= step.now,
            BurstEnd::Revoked => burst.revoked_at.is_some(),
            BurstEnd::Left => roll.people[person].is_none(),
            BurstEnd::SessionEnded => false,
        };
        assert!(justified, "{burst:?} ended as {cause:?} for no reason");
        step.coverage.note_if(Rare::TooManyTalkers, is_too_many);
        step.coverage
            .note_if(Rare::EndedByLastPacket, burst.released && burst.heard_at == step.now);
        if cause == BurstEnd::Left {
            self.early_talker = None;
        }
        let pre_empts = |it: &&Request| {
            it.section == Section::ChosenByOperator
                || roll.outranks(it.precedence(), burst.precedence())
        };
        self.cleared_by = self.queue.first_approved().filter(pre_empts).map(|it| it.person);
    }

    fn revoked(&mut self, step: &mut Step, person: Person, cause: RevokeCause) {
        if cause == RevokeCause::PreEmpted {
            let (roll, coverage) = (step.roll, &mut *step.coverage);
            let due = self.talkers.next_pre_emption(&self.queue, roll);
            let due = due.filter(|(burst, _)| burst.talker == person && self.may_be_full(roll));
            let (burst, by) = due.unwrap_or_else(|| panic!("pre-empted for no reason: {self:?}"));
            coverage.note_if(Rare::CutIn, roll.session.audio_cut_in);
            coverage.note_if(Rare::PreEmptedByRank, roll.document(by).rank > burst.rank);
            coverage.note_if(Rare::PreEmptedOneOfSeveral, self.talkers.ordinary().count() > 1);
            coverage.note_if(
                Rare::PreEmptedAcrossProtocols,
                roll.protocol(by) != roll.protocol(person),
            );
        }
        match self.burst_of(person) {
            Some(burst) => assert_eq!(burst.revoked_at.replace(step.now), None, "revoked twice"),
            None => assert_eq!(cause, RevokeCause::NoPermission, "unit-{person} is no talker"),
        }
    }

    fn queued(&mut self, step: &mut Step, person: Person, priority: u8) {
        if !self.moderator_seconds(step, person)
            && let Some(ask) = self.take_ask(step, person)
        {
            assert!(!step.roll.needs_approval(self.index, ask.sender), "queued unmoderated");
            assert_eq!(priority, ask.priority, "the priority queued");
            self.queue.add(step.now, ask, true);
            let behind = self.queue.requests().iter().skip_while(|it| it.person != person).nth(1);
            let is_peer = |it: &&Request| it.section == Section::Queued && it.rank == ask.rank;
            if let Some(behind) = behind.filter(is_peer) {
                let differs = step.roll.protocol(behind.person) != step.roll.protocol(person);
                step.coverage.note_if(Rare::ProtocolsShareQueue, differs);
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
        for person in waiting.chain(self.talkers.people()) {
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
        let may_wait = self.may_be_full(roll) || roll.members(self.index).count() < 2;
        assert!(may_wait || self.queue.first_approved().is_none(), "unserved: {self:?}");
        let most = roll.session.max_talkers.into();
        assert!(self.talkers.ordinary().count() <= most, "too many talk: {self:?}");
        let due = self.talkers.next_pre_emption(&self.queue, roll);
        assert!(due.is_none(), "not pre-empted: {self:?}");
        for burst in &self.talkers.0 {
            assert!(self.queue.get(burst.talker).is_none(), "the talker is queued too");
            let may_override =
                roll.session.dual_floor && roll.document(burst.talker).mcptt().overrides;
            let is_allowed = roll.most(burst.talker) > 0 && (may_override || !burst.overrides);
            assert!(is_allowed || burst.revoked_at.is_some(), "{burst:?} has lost its right");
            if stimulus == Stimulus::Time {
                burst.check_timers(now, roll.session.timers);
            }
        }
    }

    pub fn check_document(&self, document: &model::Floor) {
        let state = match self.talkers.0.first() {
            Some(burst) if burst.revoked_at.is_some() => FloorState::PendingRevoke,
            Some(burst) if burst.released => FloorState::PendingRelease,
            Some(_) => FloorState::Taken,
            None if self.early_talker.is_some() => FloorState::PendingRelease,
            None => FloorState::Idle,
        };
        let talkers = self.talkers.people().chain(self.early_talker.filter(|_| !self.is_taken()));
        let shown: Vec<_> = document.talkers.iter().map(|id| person_of(id)).collect();
        assert_eq!((document.state, shown), (state, talkers.collect()));
        assert_eq!(document.talker.as_ref(), document.talkers.first());
        assert_eq!(document.overriding.as_deref().map(person_of), self.talkers.overriding());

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
