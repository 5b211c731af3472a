//! Media that waits for its turn, still in the buffers it was received into, and the sessions that
//! have something to send.

use std::collections::VecDeque;

use super::{BufferId, SessionKey};
use crate::floor::Seat;
use crate::media::{Format, Leg};
use crate::time::Moment;

/// One received packet on its way out.
#[derive(Debug, Clone, Copy)]
pub struct Job {
    pub received_at: Moment,
    pub target: Target,
    /// How far the fan-out has come.
    pub next_seat: usize,
    pub len: usize,
    behind: Option<BufferId>,
}

#[derive(Debug, Clone, Copy)]
pub enum Target {
    Listeners {
        stream: u8,
        talker: Seat,
        burst: u16,
        audience: u8,
        format: Format,
    },
    /// The same listeners, for the talker's RTCP.
    Reports {
        stream: u8,
        talker: Seat,
        burst: u16,
        audience: u8,
        private: bool,
    },
    /// It is relayed. `from_client` is absent on the way to the client.
    One {
        leg: Leg,
        from_client: Option<Seat>,
    },
}

impl Target {
    /// The participant that the packet came from.
    pub fn sender(self) -> Option<Seat> {
        match self {
            Self::Listeners { talker, .. } | Self::Reports { talker, .. } => Some(talker),
            Self::One { from_client, .. } => from_client,
        }
    }
}

impl Job {
    pub fn new(received_at: Moment, target: Target, len: usize) -> Self {
        Self { received_at, target, next_seat: 0, len, behind: None }
    }
}

/// A session's jobs, oldest first, as a list through the shard's [`Backlog`].
#[derive(Debug, Default)]
pub struct SessionBacklog {
    ends: Option<(BufferId, BufferId)>,
    len: usize,
    /// How many of the jobs go before the bulletins.
    ahead_of_bulletins: usize,
    pub in_bulletin_lane: bool,
    pub in_media_lane: bool,
}

impl SessionBacklog {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// A handset may stop playing at Idle, so the end of a burst must not overtake its media.
    pub fn hold_bulletins(&mut self) {
        self.ahead_of_bulletins = self.len;
    }

    pub fn holds_bulletins(&self) -> bool {
        self.ahead_of_bulletins > 0
    }
}

#[derive(Debug)]
pub struct Backlog {
    /// By buffer: a buffer has at most one job.
    jobs: Box<[Job]>,
    held: usize,
    /// What was still held after the last round of sending. A burst that one round clears is no
    /// overload, however many buffers it takes.
    carried_over: usize,
    /// Buffers of sessions that have ended, until the driver takes them back.
    pub abandoned: Vec<BufferId>,
    /// The sessions that have bulletins, and those that have media. Each lane is served in turns.
    pub bulletin_lane: VecDeque<SessionKey>,
    pub media_lane: VecDeque<SessionKey>,
}

impl Backlog {
    pub fn new(buffers: usize) -> Self {
        let nobody =
            Target::Reports { stream: 0, talker: Seat(0), burst: 0, audience: 0, private: true };
        let unused = Job::new(Moment::ZERO, nobody, 0);
        Self {
            jobs: vec![unused; buffers].into(),
            held: 0,
            carried_over: 0,
            abandoned: Vec::with_capacity(buffers),
            bulletin_lane: VecDeque::new(),
            media_lane: VecDeque::new(),
        }
    }

    /// Makes room in the lanes for this many sessions.
    pub fn reserve(&mut self, sessions: usize) {
        for lane in [&mut self.bulletin_lane, &mut self.media_lane] {
            lane.reserve(sessions.saturating_sub(lane.len()));
        }
    }

    /// Returns whether the job was taken. When buffers run short, the sessions with more than
    /// their share are refused first; the last buffers are kept for receiving floor messages.
    /// If a few sessions have taken them all in one go, the others still get one each.
    pub fn push(&mut self, list: &mut SessionBacklog, buffer: BufferId, job: Job) -> bool {
        let sixteenths_held = 16 * self.carried_over / self.jobs.len();
        let above_its_share = || list.len * self.media_lane.len() >= self.held;
        let bystander = || list.is_empty() && self.media_lane.len() < self.jobs.len() / 32;
        let refused = match sixteenths_held {
            ..12 => false,
            12..15 => above_its_share(),
            15.. => !bystander(),
        };
        if refused {
            return false;
        }
        self.jobs[usize::from(buffer.0)] = job;
        list.ends = Some(match list.ends {
            Some((first, last)) => {
                self.jobs[usize::from(last.0)].behind = Some(buffer);
                (first, buffer)
            }
            None => (buffer, buffer),
        });
        list.len += 1;
        self.held += 1;
        true
    }

    pub fn front(&mut self, list: &SessionBacklog) -> Option<(BufferId, &mut Job)> {
        let (first, _) = list.ends?;
        Some((first, &mut self.jobs[usize::from(first.0)]))
    }

    pub fn pop(&mut self, list: &mut SessionBacklog) -> Option<BufferId> {
        let (first, last) = list.ends?;
        list.ends = self.jobs[usize::from(first.0)].behind.map(|second| (second, last));
        list.len -= 1;
        list.ahead_of_bulletins = list.ahead_of_bulletins.saturating_sub(1);
        self.held -= 1;
        Some(first)
    }

    pub fn end_round(&mut self) {
        self.carried_over = self.held;
    }

    /// Gives up all that a session has waiting, and returns the number of packets.
    pub fn abandon(&mut self, key: SessionKey, list: &mut SessionBacklog) -> usize {
        let packets = list.len;
        while let Some(buffer) = self.pop(list) {
            self.abandoned.push(buffer);
        }
        if std::mem::take(&mut list.in_bulletin_lane) {
            self.bulletin_lane.retain(|&other| other != key);
        }
        if std::mem::take(&mut list.in_media_lane) {
            self.media_lane.retain(|&other| other != key);
        }
        packets
    }
}
