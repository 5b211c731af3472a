//! Runs a [`Client`] over blocking UDP sockets, on the caller's thread.
//!
//! ```
//! use std::net::UdpSocket;
//! use std::time::{Duration, Instant};
//! use talkburst::client::udp::{Sockets, Wake};
//! use talkburst::client::{Client, Config, Event, Request, Setup};
//! use talkburst::wire::poc;
//!
//! // Signalling gives the server our addresses, and gives us the server's.
//! let sockets = Sockets::bind_shared("127.0.0.1:0".parse()?)?;
//! let server = UdpSocket::bind("127.0.0.1:0")?;
//! let (ours, theirs) = (sockets.floor_addr(), server.local_addr()?);
//!
//! let mut driver = sockets.connect(Client::new(Config::new(7))?, theirs, theirs)?;
//! driver.client_mut().handle_setup(Instant::now(), Setup::Listen)?;
//! driver.client_mut().request(Instant::now(), Request::new())?;
//! driver.flush()?;
//!
//! server.send_to(&poc::Message::Granted(poc::Granted::default()).to_vec(1)?, ours)?;
//! let wake = driver.wait(Some(Instant::now() + Duration::from_secs(10)))?;
//! assert!(matches!(wake, Wake::Event(Event::Granted { .. })));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Instant;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use rustix::io::Errno;
use rustix::net::{RecvFlags, recvfrom};

use super::{Channel, Client, Event};
use crate::wire::rtp;

/// How many datagrams a socket may deliver before everything else has had its turn.
const BATCH: u8 = 64;

/// A client's bound sockets, before the server's addresses are known. What arrives meanwhile waits
/// in the kernel.
#[derive(Debug)]
pub struct Sockets {
    rtp: Bound,
    floor: Option<Bound>,
}

#[derive(Debug)]
struct Bound {
    socket: UdpSocket,
    address: SocketAddr,
}

impl Bound {
    fn new(address: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind(address)?;
        Ok(Self { address: socket.local_addr()?, socket })
    }
}

impl Sockets {
    /// Binds one socket for RTP and one for floor control. Port 0 picks a free one.
    pub fn bind(rtp: SocketAddr, floor: SocketAddr) -> io::Result<Self> {
        Ok(Self { rtp: Bound::new(rtp)?, floor: Some(Bound::new(floor)?) })
    }

    /// Binds one socket for both.
    pub fn bind_shared(address: SocketAddr) -> io::Result<Self> {
        Ok(Self { rtp: Bound::new(address)?, floor: None })
    }

    /// The local address for RTP.
    pub fn rtp_addr(&self) -> SocketAddr {
        self.get(Channel::Media).address
    }

    /// The local address for floor control.
    pub fn floor_addr(&self) -> SocketAddr {
        self.get(Channel::Floor).address
    }

    /// Joins `client` to the server's two addresses, which may be equal. Datagrams from anywhere
    /// else are ignored.
    pub fn connect(self, client: Client, rtp: SocketAddr, floor: SocketAddr) -> io::Result<Driver> {
        let signal = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Driver {
            client,
            sockets: self,
            server_rtp: rtp,
            server_floor: floor,
            waker: Waker(Arc::new(signal)),
            buffer: vec![0; u16::MAX.into()].into(),
            round: Round::default(),
        })
    }

    fn get(&self, channel: Channel) -> &Bound {
        self.floor.as_ref().filter(|_| channel == Channel::Floor).unwrap_or(&self.rtp)
    }
}

/// Interrupts [`Driver::wait`] from another thread.
#[derive(Debug, Clone)]
pub struct Waker(Arc<OwnedFd>);

impl Waker {
    /// Makes the current or a coming wait give [`Wake::Woken`]. Several calls may give only one.
    pub fn wake(&self) {
        // This fails only when the counter is full, and then a wake-up is pending anyway.
        let _ = rustix::io::write(&*self.0, &1u64.to_ne_bytes());
    }
}

/// Why a wait ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wake<'a> {
    /// The client has something to tell.
    Event(Event),
    /// There is a packet to play.
    Media(rtp::Packet<'a>),
    /// The deadline has passed.
    Deadline,
    /// A [`Waker`] was used.
    Woken,
    /// The watched descriptor can be read without blocking, if only to find its end.
    Readable,
}

/// A [`Client`] with its sockets. Its timers run only while the caller is in [`wait`](Self::wait).
#[derive(Debug)]
pub struct Driver {
    client: Client,
    sockets: Sockets,
    server_rtp: SocketAddr,
    server_floor: SocketAddr,
    waker: Waker,
    buffer: Box<[u8]>,
    round: Round,
}

/// What is left to serve from one `poll`. Serving all of it before the next keeps a busy source
/// from starving the others, or the deadline.
#[derive(Debug, Default)]
struct Round {
    media_budget: u8,
    floor_budget: u8,
    woken: bool,
    deadline_unchecked: bool,
}

