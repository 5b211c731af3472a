//! Carries out what a floor decides: addresses its notices, and names who its events are about.

use std::time::Duration;

use super::backlog::SessionBacklog;
use super::roster::Roster;
use super::stats::Sent;
use super::{Desk, TapId};
use crate::floor::{Notice, Seat, Sink};
use crate::media::Leg;
use crate::model::{self, DenyCause, Event, EventKind, Id, Protocol};
use crate::time::Moment;
use crate::wire::{MAX_MESSAGE_LEN, NtpTime, mcptt};

/// What it takes to write to the members of one floor.
pub struct Correspondence<'a> {
    pub rules: &'a model::Session,
    pub ssrc: u32,
    pub tap: Option<TapId>,
    pub floor: &'a Id,
    pub floor_index: usize,
    pub roster: &'a mut Roster,
    pub ssrcs: &'a [Option<u32>],
    pub moderator_epoch: NtpTime,
    pub desk: &'a mut Desk,
}

impl Correspondence<'_> {
    /// Encodes `notice` into `out`, unless the member has no floor address.
    pub fn write<'b>(
        &mut self,
        seat: Seat,
        notice: Notice,
        out: &'b mut [u8; MAX_MESSAGE_LEN],
    ) -> Option<(Leg, Sent, &'b [u8])> {
        let leg = self.roster[seat].floor_leg(self.floor)?;
        let line = self.roster[seat].line_of_floor(self.floor_index);
        let heard_as = line.and_then(|line| line.ssrc());
        // The API has checked the length of every text.
        let encoded = match self.roster[seat].protocol() {
            Protocol::Poc => self.encode_poc(notice, heard_as, out),
            Protocol::Mcptt => self.encode_mcptt((seat, notice), heard_as, out),
        };
        let (kind, len) = encoded.ok()?;
        Some((leg, kind, self.seal(seat, out, len)?))
    }

    /// Sends an MCPTT message that the floor has no part in.
    pub fn reply(&mut self, seat: Seat, kind: Sent, message: mcptt::Message) {
        let mut buffer = [0; MAX_MESSAGE_LEN];
        if let Some(leg) = self.roster[seat].floor_leg(self.floor)
            && let Ok(len) = self.finish(seat, message, &mut buffer)
            && let Some(message) = self.seal(seat, &mut buffer, len)
        {
            let last_reply = &mut self.roster[seat].last_reply;
            let accepted = self.desk.outbox.reply((leg, self.tap), message, last_reply);
            self.desk.stats.count_reply(kind, accepted);
        }
    }

    fn seal<'b>(&mut self, seat: Seat, buffer: &'b mut [u8], len: usize) -> Option<&'b [u8]> {
        let line = self.roster[seat].line_of_floor(self.floor_index);
        let len = line.map_or(Some(len), |line| line.seal(buffer, len))?;
        Some(&buffer[..len])
    }
}

/// Neither protocol has a code for these causes. `given` is the moderator's own phrase, if any.
pub fn phrase_for(cause: DenyCause, given: &[u8]) -> &[u8] {
    match cause {
        _ if !given.is_empty() => given,
        DenyCause::Rejected => b"Request rejected",
        DenyCause::ModeratorTimeout => b"No answer from the moderator",
        DenyCause::NotAuthorized => b"Not authorized",
        DenyCause::UnknownTarget => b"Unknown user",
        _ => b"",
    }
}

pub struct Scribe<'a> {
    pub now: Moment,
    pub session: &'a Id,
    pub backlog: &'a mut SessionBacklog,
    /// Every change that is worth storing is also reported.
    pub has_reported: bool,
    pub correspondence: Correspondence<'a>,
}

impl Sink for Scribe<'_> {
    fn tell(&mut self, seat: Seat, notice: Notice) {
        let mut buffer = [0; MAX_MESSAGE_LEN];
        let Some((leg, kind, message)) = self.correspondence.write(seat, notice, &mut buffer)
        else {
            return;
        };
        let Correspondence { roster, desk, tap, .. } = &mut self.correspondence;
        let last_reply = &mut roster[seat].last_reply;
        let accepted = match notice {
            Notice::Granted { .. } => desk.outbox.grant((leg, *tap), message, last_reply),
            _ => desk.outbox.reply((leg, *tap), message, last_reply),
        };
        desk.stats.count_reply(kind, accepted);
    }

    fn report(&mut self, seat: Option<Seat>, kind: EventKind) {
        self.has_reported = true;
        let Correspondence { roster, desk, floor, .. } = &mut self.correspondence;
        desk.outbox.report(Event {
            kind,
            time: self.now,
            session: Some(self.session.clone()),
            participant: seat.map(|seat| roster[seat].id.clone()),
            floor: Some(floor.clone()),
        });
    }

    fn granted(&mut self, waited: Option<Duration>) {
        let desk = &mut self.correspondence.desk;
        match waited {
            Some(waited) => desk.stats.queue_wait.observe(waited),
            None => desk.outbox.time_grant(),
        }
    }

    fn state_changed(&mut self) {
        self.backlog.hold_bulletins();
    }

    fn holds_bulletins(&self) -> bool {
        self.backlog.holds_bulletins()
    }

    fn expel(&mut self, seat: Seat) {
        let expelled = &mut self.correspondence.desk.outbox.expelled;
        if !expelled.contains(&seat) {
            expelled.push(seat);
        }
    }
}
