//! What members ask for: Request and Release (User Plane 6.4.4, 6.4.5).

use super::burst::Occasion;
use super::queue::{Entry, Stage};
use super::talkers::Precedence;
use super::{Closure, Decision, Floor, NORMAL_PRIORITY, Notice, Place, Seat, State, Turn, Verdict};
use crate::model::{BurstEnd, DenyCause, DequeueCause, EventKind, Indication, Protocol, millis};
use crate::time::Moment;

/// The contents of a request.
#[derive(Debug, Clone, Copy)]
pub struct Ask<'a> {
    pub priority: u8,
    /// When the client says it first asked.
    pub timestamp: Option<Moment>,
    /// For the moderator.
    pub reason: &'a [u8],
}

/// A request within the rights of whoever sent it.
#[derive(Clone, Copy)]
struct Bid<'a> {
    /// Who is to talk.
    seat: Seat,
    sender: Seat,
    ask: Ask<'a>,
}

impl Bid<'_> {
    fn report(&self, turn: &mut Turn) {
        turn.sink.report(Some(self.seat), EventKind::Requested { priority: self.ask.priority });
    }
}

impl Floor {
    pub fn request(&mut self, turn: &mut Turn, seat: Seat, ask: Ask) {
        self.members[seat].offence = None;
        if let Some(burst) = self.burst_of(seat) {
            if burst.awaited_sequence.is_none() {
                // Our answer was lost.
                return turn.sink.tell(seat, burst.notice(turn.rules, turn.now));
            }
            // It has released and pressed again, so its last packet is not coming.
            self.end_burst(turn, seat, BurstEnd::Released);
        }
        let bid = self.bid(turn, seat, seat, ask);
        if let Err(cause) = self.admit(turn, bid) {
            self.refuse(turn, seat, bid.ask.priority, cause);
        }
    }

    /// A request on behalf of `target`, which is `None` if nobody has the SSRC that was named.
    /// The sender is answered with Deny, the target's Queue Status, or Taken.
    pub fn request_for(&mut self, turn: &mut Turn, sender: Seat, target: Option<Seat>, ask: Ask) {
        let priority = self.bid(turn, sender, sender, ask).ask.priority;
        if !self.member(sender).rights.request_for_others {
            return self.refuse(turn, sender, priority, DenyCause::NotAuthorized);
        }
        let Some(target) = target else {
            return self.refuse(turn, sender, priority, DenyCause::UnknownTarget);
        };
        if target == sender {
            return self.request(turn, sender, ask);
        }
        let bid = self.bid(turn, target, sender, ask);
        // Another's request may raise the target's own, but never lower it or move it back, as
        // putting it to the moderator again would. From the moderator it is an approval.
        let queued = self.queue.index_of(target).map(|index| self.queue.entries()[index].priority);
        if queued.is_some() && self.is_moderator(sender) {
            let priority = queued.max(Some(bid.ask.priority));
            let approval = Decision { priority, ..Verdict::Approve { limit_ms: None }.into() };
            self.decide_for(turn, target, approval);
        }
        let stands =
            queued.is_some_and(|held| held >= bid.ask.priority || self.moderation.is_some());
        let served = stands || self.permits(target);
        if !served && let Err(cause) = self.admit(turn, bid) {
            return self.refuse(turn, sender, priority, cause);
        }
        match self.queue.index_of(target) {
            Some(index) => {
                let place = self.queue.place(index, turn.rules.queue.positions);
                let priority = self.queue.entries()[index].priority;
                // The moderator has yet to confirm it, and no status says that.
                let place = place.unwrap_or(Place { priority, position: None });
                turn.sink.tell(sender, Notice::QueueStatus(Some(place)));
            }
            // To one of several talkers, Taken would say that its own burst is over.
            None if self.permits(sender) => turn.sink.tell(sender, Notice::QueueStatus(None)),
            None => {
                self.mark_informed(sender);
                turn.sink.tell(sender, self.taken(sender, target));
                // The one that it hears may be another.
                if self.bursts.len() > 1 {
                    self.tell_state(turn, sender);
                }
            }
        }
    }

