//! A TCP port before the API, at which a test decides what becomes of each connection.

use std::net::{SocketAddr, TcpListener, TcpStream};

use super::{Relay, wait_until};

pub struct Door {
    listener: TcpListener,
    api: SocketAddr,
}

impl Door {
    pub fn before(relay: &Relay) -> Self {
        let listener = TcpListener::bind((relay.ip, 0)).unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { listener, api: relay.address }
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.local_addr().unwrap()
    }

    pub fn next_caller(&self) -> TcpStream {
        let mut accepted = None;
        wait_until("a caller connects", || {
            accepted = self.listener.accept().ok();
            accepted.is_some()
        });
        accepted.unwrap().0
    }

    /// Passes the next connection on to the server. Shutting down what it returns cuts that.
    pub fn let_through(&self) -> TcpStream {
        let (near, far) = (self.next_caller(), TcpStream::connect(self.api).unwrap());
        for (from, to) in [(&near, &far), (&far, &near)] {
            let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
            std::thread::spawn(move || std::io::copy(&mut from, &mut to));
        }
        near
    }
}
