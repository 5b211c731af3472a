//! Just enough of a server for one group, which makes one chosen mistake.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use serde_json::{Value, json};
use talkburst::wire::Datagram;
use talkburst::wire::poc::{Granted, Message};

/// The packet on which a mistake is made, counting from 1.
const VICTIM: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mistake {
    None,
    Lose,
    Duplicate,
    Reorder,
    Corrupt,
    Echo,
    ForwardWithoutFloor,
    NeverGrant,
}

/// Returns the address of the API. Its threads end soon after the one client has gone.
pub fn start(mistake: Mistake) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (api, media) = (listener.local_addr().unwrap(), socket.local_addr().unwrap());
    let (joins, joined) = mpsc::channel();
    std::thread::spawn(move || serve_api(&listener, media, &joins));
    let relay = Relay { socket, mistake, members: vec![], floor: vec![], count: 0, held: None };
    std::thread::spawn(move || relay.serve(&joined));
    api
}

fn serve_api(listener: &TcpListener, media: SocketAddr, joins: &Sender<SocketAddr>) {
    let mut stream = BufReader::new(listener.accept().unwrap().0);
    let reply = json!({"local": {"rtp": media, "floor": media}}).to_string();
    loop {
        let lines = stream.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        if head.is_empty() {
            return;
        }
        let len = head.iter().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; len.map_or(0, |len| len.parse().unwrap())];
        stream.read_exact(&mut body).unwrap();
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        if let Some(address) = body["rtp"].as_str() {
            joins.send(address.parse().unwrap()).unwrap();
        }
        let response = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{reply}", reply.len());
        stream.get_mut().write_all(response.as_bytes()).unwrap();
    }
}

struct Relay {
    socket: UdpSocket,
    mistake: Mistake,
    members: Vec<SocketAddr>,
    /// The talker, and then the queue.
    floor: Vec<SocketAddr>,
    count: usize,
    held: Option<Vec<u8>>,
}

impl Relay {
    fn serve(mut self, joined: &Receiver<SocketAddr>) {
        self.socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let mut buffer = [0; 2048];
        while let Ok((len, from)) = self.socket.recv_from(&mut buffer) {
            self.members.extend(joined.try_iter());
            match Datagram::parse(&buffer[..len]).unwrap() {
                Datagram::Rtcp(packets) => {
                    let app = packets.apps().next().unwrap();
                    self.arbitrate(from, &Message::parse(&app).unwrap().unwrap());
                }
                _ => self.forward(from, buffer[..len].to_vec()),
            }
        }
    }

    fn arbitrate(&mut self, from: SocketAddr, message: &Message) {
        let earlier_talker = self.floor.first().copied();
        self.floor.retain(|&member| member != from);
        if matches!(message, Message::Request(_)) && self.mistake != Mistake::NeverGrant {
            self.floor.push(from);
        }
        if let Some(talker) = self.floor.first().filter(|&&talker| Some(talker) != earlier_talker) {
            let granted = Message::Granted(Granted::default()).to_vec(1).unwrap();
            self.socket.send_to(&granted, talker).unwrap();
        }
    }

    /// Mistakes are made only towards the last member, who never talks.
    fn forward(&mut self, from: SocketAddr, packet: Vec<u8>) {
        if self.floor.first() != Some(&from) && self.mistake != Mistake::ForwardWithoutFloor {
            return;
        }
        self.count += 1;
        let send = |packet: &[u8], to| _ = self.socket.send_to(packet, to).unwrap();
        let (&last, others) = self.members.split_last().unwrap();
        others.iter().filter(|&&member| member != from).for_each(|&member| send(&packet, member));
        match if self.count == VICTIM { self.mistake } else { Mistake::None } {
            Mistake::Lose => {}
            Mistake::Reorder => self.held = Some(packet),
            Mistake::Duplicate => [last, last].into_iter().for_each(|to| send(&packet, to)),
            Mistake::Echo => [last, from].into_iter().for_each(|to| send(&packet, to)),
            Mistake::Corrupt => send(&packet[..packet.len() - 1], last),
            _ if from == last => {}
            _ => [Some(packet), self.held.take()].iter().flatten().for_each(|it| send(it, last)),
        }
    }
}
