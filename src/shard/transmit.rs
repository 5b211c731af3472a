//! The order of sending: Granted, other replies, bulletins, media. Sessions take turns in slices,
//! so a huge group cannot hold up a small one.

use super::backlog::{Backlog, Target};
use super::fan_out::{FanOut, Packet};
use super::journal::Touched;
use super::rights::audience_of;
use super::session::{NamedFloor, Session};
use super::{Desk, DropReason, SessionKey, Shard, Transmit};
use crate::floor::Seat;
use crate::media::Timing;
use crate::time::{Moment, earliest};
use crate::wire::MAX_MESSAGE_LEN;

/// The sends that a session gets in one turn.
const SLICE: usize = 32;

impl Shard {
    pub fn has_output(&self) -> bool {
        let Backlog { bulletin_lane, media_lane, abandoned, .. } = &self.backlog;
        !(self.desk.outbox.is_empty()
            && bulletin_lane.is_empty()
            && media_lane.is_empty()
            && abandoned.is_empty())
    }

    /// Fills one batch.
    pub fn transmit(&mut self, now: Moment, out: &mut impl Transmit) {
        self.backlog.abandoned.drain(..).for_each(|buffer| out.release(buffer));
        self.desk.outbox.transmit(now, out, &mut self.desk.stats.grant_latency);

        while out.room() > 0
            && let Some(key) = self.backlog.bulletin_lane.pop_front()
        {
            let (session, mut budget) = (&mut self.sessions[key.index()], out.room().min(SLICE));
            session.backlog.in_bulletin_lane = false;
            out.attribute(session.tap);
            while session.backlog.holds_bulletins()
                && session.send_job(&mut self.backlog, &mut self.desk, now, &mut budget, out)
            {
            }
            session.send_bulletins(&mut self.desk, budget, out);
            self.line_up(key);
        }
        while out.room() > 0
            && let Some(key) = self.backlog.media_lane.pop_front()
        {
            let (session, mut budget) = (&mut self.sessions[key.index()], out.room().min(SLICE));
            session.backlog.in_media_lane = false;
            out.attribute(session.tap);
            while session.send_job(&mut self.backlog, &mut self.desk, now, &mut budget, out) {}
            if session.send_delayed(&mut self.desk, now, &mut budget, out) {
                self.settle(now, key);
            } else {
                self.line_up(key);
            }
        }
        self.backlog.end_round();
    }

    /// Follows every input to a session: makes sure that its timers run and its output leaves.
    pub(super) fn settle(&mut self, now: Moment, key: SessionKey) {
        let session = &self.sessions[key.index()];
        if let Some(deadline) = earliest([session.next_deadline(now), session.expiry(&self.desk)]) {
            self.deadlines.advance(key, deadline);
        }
        self.line_up(key);
    }

    fn line_up(&mut self, key: SessionKey) {
        let session = &mut self.sessions[key.index()];
        session.touched = session.touched.max(Touched::Floors);
        if !session.backlog.in_bulletin_lane && session.has_bulletins() {
            session.backlog.in_bulletin_lane = true;
            self.backlog.bulletin_lane.push_back(key);
        }
        if !session.backlog.in_media_lane && session.has_media() {
            session.backlog.in_media_lane = true;
            self.backlog.media_lane.push_back(key);
        }
    }
}

impl Session {
    /// Works on the oldest packet, and returns whether that is done with.
    fn send_job(
        &mut self,
        backlog: &mut Backlog,
        desk: &mut Desk,
        now: Moment,
        budget: &mut usize,
        out: &mut impl Transmit,
    ) -> bool {
        let Some((buffer, job)) = backlog.front(&self.backlog) else { return false };
        if job.next_seat == 0 && now.since(job.received_at) > desk.settings.max_media_delay {
            self.drop_waiting(desk, now, job.target.sender(), DropReason::Overload, 1);
        } else if *budget == 0 {
            // Stepping over a seat would make it count as begun, and so exempt from shedding.
            return false;
        } else {
            let (packet, next_seat) = (Packet::Held(buffer, job.len), &mut job.next_seat);
            let done = match job.target {
                Target::Listeners { stream, talker, burst, audience, format } => {
                    let timing =
                        Timing { burst, at: job.received_at, clock_rate: self.clock_rate(stream) };
                    self.fan_out(desk, stream, (talker, audience), next_seat, budget)
                        .media(packet, format, timing, out)
                }
                Target::Reports { stream, talker, burst, audience, private } => {
                    let floor = self.floors[self.streams[usize::from(stream)].floor].name.clone();
                    let fan_out = self.fan_out(desk, stream, (talker, audience), next_seat, budget);
                    fan_out.reports(packet, &floor, (burst, private), out)
                }
                Target::One { leg, .. } => {
                    out.forward(leg, buffer, job.len);
                    *budget -= 1;
                    true
                }
            };
            if !done {
                return false;
            }
            desk.stats.forwarded += 1;
        }
        backlog.pop(&mut self.backlog);
        out.release(buffer);
        true
    }

    /// Works on the delayed packets that are due, and returns whether any was finished.
    fn send_delayed(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        budget: &mut usize,
        out: &mut impl Transmit,
    ) -> bool {
        let mut finished = 0;
        for index in 0..self.floors.len() {
            let NamedFloor { floor, delay, .. } = &mut self.floors[index];
            let Some(talker) = floor.talker() else { continue };
            let (burst, audience) =
                (floor.voice_of(talker).burst, audience_of(floor.voice_of(talker)));
            let Some(mut line) = delay.take() else { continue };
            finished += u64::from(line.send(|stream, format, packet, next_seat| {
                let timing = Timing { burst, at: now, clock_rate: self.clock_rate(stream) };
                let fan_out = self.fan_out(desk, stream, (talker, audience), next_seat, budget);
                fan_out.media(Packet::Copied(packet), format, timing, out)
            }));
            self.floors[index].delay = Some(line);
        }
        desk.stats.forwarded += finished;
        finished > 0
    }

    fn fan_out<'a>(
        &'a mut self,
        desk: &'a mut Desk,
        stream: u8,
        talker: (Seat, u8),
        next_seat: &'a mut usize,
        budget: &'a mut usize,
    ) -> FanOut<'a> {
        let (stream, roster) = ((stream, &mut self.streams[usize::from(stream)]), &mut self.roster);
        FanOut { stream, talker, roster, scratch: &mut desk.scratch, next_seat, budget }
    }

    fn send_bulletins(&mut self, desk: &mut Desk, mut budget: usize, out: &mut impl Transmit) {
        let mut buffer = [0; MAX_MESSAGE_LEN];
        for index in 0..self.floors.len() {
            while budget > 0
                && let Some((seat, notice)) = self.floors[index].floor.next_bulletin(&self.settings)
            {
                let mut correspondence = self.correspondence(desk, index);
                if let Some((leg, kind, message)) = correspondence.write(seat, notice, &mut buffer)
                {
                    out.send(leg, message);
                    desk.stats.messages_sent[kind] += 1;
                    budget -= 1;
                }
            }
        }
    }
}
