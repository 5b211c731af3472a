//! The floor control server of TS 24.380. A transcript has MCPTT's messages in lower case, so that
//! in a mixed group `a: granted; b: Taken a` also says who was spoken to in which protocol.

mod call_kinds;
mod calls;
mod dual_floor;
mod exchanges;
mod mixed;
mod multi_talker;
mod queueing;
mod timers;

use super::transcript::{only_app, quoted, user};
use super::*;
use crate::wire::mcptt::{Kind, Message as Mcpt, QueueInfo, call, indicator};
use crate::wire::rtcp;

const LET_GO: Mcpt = Mcpt::new(Kind::Release);
const WHERE: Mcpt = Mcpt::new(Kind::QueuePositionRequest);
pub const TRACK_INFO: &[u8] = b"\x01\x03cab\0\0\0\0\x2a";

impl Encode for Mcpt<'_> {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        self.to_vec(ssrc).unwrap()
    }
}

impl Encode for call::Message<'_> {
    fn bytes(&self, ssrc: u32) -> Vec<u8> {
        self.to_vec(ssrc).unwrap()
    }
}

pub fn ask(priority: u8) -> Mcpt<'static> {
    Mcpt { priority: Some(priority), ..Mcpt::new(Kind::Request) }
}

pub fn flow(wanted: bool) -> Mcpt<'static> {
    Mcpt { media_flow: Some(wanted), ..Mcpt::new(Kind::MediaFlowControl) }
}

fn mcptt(mut session: Value) -> Value {
    session["protocol"] = json!("mcptt");
    session
}

impl Rig {
    /// An MCPTT session whose members queue, and may ask for any priority.
    fn crew(session: Value, names: &str) -> Self {
        Self::group(mcptt(session), names, queuing(255))
    }

    /// Each of `names` has sent an MCPTT request of priority 1.
    fn pressed_by(mut self, names: &str) -> Self {
        names.split(' ').for_each(|name| self.send(name, ask(1)));
        self.forget();
        self
    }

    fn with(mut self, names: &str, rights: Value) -> Self {
        self.join_all(names, rights);
        self
    }

    fn talkers(&mut self) -> String {
        self.floor().talkers.join(" ")
    }

    fn got(&self, name: &str) -> impl DoubleEndedIterator<Item = Mcpt<'_>> {
        let history = self.transcript.history(name).iter();
        history.filter_map(|bytes| Mcpt::parse(&only_app(bytes)).unwrap())
    }

    fn last(&self, name: &str, kind: Kind) -> Mcpt<'_> {
        self.got(name).rfind(|message| message.kind == kind).unwrap()
    }
}

/// `None` if it is neither `MCPT` nor `MCPC`.
pub fn describe(app: &rtcp::App) -> Option<String> {
    if let Some(message) = call::Message::parse(app).unwrap() {
        return Some(format!("{:?}", message.kind).to_lowercase());
    }
    let message = Mcpt::parse(app).unwrap()?;
    let is_dual = message.indicator.is_some_and(|bits| bits & indicator::DUAL_FLOOR != 0);
    let marks = [(is_dual, " dual"), (message.ack_required, " ack?")];
    Some(marks.iter().filter(|mark| mark.0).fold(words(message), |text, mark| text + mark.1))
}

fn words(message: Mcpt) -> String {
    let cause = || message.cause.map(|(code, phrase)| format!("{code}{}", quoted(phrase))).unwrap();
    match message.kind {
        Kind::Granted => match message.duration_s.unwrap() {
            30 => "granted".into(),
            seconds => format!("granted {seconds}s"),
        },
        Kind::Taken => {
            let all = message.granted_users.map(|users| users.iter().map(user).collect::<Vec<_>>());
            let all = all.map_or(String::new(), |all| format!(" [{}]", all.join(" ")));
            format!("taken {}{all}", message.granted_party.map_or("?", user))
        }
        Kind::Idle => "idle".into(),
        Kind::Deny => format!("deny {}", cause()),
        Kind::Revoke => format!("revoke {}", cause()),
        Kind::QueuePositionInfo => match message.queue_info.unwrap() {
            QueueInfo { position: QueueInfo::NOT_QUEUED, .. } => "unqueued".into(),
            QueueInfo { position, priority } => format!("queued #{position} p{priority}"),
        },
        Kind::Ack => format!("ack {}", message.message_type.unwrap()),
        Kind::QueuedRequests => {
            message.result.map_or("cancelled".into(), |it| format!("result {it}"))
        }
        Kind::ReleaseMultiTalker => format!("left {}", user(message.user_id.unwrap())),
        _ => panic!("the server sent {message:?}"),
    }
}
