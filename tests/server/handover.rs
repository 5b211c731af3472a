//! A new process takes over from a running one, and nobody notices.

use std::os::unix::net::UnixDatagram;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::net::{RecvFlags, recv};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use talkburst::wire::poc::subtype;
use talkburst::wire::rtp;

use crate::site::{Scene, Site, crash, documents, protected};
use crate::support::{Api, Handset, PATIENCE, Relay, patient_session, talkburst, wait_until};

/// Does `step` over and over on each of `lanes` threads, from before `action` until after it.
pub fn meanwhile<T>(
    lanes: usize,
    step: impl Fn(usize, u16) + Sync,
    action: impl FnOnce() -> T,
) -> T {
    /// Also ends the lanes if `action` panics.
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let is_over = AtomicBool::new(false);
    (0..lanes).for_each(|lane| step(lane, 0));
    std::thread::scope(|scope| {
        let _stop = Stop(&is_over);
        for lane in 0..lanes {
            let (step, is_over) = (&step, &is_over);
            scope.spawn(move || {
                for count in 1..u16::MAX {
                    let is_last = is_over.load(Relaxed);
                    step(lane, count);
                    if is_last {
                        return;
                    }
                    std::thread::sleep(Duration::from_millis(3));
                }
            });
        }
        action()
    })
}

/// A talker, one who waits and hears its packets as they are, and two who get streams of their own.
pub struct Burst {
    talker: Handset,
    listeners: [Handset; 3],
    heard: Mutex<[Vec<rtp::Header>; 3]>,
}

impl Burst {
    pub fn new(relay: &Relay, session: &str) -> Self {
        let [talker, queued] = relay.group(session);
        let single = relay.join(session, "single", json!({"single_stream": true}));
        talker.take_floor();
        queued.request(1);
        queued.wait_for(subtype::QUEUE_STATUS);
        let listeners = [queued, single, relay.join(session, "secure", protected())];
        Self { talker, listeners, heard: Mutex::default() }
    }

    fn talk(&self, sequence: u16) {
        self.talker.talk(sequence);
        self.listen();
    }

    /// Empties the sockets, which may be too small for a whole burst. Returns the shortest count.
    fn listen(&self) -> usize {
        let (mut heard, mut bytes) = (self.heard.lock().unwrap(), [0; 256]);
        for (listener, heard) in self.listeners.iter().zip(&mut *heard) {
            while let Ok((len, _)) = recv(&listener.media, &mut bytes, RecvFlags::DONTWAIT) {
                heard.push(rtp::Packet::parse(&bytes[..len]).unwrap().header);
            }
        }
        heard.iter().map(Vec::len).min().unwrap()
    }

    /// Everyone has heard each of the packets, once, in order and as one stream.
    fn expect_unbroken(&self, spoken: usize) {
        wait_until("every packet is heard", || self.listen() >= spoken);
        for heard in &*self.heard.lock().unwrap() {
            let rtp::Header { ssrc, sequence, timestamp, .. } = heard[0];
            for (count, header) in (0..).zip(heard) {
                let later = timestamp.wrapping_add(160 * u32::from(count));
                let expected = (ssrc, sequence.wrapping_add(count), later);
                assert_eq!((header.ssrc, header.sequence, header.timestamp), expected);
            }
            assert_eq!(heard.len(), spoken);
        }
    }
}

/// Runs `action` in the midst of these bursts and of calls to the API, none of which may suffer.
pub fn unnoticed<T>(api: &Api, bursts: &[Burst], action: impl FnOnce() -> T) -> T {
    let spoken = AtomicUsize::new(0);
    let step = |lane, count| match lane {
        0 => {
            bursts.iter().for_each(|burst| burst.talk(count));
            spoken.fetch_add(1, Relaxed);
        }
        1 => assert_eq!(Api::new(api.address).get("/readyz").status, 200),
        2 => drop(api.get("/v1/sessions?limit=1").expect(200)),
        _ => {
            api.create_session("passing", json!({}));
            api.delete("/v1/sessions/passing").expect(204);
        }
    };
    let result = meanwhile(4, step, action);
    bursts.iter().for_each(|burst| burst.expect_unbroken(spoken.load(Relaxed)));
    result
}

fn nobody_notices(site: &Site, generations: [(&str, &str); 4]) {
    let start = |(io, workers)| site.start(io, &["--workers", workers]);
    let mut relay = start(generations[0]);
    let scene = Scene::new(&relay);
    let bursts = ["first", "second", "third"].map(|id| Burst::new(&relay, id));
    let (before, api) = (documents(&relay), relay.api.clone());
    unnoticed(&api, &bursts, || {
        for (sequence, &generation) in (1..).zip(&generations[1..]) {
            let mut predecessor = std::mem::replace(&mut relay, start(generation));
            assert!(predecessor.process.wait().success());
            assert_eq!(relay.address, api.address);
            scene.expect_audio(sequence);
        }
    });
    assert_eq!(documents(&relay), before);
    if site.has_store {
        crash(relay);
        relay = start(generations[0]);
        assert_eq!(documents(&relay), before);
    }
    scene.finish(&relay);
}

