//! A successor that fails, and the process that carries on.

use std::io::{IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use rustix::process::Signal;
use serde_json::json;
use talkburst::{Config, Server};

use crate::handover::{Burst, meanwhile, unnoticed};
use crate::site::{Scene, Site, crash, documents, protected};
use crate::support::{
    Api, Handset, PATIENCE, Process, patient_session, private_loopback, wait_until,
};

#[test]
fn a_successor_whose_settings_do_not_fit_changes_nothing() {
    let site = Site::new();
    let relay = site.start("uring", &[]);
    let (bursts, other_ip) = ([Burst::new(&relay, "crew")], private_loopback().to_string());
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    unnoticed(&relay, &bursts, || {
        for (flags, cause) in [
            (["--media-ip", &other_ip], "media-ip must begin with"),
            (["--allowed-networks", "127.0.0.1/32"], "does not fit"),
            (["--admin", &taken.local_addr().unwrap().to_string()], "cannot listen on admin"),
        ] {
            let mut successor = Process::spawn(site.command("uring").args(flags));
            assert_eq!(successor.wait().code(), Some(1));
            assert!(successor.log.last().unwrap().contains(cause), "{:?}", successor.log);
        }
    });
}

#[test]
fn a_successor_that_hangs_with_a_worker_is_killed() {
    const QUIET: Duration = Duration::from_millis(100);
    let site = Site::without_store();
    let mut relay = site.start("mmsg", &["--handover-timeout-ms", "3000"]);
    let scene = Scene::new(&relay);
    let before = documents(&relay);

    // The two take turns: the successor asks, is sent its copy, and says that it is ready.
    let mut successor = relay.process.while_stopped(|| {
        let successor = Process::spawn(&mut site.command("mmsg"));
        successor.wait_for_silence(QUIET);
        successor.signal(Signal::STOP);
        successor
    });
    relay.process.wait_for_line("handing over");
    relay.process.wait_for_silence(QUIET);
    relay.process.while_stopped(|| {
        successor.signal(Signal::CONT);
        wait_until("it has workers", || successor.workers().len() == 2);
        successor.wait_for_silence(QUIET);
        successor.signal(Signal::STOP);
    });

    assert_eq!(successor.wait().signal(), Some(Signal::KILL.as_raw()));
    relay.process.wait_for_line("did not answer within handover-timeout-ms");
    assert_eq!(documents(&relay), before);
    scene.expect_audio(1);
    scene.finish(&relay);
}

/// A server with a talker, a plain listener and a protected one. It runs in the test's own process,
/// because any other would kill the [`Intermediary`], which it takes for the successor.
struct Predecessor {
    server: Server,
    api: Api,
    handsets: [Handset; 3],
}

impl Predecessor {
    fn start(site: &Site, timeout_ms: &str) -> Self {
        let mut config = Config::default();
        for (key, value) in [
            ("admin", "127.0.0.1:0"),
            ("media-ip", &site.ip.to_string()),
            ("workers", "2"),
            ("max-media-delay-ms", "60000"),
            ("store", site.path("store").to_str().unwrap()),
            ("handover", site.path("handover").to_str().unwrap()),
            ("handover-timeout-ms", timeout_ms),
        ] {
            config.set(key, value).unwrap();
        }
        let server = Server::start(config).unwrap();
        let api = Api::new(server.admin_addr());
        api.create_session("crew", patient_session());
        let handsets = [("a", json!({})), ("b", json!({})), ("c", protected())].map(|(id, it)| {
            let mut handset = Handset::bind(site.ip);
            handset.join(&api, "crew", id, it);
            handset
        });
        handsets[0].take_floor();
        Self { server, api, handsets }
    }
}

/// Passes on the messages between a real successor and the server, one at a time.
struct Intermediary {
    successor: Process,
    ends: [UnixStream; 2],
}

impl Intermediary {
    fn new(site: &Site) -> Self {
        let path = site.path("intermediary");
        let listener = UnixListener::bind(&path).unwrap();
        let successor = Process::spawn(site.command("uring").arg("--handover").arg(&path));
        socket2::SockRef::from(&listener).set_read_timeout(Some(PATIENCE)).unwrap();
        let mut ends =
            [listener.accept().unwrap().0, UnixStream::connect(site.path("handover")).unwrap()];
        std::fs::remove_file(path).unwrap();
        let mut errand = [0];
        ends[0].read_exact(&mut errand).unwrap();
        ends[1].write_all(&errand).unwrap();
        Self { successor, ends }
    }

    /// Returns the first message that `is_withheld`, in place of passing it on.
    fn pass_until(&mut self, mut is_withheld: impl FnMut(&str) -> bool) -> String {
        loop {
            let mut ready = self.ends.each_ref().map(|end| PollFd::new(end, PollFlags::IN));
            poll(&mut ready, PATIENCE.try_into().ok().as_ref()).unwrap();
            let from = ready.iter().position(|end| !end.revents().is_empty()).expect("a message");
            let (json, descriptors) = receive(&mut self.ends[from]);
            if is_withheld(&json) {
                return json;
            }
            send(&mut self.ends[1 - from], &json, &descriptors);
        }
    }
}

fn receive(stream: &mut UnixStream) -> (String, Vec<OwnedFd>) {
    let (mut len, mut space) = ([0; 8], [MaybeUninit::uninit(); 256]);
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let flags = RecvFlags::WAITALL | RecvFlags::CMSG_CLOEXEC;
    let received = recvmsg(&*stream, &mut [IoSliceMut::new(&mut len)], &mut control, flags);
    assert_eq!(received.unwrap().bytes, len.len(), "one side has hung up");
    let (mut json, mut descriptors) = (String::new(), Vec::new());
    if let Some(RecvAncillaryMessage::ScmRights(some)) = control.drain().next() {
        descriptors.extend(some);
    }
    stream.take(u64::from_be_bytes(len)).read_to_string(&mut json).unwrap();
    (json, descriptors)
}

fn send(stream: &mut UnixStream, json: &str, descriptors: &[OwnedFd]) {
    let (len, mut space) = ((json.len() as u64).to_be_bytes(), [MaybeUninit::uninit(); 256]);
    let borrowed: Vec<_> = descriptors.iter().map(AsFd::as_fd).collect();
    let mut control = SendAncillaryBuffer::new(&mut space);
    assert!(control.push(SendAncillaryMessage::ScmRights(&borrowed)));
    sendmsg(&*stream, &[IoSlice::new(&len)], &mut control, SendFlags::NOSIGNAL).unwrap();
    stream.write_all(json.as_bytes()).unwrap();
}

#[test]
fn a_successor_may_be_killed_at_any_step() {
    let site = Site::new();
    let Predecessor { server, api, handsets } = Predecessor::start(&site, "30000");
    let ([talker, listener, secure], before) = (&handsets, documents(&api));
    let (mut sequence, mut nonces) = (0, std::collections::BTreeSet::new());
    let mut speak = || {
        sequence += 1;
        assert_eq!(talker.talk(sequence), listener.hear());
        let packet = secure.hear().0;
        assert!(nonces.insert([&packet[8..12], &packet[2..4]].concat()), "a nonce recurs");
    };
    for step in 0.. {
        let (mut intermediary, mut steps) = (Intermediary::new(&site), 0..);
        let withheld = intermediary.pass_until(|_| steps.next() == Some(step));
        // The call's worker is being read by one or the other, unless it is just on its way.
        if !withheld.contains("remainder") {
            speak();
        }
        drop(intermediary);

        let path = "/v1/sessions/crew";
        wait_until("a change is stored", || api.put(path, patient_session()).status == 200);
        assert_eq!(documents(&api), before, "when killed at {withheld}");
        speak();
        if withheld == r#""commit""# {
            assert!(step > 10, "there are only {step} steps");
            break;
        }
    }
    let successor = site.start("uring", &[]);
    drop(server);
    speak();
    crash(successor);
    let relay = site.start("uring", &[]);
    assert_eq!(documents(&relay), before);
    speak();
}

#[test]
fn a_talker_keeps_the_floor_through_a_pause_that_is_longer_than_t1() {
    let site = Site::new();
    let Predecessor { server: _server, api, handsets } = Predecessor::start(&site, "3000");
    let [talker, listener, _] = &handsets;
    let short_t1 = json!({"timers": {"t1_ms": 2000, "t2_ms": 0}});
    let speak = |_, count: u16| drop(count.is_multiple_of(10).then(|| talker.talk(count / 10)));
    meanwhile(1, speak, || {
        api.put("/v1/sessions/crew", short_t1).expect(200);
        let mut intermediary = Intermediary::new(&site);
        intermediary.pass_until(|json| json.contains("remainder"));
        intermediary.pass_until(|json| json.contains("failed"));
        intermediary.successor.signal(Signal::KILL);
        assert_eq!(api.floor("crew")["talker"], "a");
    });
    talker.talk(u16::MAX);
    let heard = std::iter::repeat_with(|| listener.hear().sequence());
    let heard: Vec<_> = heard.take_while(|&sequence| sequence != u16::MAX).collect();
    assert_eq!(heard, (0..heard.len() as u16).collect::<Vec<_>>());
}
