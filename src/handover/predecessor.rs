//! The running process's side.

use std::net::{SocketAddr, TcpListener};
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};

use super::channel::{Channel, out_of_turn};
use super::{Message, NodeOutline, SERIAL_LEAD, Welcome};
use crate::model::{Id, millis};
use crate::node::{Host, Node, Phase, StartError};
use crate::store::FORMAT;

pub struct Predecessor<'a> {
    pub host: &'a Host,
    pub door: &'a UnixListener,
    pub listeners: &'a [(SocketAddr, TcpListener)],
}

/// What would have to be undone.
#[derive(Default)]
struct Given {
    paused_workers: usize,
    store: bool,
}

impl Predecessor<'_> {
    /// Blocks until the successor has it all, or this process has it all back.
    pub fn hand_over(&self, stream: UnixStream, successor: Option<Pid>) -> Result<(), StartError> {
        let process = successor.filter(|&pid| pid != rustix::process::getpid());
        let process = process.and_then(|pid| pidfd_open(pid, PidfdFlags::empty()).ok());
        let mut channel = Channel::new(stream, millis(self.host.config.handover_timeout_ms))?;
        let (Message::Hello { format, pid }, _) = channel.receive()? else {
            return Err(out_of_turn());
        };

        let _membership = self.host.membership.blocking_write();
        let node = self.host.node().ok();
        let copied = self
            .copy(&mut channel, node.as_deref(), format)
            .inspect_err(|error| channel.report(error))
            .inspect_err(|_| node.iter().for_each(|node| node.forget_copy()))?;
        let _calls = self.host.calls.blocking_write();
        let mut given = Given::default();
        let Err(error) = self.give(&mut channel, node.as_deref(), copied, &mut given) else {
            let _ = sd_notify::notify(&[sd_notify::NotifyState::MainPid(pid)]);
            // In this order: whoever sees the phase takes a missing node for success.
            self.host.node.send_replace(None);
            self.host.phase.send_modify(|phase| *phase = Phase::Succeeded.max(*phase));
            return Ok(());
        };

        channel.report(&error);
        // One that hangs up has let go of our sockets. One that is stuck could wake up and read them.
        if let Some(process) = process.filter(|_| !shows(&channel, PollFlags::RDHUP)) {
            let _ = pidfd_send_signal(&process, Signal::KILL);
            shows(&process, PollFlags::IN);
        }
        if let Some(node) = node {
            node.forget_copy();
            node.skip_ssrcs(2 * SERIAL_LEAD);
            (0..given.paused_workers).try_for_each(|worker| node.resume(worker))?;
        }
        if given.store {
            self.host.reclaim_store()?;
        }
        Err(error)
    }

    /// Returns the ids of each worker's sessions.
    fn copy(
        &self,
        channel: &mut Channel,
        node: Option<&Node>,
        format: u32,
    ) -> Result<Vec<Vec<Id>>, StartError> {
        if format < FORMAT {
            let cause = format_args!(
                "the new process reads format {format}, but the running one writes {FORMAT}"
            );
            return Err(StartError::new(cause));
        } else if *self.host.phase.borrow() != Phase::Serving {
            return Err(StartError::new("the running process is stopping"));
        }
        let welcome = Welcome {
            listeners: self.listeners.iter().map(|(setting, _)| *setting).collect(),
            is_draining: self.host.is_draining.load(Relaxed),
            node: node.map(|node| NodeOutline {
                workers: node.worker_count(),
                addresses: node.config().media_addresses(),
                are_borrowed: node.config().media_addresses() != self.host.config.media_addresses(),
                ssrc_serial: node.ssrc_serial(),
            }),
        };
        let listeners = self.listeners.iter().map(|(_, listener)| listener.as_fd());
        let descriptors: Vec<_> = [self.door.as_fd()].into_iter().chain(listeners).collect();
        channel.send_with(&Message::Welcome(welcome), &descriptors)?;

        let workers =
            node.iter().flat_map(|&node| (0..node.worker_count()).map(move |it| (node, it)));
        let copied = workers.map(|(node, worker)| copy_worker(channel, node, worker));
        let copied = copied.collect::<Result<_, _>>()?;
        channel.expect(&Message::Ready)?;
        Ok(copied)
    }

    fn give(
        &self,
        channel: &mut Channel,
        node: Option<&Node>,
        copied: Vec<Vec<Id>>,
        given: &mut Given,
    ) -> Result<(), StartError> {
        for (worker, (node, copied)) in node.into_iter().cycle().zip(copied).enumerate() {
            let began = Instant::now();
            given.paused_workers += 1;
            channel.send(&Message::Remainder(node.pause(worker, copied)?))?;
            channel.expect(&Message::Live)?;
            tracing::info!(worker, pause_us = began.elapsed().as_micros(), "moved");
        }
        if let Some(node) = node {
            channel.send(&Message::Events(node.event_remainder()))?;
        }
        given.store = true;
        self.host.release_store();
        channel.send(&Message::StoreIsFree)?;
        channel.expect(&Message::Commit)?;
        channel.send(&Message::Farewell)
    }
}

/// Waits a moment for `event`.
fn shows(descriptor: &impl AsFd, event: PollFlags) -> bool {
    let moment = Duration::from_millis(100).try_into().ok();
    poll(&mut [PollFd::new(descriptor, event)], moment.as_ref()) == Ok(1)
}

fn copy_worker(channel: &mut Channel, node: &Node, worker: usize) -> Result<Vec<Id>, StartError> {
    for (port, interface, sockets) in node.copy_sockets(worker)? {
        channel
            .send_with(&Message::Pair { port, interface }, &sockets.each_ref().map(AsFd::as_fd))?;
    }
    let mut ids: Vec<Id> = Vec::new();
    loop {
        let page = node.copy_page(worker, ids.last().cloned())?;
        if page.is_empty() {
            return channel.send(&Message::Copied).map(|()| ids);
        }
        ids.extend(page.iter().map(|session| session.id.clone()));
        let histories = node.copy_histories(&page);
        channel.send(&Message::Sessions(page, histories))?;
    }
}
