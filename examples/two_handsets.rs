//! A server and two clients in one process: Alice gets the floor, and Bob hears her.
//!
//! Run it with `cargo run --example two_handsets`.

use std::error::Error;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use talkburst::Server;
use talkburst::client::udp::{Driver, Sockets, Wake};
use talkburst::client::{Client, Config, Event, Request, Setup};

const PACKETS: usize = 3;

fn main() -> Result<(), Box<dyn Error>> {
    let mut settings = talkburst::Config::default();
    settings.set("admin", "127.0.0.1:0")?.set("workers", "1")?;
    let server = Server::start(settings)?;
    let session = format!("http://{}/v1/sessions/crew", server.admin_addr());
    put(&session, json!({}))?;
    let mut alice = join(&session, "alice", 1)?;
    let mut bob = join(&session, "bob", 2)?;
    let deadline = Some(Instant::now() + Duration::from_secs(10));

    alice.client_mut().request(Instant::now(), Request::new())?;
    loop {
        match alice.wait(deadline)? {
            Wake::Event(Event::Granted { .. }) => break,
            Wake::Deadline => return Err("Alice did not get the floor".into()),
            _ => {}
        }
    }
    // Each is 20 ms of G.711 silence. A handset would send them 20 ms apart.
    for _ in 0..PACKETS {
        alice.client_mut().send_media(Instant::now(), &[0xff; 160], 160)?;
    }
    alice.client_mut().release(Instant::now());
    alice.flush()?;

    let mut heard = 0;
    while heard < PACKETS {
        match bob.wait(deadline)? {
            Wake::Event(Event::Taken(talker)) => println!("Bob sees that {} talks", talker.uri),
            Wake::Media(packet) => {
                println!("Bob hears packet {}", packet.header.sequence);
                heard += 1;
            }
            Wake::Deadline => return Err("Bob did not hear it all".into()),
            _ => {}
        }
    }
    Ok(())
}

/// Does the part of SIP: tells the server our address, and learns the server's.
fn join(session: &str, id: &str, ssrc: u32) -> Result<Driver, Box<dyn Error>> {
    let sockets = Sockets::bind_shared("127.0.0.1:0".parse()?)?;
    let uri = format!("sip:{id}@example.org");
    let participant = json!({"uri": uri, "rtp": sockets.rtp_addr(), "floor": sockets.floor_addr()});
    let reply = put(&format!("{session}/participants/{id}"), participant)?;
    let server = |name: &str| serde_json::from_value(reply["local"][name].clone());

    let mut client = Client::new(Config::new(ssrc))?;
    client.handle_setup(Instant::now(), Setup::Listen)?;
    Ok(sockets.connect(client, server("rtp")?, server("floor")?)?)
}

fn put(url: &str, document: Value) -> Result<Value, ureq::Error> {
    ureq::put(url).config().proxy(None).build().send_json(document)?.body_mut().read_json()
}
