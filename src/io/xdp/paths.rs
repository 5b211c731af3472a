//! A worker's copy of what its resolver knows.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Instant;

use crossbeam::queue::{ArrayQueue, SegQueue};
use hashbrown::HashMap;
use rustix::process::getpid;
use rustix::thread::{sched_getaffinity, sched_setaffinity};

use super::frame::Hop;
use super::resolver::Resolver;
use crate::io::backend::Fallback;
use crate::io::bell::Bell;

/// How often a destination in use is asked about again, which also tells the resolver to keep it.
pub const REFRESH_SECONDS: u32 = 30;

/// The kernel announces no change of a path MTU, so larger packets have it checked every second.
const SMALLEST_MTU: usize = 552;

const MAX_QUESTIONS: usize = 16_384;

/// So that a change to every path does not hold up the packets.
const ANSWERS_PER_TURN: usize = 1024;

pub type Path = Result<Hop, Fallback>;

/// Between a worker and its resolver.
pub struct Shared {
    pub questions: ArrayQueue<IpAddr>,
    /// `None` says to forget the destination.
    pub answers: SegQueue<(IpAddr, Option<Path>)>,
    /// The resolver's.
    pub bell: Bell,
    pub stopping: AtomicBool,
}

struct Known {
    path: Path,
    /// In seconds since `Paths::started`.
    asked_at: u32,
}

pub struct Paths {
    known: HashMap<IpAddr, Known>,
    shared: Arc<Shared>,
    resolver: Option<JoinHandle<()>>,
    started: Instant,
    second: u32,
    has_asked: bool,
}

impl Paths {
    pub fn start(resolver: impl FnOnce(Arc<Shared>) -> Resolver) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            questions: ArrayQueue::new(MAX_QUESTIONS),
            answers: SegQueue::new(),
            bell: Bell::new()?,
            stopping: AtomicBool::new(false),
        });
        let resolver = resolver(Arc::clone(&shared));
        let thread = std::thread::Builder::new().name("resolver".to_owned()).spawn(|| {
            // It starts out pinned to its worker's core, where it would be in the way.
            let _ =
                sched_getaffinity(Some(getpid())).and_then(|cores| sched_setaffinity(None, &cores));
            resolver.run();
        })?;
        let (known, started) = (HashMap::new(), Instant::now());
        Ok(Self { known, shared, resolver: Some(thread), started, second: 0, has_asked: false })
    }

    /// Takes in answers, and returns whether more are waiting. A new destination may grow the table,
    /// which is the only allocation on this side.
    pub fn update(&mut self) -> bool {
        self.second = self.started.elapsed().as_secs() as u32;
        for _ in 0..ANSWERS_PER_TURN {
            match self.shared.answers.pop() {
                Some((ip, Some(path))) => {
                    self.known.entry(ip).or_insert(Known { path, asked_at: self.second }).path =
                        path;
                }
                Some((ip, None)) => drop(self.known.remove(&ip)),
                None => return false,
            }
        }
        true
    }

    /// Never waits: until the resolver has answered, a destination is reached by the socket.
    #[inline]
    pub fn to(&mut self, ip: IpAddr, packet_len: usize) -> Path {
        let Some(known) = self.known.get_mut(&ip) else {
            self.has_asked |= self.shared.questions.push(ip).is_ok();
            return Err(Fallback::Unresolved);
        };
        // The kernel does not announce that it has begun to check a neighbour either.
        let is_doubtful = packet_len > SMALLEST_MTU || known.path == Err(Fallback::NoNeighbour);
        let refresh = if is_doubtful { 1 } else { REFRESH_SECONDS };
        if self.second - known.asked_at >= refresh && self.shared.questions.push(ip).is_ok() {
            known.asked_at = self.second;
            self.has_asked = true;
        }
        known.path
    }

    /// Wakes the resolver, once for all of a batch's questions.
    pub fn send_questions(&mut self) {
        if std::mem::take(&mut self.has_asked) {
            self.shared.bell.ring();
        }
    }
}

impl Drop for Paths {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        self.shared.bell.ring();
        let _ = self.resolver.take().map(JoinHandle::join);
    }
}
