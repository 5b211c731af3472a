//! `demo --keep`: handsets that go on by themselves, so that the console has something to show.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::cast::Role;
use super::{ALICE, BOB, CAROL, SESSION};
use crate::cli::Outcome;
use crate::cli::api::{Api, session_path};
use crate::cli::handset::{FRAME_SAMPLES, Handset, Happening, Next, Speech};
use crate::client::{Event, Request};

const MODERATED: &str = "dispatch";

/// How often a handset looks whether the demo is over.
const GLANCE: Duration = Duration::from_millis(100);
/// From two to five seconds.
const BURST_FRAMES: Range<usize> = 100..250;
const MU_LAW_SILENCE: u8 = 0xff;

/// How someone uses the button.
struct Habit {
    role: Role,
    session: &'static str,
    /// Between one press being over and the next.
    rest_ms: Range<u64>,
    /// For a moderator.
    reason: &'static str,
    has_microphone: bool,
}

const fn habit(role: Role, session: &'static str, rest_ms: Range<u64>) -> Habit {
    Habit { role, session, rest_ms, reason: "", has_microphone: true }
}

static HABITS: [Habit; 8] = [
    habit(ALICE, SESSION, 2000..8000),
    habit(BOB, SESSION, 3000..9000),
    habit(CAROL, SESSION, 20_000..35_000),
    habit(Role { queuing: false, ..Role::new("Dave") }, SESSION, 8000..16_000),
    Habit { has_microphone: false, ..habit(Role::new("Erin"), SESSION, 20_000..40_000) },
    Habit { reason: "Arrived at the gate", ..habit(Role::new("Frank"), MODERATED, 2000..9000) },
    Habit { reason: "Need a second van", ..habit(Role::new("Grace"), MODERATED, 4000..12_000) },
    habit(Role::new("Heidi"), MODERATED, 10_000..30_000),
];

/// Returns on SIGINT or SIGTERM.
pub fn play(api: &Api, url: &str, out: &mut dyn Write) -> Outcome {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let moderation = json!({"timeout_ms": 15_000, "on_timeout": "approve"});
    api.put(&session_path(MODERATED), &json!({"moderator": "console", "moderation": moderation}))?;
    let joined = HABITS.iter().map(|habit| habit.role.join(api, habit.session));
    let (handsets, _memberships): (Vec<_>, Vec<_>) = joined.collect::<Result<_, _>>()?;

    writeln!(out, "\nThe handsets go on. In \"{SESSION}\", find out why nobody hears Erin.")?;
    writeln!(out, "In \"{MODERATED}\", you are the moderator. Ctrl-C stops it all.")?;
    writeln!(out, "\nThe console is at {url}/")?;

    let (is_over, alarm) = (&AtomicBool::new(false), &signals.handle());
    std::thread::scope(|scope| {
        let start = |(habit, handset): (&'static Habit, _)| {
            scope.spawn(move || habit.live(handset, is_over).inspect_err(|_| alarm.close()))
        };
        let threads: Vec<_> = HABITS.iter().zip(handsets).map(start).collect();
        signals.forever().next();
        is_over.store(true, Relaxed);
        threads
            .into_iter()
            .try_for_each(|it| Ok(it.join().map_err(|_| "a handset has failed")??))
    })
}

impl Habit {
    fn live(&self, mut handset: Handset, is_over: &AtomicBool) -> io::Result<()> {
        let rest = || Duration::from_millis(fastrand::u64(self.rest_ms.clone()));
        let mut next_press = Instant::now() + rest() / 4;
        while !is_over.load(Relaxed) {
            let is_called_on = match handset.next(Some(Instant::now() + GLANCE))? {
                Happening::Floor(Event::Granted { requested, .. }) => !requested,
                _ => false,
            };
            if handset.is_pressed() {
                next_press = Instant::now() + rest();
            } else if is_called_on || Instant::now() >= next_press {
                let frames = self.has_microphone.then(|| fastrand::usize(BURST_FRAMES));
                let request = Request::new().priority(self.role.max_priority).reason(self.reason);
                // A handset that has to wait refuses the press, and its user tries again later.
                let _ = handset.talk(Box::new(Microphone { frames }), request);
                next_press = Instant::now() + rest();
            }
        }
        Ok(())
    }
}

struct Microphone {
    /// What is left to say. Absent if it is broken.
    frames: Option<usize>,
}

impl Speech for Microphone {
    fn next_frame(&mut self) -> io::Result<Next> {
        Ok(match &mut self.frames {
            None => Next::NotYet,
            Some(0) => Next::End,
            Some(left) => {
                *left -= 1;
                Next::Frame([MU_LAW_SILENCE; FRAME_SAMPLES])
            }
        })
    }
}
