//! The io_uring back end. One system call sends a batch, sleeps, and receives.
//!
//! The ring defers all of its work to that call (`IORING_SETUP_DEFER_TASKRUN`, Linux 6.1), and
//! sends carry `MSG_DONTWAIT`, so they complete while being submitted. The kernel therefore touches
//! our memory only while this thread is inside `io_uring_enter`.

mod provided;
mod token;

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use io_uring::types::{Fd, RecvMsgOut, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};
use rustix::process::{Resource, getrlimit};
use socket2::Socket;

use super::backend::{Backend, IoStats};
use super::batch::{Batch, MAX_SENDS, Outgoing};
use super::bell::Bell;
use super::buffers::{Buffers, CONTROL_LEN, NAME_LEN, Received};
use crate::shard::{BufferId, is_floor_port};
use provided::ProvidedRing;
use token::Token;

/// Receives that are armed with one batch, at most.
const MAX_ARMINGS: usize = 63;

/// Small, because rings count against `RLIMIT_MEMLOCK`. When it is full, receives end and are
/// armed again, and their datagrams wait in the sockets.
const COMPLETION_ENTRIES: u32 = 1024;

#[derive(Debug, Clone, Copy)]
struct Watch {
    port: u16,
    fd: RawFd,
}

pub struct Uring {
    /// First, so that it is closed before the memory that it refers to is unmapped.
    ring: IoUring,
    provided: ProvidedRing,
    buffers: Buffers,
    /// Tells the kernel how to lay a buffer out.
    layout: libc::msghdr,
    wait_flags: EnterFlags,
    bell: Arc<Bell>,
    bell_armed: bool,
    watches: Vec<Watch>,
    /// Watches with no receive in the kernel. Floor ports are at the back, and are armed first.
    unarmed: Vec<Watch>,
}

impl Uring {
    pub fn open(buffers: Buffers, bell: Arc<Bell>) -> io::Result<Self> {
        let ring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_submit_all()
            .setup_cqsize(COMPLETION_ENTRIES)
            .build((MAX_SENDS + MAX_ARMINGS + 1) as u32)
            .map_err(explain)?;
        // SAFETY: both rings and the buffers go into `Self`, which enters the ring for the last
        // time before it drops any of them.
        let provided = unsafe { ProvidedRing::register(&ring.submitter(), buffers.count()) };
        let mut provided = provided.map_err(explain)?;
        (0..buffers.count()).for_each(|buffer| provided.provide(&buffers, BufferId(buffer)));

        // SAFETY: a `msghdr` is integers and raw pointers, for which zero is valid.
        let mut layout: libc::msghdr = unsafe { std::mem::zeroed() };
        (layout.msg_namelen, layout.msg_controllen) = (NAME_LEN as _, CONTROL_LEN as _);
        let mut wait_flags = EnterFlags::GETEVENTS | EnterFlags::EXT_ARG;
        // Without this, an idle worker shows as a core at 100% iowait.
        wait_flags.set(EnterFlags::NO_IOWAIT, ring.params().is_feature_no_iowait());
        let mut uring = Self {
            ring,
            provided,
            buffers,
            layout,
            wait_flags,
            bell,
            bell_armed: false,
            watches: Vec::new(),
            unarmed: Vec::new(),
        };
        // A seccomp profile can allow a ring to be made and still forbid its use.
        uring.enter(Some(Duration::ZERO)).map_err(explain)?;
        Ok(uring)
    }

