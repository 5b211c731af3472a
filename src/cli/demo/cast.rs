//! The demo's clients, each on a thread of its own, and the timeline of what they are told.

use std::error::Error;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, Sender, TryRecvError, unbounded};
use serde_json::{Map, json};

use super::ledger::Ledger;
use crate::cli::Outcome;
use crate::cli::api::Api;
use crate::cli::handset::{
    self, Frame, Handset, Happening, Kind, Membership, Next, Report, Speech,
};
use crate::client::Request;
use crate::client::udp::{Sockets, Waker};
use crate::wire::poc::priority;

/// Half a minute, which no burst of the story comes near.
const MAX_BURST_PACKETS: usize = 1500;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Role {
    pub name: &'static str,
    /// Also the priority that it asks with.
    pub max_priority: u8,
    pub queuing: bool,
}

impl Role {
    pub const fn new(name: &'static str) -> Self {
        Self { name, max_priority: priority::NORMAL, queuing: true }
    }

    pub fn join(self, api: &Api, session: &str) -> Result<(Handset, Membership), Box<dyn Error>> {
        let id = self.name.to_lowercase();
        let settings = Map::from_iter([
            ("uri".to_owned(), json!(format!("sip:{id}@example.org"))),
            ("name".to_owned(), json!(self.name)),
            ("max_priority".to_owned(), json!(self.max_priority)),
            ("queuing".to_owned(), json!(self.queuing)),
        ]);
        let any_port = (Ipv4Addr::LOCALHOST, 0).into();
        handset::join(api, session, &id, settings, Sockets::bind(any_port, any_port)?)
    }
}

pub enum Cue {
    Press,
    Release,
}

/// What a client's thread tells the director.
enum News {
    Said(Frame),
    Happened(Happening),
    Failed(String),
}

struct Actor {
    role: Role,
    cues: Sender<Cue>,
    waker: Waker,
}

pub struct Cast<'a> {
    actors: Vec<Actor>,
    news: Receiver<(Role, News)>,
    /// Who was told what since the last cue.
    told: Vec<(Role, Kind)>,
    ledger: Ledger,
    began: Instant,
    limit: Duration,
    out: &'a mut dyn Write,
    _memberships: Vec<Membership>,
}

impl<'a> Cast<'a> {
    /// Every wait fails once `limit` has passed.
    pub fn join(
        api: &Api,
        session: &str,
        roles: &[Role],
        limit: Duration,
        out: &'a mut dyn Write,
    ) -> Result<Self, Box<dyn Error>> {
        let (reporter, news) = unbounded();
        let (mut actors, mut memberships) = (Vec::new(), Vec::new());
        let mut ledger = Ledger::default();
        for &role in roles {
            let (handset, membership) = role.join(api, session)?;
            memberships.push(membership);
            ledger.enrol(role.name, handset.ssrc());
            actors.push(Actor::spawn(role, handset, reporter.clone())?);
        }
        let (told, began) = (Vec::new(), Instant::now());
        Ok(Self { actors, news, told, ledger, began, limit, out, _memberships: memberships })
    }

    pub fn cue(&mut self, role: Role, cue: Cue, narration: &str) -> Outcome {
        self.told.clear();
        writeln!(self.out, "\n{} {narration}.", role.name)?;
        let actor = self.actors.iter().find(|actor| actor.role == role).ok_or("no such role")?;
        actor.cues.send(cue).map_err(|_| format!("{}'s client has stopped", role.name))?;
        actor.waker.wake();
        Ok(())
    }

    /// Waits until each of `roles` has had such an event since the last cue.
    pub fn until_told(&mut self, roles: &[Role], kind: Kind) -> Outcome {
        roles.iter().try_for_each(|&role| {
            let what = format!("{} was told \"{}\"", role.name, <&str>::from(kind));
            self.until(&what, |cast| cast.told.contains(&(role, kind)))
        })
    }

