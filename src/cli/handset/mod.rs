//! A push-to-talk button on the client library: it asks for the floor, sends speech in real time
//! once that is granted, and lets go at the end. `client` and `demo` both run on it.

mod join;
mod report;

use std::error::Error;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

pub use join::{Membership, join, protocol_in};
pub use report::{Kind, Report};

use crate::client::udp::{Driver, Sockets, Wake, Waker};
use crate::client::{self, Client, Config, Event, Protocol, Request, Setup, State};
use crate::wire::rtp;

/// One packet's worth of G.711 mu-law.
pub type Frame = [u8; FRAME_SAMPLES];
pub const FRAME_SAMPLES: usize = 160;
pub const FRAME_TIME: Duration = Duration::from_millis(20);

/// How soon a source that had nothing ready is tried again.
const RETRY_TIME: Duration = Duration::from_millis(5);
/// After a stall, no more than this much speech is sent at once to catch up.
const MAX_LAG: Duration = Duration::from_millis(200);

/// What is said in a burst.
pub trait Speech: Send {
    /// Must not block.
    fn next_frame(&mut self) -> io::Result<Next>;
}

pub enum Next {
    Frame(Frame),
    NotYet,
    End,
}

/// What signalling has settled with the server.
pub struct Link {
    pub rtp: SocketAddr,
    pub floor: SocketAddr,
    pub ssrc: u32,
    pub protocol: Protocol,
    /// The lowest of MCPTT's priorities that pre-empts, if known.
    pub pre_emption_priority: Option<u8>,
    pub t1: Option<Duration>,
    pub queuing: bool,
    pub timestamps: bool,
    pub implicit_request: bool,
}

pub enum Happening {
    Floor(Event),
    Heard(rtp::Header, Vec<u8>),
    /// A [`Handset::talk`] is over. It is complete if the speech was sent to its end.
    Sent {
        packets: usize,
        complete: bool,
    },
    /// The deadline has passed, or the waker was used.
    Nothing,
}

pub struct Handset {
    driver: Driver,
    address: (SocketAddr, SocketAddr),
    timestamps: bool,
    pre_emption_priority: Option<u8>,
    talk: Option<Talk>,
}

struct Talk {
    speech: Box<dyn Speech>,
    /// When the next frame is to go. Absent until the floor is granted.
    due: Option<Instant>,
    packets: usize,
}

/// All ones is left out, since Taken uses it for "unknown" (User Plane 6.4.5.1.1).
pub fn random_ssrc() -> u32 {
    fastrand::u32(1..u32::MAX)
}

impl Handset {
    pub fn new(sockets: Sockets, link: &Link) -> Result<Self, Box<dyn Error>> {
        let mut config = Config::new(link.ssrc);
        config.first_sequence = fastrand::u16(..);
        config.first_timestamp = fastrand::u32(..);
        config.protocol = link.protocol;
        config.queuing = link.queuing;
        config.t13 = link.t1.unwrap_or(config.t13);
        let mut client = Client::new(config)?;
        let setup = if link.implicit_request { Setup::ImplicitRequest } else { Setup::Listen };
        client.handle_setup(Instant::now(), setup)?;
        Ok(Self {
            address: (sockets.rtp_addr(), sockets.floor_addr()),
            driver: sockets.connect(client, link.rtp, link.floor)?,
            timestamps: link.timestamps,
            pre_emption_priority: link.pre_emption_priority,
            talk: None,
        })
    }

    pub fn client(&mut self) -> &mut Client {
        self.driver.client_mut()
    }

    pub fn state(&self) -> State {
        self.driver.client().state()
    }

    pub fn ssrc(&self) -> u32 {
        self.driver.client().config().ssrc
    }

    pub fn protocol(&self) -> Protocol {
        self.driver.client().config().protocol
    }

    /// The normal, high and pre-emptive priorities.
    pub fn priorities(&self) -> [u8; 3] {
        let scale = match self.protocol() {
            Protocol::Poc => crate::model::Protocol::Poc,
            Protocol::Mcptt => crate::model::Protocol::Mcptt,
        };
        scale.levels(self.pre_emption_priority.unwrap_or(u8::MAX))
    }

    /// Our own addresses for RTP and for floor control.
    pub fn address(&self) -> (SocketAddr, SocketAddr) {
        self.address
    }

