//! An upgrade without a gap: a new process takes the sockets and the sessions from the running one.
//!
//! 1. The predecessor holds back the calls that change who is there, and sends its listeners, its
//!    media sockets and a copy of every session and its history, while its workers go on.
//! 2. Worker by worker, it stops receiving, sends what it has queued, and passes on what has changed
//!    since the copy. The successor then reads the same sockets, where datagrams have waited meanwhile.
//! 3. The latest events and the store change hands, and the successor says that it has it all.
//!    Until the predecessor agrees, it can still take everything back.
//!
//! The messages are promised as the stored format is, since they pass between two releases.

mod channel;
mod door;
mod predecessor;
mod successor;

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

pub use door::{Door, Errand, connect, reload};
pub use successor::{Inheritance, take_over};

use crate::config::MediaAddresses;
use crate::node::{EventRemainder, Histories};
use crate::shard::{Remainder, SavedSession};

/// The successor makes its SSRCs from this far beyond the predecessor's.
const SERIAL_LEAD: u32 = 1 << 21;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Message {
    /// From the successor: the newest format that it reads.
    Hello {
        format: u32,
        pid: u32,
    },
    /// With the hand-over socket, and then each of `listeners`.
    Welcome(Welcome),
    /// With the three sockets of a pair.
    Pair {
        port: u16,
        interface: usize,
    },
    Sessions(Vec<SavedSession>, Histories),
    /// The end of one worker's copy.
    Copied,
    /// Every copy is in place.
    Ready,
    Remainder(Remainder),
    /// That worker's sockets are being read again.
    Live,
    /// Behind the last worker, so that no datagram waits for it.
    Events(EventRemainder),
    StoreIsFree,
    Commit,
    Farewell,
    /// From either side, in place of any other message.
    Failed(String),
}

#[derive(Debug, Serialize, Deserialize)]
struct Welcome {
    /// Each by its setting, whose port may be 0.
    listeners: Vec<SocketAddr>,
    is_draining: bool,
    /// A standby has none.
    node: Option<NodeOutline>,
}

#[derive(Debug, Serialize, Deserialize)]
struct NodeOutline {
    workers: usize,
    addresses: MediaAddresses,
    /// They are those of a node that it took over, and not its own settings.
    are_borrowed: bool,
    ssrc_serial: u32,
}
