//! A rig for the state machine, and the table macro that most of its tests are written in.

/// One test a row: `name: client, inputs => state, "messages sent", "events";`.
macro_rules! transitions {
    ($($name:ident: $rig:expr, $inputs:expr => $state:ident, $sent:expr, $events:expr;)*) => {$(
        #[test]
        fn $name() {
            let mut rig = $rig.after(&$inputs);
            let (sent, events) = (rig.sent(), names(&rig.events()));
            assert_eq!((rig.client.state(), &*sent, &*events), (State::$state, $sent, $events));
        }
    )*};
}

mod asking;
mod calls;
mod limits;
mod mcptt;
mod moderating;
mod talking;

use std::time::{Duration, Instant};

use crate::client::*;
use crate::wire::poc::{self, DenyReason, Message, RevokeReason};
use crate::wire::{Datagram, NtpTime, moderation, rtp};
use Input::*;

const OWN_SSRC: u32 = 1;
const SERVER_SSRC: u32 = 2;
const OTHER_SSRC: u32 = 3;

#[derive(Clone, Copy)]
enum Input {
    SetUp(Setup),
    Press,
    PressAt(u8),
    Lift,
    Speak,
    AskStatus,
    /// Asks for the floor for the other user.
    Refer,
    /// This many milliseconds pass.
    Wait(u64),
    Receive(Message<'static>),
    Mcptt(crate::wire::mcptt::Message<'static>),
    Mcpc(crate::wire::mcptt::call::Message<'static>),
    Moderation(moderation::Message<'static>),
    /// RTP from the other user.
    Hear {
        marker: bool,
    },
    Do(fn(&mut Client, Instant) -> Result<(), Error>),
}

const GRANTED: Input = granted(30, None);
const IDLE: Input = Receive(Message::Idle);
const TAKEN: Input = taken(Some(OTHER_SSRC), false);
const DENY: Input =
    Receive(Message::Deny(poc::Deny { reason: DenyReason::LISTEN_ONLY, phrase: b"no" }));
const FIRST: Input = status(1, 1);
const UNQUEUED: Input = status(0, 0);
const PRE_EMPTED: Input = revoke(RevokeReason::PRE_EMPTED, 0);
const TOO_LONG: Input = revoke(RevokeReason::TOO_LONG, 10);
const MEDIA: Input = Hear { marker: false };

const fn granted(limit_s: u16, alert_margin_s: Option<u16>) -> Input {
    let (stop_talking_s, participants) = (Some(limit_s), Some(3));
    Receive(Message::Granted(poc::Granted { stop_talking_s, participants, alert_margin_s }))
}

const fn taken(talker_ssrc: Option<u32>, ack_expected: bool) -> Input {
    Receive(Message::Taken(poc::Taken {
        ack_expected,
        talker_ssrc,
        uri: b"sip:other@example.org",
        nick: Some(b"Other\xff"),
        participants: Some(3),
        privacy: false,
        anonymous_identity: None,
    }))
}

const fn status(priority: u8, position: u16) -> Input {
    Receive(Message::QueueStatus(poc::QueueStatus { priority, position }))
}

const fn revoke(reason: RevokeReason, retry_after_s: u16) -> Input {
    Receive(Message::Revoke(poc::Revoke { reason, retry_after_s }))
}

struct Rig {
    client: Client,
    now: Instant,
}

fn configured(adjust: impl FnOnce(&mut Config)) -> Rig {
    let mut config = Config::new(OWN_SSRC);
    adjust(&mut config);
    Rig { client: Client::new(config).unwrap(), now: Instant::now() }
}

fn starting() -> Rig {
    configured(|_| {})
}

fn listening_with(adjust: impl FnOnce(&mut Config)) -> Rig {
    configured(adjust).given(&[SetUp(Setup::Listen)])
}

fn listening() -> Rig {
    listening_with(|_| {})
}

fn queuing() -> Rig {
    listening_with(|config| config.queuing = true)
}

fn queued() -> Rig {
    queuing().given(&[Press, FIRST])
}

fn permitted() -> Rig {
    listening().given(&[Press, GRANTED])
}

impl Rig {
    fn apply(&mut self, input: Input) -> Result<(), Error> {
        let (client, now) = (&mut self.client, self.now);
        match input {
            SetUp(setup) => client.handle_setup(now, setup)?,
            Press => client.request(now, Request::new())?,
            PressAt(level) => client.request(now, Request::new().priority(level))?,
            Lift => client.release(now),
            Speak => client.send_media(now, &[0; 20], 160)?,
            AskStatus => client.request_queue_status()?,
            Refer => client.request_for(now, OTHER_SSRC, Request::new())?,
            Do(command) => command(client, now)?,
            Wait(ms) => {
                self.now += Duration::from_millis(ms);
                while let Some(due) = client.poll_timeout().filter(|&due| due <= self.now) {
                    client.handle_timeout(due);
                }
            }
            Receive(message) => self.receive(&message.to_vec(SERVER_SSRC).unwrap()),
            Mcptt(message) => self.receive(&message.to_vec(SERVER_SSRC).unwrap()),
            Mcpc(message) => self.receive(&message.to_vec(SERVER_SSRC).unwrap()),
            Moderation(message) => self.receive(&message.to_vec(SERVER_SSRC).unwrap()),
            Hear { marker } => {
                let ssrc = OTHER_SSRC;
                let header =
                    rtp::Header { marker, payload_type: 0, sequence: 0, timestamp: 0, ssrc };
                let datagram = header.to_vec(b"words").unwrap();
                let heard = client.handle_datagram(now, &datagram).unwrap().unwrap();
                assert_eq!((heard.header, heard.payload), (header, &b"words"[..]));
            }
        }
        Ok(())
    }

    fn receive(&mut self, datagram: &[u8]) {
        assert_eq!(self.client.handle_datagram(self.now, datagram), Ok(None));
    }

    fn after(mut self, inputs: &[Input]) -> Self {
        inputs.iter().for_each(|&input| self.apply(input).unwrap());
        self
    }

    /// Like `after`, and discards the output.
    fn given(self, inputs: &[Input]) -> Self {
        let mut rig = self.after(inputs);
        rig.datagrams();
        rig.events();
        rig
    }

    fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.client.poll_event()).collect()
    }

    fn datagrams(&mut self) -> Vec<Vec<u8>> {
        let next = || {
            let Transmit { channel, bytes } = self.client.poll_transmit()?;
            let is_media = matches!(Datagram::parse(bytes), Ok(Datagram::Rtp(_)));
            assert_eq!(is_media, channel == Channel::Media);
            Some(bytes.to_vec())
        };
        std::iter::from_fn(next).collect()
    }

    fn sent(&mut self) -> String {
        self.datagrams().iter().map(|datagram| describe(datagram)).collect::<Vec<_>>().join(" ")
    }
}

/// The name of an enum's variant.
fn name(value: &impl std::fmt::Debug) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphabetic).collect()
}

