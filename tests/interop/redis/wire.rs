//! A TCP relay in front of Redis that mishandles one request, as a bad network might.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::{PATIENCE, private_loopback};

/// More than any test's node makes.
const MAX_CONNECTIONS: usize = 256;

#[derive(Default)]
struct State {
    /// The next request that holds this is kept back, and its connection leads nowhere from then on.
    pattern: Option<&'static str>,
    /// Whether Redis gets it at once all the same.
    is_delivered: bool,
    kept: Option<Vec<u8>>,
}

pub struct Wire {
    address: SocketAddr,
    redis: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Wire {
    pub fn to(redis: SocketAddr) -> Self {
        let listener = TcpListener::bind((private_loopback(), 0)).unwrap();
        let wire = Self { address: listener.local_addr().unwrap(), redis, state: Arc::default() };
        let state = Arc::clone(&wire.state);
        thread::spawn(move || {
            for node in listener.incoming().take(MAX_CONNECTIONS).map_while(Result::ok) {
                let state = Arc::clone(&state);
                thread::spawn(move || relay(node, redis, &state));
            }
        });
        wire
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    pub fn delay_request(&self, pattern: &'static str) {
        self.state.lock().unwrap().pattern = Some(pattern);
    }

    pub fn lose_reply_to(&self, pattern: &'static str) {
        *self.state.lock().unwrap() =
            State { pattern: Some(pattern), is_delivered: true, kept: None };
    }

    /// Has Redis run the delayed request, and returns whether that passed the check of its epoch.
    pub fn deliver(&self) -> bool {
        let request = self.state.lock().unwrap().kept.take().expect("a request was kept back");
        send_aside(self.redis, &request)
    }
}

fn send_aside(redis: SocketAddr, request: &[u8]) -> bool {
    let (mut stream, mut kind) = (TcpStream::connect(redis).unwrap(), [0]);
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(request).unwrap();
    stream.read_exact(&mut kind).unwrap();
    assert_ne!(&kind, b"-", "the script failed");
    &kind == b"*"
}

fn relay(mut node: TcpStream, address: SocketAddr, state: &Mutex<State>) -> std::io::Result<()> {
    let mut redis = TcpStream::connect(address)?;
    let (mut replies, mut back) = (redis.try_clone()?, node.try_clone()?);
    thread::spawn(move || std::io::copy(&mut replies, &mut back));
    let mut buffer = vec![0; 1 << 16];
    while let len @ 1.. = node.read(&mut buffer)? {
        let (request, mut state) = (&buffer[..len], state.lock().unwrap());
        if state.pattern.take_if(|it| String::from_utf8_lossy(request).contains(*it)).is_none() {
            redis.write_all(request)?;
        } else if state.is_delivered {
            send_aside(address, request);
        } else {
            state.kept = Some(request.to_vec());
        }
    }
    redis.shutdown(Shutdown::Both)
}
