//! The new process's side.

use std::net::{SocketAddr, TcpListener};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::channel::{Channel, out_of_turn};
use super::{Message, NodeOutline, SERIAL_LEAD};
use crate::config::Config;
use crate::floor::Freshness;
use crate::io::SocketPair;
use crate::model::{Id, millis};
use crate::node::{Host, Node, StartError};
use crate::store::FORMAT;

/// The sockets that calls come in by.
#[derive(Default)]
pub struct Inheritance {
    pub door: Option<UnixListener>,
    /// Each by its setting.
    pub listeners: Vec<(SocketAddr, TcpListener)>,
}

/// Gives `host` the predecessor's node. `prepare` does all else that could fail, while the
/// predecessor has yet to give anything up.
pub fn take_over<T>(
    host: &Host,
    stream: UnixStream,
    prepare: impl FnOnce(Inheritance) -> Result<T, StartError>,
) -> Result<T, StartError> {
    let mut channel = Channel::new(stream, millis(host.config.handover_timeout_ms))?;
    converse(host, &mut channel, prepare).map_err(|error| {
        // First, so that the predecessor is alone on its sockets and in its store.
        host.release_store();
        host.node.send_replace(None);
        channel.report(&error);
        StartError::new(format_args!("cannot take over from the running process: {error}"))
    })
}

fn converse<T>(
    host: &Host,
    channel: &mut Channel,
    prepare: impl FnOnce(Inheritance) -> Result<T, StartError>,
) -> Result<T, StartError> {
    channel.send(&Message::Hello { format: FORMAT, pid: std::process::id() })?;
    let (Message::Welcome(welcome), descriptors) = channel.receive()? else {
        return Err(out_of_turn());
    };
    let mut descriptors = descriptors.into_iter();
    let door = descriptors.next().map(UnixListener::from);
    let listeners = welcome.listeners.into_iter().zip(descriptors.map(TcpListener::from)).collect();
    let prepared = prepare(Inheritance { door, listeners })?;
    host.is_draining.store(welcome.is_draining, Relaxed);

    match welcome.node {
        Some(outline) => {
            let node = take_workers(channel, &host.config, &outline)?;
            host.node.send_replace(Some(Arc::new(node)));
        }
        None => channel.send(&Message::Ready)?,
    }
    channel.expect(&Message::StoreIsFree)?;
    host.resume_store()?;
    channel.send(&Message::Commit)?;
    channel.expect(&Message::Farewell)?;
    Ok(prepared)
}

fn take_workers(
    channel: &mut Channel,
    config: &Config,
    outline: &NodeOutline,
) -> Result<Node, StartError> {
    let config = config.succeeding(&outline.addresses, outline.are_borrowed)?;
    let node = Node::launch_as_successor(&config, outline.ssrc_serial.wrapping_add(SERIAL_LEAD))?;
    let targets = (0..outline.workers).map(|former| former % node.worker_count());
    let copies: Vec<_> = targets
        .clone()
        .map(|worker| take_copy(channel, &node, worker))
        .collect::<Result<_, _>>()?;
    channel.send(&Message::Ready)?;

    for (worker, (pairs, sessions)) in targets.zip(copies) {
        let (Message::Remainder(remainder), _) = channel.receive()? else {
            return Err(out_of_turn());
        };
        node.complete(worker, remainder)?;
        node.go_live(worker, pairs, sessions)?;
        channel.send(&Message::Live)?;
    }
    let (Message::Events(events), _) = channel.receive()? else { return Err(out_of_turn()) };
    node.inherit_events(events);
    node.open_first_pairs()?;
    Ok(node)
}

fn take_copy(
    channel: &mut Channel,
    node: &Node,
    worker: usize,
) -> Result<(Vec<SocketPair>, Vec<Id>), StartError> {
    let (mut sockets, mut ids) = (Vec::new(), Vec::new());
    loop {
        match channel.receive()? {
            (Message::Pair { port, interface }, descriptors) => {
                let too_few = |_| StartError::new("there is no room for more descriptors");
                sockets.push((port, interface, descriptors.try_into().map_err(too_few)?));
            }
            (Message::Sessions(page, histories), _) => {
                node.inherit_histories(&page, histories);
                ids.extend(page.iter().map(|session| session.id.clone()));
                // An upgrade must drop nobody.
                if let Some(unfit) = node.take_in(worker, page, Freshness::Exact)?.first() {
                    return Err(StartError::new(unfit));
                }
            }
            (Message::Copied, _) => return Ok((node.inherit_sockets(sockets)?, ids)),
            _ => return Err(out_of_turn()),
        }
    }
}