fn names(events: &[Event]) -> String {
    let describe = |event: &Event| match event {
        Event::Granted { requested: false, .. } => "Granted(unasked)".into(),
        Event::Referral(answer) => format!("Referral({})", name(answer)),
        other => name(other),
    };
    events.iter().map(describe).collect::<Vec<_>>().join(" ")
}

/// The messages of a datagram, each with the number that matters most.
fn describe(datagram: &[u8]) -> String {
    let compound = match Datagram::parse(datagram).unwrap() {
        Datagram::Rtp(packet) => return format!("Rtp({})", packet.header.sequence),
        Datagram::Rtcp(compound) => compound,
        Datagram::KeepAlive => panic!("the client sends no keep-alives"),
    };
    assert!(compound.apps().all(|app| app.ssrc == OWN_SSRC));
    let messages = compound.apps().map(|app| match Message::parse(&app).unwrap() {
        Some(Message::Request(poc::Request { priority: Some(n), .. })) => format!("Request({n})"),
        Some(Message::Release(poc::Release { last_sequence: Some(n) })) => format!("Release({n})"),
        Some(Message::Ack(ack)) => format!("Ack({},{})", ack.subtype, ack.reason.0),
        Some(Message::QueueStatusRequest) => "Status?".into(),
        Some(other) => name(&other),
        None => mcptt::describe(&app)
            .unwrap_or_else(|| name(&moderation::Message::parse(&app).unwrap().unwrap())),
    });
    messages.collect::<Vec<_>>().join("+")
}