impl Round {
    /// Media goes first, so that Idle does not overtake the end of the burst.
    fn next_socket(&mut self) -> Option<(Channel, &mut u8)> {
        [(Channel::Media, &mut self.media_budget), (Channel::Floor, &mut self.floor_budget)]
            .into_iter()
            .find(|(_, budget)| **budget > 0)
    }
}

impl Driver {
    /// The client.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// The client, to give it commands. What they produce leaves with the next wait or flush.
    pub fn client_mut(&mut self) -> &mut Client {
        &mut self.client
    }

    /// A handle for other threads.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Sends what the client has ready. An error loses one datagram, and the driver stays usable.
    pub fn flush(&mut self) -> io::Result<()> {
        while let Some(transmit) = self.client.poll_transmit() {
            let server = match transmit.channel {
                Channel::Media => self.server_rtp,
                Channel::Floor => self.server_floor,
            };
            self.sockets.get(transmit.channel).socket.send_to(transmit.bytes, server)?;
        }
        Ok(())
    }

    /// Sends, receives and runs the client's timers until there is something for the caller.
    /// Even a deadline in the past lets some datagrams in first. Malformed ones are dropped.
    pub fn wait(&mut self, deadline: Option<Instant>) -> io::Result<Wake<'_>> {
        self.run(deadline, None)
    }

    /// Like [`wait`](Self::wait), and also watches `input`, such as a terminal or a pipe.
    pub fn wait_with(
        &mut self,
        deadline: Option<Instant>,
        input: impl AsFd,
    ) -> io::Result<Wake<'_>> {
        self.run(deadline, Some(input.as_fd()))
    }

    fn run(
        &mut self,
        deadline: Option<Instant>,
        input: Option<BorrowedFd>,
    ) -> io::Result<Wake<'_>> {
        let media_len = loop {
            let now = Instant::now();
            self.flush()?;
            if let Some(event) = self.client.poll_event() {
                return Ok(Wake::Event(event));
            }
            if std::mem::take(&mut self.round.woken) {
                return Ok(Wake::Woken);
            }
            if self.round.next_socket().is_some() {
                if let Some(len) = self.receive()?
                    && let Ok(Some(_)) = self.client.handle_datagram(now, &self.buffer[..len])
                {
                    break len;
                }
            } else if std::mem::take(&mut self.round.deadline_unchecked) {
                // Timers come after the sockets: an answer that waits there has not timed out.
                self.client.handle_timeout(now);
                if deadline.is_some_and(|deadline| deadline <= now) {
                    self.flush()?;
                    return Ok(Wake::Deadline);
                }
            } else if self.start_round(now, deadline, input)? {
                return Ok(Wake::Readable);
            }
        };
        // Parsed a second time, because the borrow checker lets no packet out of the loop.
        rtp::Packet::parse(&self.buffer[..media_len]).map(Wake::Media).map_err(io::Error::other)
    }

    /// Reads one datagram into the buffer, and gives its length if it is from the server.
    fn receive(&mut self) -> io::Result<Option<usize>> {
        let Some((channel, budget)) = self.round.next_socket() else { return Ok(None) };
        *budget -= 1;
        let socket = &self.sockets.get(channel).socket;
        match recvfrom(socket, &mut self.buffer[..], RecvFlags::DONTWAIT) {
            Ok((len, _, source)) => {
                let source = source.and_then(|source| SocketAddr::try_from(source).ok());
                Ok(source.is_some_and(|source| self.is_server(source)).then_some(len))
            }
            Err(Errno::AGAIN) => {
                *budget = 0;
                Ok(None)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// A dual-stack socket shows an IPv4 sender as a mapped address.
    fn is_server(&self, source: SocketAddr) -> bool {
        let canonical = |address: SocketAddr| (address.ip().to_canonical(), address.port());
        [self.server_rtp, self.server_floor].map(canonical).contains(&canonical(source))
    }

    /// Sleeps until something is ready or due, and says whether `input` is readable.
    fn start_round(
        &mut self,
        now: Instant,
        deadline: Option<Instant>,
        input: Option<BorrowedFd>,
    ) -> io::Result<bool> {
        let until = deadline.into_iter().chain(self.client.poll_timeout()).min();
        let timeout = until.and_then(|until| Timespec::try_from(until - now.min(until)).ok());
        let signal = self.waker.0.as_fd();
        let [media, floor] = [Channel::Media, Channel::Floor]
            .map(|channel| self.sockets.get(channel).socket.as_fd());
        let mut fds = [media, floor, signal, input.unwrap_or(signal)]
            .map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        match poll(&mut fds, timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        let [media, floor, woken, readable] = fds.map(|fd| !fd.revents().is_empty());
        if woken {
            rustix::io::read(signal, &mut [0; 8])?;
        }
        self.round = Round {
            media_budget: if media || floor { BATCH } else { 0 },
            floor_budget: if floor && self.sockets.floor.is_some() { BATCH } else { 0 },
            woken,
            deadline_unchecked: true,
        };
        Ok(readable && input.is_some())
    }
}
