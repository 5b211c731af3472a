//! The back end for where io_uring is refused: epoll, `recvmmsg` and `sendmmsg`.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::io::Errno;
use socket2::Socket;

use super::backend::{Backend, IoStats};
use super::batch::{Batch, MAX_SENDS, Outgoing};
use super::bell::Bell;
use super::buffers::{Buffers, CONTROL_AT, CONTROL_LEN, NAME_AT, NAME_LEN, PAYLOAD_AT, Received};
use crate::shard::{BufferId, is_floor_port};

const RECEIVES_PER_CALL: usize = 16;
/// For each socket in one exchange, so that sending gets its turn.
const MAX_RECEIVE_CALLS: usize = 8;
const MAX_EVENTS: usize = 64;
const BELL: u64 = u64::MAX;

/// `epoll_wait` takes milliseconds in an `int`.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

pub struct Mmsg {
    epoll: OwnedFd,
    events: Vec<epoll::Event>,
    buffers: Buffers,
    /// A stack, so that the next buffer is still in the cache.
    free: Vec<BufferId>,
    /// epoll forgets a descriptor that is closed.
    _bell: Arc<Bell>,
}

fn header(name: *mut u8, name_len: u32, data: &mut libc::iovec) -> libc::mmsghdr {
    // SAFETY: an `mmsghdr` is integers and raw pointers, for which zero is valid.
    let mut header: libc::mmsghdr = unsafe { std::mem::zeroed() };
    let message = &mut header.msg_hdr;
    (message.msg_name, message.msg_namelen) = (name.cast(), name_len);
    (message.msg_iov, message.msg_iovlen) = (data, 1);
    header
}

fn errno() -> i32 {
    io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

impl Mmsg {
    pub fn open(buffers: Buffers, bell: Arc<Bell>) -> io::Result<Self> {
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        epoll::add(&epoll, &bell, EventData::new_u64(BELL), EventFlags::IN | EventFlags::ET)?;
        let free = (0..buffers.count()).rev().map(BufferId).collect();
        Ok(Self { epoll, events: Vec::with_capacity(MAX_EVENTS), buffers, free, _bell: bell })
    }

    /// Sends datagrams that all leave by the socket `fd`.
    fn send(&self, fd: RawFd, batch: &Batch, sends: &[Outgoing], stats: &mut IoStats) {
        let data_of = |send| {
            let payload = batch.payload(send, &self.buffers);
            libc::iovec { iov_base: payload.as_ptr().cast_mut().cast(), iov_len: payload.len() }
        };
        let mut data: ArrayVec<_, MAX_SENDS> = sends.iter().map(data_of).collect();
        let header_of = |(send, data): (&Outgoing, _)| {
            header(send.to.as_ptr().cast_mut().cast(), send.to.len(), data)
        };
        let mut headers: ArrayVec<_, MAX_SENDS> =
            sends.iter().zip(&mut data).map(header_of).collect();

        let mut done = 0;
        while let Some(first) = sends.get(done) {
            let rest = &mut headers[done..];
            // SAFETY: each header points to an address and a payload that outlive the call, and
            // the kernel only reads those.
            match unsafe { libc::sendmmsg(fd, rest.as_mut_ptr(), rest.len() as _, 0) } {
                sent @ 1.. => done += sent as usize,
                // The call stops at the first failure, which must not cost the others theirs.
                _ => {
                    stats.count_failure(first.traffic(), first.len(), errno());
                    done += 1;
                }
            }
        }
    }

    /// One `recvmmsg`. Returns whether the socket may have more.
    fn receive(
        &mut self,
        port: u16,
        fd: RawFd,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) -> bool {
        if self.free.is_empty() {
            stats.starvations += 1;
            return false;
        }
        let starts =
            self.free.iter().rev().take(RECEIVES_PER_CALL).map(|&id| self.buffers.start(id));
        let data_of = |start: *mut u8| libc::iovec {
            iov_base: start.wrapping_add(PAYLOAD_AT).cast(),
            iov_len: self.buffers.max_payload(),
        };
        let mut data: ArrayVec<_, RECEIVES_PER_CALL> = starts.clone().map(data_of).collect();
        let header_of = |(start, data): (*mut u8, _)| {
            let mut header = header(start.wrapping_add(NAME_AT), NAME_LEN as u32, data);
            header.msg_hdr.msg_control = start.wrapping_add(CONTROL_AT).cast();
            header.msg_hdr.msg_controllen = CONTROL_LEN as _;
            header
        };
        let mut headers: ArrayVec<_, RECEIVES_PER_CALL> =
            starts.zip(&mut data).map(header_of).collect();

        let (first, count, no_timeout) =
            (headers.as_mut_ptr(), headers.len(), std::ptr::null_mut());
        // SAFETY: the headers point into distinct free buffers, to which nothing else refers.
        let result =
            unsafe { libc::recvmmsg(fd, first, count as _, libc::MSG_TRUNC as _, no_timeout) };
        let Ok(filled) = usize::try_from(result) else {
            stats.receive_errors += u64::from(errno() != libc::EAGAIN);
            return false;
        };
        let taken = self.free.drain(self.free.len() - filled..).rev();
        received.extend(taken.zip(&headers).map(|(buffer, header)| Received {
            port,
            buffer,
            len: header.msg_len as usize,
            control_len: header.msg_hdr.msg_controllen as _,
        }));
        filled == count
    }
}

impl Backend for Mmsg {
    fn buffers(&self) -> &Buffers {
        &self.buffers
    }

    fn buffers_mut(&mut self) -> &mut Buffers {
        &mut self.buffers
    }

    fn free_buffers(&self) -> usize {
        self.free.len()
    }

    fn recycle(&mut self, buffer: BufferId) {
        self.free.push(buffer);
    }

    fn watch(&mut self, port: u16, socket: &Socket) -> io::Result<()> {
        let data = u64::from(port) << 32 | u64::from(socket.as_raw_fd().cast_unsigned());
        Ok(epoll::add(&self.epoll, socket, EventData::new_u64(data), EventFlags::IN)?)
    }

    fn unwatch(&mut self, _: u16, socket: &Socket, _: &mut Vec<Received>, _: &mut IoStats) {
        // It fails only for a socket that was never watched.
        let _ = epoll::delete(&self.epoll, socket);
    }

    fn exchange(
        &mut self,
        batch: &Batch,
        timeout: Option<Duration>,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) -> io::Result<()> {
        for sends in batch.sends.chunk_by(|a, b| a.fd == b.fd) {
            self.send(sends[0].fd, batch, sends, stats);
        }

        let timeout = timeout.and_then(|timeout| timeout.min(LONGEST_WAIT).try_into().ok());
        self.events.clear();
        match epoll::wait(&self.epoll, spare_capacity(&mut self.events), timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        // Floor ports get the buffers first.
        for floor_pass in [true, false] {
            for index in 0..self.events.len() {
                let data = { self.events[index].data }.u64();
                let (port, fd) = ((data >> 32) as u16, data as RawFd);
                if data != BELL && is_floor_port(port) == floor_pass {
                    let _ = (0..MAX_RECEIVE_CALLS).all(|_| self.receive(port, fd, received, stats));
                }
            }
        }
        Ok(())
    }
}