    pub fn until_sent(&mut self, role: Role, packets: usize) -> Outcome {
        let what = format!("{} had sent {packets} packets", role.name);
        self.until(&what, |cast| cast.ledger.sent_by(role.name) >= packets)
    }

    /// Gives missing packets up to `patience` to arrive.
    pub fn finish(mut self, patience: Duration) -> Result<Ledger, Box<dyn Error>> {
        let deadline = Instant::now() + patience;
        while self.ledger.check().is_err() && self.take_news(deadline)? {}
        Ok(std::mem::take(&mut self.ledger))
    }

    fn until(&mut self, what: &str, condition: impl Fn(&Self) -> bool) -> Outcome {
        while !condition(self) {
            if !self.take_news(self.began + self.limit)? {
                let seconds = self.limit.as_secs();
                return Err(format!("the story's {seconds} s ran out before {what}").into());
            }
        }
        Ok(())
    }

    /// False if none came by `deadline`.
    fn take_news(&mut self, deadline: Instant) -> Result<bool, Box<dyn Error>> {
        let Ok((role, news)) = self.news.recv_deadline(deadline) else { return Ok(false) };
        match news {
            News::Said(frame) => self.ledger.note_sent(role.name, &frame),
            News::Happened(Happening::Heard(header, payload)) => {
                self.ledger.note_received(role.name, header.ssrc, payload);
            }
            News::Happened(Happening::Floor(event)) => self.show(role, &Report::of(&event))?,
            News::Happened(Happening::Sent { packets, complete }) => {
                self.show(role, &Report::sent(packets, complete))?;
            }
            News::Happened(Happening::Nothing) => {}
            News::Failed(cause) => return Err(format!("{}'s client: {cause}", role.name).into()),
        }
        Ok(true)
    }

    fn show(&mut self, role: Role, report: &Report) -> io::Result<()> {
        self.told.push((role, report.kind));
        let seconds = self.began.elapsed().as_secs_f64();
        writeln!(self.out, "{seconds:7.3} s  {:5}  {}", role.name, report.text)
    }
}

impl Drop for Cast<'_> {
    fn drop(&mut self) {
        for Actor { cues, waker, .. } in self.actors.drain(..) {
            drop(cues);
            waker.wake();
        }
    }
}

impl Actor {
    fn spawn(role: Role, handset: Handset, reporter: Sender<(Role, News)>) -> io::Result<Self> {
        let (cues, inbox) = unbounded();
        let waker = handset.waker();
        std::thread::Builder::new().name(role.name.to_owned()).spawn(move || {
            if let Err(error) = act(role, handset, &inbox, &reporter) {
                let _ = reporter.send((role, News::Failed(error.to_string())));
            }
        })?;
        Ok(Self { role, cues, waker })
    }
}

/// Runs one client until the director is gone.
fn act(
    role: Role,
    mut handset: Handset,
    cues: &Receiver<Cue>,
    reporter: &Sender<(Role, News)>,
) -> Outcome {
    loop {
        match cues.try_recv() {
            Ok(Cue::Press) => {
                let noise = Noise { role, left: MAX_BURST_PACKETS, reporter: reporter.clone() };
                handset.talk(Box::new(noise), Request::new().priority(role.max_priority))?;
            }
            Ok(Cue::Release) => handset.release(),
            Err(TryRecvError::Empty) => {
                let _ = reporter.send((role, News::Happened(handset.next(None)?)));
            }
            Err(TryRecvError::Disconnected) => return Ok(()),
        }
    }
}

/// Speech in which no two packets are alike, so that none can pass for another.
struct Noise {
    role: Role,
    left: usize,
    reporter: Sender<(Role, News)>,
}

impl Speech for Noise {
    fn next_frame(&mut self) -> io::Result<Next> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(Next::End) };
        self.left = left;
        let frame = std::array::from_fn(|_| fastrand::u8(..));
        let _ = self.reporter.send((self.role, News::Said(frame)));
        Ok(Next::Frame(frame))
    }
}
