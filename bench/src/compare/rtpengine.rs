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

    /// Returns where the first of `members` is to send.
    pub fn add_group(&self, id: usize, members: &[SocketAddr]) -> Result<SocketAddr> {
        let (talker, listeners) = members.split_first().context("a group has no members")?;
        let call_id = format!("group-{id}");
        let publish = json!({
            "command": "publish", "call-id": call_id, "from-tag": "talker",
            "sdp": sdp(*talker, "sendonly"),
        });
        let answer = call(&self.control, &publish)?.sdp.unwrap_or_default();
        for (seat, listener) in listeners.iter().enumerate() {
            let mut message = json!({
                "command": "subscribe request", "call-id": call_id, "from-tag": "talker",
                "to-tag": format!("listener-{seat}"),
            });
            call(&self.control, &message)?;
            message["command"] = "subscribe answer".into();
            message["sdp"] = sdp(*listener, "recvonly").into();
            call(&self.control, &message)?;
        }
        let port = answer.split_once("m=audio ").and_then(|(_, rest)| rest.split(' ').next());
        Ok(SocketAddr::new(RELAY_IP, port.context("rtpengine's answer has no port")?.parse()?))
    }
}

fn sdp(address: SocketAddr, direction: &str) -> String {
    let (ip, port) = (address.ip(), address.port());
    format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 0\r\na=rtpmap:0 PCMU/8000\r\na={direction}\r\n"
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