    /// [`Backend::exchange`], for some of a batch's sends.
    pub fn exchange_some<'a>(
        &mut self,
        batch: &'a Batch,
        sends: impl IntoIterator<Item = &'a Outgoing>,
        timeout: Option<Duration>,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) -> io::Result<()> {
        self.prepare(batch, sends).map_err(io::Error::other)?;
        // A socket that is not armed cannot wake us. If it lacks buffers, this batch frees some.
        self.enter(if self.unarmed.is_empty() { timeout } else { Some(Duration::ZERO) })?;
        self.reap(received, stats);
        Ok(())
    }

    /// Fills the submission queue, which has room for all of this.
    fn prepare<'a>(
        &mut self,
        batch: &'a Batch,
        sends: impl IntoIterator<Item = &'a Outgoing>,
    ) -> Result<(), squeue::PushError> {
        let mut queue = self.ring.submission();
        // SAFETY: every entry below points only into `batch` and `self`, and the caller keeps both
        // borrowed until the kernel has consumed it. By then a send is complete, and a receive has
        // copied `layout`.
        let mut push = |entry: squeue::Entry, token: Token| unsafe {
            queue.push(&entry.user_data(token.into()))
        };
        for send in sends {
            let payload = batch.payload(send, &self.buffers);
            let len = payload.len() as u32;
            let entry = opcode::Send::new(Fd(send.fd), payload.as_ptr(), len)
                .dest_addr(send.to.as_ptr())
                .dest_addr_len(send.to.len())
                .flags(libc::MSG_DONTWAIT);
            let entry = entry.build().flags(squeue::Flags::SKIP_SUCCESS);
            push(entry, Token::Send { traffic: send.traffic(), len })?;
        }
        if !std::mem::replace(&mut self.bell_armed, true) {
            let poll = opcode::PollAdd::new(Fd(self.bell.as_raw_fd()), libc::POLLIN as u32);
            push(poll.multi(true).build(), Token::Bell)?;
        }
        for _ in 0..MAX_ARMINGS {
            let Some(watch) = self.unarmed.pop_if(|_| self.provided.free > 0) else { break };
            let receive = opcode::RecvMsgMulti::new(Fd(watch.fd), &self.layout, provided::GROUP);
            // With this flag we learn the real length of a datagram that is too large.
            let receive = receive.flags(libc::MSG_TRUNC as u32).build();
            push(receive, Token::Receive { port: watch.port })?;
        }
        Ok(())
    }

    /// A receive keeps its port bound even after the descriptor is closed, so this sees it end.
    fn end_watch(&mut self, port: u16, received: &mut Vec<Received>, stats: &mut IoStats) {
        // If the ring has failed, the next exchange says so.
        while self.is_armed(port) && self.cancel(port).is_ok() {
            self.reap(received, stats);
        }
        self.unarmed.retain(|watch| watch.port != port);
        self.watches.retain(|watch| watch.port != port);
    }

    /// Asks the kernel to end the receive on `port`.
    fn cancel(&mut self, port: u16) -> io::Result<()> {
        let cancel = opcode::AsyncCancel::new(Token::Receive { port }.into());
        let entry = cancel.build().user_data(Token::Cancel.into());
        // SAFETY: a cancellation points to no memory.
        unsafe { self.ring.submission().push(&entry) }.map_err(io::Error::other)?;
        self.enter(Some(Duration::ZERO))
    }

    fn is_armed(&self, port: u16) -> bool {
        let has_port = |watch: &Watch| watch.port == port;
        self.watches.iter().any(has_port) && !self.unarmed.iter().any(has_port)
    }

    /// Submits all that is queued, and waits up to `timeout` for a completion.
    fn enter(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        let timespec = timeout.filter(|timeout| !timeout.is_zero()).map(Timespec::from);
        let arguments =
            timespec.as_ref().map_or(SubmitArgs::new(), |t| SubmitArgs::new().timespec(t));
        let wanted = u32::from(timeout != Some(Duration::ZERO));
        loop {
            let queued = self.ring.submission().len() as u32;
            let (submitter, flags) = (self.ring.submitter(), self.wait_flags.bits());
            // SAFETY: `arguments` is what `EXT_ARG` calls for, and it outlives the call.
            let result = unsafe { submitter.enter(queued, wanted, flags, Some(&arguments)) };
            match result.as_ref().map_err(io::Error::raw_os_error) {
                Ok(_) | Err(Some(libc::ETIME | libc::EINTR | libc::EAGAIN | libc::EBUSY)) => {}
                Err(_) => return result.map(drop),
            }
            // Only a kernel that is short of memory leaves some.
            if self.ring.submission().is_empty() {
                return Ok(());
            }
        }
    }

    fn reap(&mut self, received: &mut Vec<Received>, stats: &mut IoStats) {
        for completion in self.ring.completion() {
            let (result, flags) = (completion.result(), completion.flags());
            match Token::from(completion.user_data()) {
                Token::Receive { port } => {
                    if let Some(buffer) = cqueue::buffer_select(flags).map(BufferId) {
                        self.provided.free -= 1;
                        match RecvMsgOut::parse(self.buffers.get(buffer), &self.layout) {
                            Ok(header) if result >= 0 => received.push(Received {
                                port,
                                buffer,
                                len: header.incoming_payload_len() as usize,
                                control_len: header.incoming_control_len() as usize,
                            }),
                            _ => self.provided.provide(&self.buffers, buffer),
                        }
                    }
                    match -result {
                        libc::ENOBUFS => stats.starvations += 1,
                        libc::ECANCELED | ..=0 => {}
                        _ => stats.receive_errors += 1,
                    }
                    // A multishot receive may end with or without an error.
                    if !cqueue::more(flags)
                        && let Some(&watch) = self.watches.iter().find(|w| w.port == port)
                    {
                        let at = if is_floor_port(port) { self.unarmed.len() } else { 0 };
                        self.unarmed.insert(at, watch);
                    }
                }
                Token::Send { traffic, len } => stats.count_failure(traffic, len as usize, -result),
                Token::Bell => self.bell_armed = cqueue::more(flags),
                Token::Cancel => {}
            }
        }
    }
}

