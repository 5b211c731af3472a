//! The client's UDP driver, against plain sockets on loopback that stand in for a server.

use std::io::Write;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use talkburst::client::udp::{Driver, Sockets, Wake};
use talkburst::client::{Client, Config, Event, Request, Setup};
use talkburst::wire::poc::{self, Message};
use talkburst::wire::rtp;

const SSRC: u32 = 7;
/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(10);

fn any_port() -> SocketAddr {
    "127.0.0.1:0".parse().unwrap()
}

fn patiently() -> Option<Instant> {
    Some(Instant::now() + PATIENCE)
}

/// One of the server's sockets, and the client's address that goes with it.
struct Peer {
    socket: UdpSocket,
    client: SocketAddr,
}

impl Peer {
    fn new(client: SocketAddr) -> Self {
        let socket = UdpSocket::bind(any_port()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, client }
    }

    fn send(&self, datagram: &[u8]) {
        self.socket.send_to(datagram, self.client).unwrap();
    }

    fn receive(&self) -> Vec<u8> {
        let mut buffer = [0; 1500];
        let (len, source) = self.socket.recv_from(&mut buffer).unwrap();
        assert_eq!(source, self.client);
        buffer[..len].to_vec()
    }
}

/// A listening client, and the server's RTP and floor sockets.
fn connect(sockets: Sockets, config: Config) -> (Driver, Peer, Peer) {
    let (media, floor) = (Peer::new(sockets.rtp_addr()), Peer::new(sockets.floor_addr()));
    let mut client = Client::new(config).unwrap();
    client.handle_setup(Instant::now(), Setup::Listen).unwrap();
    let address = |peer: &Peer| peer.socket.local_addr().unwrap();
    (sockets.connect(client, address(&media), address(&floor)).unwrap(), media, floor)
}

fn two_sockets() -> Sockets {
    Sockets::bind(any_port(), any_port()).unwrap()
}

fn listener() -> (Driver, Peer, Peer) {
    connect(two_sockets(), Config::new(SSRC))
}

fn speech(ssrc: u32) -> Vec<u8> {
    let header = rtp::Header { marker: true, payload_type: 0, sequence: 0, timestamp: 0, ssrc };
    header.to_vec(b"words").unwrap()
}

fn request() -> Vec<u8> {
    Message::Request(poc::Request::default()).to_vec(SSRC).unwrap()
}

fn granted() -> Vec<u8> {
    Message::Granted(poc::Granted::default()).to_vec(1).unwrap()
}

fn idle() -> Vec<u8> {
    Message::Idle.to_vec(1).unwrap()
}

#[test]
fn talks_and_listens_on_two_sockets_or_one() {
    for sockets in [two_sockets(), Sockets::bind_shared(any_port()).unwrap()] {
        let (mut driver, media, floor) = connect(sockets, Config::new(SSRC));
        driver.client_mut().request(Instant::now(), Request::new()).unwrap();
        driver.flush().unwrap();
        assert_eq!(floor.receive(), request());

        floor.send(&granted());
        assert!(matches!(driver.wait(patiently()).unwrap(), Wake::Event(Event::Granted { .. })));
        driver.client_mut().send_media(Instant::now(), b"words", 160).unwrap();
        driver.flush().unwrap();
        assert_eq!(media.receive(), speech(SSRC));

        let heard = speech(9);
        media.send(&heard);
        let packet = rtp::Packet::parse(&heard).unwrap();
        assert_eq!(driver.wait(patiently()).unwrap(), Wake::Media(packet));
    }
}

#[test]
fn strangers_and_malformed_datagrams_are_ignored() {
    let (mut driver, media, floor) = listener();
    Peer::new(floor.client).send(&granted());
    Peer::new(media.client).send(&speech(9));
    floor.send(b"not a packet");
    floor.send(&idle());
    assert_eq!(driver.wait(patiently()).unwrap(), Wake::Event(Event::Idle));
}

#[test]
fn the_clients_timers_run_during_a_wait() {
    let mut config = Config::new(SSRC);
    (config.t11, config.request_tries) = (Duration::from_millis(5), 2);
    let (mut driver, _media, floor) = connect(two_sockets(), config);
    driver.client_mut().request(Instant::now(), Request::new()).unwrap();
    assert_eq!(driver.wait(patiently()).unwrap(), Wake::Event(Event::RequestTimedOut));
    assert_eq!([floor.receive(), floor.receive()], [request(), request()]);
}

#[test]
fn a_quiet_wait_lasts_until_its_deadline() {
    let (mut driver, _media, _floor) = listener();
    let deadline = Instant::now() + Duration::from_millis(10);
    assert_eq!(driver.wait(Some(deadline)).unwrap(), Wake::Deadline);
    assert!(Instant::now() >= deadline);
}

#[test]
fn another_thread_can_end_a_wait_once() {
    let (mut driver, _media, _floor) = listener();
    let waker = driver.waker();
    let thread = std::thread::spawn(move || waker.wake());
    assert_eq!(driver.wait(patiently()).unwrap(), Wake::Woken);
    thread.join().unwrap();
    assert_eq!(driver.wait(Some(Instant::now())).unwrap(), Wake::Deadline);
}

#[test]
fn input_that_is_always_readable_does_not_starve_the_sockets() {
    let (mut driver, _media, floor) = listener();
    let (input, mut keys) = std::io::pipe().unwrap();
    assert_eq!(driver.wait_with(Some(Instant::now()), &input).unwrap(), Wake::Deadline);
    keys.write_all(b" ").unwrap();
    assert_eq!(driver.wait_with(patiently(), &input).unwrap(), Wake::Readable);

    floor.send(&idle());
    let deadline = patiently();
    loop {
        match driver.wait_with(deadline, &input).unwrap() {
            Wake::Readable => {}
            other => break assert_eq!(other, Wake::Event(Event::Idle)),
        }
    }
}

#[test]
fn unending_media_does_not_starve_the_deadline() {
    let (mut driver, media, _floor) = listener();
    media.send(&speech(9));
    assert!(matches!(driver.wait(patiently()).unwrap(), Wake::Media(_)));
    let past = Some(Instant::now());
    assert!((0..1000).any(|_| {
        media.send(&speech(9));
        driver.wait(past).unwrap() == Wake::Deadline
    }));
}