    /// Makes [`next`](Self::next) return, from another thread.
    pub fn waker(&self) -> Waker {
        self.driver.waker()
    }

    /// A request stands, and the floor is not ours yet.
    pub fn is_waiting(&self) -> bool {
        matches!(self.state(), State::PendingRequest | State::LimitedSegment | State::Queued)
    }

    /// Asks for the floor, for ourselves or for the client whose SSRC is `other`.
    pub fn request(&mut self, request: Request, other: Option<u32>) -> Result<(), client::Error> {
        let request =
            if self.timestamps { request.timestamp(SystemTime::now().into()) } else { request };
        match other {
            Some(ssrc) => self.client().request_for(Instant::now(), ssrc, request),
            None => self.client().request(Instant::now(), request),
        }
    }

    /// Presses the button. [`Happening::Sent`] follows, whether or not the floor is granted.
    pub fn talk(&mut self, speech: Box<dyn Speech>, request: Request) -> Result<(), client::Error> {
        if self.talk.is_some() {
            return Err(client::Error::Busy);
        }
        // A plain request would lower the priority of one that stands.
        if !self.is_waiting() || request != Request::new() {
            self.request(request, None)?;
        }
        self.talk = Some(Talk { speech, due: None, packets: 0 });
        Ok(())
    }

    /// The button is down: a [`talk`](Self::talk) waits for the floor or has it.
    pub fn is_pressed(&self) -> bool {
        self.talk.is_some()
    }

    pub fn release(&mut self) {
        self.client().release(Instant::now());
    }

    /// Sends what the last commands have produced, which otherwise waits for [`next`](Self::next).
    pub fn flush(&mut self) -> io::Result<()> {
        self.driver.flush().or_else(|error| if is_outage(&error) { Ok(()) } else { Err(error) })
    }

    /// Runs the client and the speech until something happens.
    pub fn next(&mut self, deadline: Option<Instant>) -> io::Result<Happening> {
        loop {
            // Events go first, so that the reason for the end of a burst precedes the end.
            if let Some(event) = self.client().poll_event() {
                return Ok(Happening::Floor(event));
            }
            if let Some(sent) = self.continue_talk(Instant::now())? {
                return Ok(sent);
            }
            let frame_due = self.talk.as_ref().and_then(|talk| talk.due);
            match self.driver.wait(deadline.into_iter().chain(frame_due).min()) {
                Ok(Wake::Event(event)) => return Ok(Happening::Floor(event)),
                Ok(Wake::Media(packet)) => {
                    return Ok(Happening::Heard(packet.header, packet.payload.to_vec()));
                }
                Ok(Wake::Deadline) if deadline.is_none_or(|end| Instant::now() < end) => {}
                Ok(_) => return Ok(Happening::Nothing),
                Err(error) if is_outage(&error) => {}
                Err(error) => {
                    return Err(io::Error::other(format!("cannot reach the server: {error}")));
                }
            }
        }
    }

    /// Sends the frame that is due, or ends the talk if it is over.
    fn continue_talk(&mut self, now: Instant) -> io::Result<Option<Happening>> {
        let (is_waiting, has_floor) = (self.is_waiting(), self.state() == State::HasPermission);
        let Some(talk) = self.talk.as_mut().filter(|_| !is_waiting) else { return Ok(None) };
        if has_floor {
            let due = *talk.due.get_or_insert(now);
            if now < due {
                return Ok(None);
            }
            match talk.speech.next_frame()? {
                Next::Frame(frame) => {
                    let client = self.driver.client_mut();
                    client.send_media(now, &frame, frame.len() as u32).map_err(io::Error::other)?;
                    talk.packets += 1;
                    talk.due = Some(if now - due > MAX_LAG { now } else { due } + FRAME_TIME);
                    return Ok(None);
                }
                Next::NotYet => {
                    talk.due = Some(now + RETRY_TIME);
                    return Ok(None);
                }
                Next::End => self.release(),
            }
        }
        let ended = self.talk.take();
        Ok(ended.map(|talk| Happening::Sent { packets: talk.packets, complete: has_floor }))
    }
}

/// A link that is down loses datagrams, and the protocol copes with that.
fn is_outage(error: &io::Error) -> bool {
    use ErrorKind::{HostUnreachable, NetworkDown, NetworkUnreachable};
    matches!(error.kind(), HostUnreachable | NetworkDown | NetworkUnreachable)
}
