//! The batching window. Waking up costs a worker as much as three or four sends, so under a steady
//! stream it rests between bursts of work, and one wake-up serves several packets.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{PollFd, PollFlags, poll};
use socket2::Socket;

use crate::time::Moment;

/// A rest that gathers fewer packets than this would add a wake-up, not save one.
const WORTHWHILE_PACKETS: f64 = 2.0;

#[derive(Debug)]
pub struct Window {
    length: Duration,
    is_worthwhile: bool,
    /// When the first datagram since the last rest was handled.
    opened_at: Option<Moment>,
    /// An epoll set that is readable while any floor socket is.
    alarm: OwnedFd,
}

impl Window {
    pub fn new(length: Duration) -> io::Result<Self> {
        let alarm = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        Ok(Self { length, is_worthwhile: false, opened_at: None, alarm })
    }

    /// A datagram on `socket` ends a rest at once, so floor control never waits for the window.
    /// Closing the socket undoes this.
    pub fn wake_for(&self, socket: &Socket) -> io::Result<()> {
        Ok(epoll::add(&self.alarm, socket, EventData::new_u64(0), EventFlags::IN)?)
    }

    /// `rate` is the datagrams a second that the worker has lately received.
    pub fn follow_rate(&mut self, rate: f64) {
        self.is_worthwhile = rate * self.length.as_secs_f64() >= WORTHWHILE_PACKETS;
    }

    pub fn datagrams_arrived(&mut self, now: Moment) {
        if self.is_worthwhile {
            self.opened_at.get_or_insert(now);
        }
    }

    /// When the rest that is now due is to end, if one is due.
    pub fn take_end(&mut self) -> Option<Moment> {
        self.opened_at.take().map(|opened_at| opened_at + self.length)
    }

    pub fn rest(&self, duration: Duration) {
        if let (false, Ok(timeout)) = (duration.is_zero(), duration.try_into()) {
            // An interruption only makes the rest shorter.
            let _ = poll(&mut [PollFd::new(&self.alarm, PollFlags::IN)], Some(&timeout));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn it_opens_with_the_first_datagram_and_only_under_a_steady_stream() {
        let (length, later) = (Duration::from_millis(1), Moment::from_nanos(5));
        let mut window = Window::new(length).unwrap();
        for (rate, end) in [(1999.0, None), (2000.0, Some(Moment::ZERO + length)), (0.0, None)] {
            window.follow_rate(rate);
            window.datagrams_arrived(Moment::ZERO);
            window.datagrams_arrived(later);
            assert_eq!((window.take_end(), window.take_end()), (end, None));
        }
    }

    #[test]
    fn a_floor_message_ends_a_rest() {
        let (socket, window) =
            (UdpSocket::bind("127.0.0.1:0").unwrap(), Window::new(HOUR).unwrap());
        window.wake_for(&socket.try_clone().unwrap().into()).unwrap();
        let (done, ended) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            window.rest(HOUR);
            done.send(())
        });

        socket.send_to(b"", socket.local_addr().unwrap()).unwrap();
        assert_eq!(ended.recv_timeout(Duration::from_secs(30)), Ok(()));
    }
}