    /// Joining as a request (User Plane 6.4.4.1.1 and 6.4.5.1.1).
    pub(super) fn implicit_request(&mut self, turn: &mut Turn, seat: Seat, priority: u8) {
        let bid = Bid { seat, sender: seat, ask: Ask { priority, timestamp: None, reason: b"" } };
        let approved = !self.needs_approval(seat);
        if self.members.count() == 1 && priority > 0 {
            bid.report(turn);
            if approved && turn.rules.indication == Indication::Unconfirmed {
                self.delayed = true;
                let request = Entry::new(seat, Stage::Approved, self.precedence_of(&bid), turn.now);
                return self.grant(turn, request, Occasion::Answer);
            }
            // It is told nothing yet: there is no talker to wait behind.
            if approved {
                let index = self.queue.append(Entry::new(
                    seat,
                    Stage::Approved,
                    self.precedence_of(&bid),
                    turn.now,
                ));
                self.report_place(turn, index);
            } else {
                self.enqueue(turn, bid);
            }
            return;
        }
        if !self.is_idle() || !approved || priority == 0 {
            self.tell_state(turn, seat);
        }
        match self.admit(turn, bid) {
            Ok(()) => {}
            // Taken has said it all to the member.
            Err(cause @ DenyCause::Taken) => {
                bid.report(turn);
                turn.sink.report(Some(seat), EventKind::Denied { cause });
            }
            Err(cause) => self.refuse(turn, seat, priority, cause),
        }
    }

    /// The request of a member that can only be heard. Returns whether it was taken; if not,
    /// nothing has happened and it may ask again.
    pub fn request_by_speaking(&mut self, turn: &mut Turn, seat: Seat) -> bool {
        let priority = self.member(seat).rights.max_priority;
        let bid = self.bid(turn, seat, seat, Ask { priority, timestamp: None, reason: b"" });
        self.permits(seat) || self.is_queued(seat) || self.admit(turn, bid).is_ok()
    }

