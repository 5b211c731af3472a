//! A place where one server after another runs, for the tests of the store and the hand-over.

use std::net::IpAddr;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};
use serde_json::{Value, json};
use talkburst::wire::poc::subtype;
use tempfile::TempDir;

use crate::sdp::phone::{PCMU, Phone, merged};
use crate::support::{Api, Handset, Relay, patient_session, private_loopback};

pub struct Site {
    pub ip: IpAddr,
    pub has_store: bool,
    folder: TempDir,
}

impl Site {
    pub fn new() -> Self {
        Self { ip: private_loopback(), has_store: true, folder: TempDir::new().unwrap() }
    }

    pub fn without_store() -> Self {
        Self { has_store: false, ..Self::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn store_file(&self) -> PathBuf {
        self.path("store/talkburst.redb")
    }

    /// Flags can override these settings.
    pub fn command(&self, io: &str) -> Command {
        let mut command = Relay::command(io);
        command.env("TALKBURST_MEDIA_IP", self.ip.to_string());
        command.env("TALKBURST_HANDOVER", self.path("handover"));
        command.env("TALKBURST_HANDOVER_TIMEOUT_MS", "30000");
        command.envs(self.has_store.then(|| ("TALKBURST_STORE", self.path("store"))));
        command
    }

    pub fn start(&self, io: &str, flags: &[&str]) -> Relay {
        Relay::spawn(self.command(io).args(flags))
    }

    /// A server whose disk can be [filled](set_disk_full).
    pub fn start_on_small_disk(&self) -> Relay {
        let (serve, mut shell) = (self.command("mmsg"), Command::new("sh"));
        shell.args(["-c", r#"trap "" XFSZ; exec "$@""#, "sh"]);
        shell.arg(serve.get_program()).args(serve.get_args()).env_clear();
        Relay::spawn(shell.envs(serve.get_envs().filter_map(|(name, it)| Some((name, it?)))))
    }
}

/// With a limit of 0 on the size of files, every write fails.
pub fn set_disk_full(relay: &Relay, is_full: bool) {
    let limit = Rlimit { current: is_full.then_some(0), maximum: None };
    prlimit(Some(Pid::from_child(&relay.process.child)), Resource::Fsize, limit).unwrap();
}

pub fn crash(mut relay: Relay) {
    relay.process.signal(Signal::KILL);
    relay.process.wait();
}

/// The keys of a listener. The server's is the same for all, so that only SSRCs part their nonces.
pub fn protected() -> Value {
    let (key, local_key) = ("A".repeat(40), "B".repeat(40));
    json!({"srtp": {"suite": "AES_CM_128_HMAC_SHA1_80", "key": key, "local_key": local_key}})
}

/// Every session, participant and speech floor, without what may differ in another process.
pub fn documents(api: &Api) -> Vec<Value> {
    let items = |path: &str| -> Vec<Value> {
        let mut page = api.get(&format!("{path}?limit=1000")).expect(200);
        assert!(page["next"].is_null());
        serde_json::from_value(page["items"].take()).unwrap()
    };
    let mut documents = Vec::new();
    for mut session in items("/v1/sessions") {
        let id = session["id"].as_str().unwrap().to_owned();
        for mut participant in items(&format!("/v1/sessions/{id}/participants")) {
            participant["local"]["ssrc"].take();
            // Each process counts for itself.
            for count in ["packets", "last_heard_ms", "last_drop"] {
                participant["status"][count].take();
            }
            documents.push(participant);
        }
        if session["role"] == "controlling" {
            let mut floor = api.floor(&id);
            let lists = floor.as_object_mut().unwrap().values_mut().filter_map(Value::as_array_mut);
            let waits = lists.flatten().filter_map(|entry| entry.get_mut("waiting_ms"));
            waits.for_each(|wait| drop(wait.take()));
            documents.push(floor);
        }
        session["worker"].take();
        documents.push(session);
    }
    documents
}

/// Calls of every kind, in full swing.
pub struct Scene {
    talker: Handset,
    queued: Handset,
    behind_nat: Handset,
    phone: Phone,
    /// The answer that the phone was given, with its keys if it had any.
    answer: String,
    /// The one that waits for the moderator, and the other.
    moderated: [Handset; 2],
    /// A client of a participating session, and what stands for its controlling node.
    relayed: [Handset; 2],
}

impl Scene {
    pub fn new(relay: &Relay) -> Self {
        let [talker, queued] = relay.group("crew");
        let nat = private_loopback();
        let (mut behind_nat, mut phone) = (Handset::bind(nat), Phone::new("phone"));
        let private = json!({"rtp": "127.0.0.9:5004", "floor": "127.0.0.9:5005"});
        let learning = json!({"nat": "learn", "source": format!("{nat}/32")});
        behind_nat.join(relay, "crew", "behind-nat", merged(private, learning));
        behind_nat.send_to_media_port(b"");
        behind_nat.send_to_floor_port(b"");
        relay.wait_for_metric("addresses_learned_total", 2);
        let answer = phone.signal(relay, json!({"sdp": phone.sdp(PCMU, "queuing=1")}));
        talker.take_floor();
        queued.request(1);
        queued.wait_for(subtype::QUEUE_STATUS);

        let console = json!({"moderator": "console", "moderation": {"timeout_ms": 0}});
        relay.create_session("court", merged(patient_session(), console));
        let own_ports = json!({"queuing": true, "own_ports": true});
        let moderated = ["asker", "other"].map(|id| relay.join("court", id, own_ports.clone()));
        moderated[0].request(1);
        moderated[0].wait_for(subtype::QUEUE_STATUS);

        relay.create_session("edge", json!({"role": "participating"}));
        let mut node = Handset::bind(relay.ip);
        let [rtp, floor] = [&node.media, &node.floor].map(|it| it.local_addr().unwrap());
        let client = relay.join("edge", "c", json!({"controlling": {"rtp": rtp, "floor": floor}}));
        node.server = client.server;
        Self { talker, queued, behind_nat, phone, answer, moderated, relayed: [client, node] }
    }

    /// With no new signalling.
    #[track_caller]
    pub fn expect_audio(&self, sequence: u16) {
        let spoken = self.talker.talk(sequence);
        for listener in [&self.queued, &self.behind_nat, &self.phone] {
            assert_eq!(listener.hear(), spoken);
        }
        let [client, node] = &self.relayed;
        assert_eq!(client.talk(sequence), node.hear());
        assert_eq!(node.talk(sequence), client.hear());
    }

    /// Everything that was under way comes to its proper end.
    pub fn finish(mut self, relay: &Relay) {
        let offer = self.phone.sdp(PCMU, "queuing=1");
        assert_eq!(self.phone.signal(relay, json!({"sdp": offer})), self.answer);
        self.talker.release(None);
        self.queued.wait_for(subtype::GRANTED);
        assert_eq!(self.queued.talk(1), self.talker.hear());

        let [asker, other] = &self.moderated;
        relay.post("/v1/sessions/court/floors/speech/queue/asker/approve", json!({})).expect(200);
        asker.wait_for(subtype::GRANTED);
        assert_eq!(asker.talk(1), other.hear());
    }
}
