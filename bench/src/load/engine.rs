//! One thread's loop. Ticks follow a timetable that is fixed at the start, whatever the server does.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::num::NonZeroU64;
use std::os::fd::OwnedFd;
use std::time::Duration;

use anyhow::Result;
use rustix::buffer::spare_capacity;
use rustix::event::{PollFd, PollFlags, Timespec, epoll, poll};
use rustix::io::Errno;

use super::socket::{self, Inbox};
use super::{Group, Tally, now};
use crate::interrupt;

/// A sleep can overrun by about this much, so the last stretch before a tick is spent polling.
const SPIN: Duration = Duration::from_micros(150);
/// How long after the end a packet or a grant may still arrive.
const LINGER: Duration = Duration::from_secs(2);
/// The least wait after the end, for duplicates and strays.
const AFTERMATH: Duration = Duration::from_millis(50);
const REPORT_EVERY: Duration = Duration::from_millis(200);
/// Few enough that reading them does not make the next tick late.
const EVENTS_AT_ONCE: usize = 32;
const TICKS_AT_ONCE: usize = 32;

/// Is told now and then how long the run has lasted.
pub type Watcher<'a> = &'a (dyn Fn(Duration) + Sync);

/// Lets `groups` talk for `duration`, and waits for what is still on its way.
pub fn play(groups: &mut [Group], duration: Duration, watcher: Watcher) -> Result<Tally> {
    let drops = |groups: &[Group]| {
        socket::drops(groups.iter().flat_map(|group| &group.members).map(|member| &member.socket))
    };
    rustix::thread::set_current_timer_slack(NonZeroU64::new(1))?;
    let earlier_drops = drops(groups)?;
    let mut tally = Engine::new(groups)?.run(duration, watcher)?;
    tally.socket_drops = drops(groups)?.saturating_sub(earlier_drops);
    Ok(tally)
}

/// When each group's next tick is due, soonest first.
type Timetable = BinaryHeap<Reverse<(Duration, usize)>>;

/// Spreads the groups of each pace evenly over their interval.
fn stagger(groups: &[Group], start: Duration) -> Timetable {
    let mut by_pace = HashMap::<Duration, Vec<usize>>::new();
    for (index, group) in groups.iter().enumerate() {
        by_pace.entry(group.media.interval).or_default().push(index);
    }
    let mut timetable = Timetable::new();
    for (interval, peers) in by_pace {
        for (rank, &index) in peers.iter().enumerate() {
            timetable.push(Reverse((start + interval * rank as u32 / peers.len() as u32, index)));
        }
    }
    timetable
}

struct Engine<'a> {
    groups: &'a mut [Group],
    epoll: OwnedFd,
    events: Vec<epoll::Event>,
    inbox: Inbox,
    tally: Tally,
}

impl<'a> Engine<'a> {
    fn new(groups: &'a mut [Group]) -> Result<Self> {
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        for (index, group) in groups.iter_mut().enumerate() {
            group.begin_run();
            for (seat, member) in group.members.iter().enumerate() {
                let key = epoll::EventData::new_u64((index as u64) << 32 | seat as u64);
                epoll::add(&epoll, &member.socket, key, epoll::EventFlags::IN)?;
            }
        }
        let events = Vec::with_capacity(EVENTS_AT_ONCE);
        Ok(Self { groups, epoll, events, inbox: Inbox::new(), tally: Tally::default() })
    }

    fn run(mut self, duration: Duration, watcher: Watcher) -> Result<Tally> {
        // What came during the set-up is no part of the run.
        let give_up = now() + LINGER;
        while self.receive()? && now() < give_up {}
        let start = now() + Duration::from_millis(2);
        let (mut end, mut timetable) = (start + duration, stagger(self.groups, start));
        let (mut busy, mut report_at) = (Duration::ZERO, start);
        while let Some(&Reverse((next_due, _))) = timetable.peek() {
            let turn_began = now();
            if next_due >= end && self.is_over(turn_began.saturating_sub(end)) {
                break;
            }
            if turn_began >= report_at {
                interrupt::check()?;
                if interrupt::asked_to_finish() {
                    end = end.min(turn_began + REPORT_EVERY);
                }
                watcher(turn_began - start);
                report_at = turn_began + REPORT_EVERY;
            }
            let ticked = self.tick(&mut timetable, turn_began, end);
            if !(self.receive()? || ticked) {
                self.sleep(next_due.saturating_sub(now() + SPIN))?;
            } else if next_due < end {
                busy += now() - turn_began;
            }
        }
        self.groups.iter_mut().for_each(|group| group.end_run(end, &mut self.tally));
        self.tally.duration = end - start;
        self.tally.busy = busy.div_duration_f64(end - start).min(1.0);
        Ok(self.tally)
    }

    fn is_over(&self, since_end: Duration) -> bool {
        let complete = || self.tally.lost() == 0 && self.groups.iter().all(Group::is_at_rest);
        since_end >= LINGER || (since_end >= AFTERMATH && complete())
    }

    fn tick(&mut self, timetable: &mut Timetable, now: Duration, end: Duration) -> bool {
        for done in 0..TICKS_AT_ONCE {
            let Some(mut next) = timetable.peek_mut().filter(|next| next.0.0 <= now) else {
                return done > 0;
            };
            let Reverse((due, index)) = &mut *next;
            let group = &mut self.groups[*index];
            if *due < end {
                group.tick(*due, &mut self.tally);
            } else {
                group.wind_down(*due, &mut self.tally);
            }
            *due += group.media.interval;
        }
        true
    }

    fn receive(&mut self) -> Result<bool> {
        self.events.clear();
        match epoll::wait(&self.epoll, spare_capacity(&mut self.events), Some(&Timespec::default()))
        {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        for event in &self.events {
            let key = event.data.u64();
            let (group, seat) = (&mut self.groups[(key >> 32) as usize], key as u32 as usize);
            if let Some((bytes, arrived)) = self.inbox.receive(&group.members[seat].socket) {
                group.receive(seat, bytes, arrived, &mut self.tally);
            }
        }
        Ok(!self.events.is_empty())
    }

    /// Through `poll`, because `epoll_wait` counts in whole milliseconds.
    fn sleep(&self, at_most: Duration) -> Result<()> {
        if at_most.is_zero() {
            return Ok(());
        }
        match poll(&mut [PollFd::new(&self.epoll, PollFlags::IN)], Some(&at_most.try_into()?)) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
