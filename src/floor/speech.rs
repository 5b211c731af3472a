//! What becomes of a member's RTP (User Plane 6.4.3.3.4, 6.4.3.4.2, 6.4.4.2.4 and 6.4.4.6).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::burst::Burst;
use super::members::Offence;
use super::{Closure, Floor, Notice, Repeat, Seat, State, Turn};
use crate::model::{BurstEnd, DequeueCause, EventKind, RevokeCause, millis};
use crate::time::Moment;

/// How long packets may still be on their way after a burst whose last packet was not named.
const IN_FLIGHT: Duration = Duration::from_millis(500);

/// A packet further behind than this is a restart of the numbering (RFC 3550 appendix A.1).
const MAX_MISORDER: u16 = 100;

/// What a floor needs to know of an RTP packet.
#[derive(Debug, Clone, Copy)]
pub struct Speech {
    /// Only for the floor's first stream, which is the one that Release refers to.
    pub sequence: Option<u16>,
    /// It carries nothing to hear.
    pub keep_alive: bool,
    /// It is passed on, but does not hold the floor.
    pub silent: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MediaVerdict {
    Forward,
    /// Forward it behind the speech that is already buffered.
    Delay,
    KeepAlive,
    /// It belongs to a burst that has just ended.
    Late,
    NotPermitted,
}

/// Enough of a member's last burst to tell its stragglers from new speech.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct EndedBurst {
    pub at: Moment,
    pub last_sequence: Option<u16>,
    /// The talker may have sent packets past `last_sequence` before it knew of the end.
    open_ended: bool,
}

impl EndedBurst {
    pub fn of(burst: &Burst, end: BurstEnd, now: Moment) -> Self {
        let last_sequence = match burst.awaited_sequence {
            Some(named) if !burst.has_last_packet() => Some(named),
            _ => burst.highest_sequence,
        };
        let open_ended = burst.awaited_sequence.is_none() && end != BurstEnd::Silence;
        Self { at: now, last_sequence, open_ended }
    }

    fn explains(&self, speech: Speech, now: Moment, t1: Duration) -> bool {
        let age = now.since(self.at);
        match (speech.sequence, self.last_sequence) {
            (Some(sequence), Some(last)) if last.wrapping_sub(sequence) <= MAX_MISORDER => {
                age <= t1.max(IN_FLIGHT)
            }
            (sequence, _) => (self.open_ended || sequence.is_none()) && age <= IN_FLIGHT,
        }
    }
}

impl Burst {
    /// Whether the packet that Release named, or a later one, has come.
    pub(super) fn has_last_packet(&self) -> bool {
        let sequences = self.highest_sequence.zip(self.awaited_sequence);
        sequences.is_some_and(|(highest, awaited)| highest.wrapping_sub(awaited) < 0x8000)
    }

    /// A keep-alive may be numbered apart from the speech, so it counts only if it follows on.
    fn note_sequence(&mut self, sequence: u16, keep_alive: bool) {
        let is_highest = match self.highest_sequence {
            None => !keep_alive,
            Some(highest) if keep_alive => sequence.wrapping_sub(highest) <= MAX_MISORDER,
            Some(highest) => highest.wrapping_sub(sequence) > MAX_MISORDER,
        };
        if is_highest {
            self.highest_sequence = Some(sequence);
        }
    }
}

impl Floor {
    /// Judges one RTP packet. Call [`media_done`](Self::media_done) once it is on its way, so that
    /// a burst's last packet leaves before the news that the burst is over.
    pub fn media(&mut self, turn: &mut Turn, seat: Seat, speech: Speech) -> MediaVerdict {
        let delayed = self.delayed;
        let Some(burst) = self.burst_of(seat) else {
            return self.unpermitted_media(turn, seat, speech);
        };
        if let Some(sequence) = speech.sequence {
            burst.note_sequence(sequence, speech.keep_alive);
        }
        if speech.keep_alive {
            return MediaVerdict::KeepAlive;
        }
        if !speech.silent {
            burst.heard_at = turn.now;
        }
        burst.packets = burst.packets.saturating_add(1);
        burst.speaking_since.get_or_insert(turn.now);
        burst.granted_repeat = None;
        if delayed { MediaVerdict::Delay } else { MediaVerdict::Forward }
    }

    /// Whether [`media_done`](Self::media_done) has anything to do.
    pub fn has_last_packet(&self, seat: Seat) -> bool {
        self.bursts.iter().any(|burst| burst.talker == seat && burst.has_last_packet())
    }

    pub fn media_done(&mut self, turn: &mut Turn, seat: Seat) {
        if self.has_last_packet(seat) {
            self.end_burst(turn, seat, BurstEnd::Released);
        }
    }

    fn unpermitted_media(&mut self, turn: &mut Turn, seat: Seat, speech: Speech) -> MediaVerdict {
        let member = &mut self.members[seat];
        let t1 = millis(turn.rules.timers.t1_ms);
        if speech.keep_alive {
            return MediaVerdict::KeepAlive;
        } else if member.last_burst.is_some_and(|burst| burst.explains(speech, turn.now, t1)) {
            return MediaVerdict::Late;
        } else if !member.rights.floor_control {
            return MediaVerdict::NotPermitted;
        } else if let Some(offence) = &mut member.offence {
            offence.continues = true;
            return MediaVerdict::NotPermitted;
        }

        member.offence = Some(Offence { revoke: Repeat::first(turn.now), continues: false });
        self.sweep_by(turn.now + millis(turn.rules.timers.t8_ms));
        if self.dequeue(turn, seat, DequeueCause::UnpermittedMedia, Closure::Cancelled)
            && self.member(seat).rights.queuing
        {
            turn.sink.tell(seat, Notice::QueueStatus(None));
        }
        turn.sink.tell(seat, NO_PERMISSION);
        turn.sink.report(Some(seat), EventKind::Revoked { cause: RevokeCause::NoPermission });
        MediaVerdict::NotPermitted
    }

    /// Whether speech goes through the buffer of an unconfirmed session.
    pub fn is_delayed(&self) -> bool {
        self.delayed
    }

    pub fn has_listeners(&self) -> bool {
        self.members.count() > 1
    }

    /// Whether the delay can end as soon as the buffer is empty.
    pub fn waits_for_buffer(&self) -> bool {
        self.has_listeners() || matches!(self.state, State::PlayingOut { .. })
    }

    /// The buffer holds no more speech: the burst goes on live, or is over for everyone.
    pub fn buffer_drained(&mut self, turn: &mut Turn) {
        self.delayed = false;
        match self.state {
            State::PlayingOut { talker, .. } => self.end_burst(turn, talker, BurstEnd::Released),
            _ => self.grant_waiting(turn),
        }
    }
}

pub(super) const NO_PERMISSION: Notice = Notice::Revoke {
    cause: RevokeCause::NoPermission,
    retry_after: Duration::ZERO,
    of_override: false,
};