impl Backend for Uring {
    fn buffers(&self) -> &Buffers {
        &self.buffers
    }

    fn buffers_mut(&mut self) -> &mut Buffers {
        &mut self.buffers
    }

    fn free_buffers(&self) -> usize {
        self.provided.free
    }

    fn recycle(&mut self, buffer: BufferId) {
        self.provided.provide(&self.buffers, buffer);
    }

    fn watch(&mut self, port: u16, socket: &Socket) -> io::Result<()> {
        let watch = Watch { port, fd: socket.as_raw_fd() };
        self.watches.push(watch);
        self.unarmed.reserve(self.watches.len());
        self.unarmed.push(watch);
        Ok(())
    }

    fn unwatch(
        &mut self,
        port: u16,
        _: &Socket,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) {
        self.end_watch(port, received, stats);
    }

    fn exchange(
        &mut self,
        batch: &Batch,
        timeout: Option<Duration>,
        received: &mut Vec<Received>,
        stats: &mut IoStats,
    ) -> io::Result<()> {
        self.exchange_some(batch, &batch.sends, timeout, received, stats)
    }
}

impl Drop for Uring {
    /// Left to itself, the kernel ends the receives some time later, and holds their ports until
    /// then.
    fn drop(&mut self) {
        // After an error, the queue may hold entries whose batch is gone.
        if self.ring.submission().is_empty() {
            while let Some(&Watch { port, .. }) = self.watches.last() {
                self.end_watch(port, &mut Vec::new(), &mut IoStats::default());
            }
        }
    }
}

/// Names the likely cause, which the kernel's error does not.
fn explain(error: io::Error) -> io::Error {
    let cause = match error.raw_os_error() {
        Some(libc::EPERM) => {
            "a seccomp profile, such as Docker's default, or kernel.io_uring_disabled forbids it"
                .into()
        }
        Some(libc::ENOSYS) => "the kernel lacks it, or a seccomp profile hides it".into(),
        Some(libc::EINVAL) => "it needs Linux 6.1 or later".into(),
        Some(libc::ENOMEM) => match getrlimit(Resource::Memlock).current {
            Some(bytes) => format!(
                "RLIMIT_MEMLOCK (ulimit -l) is {} KiB for all of this user's processes, and each \
                 worker needs about 100 KiB",
                bytes / 1024
            ),
            None => return error,
        },
        _ => return error,
    };
    io::Error::new(error.kind(), format!("{error}: {cause}"))
}
