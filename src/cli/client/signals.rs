//! Turns the signals that end a program into a request to leave the session first.

use std::io;
use std::sync::{Arc, OnceLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator;

use crate::client::udp::Waker;

#[derive(Default)]
struct Shared {
    received: OnceLock<u8>,
    waker: OnceLock<Waker>,
}

pub struct Signals(Arc<Shared>);

impl Signals {
    pub fn catch() -> io::Result<Self> {
        let mut signals = iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
        let shared = Arc::new(Shared::default());
        let theirs = Arc::clone(&shared);
        std::thread::Builder::new().name("signals".to_owned()).spawn(move || {
            for signal in signals.forever() {
                theirs.received.get_or_init(|| signal as u8);
                theirs.waker.get().map(Waker::wake);
            }
        })?;
        Ok(Self(shared))
    }

    /// Check [`received`](Self::received) before each wait, since a signal may precede this call.
    pub fn wake(&self, waker: Waker) {
        self.0.waker.get_or_init(|| waker);
    }

    pub fn received(&self) -> Option<u8> {
        self.0.received.get().copied()
    }
}