    fn bid<'a>(&self, turn: &Turn, seat: Seat, sender: Seat, ask: Ask<'a>) -> Bid<'a> {
        let rights = self.member(sender).rights;
        let window = millis(turn.rules.queue.timestamp_window_ms);
        let timestamp = ask.timestamp.filter(|_| rights.timestamps);
        let lowest = if turn.rules.protocol == Protocol::Mcptt { 0 } else { NORMAL_PRIORITY };
        let ask = Ask {
            priority: ask.priority.min(rights.max_priority).max(lowest),
            timestamp: timestamp.map(|time| time.clamp(turn.now - window, turn.now + window)),
            reason: ask.reason,
        };
        Bid { seat, sender, ask }
    }

    fn precedence_of(&self, bid: &Bid) -> Precedence {
        (self.member(bid.seat).rights.rank, bid.ask.priority)
    }

    /// Grants or queues a request, or says why not.
    fn admit(&mut self, turn: &mut Turn, bid: Bid) -> Result<(), DenyCause> {
        if let Some(index) = self.queue.index_of(bid.seat) {
            self.request_again(turn, index, bid);
            return Ok(());
        }
        let resumes = matches!(self.state, State::PlayingOut { talker, .. } if talker == bid.seat)
            && self.queue.find(Entry::is_approved).is_none();
        let member = self.member(bid.seat);
        if self.members.count() == 1 && !resumes {
            return Err(DenyCause::Alone);
        } else if member.rights.max_priority == 0 {
            return Err(DenyCause::ListenOnly);
        } else if member.penalty_since.is_some() {
            return Err(DenyCause::RetryAfter);
        }

        let (rules, precedence) = (turn.rules, self.precedence_of(&bid));
        let free = self.has_room(rules) || resumes;
        if (free || self.can_override(rules, bid.seat)) && !self.needs_approval(bid.sender) {
            let occasion =
                if bid.seat == bid.sender { Occasion::Answer } else { Occasion::Unprompted };
            let request = Entry::new(bid.seat, Stage::Approved, precedence, turn.now);
            bid.report(turn);
            self.grant(turn, request, occasion);
            return Ok(());
        }
        let is_ahead = |entry: &&Entry| entry.is_approved() && entry.precedence() >= precedence;
        let pre_empts = self.outranked_by(rules, precedence)
            > self.queue.entries().iter().filter(is_ahead).count();
        if !free && !member.rights.queuing && !pre_empts {
            return Err(DenyCause::Taken);
        } else if !pre_empts
            && rules.queue.limit.is_some_and(|most| self.queue_len() >= most.into())
        {
            return Err(DenyCause::QueueFull);
        }
        bid.report(turn);
        self.enqueue(turn, bid);
        Ok(())
    }

    fn enqueue(&mut self, turn: &mut Turn, Bid { seat, sender, ask }: Bid) {
        let stage = if self.needs_approval(sender) { Stage::Unconfirmed } else { Stage::Approved };
        let entry =
            Entry::new(seat, stage, (self.member(seat).rights.rank, ask.priority), turn.now);
        let index = match ask.timestamp {
            Some(asked_at) => self.queue.insert(Entry { asked_at, ..entry }),
            None => self.queue.append(entry),
        };
        self.set_reason(seat, ask.reason);
        if stage == Stage::Unconfirmed {
            let event = EventKind::ModerationRequested { priority: ask.priority };
            turn.sink.report(Some(seat), event);
            self.refer(turn, index);
        } else {
            self.report_queued(turn, index);
            self.pre_empt_if_due(turn);
        }
    }

    /// A repeat keeps its place; another priority makes it a new request (User Plane 6.4.4.2.2).
    fn request_again(&mut self, turn: &mut Turn, index: usize, bid: Bid) {
        let entry = self.queue.entries()[index];
        if !entry.is_approved() && !self.needs_approval(bid.sender) {
            bid.report(turn);
            self.adopt_request(turn, index, bid.ask.priority);
        } else if entry.requested_priority != bid.ask.priority && entry.stage != Stage::Forced {
            bid.report(turn);
            self.queue.remove(index);
            self.close_ticket(turn, entry.ticket, Closure::Cancelled);
            self.enqueue(turn, bid);
            if let Some(index) = self.queue.index_of(entry.seat) {
                self.queue.entry_mut(index).arrived_at = entry.arrived_at;
            }
            self.deny_those_who_cannot_wait(turn);
        } else if entry.stage != Stage::Unconfirmed && self.member(entry.seat).rights.queuing {
            self.tell_place(turn, index);
        }
    }

    /// Another user asked for the moderator, whose own request now stands for the approval.
    fn adopt_request(&mut self, turn: &mut Turn, index: usize, priority: u8) {
        let entry = self.queue.entry_mut(index);
        entry.requested_priority = priority;
        let (seat, keeps_place) =
            (entry.seat, entry.stage == Stage::Confirmed && entry.priority == priority);
        let approval = Verdict::Approve { limit_ms: None }.into();
        self.decide_for(turn, seat, Decision { priority: Some(priority), ..approval });
        // An approval tells only of a new place, but a request needs an answer.
        let unanswered = keeps_place && self.member(seat).rights.queuing;
        if let Some(index) = self.queue.index_of(seat).filter(|_| unanswered) {
            self.tell_place(turn, index);
        }
    }

    /// `last_sequence` is the burst's last packet, unless the member marked it as invalid.
    pub fn release(&mut self, turn: &mut Turn, seat: Seat, last_sequence: Option<u16>) {
        self.members[seat].offence = None;
        let before = self.member(seat).last_burst.and_then(|burst| burst.last_sequence);
        if let Some(burst) = self.burst_of(seat) {
            // A user who taps the button sends nothing, and the handset may name its last packet.
            let is_old = |&named: &u16| burst.highest_sequence.is_none() && Some(named) == before;
            let last_sequence = last_sequence.filter(|named| !is_old(named));
            burst.granted_repeat = None;
            burst.awaited_sequence = last_sequence;
            if last_sequence.is_none() || burst.has_last_packet() {
                self.end_burst(turn, seat, BurstEnd::Released);
            }
        } else if self.dequeue(turn, seat, DequeueCause::Cancelled, Closure::Cancelled)
            && self.member(seat).rights.queuing
            && self.member(seat).rights.protocol == Protocol::Poc
        {
            turn.sink.tell(seat, Notice::QueueStatus(None));
        } else {
            self.tell_state(turn, seat);
        }
    }
}
