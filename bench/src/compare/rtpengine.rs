//! rtpengine in userspace, with a group as one publisher and its subscribers.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Options;
use super::lab::{Lab, MEMBER_IP, RELAY_IP};
use super::process::Process;
use crate::interrupt;
use crate::load::{Keys, Suite};

const CONTROL: SocketAddr = SocketAddr::new(RELAY_IP, 2223);

/// One thread, as it has one core. Nothing is logged below errors, and no call times out.
const SETTINGS: [&str; 10] = [
    "--config-file=none",
    "--foreground",
    "--table=-1",
    "--num-threads=1",
    "--log-stderr",
    "--log-level=3",
    "--port-min=10000",
    "--port-max=60000",
    "--timeout=86400",
    "--silent-timeout=86400",
];

pub struct Rtpengine {
    pub process: Process,
    control: UdpSocket,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Reply {
    result: String,
    error_reason: Option<String>,
    sdp: Option<String>,
}

impl Rtpengine {
    pub fn start(lab: &Lab, options: &Options) -> Result<Self> {
        let mut command = lab.relay_command("rtpengine", &[lab.relay_core]);
        command.args(SETTINGS).arg(format!("--interface={RELAY_IP}"));
        command.arg(format!("--listen-ng={CONTROL}"));
        command.args(options.rtpengine_flags.split_whitespace());
        let mut process = Process::spawn("rtpengine", &mut command)?;
        let control = UdpSocket::bind((MEMBER_IP, 0))?;
        control.connect(CONTROL)?;
        control.set_read_timeout(Some(Duration::from_secs(2)))?;
        process.wait_until_ready(|| call(&control, &json!({"command": "ping"})))?;
        Ok(Self { process, control })
    }

    /// Returns where the first of `members` is to send, and with `srtp` the keys of each.
    pub fn add_group(
        &self,
        id: usize,
        members: &[SocketAddr],
        srtp: Option<Suite>,
    ) -> Result<(SocketAddr, Vec<Keys>)> {
        let (&talker, listeners) = members.split_first().context("a group has no members")?;
        let call_id = format!("group-{id}");
        let (mut answer, _) = self.publish(&call_id, talker, srtp.map(decoy))?;
        let mut all_keys = Vec::new();
        for (seat, &listener) in listeners.iter().enumerate() {
            all_keys.extend(self.subscribe(&call_id, seat, listener, srtp)?);
        }
        if srtp.is_some() {
            let (second_answer, keys) = self.publish(&call_id, talker, srtp)?;
            all_keys.splice(..0, keys);
            answer = second_answer;
        }
        let port = answer.split_once("m=audio ").and_then(|(_, rest)| rest.split(' ').next());
        let port = port.context("rtpengine's answer has no port")?.parse()?;
        Ok((SocketAddr::new(RELAY_IP, port), all_keys))
    }

    /// Returns the answer.
    fn publish(
        &self,
        call_id: &str,
        talker: SocketAddr,
        srtp: Option<Suite>,
    ) -> Result<(String, Option<Keys>)> {
        let own = srtp.map(|suite| Crypto { tag: "1", suite, key: suite.random_key() });
        let publish = json!({
            "command": "publish", "call-id": call_id, "from-tag": "talker",
            "sdp": sdp(talker, "sendonly", own.as_ref()),
        });
        let answer = call(&self.control, &publish)?.sdp.unwrap_or_default();
        let theirs = srtp.map(|suite| Crypto::find(&answer, suite)).transpose()?;
        let keys = own.zip(theirs).map(|(own, theirs)| own.paired_with(theirs));
        Ok((answer, keys))
    }

    fn subscribe(
        &self,
        call_id: &str,
        seat: usize,
        listener: SocketAddr,
        srtp: Option<Suite>,
    ) -> Result<Option<Keys>> {
        let mut message = json!({
            "command": "subscribe request", "call-id": call_id, "from-tag": "talker",
            "to-tag": format!("listener-{seat}"),
        });
        let offer = call(&self.control, &message)?.sdp.unwrap_or_default();
        let theirs = srtp.map(|suite| Crypto::find(&offer, suite)).transpose()?;
        let own =
            theirs.as_ref().map(|theirs| Crypto { key: theirs.suite.random_key(), ..*theirs });
        message["command"] = "subscribe answer".into();
        message["sdp"] = sdp(listener, "recvonly", own.as_ref()).into();
        call(&self.control, &message)?;
        Ok(own.zip(theirs).map(|(own, theirs)| own.paired_with(theirs)))
    }
}

/// rtpengine offers subscribers the talker's own key for the talker's suite, and makes keys for
/// other suites only. So the talker has this one until the listeners have subscribed.
fn decoy(suite: Suite) -> Suite {
    match suite {
        Suite::CounterMode => Suite::Gcm,
        Suite::Gcm => Suite::CounterMode,
    }
}

/// An `a=crypto` line.
struct Crypto<'a> {
    tag: &'a str,
    suite: Suite,
    key: String,
}

impl<'a> Crypto<'a> {
    fn find(sdp: &'a str, suite: Suite) -> Result<Self> {
        let between = format!(" {} inline:", suite.name());
        let line =
            sdp.lines().find_map(|line| line.strip_prefix("a=crypto:")?.split_once(&between));
        let (tag, key) =
            line.with_context(|| format!("rtpengine gives no key for {}", suite.name()))?;
        Ok(Self { tag, suite, key: key.to_owned() })
    }

    fn paired_with(self, relays: Self) -> Keys {
        Keys { suite: self.suite, member: self.key, relay: relays.key }
    }
}

fn sdp(address: SocketAddr, direction: &str, crypto: Option<&Crypto>) -> String {
    let (ip, port) = (address.ip(), address.port());
    let (profile, crypto) = crypto.map_or(("AVP", String::new()), |Crypto { tag, suite, key }| {
        ("SAVP", format!("a=crypto:{tag} {} inline:{key}\r\n", suite.name()))
    });
    format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {port} RTP/{profile} 0\r\na=rtpmap:0 PCMU/8000\r\na={direction}\r\n{crypto}"
    )
}

/// A message of the ng protocol is a cookie, a space and a bencoded dictionary.
fn call(control: &UdpSocket, message: &Value) -> Result<Reply> {
    interrupt::check()?;
    let cookie = format!("{:016x} ", fastrand::u64(..));
    control.send(&[cookie.as_bytes(), &serde_bencode::to_bytes(message)?].concat())?;
    let mut buffer = [0; 8192];
    let reply: Reply = loop {
        let len = control.recv(&mut buffer).context("rtpengine does not answer")?;
        if let Some(body) = buffer[..len].strip_prefix(cookie.as_bytes()) {
            break serde_bencode::from_bytes(body)?;
        }
    };
    let reason = reply.error_reason.as_deref().unwrap_or_default();
    ensure!(reply.result != "error", "rtpengine refused {}: {reason}", message["command"]);
    Ok(reply)
}
