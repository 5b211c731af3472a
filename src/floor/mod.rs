//! Who may talk: the Controlling PoC Function for one floor (User Plane 6.4), which is also
//! MCPTT's floor control server (TS 24.380 clause 6.3). The few rules in which the two differ go by
//! each member's protocol, so one floor can have members of both.
//!
//! [`Floor`] is plain data and knows no bytes, sockets or clocks. Each input comes with a [`Turn`]:
//! the time, the session's settings, and a [`Sink`] for messages to single members. Messages to
//! many members are pulled with [`Floor::next_bulletin`] instead, at the pace of the caller.
//!
//! The general state machine is [`State`]. A member's own state is spread over where it already
//! shows: each talker is in its burst, the queued are in the queue, and [`Member`] has the rest.
//! Only joining and changing settings allocate.

mod bulletins;
mod burst;
mod denial;
mod describe;
mod members;
mod moderation;
mod notice;
mod operator;
mod queue;
mod requests;
mod saved;
mod speech;
mod talkers;
mod timers;
mod waiting;

use std::time::Duration;

pub use members::Rights;
pub use moderation::{Decision, Verdict};
pub use notice::{Closure, ModeratorNotice, Notice, Place, Taken};
pub use requests::Ask;
pub use saved::{Freshness, SavedFloor};
pub use speech::{MediaVerdict, Speech};
pub use talkers::{Talkers, Voice};

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::model::{EventKind, Rank, Session};
use crate::time::Moment;
use bulletins::Round;
use burst::Burst;
use denial::Denial;
use members::{Member, Members};
use moderation::Moderation;
use queue::Queue;

const NORMAL_PRIORITY: u8 = 1;

/// A participant's index in its session. It is reused after the participant leaves.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Seat(pub u16);

impl Seat {
    /// The first `count` seats, taken or not.
    pub fn first(count: usize) -> impl Iterator<Item = Self> {
        (0..=u16::MAX).take(count).map(Self)
    }

    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// Takes what a floor does at once.
pub trait Sink {
    /// Sends `notice` to one member.
    fn tell(&mut self, seat: Seat, notice: Notice);
    fn report(&mut self, seat: Option<Seat>, event: EventKind);
    /// Someone was given the floor, after waiting this long in the queue if they did.
    fn granted(&mut self, waited: Option<Duration>);
    /// The bulletins now tell of a new state, so they belong after the media accepted so far.
    fn state_changed(&mut self);
    /// Whether some of that media has yet to leave.
    fn holds_bulletins(&self) -> bool;
    /// The member ignores every Revoke and is to be removed from the session.
    fn expel(&mut self, seat: Seat);
}

/// What a floor needs to handle one input.
pub struct Turn<'a> {
    pub now: Moment,
    pub rules: &'a Session,
    pub sink: &'a mut dyn Sink,
}

#[derive(Debug)]
pub struct Floor {
    state: State,
    /// In the order of their grants. There is at least one if the state is `Taken`, and else none.
    bursts: SmallVec<[Burst; 1]>,
    members: Members,
    queue: Queue,
    /// Present while the session has a moderator.
    moderation: Option<Box<Moderation>>,
    /// Outlives `moderation`, so that a delayed decision never meets its ticket a second time.
    last_ticket: u32,
    /// Counts the grants, and wraps.
    grants: u16,
    /// Numbers each Taken and Idle, and wraps.
    sequence: u16,
    round: Round,
    /// The talker's speech goes through a buffer, because it began before anyone could hear it.
    delayed: bool,
    /// The last request that was denied at once.
    last_denial: Option<Denial>,
    /// No timer of a member or of a moderated request is due before this.
    sweep_at: Option<Moment>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum State {
    Idle(Idle),
    /// Covers `pending MB_Release` and `pending MB_Revoke` too.
    Taken,
    /// A delayed burst is over for its talker, but not yet for the listeners.
    PlayingOut {
        talker: Seat,
        rank: Rank,
        priority: u8,
        since: Moment,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Idle {
    /// When T4 started, until it runs out.
    inactive_since: Option<Moment>,
    /// T7.
    repeat: Option<Repeat>,
}

/// A message that has been sent and may be sent again.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Repeat {
    last_sent: Moment,
    sends: u8,
}

impl Repeat {
    fn first(now: Moment) -> Self {
        Self { last_sent: now, sends: 1 }
    }

    fn sent_again(&mut self, now: Moment) {
        *self = Self { last_sent: now, sends: self.sends.saturating_add(1) };
    }
}

impl Floor {
    pub fn new(now: Moment) -> Self {
        Self {
            state: State::Idle(Idle { inactive_since: Some(now), repeat: None }),
            members: Members::default(),
            queue: Queue::default(),
            moderation: None,
            last_ticket: 0,
            bursts: SmallVec::new(),
            grants: 0,
            sequence: 0,
            round: Round::default(),
            delayed: false,
            last_denial: None,
            sweep_at: None,
        }
    }

    /// Whether T4 has run out in this idle period.
    pub fn is_inactive(&self) -> bool {
        matches!(self.state, State::Idle(Idle { inactive_since: None, .. }))
    }

    fn is_idle(&self) -> bool {
        matches!(self.state, State::Idle(_))
    }

    fn member(&self, seat: Seat) -> &Member {
        &self.members[seat]
    }

    /// Makes sure that the timers of members and requests are looked at by `deadline`.
    fn sweep_by(&mut self, deadline: Moment) {
        self.sweep_at = Some(self.sweep_at.map_or(deadline, |at| at.min(deadline)));
    }
}