#[test]
fn nobody_notices_with_a_store() {
    nobody_notices(&Site::new(), [("uring", "2"), ("uring", "2"), ("mmsg", "1"), ("uring", "3")]);
}

#[test]
fn nobody_notices_without_a_store() {
    let generations = [("mmsg", "3"), ("mmsg", "2"), ("uring", "4"), ("uring", "1")];
    nobody_notices(&Site::without_store(), generations);
}

#[test]
fn an_event_stream_ends_and_the_next_is_the_successors() {
    let site = Site::without_store();
    let predecessor = site.start("mmsg", &[]);
    let [talker, _] = predecessor.group("crew");
    let events = predecessor.events();
    let _successor = site.start("mmsg", &[]);
    assert_eq!(events.count(), 0);
    let mut events = predecessor.events();
    talker.take_floor();
    assert_eq!(events.next().unwrap()["type"], "requested");
    assert_eq!(events.next().unwrap()["type"], "granted");
}

#[test]
fn a_successor_can_bring_a_store_to_a_node_that_had_none() {
    let mut site = Site::without_store();
    let predecessor = site.start("mmsg", &["--workers", "1"]);
    let scene = Scene::new(&predecessor);
    let before = documents(&predecessor);
    site.has_store = true;
    let successor = site.start("mmsg", &["--workers", "1"]);
    // One clears out the store, and one has all the sessions.
    wait_until("it is written", || successor.metrics().count("store_writes_total") >= 2);
    successor.put("/v1/sessions/edge", json!({"role": "participating"})).expect(200);
    drop(predecessor);
    crash(successor);
    let relay = site.start("mmsg", &[]);
    assert_eq!(documents(&relay), before);
    scene.finish(&relay);
}

/// Stands in for systemd, and like it ends the main process at last.
struct Supervisor {
    socket: UnixDatagram,
    main: Option<Pid>,
}

impl Supervisor {
    #[track_caller]
    fn wait_for(&mut self, start: &str) {
        let (mut bytes, deadline) = ([0; 256], Instant::now() + PATIENCE);
        while Instant::now() < deadline {
            let len = self.socket.recv(&mut bytes).expect("a notification");
            let text = str::from_utf8(&bytes[..len]).unwrap().trim();
            if let Some(pid) = text.strip_prefix("MAINPID=") {
                self.main = Pid::from_raw(pid.parse().unwrap());
            }
            if text.starts_with(start) {
                return;
            }
        }
        panic!("no {start}");
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        let _ = self.main.map(|pid| kill_process(pid, Signal::KILL));
    }
}

#[test]
fn reload_reads_the_settings_anew_and_keeps_systemd_informed() {
    let site = Site::new();
    let socket = UnixDatagram::bind(site.path("notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut systemd, file) = (Supervisor { socket, main: None }, site.path("talkburst.toml"));
    std::fs::write(&file, "").unwrap();
    let mut command = site.command("uring");
    command.env("NOTIFY_SOCKET", site.path("notify")).env("WATCHDOG_USEC", "3000000");
    let mut first = Relay::spawn(command.arg("--config").arg(&file));
    systemd.wait_for("READY=1");
    systemd.wait_for("WATCHDOG=1");
    let bursts = [Burst::new(&first, "crew")];

    let reload = |settings: &str| {
        std::fs::write(&file, settings).unwrap();
        let mut command = talkburst();
        command.args(["reload", "--handover"]).arg(site.path("handover")).output().unwrap().status
    };
    let api = first.api.clone();
    unnoticed(&api, &bursts, || {
        assert_eq!(reload("no-such-key = 1").code(), Some(1));
        for _ in 0..2 {
            let former = systemd.main;
            assert!(reload("max-sessions = 2").success());
            systemd.wait_for("MAINPID=");
            assert_ne!(systemd.main, former);
        }
    });
    wait_until("the first exits", || first.process.child.try_wait().unwrap().is_some());
    assert!(first.process.child.wait().unwrap().success());
    systemd.socket.set_nonblocking(true).unwrap();
    while systemd.socket.recv(&mut [0; 256]).is_ok() {}
    systemd.socket.set_nonblocking(false).unwrap();
    systemd.wait_for("WATCHDOG=1");
    api.create_session("second", patient_session());
    api.put("/v1/sessions/third", patient_session()).problem(503, "");
}
