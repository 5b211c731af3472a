//! How far a relayed client's call has come: Connect and Disconnect towards the client, and asking
//! the controlling node for the state of the floor.

use serde::{Deserialize, Serialize};

use crate::model::{ConnectFailure, EventKind, Protocol, Session, millis};
use crate::shard::roster::Participant;
use crate::time::{Moment, Shift};

/// Sends of each PoC message before its receiver counts as silent.
const MAX_SENDS: u8 = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Signal {
    Connect,
    Disconnect,
    /// The Ack of Connect, to the controlling node. What that node said at the join came before we
    /// knew its address, and this makes a talkburst node say it again.
    Ready,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Link {
    pending: Option<Pending>,
    last_sent: Moment,
    /// Connect has been sent and not answered, perhaps for longer than it is repeated.
    awaits_answer: bool,
    refused: bool,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Pending {
    signal: Signal,
    sends: u8,
}

/// The timers and counters of the client's protocol.
#[derive(Debug, Clone, Copy)]
pub struct Pace {
    /// The interval in milliseconds, and the most sends.
    connect: (u32, u8),
    disconnect: (u32, u8),
    /// A call that is refused or not answered is ended with Disconnect (TS 24.380 clause 9.3.2).
    releases_call: bool,
}

impl Pace {
    pub fn of(Session { timers, mcptt, .. }: &Session, client: &Participant) -> Self {
        let protocol = client.protocol();
        let (connect, disconnect) = match protocol {
            Protocol::Poc => ((timers.t15_ms, MAX_SENDS), (timers.t16_ms, MAX_SENDS)),
            Protocol::Mcptt => ((timers.t55_ms, mcptt.c55), (timers.t56_ms, mcptt.c56)),
        };
        // A client with no floor address is sent no Connect, so its silence means nothing.
        let releases_call = protocol == Protocol::Mcptt && client.settings.floor.is_some();
        Self { connect, disconnect, releases_call }
    }

    fn for_signal(self, signal: Signal) -> (u32, u8) {
        if signal == Signal::Disconnect { self.disconnect } else { self.connect }
    }
}

/// What is to be done about an input.
#[derive(Debug, Default)]
#[must_use]
pub struct Step {
    pub send: Option<Signal>,
    pub report: Option<EventKind>,
}

impl Link {
    pub fn shifted(mut self, shift: Shift) -> Self {
        shift.apply([&mut self.last_sent]);
        self
    }

    pub fn is_refused(&self) -> bool {
        self.refused
    }

    pub fn begin_call(&mut self, now: Moment, pre_established: bool) -> Step {
        *self = Self { awaits_answer: pre_established, ..Self::default() };
        self.start(now, if pre_established { Signal::Connect } else { Signal::Ready })
    }

    pub fn end_call(&mut self, now: Moment, pre_established: bool) -> Step {
        *self = Self::default();
        if pre_established { self.start(now, Signal::Disconnect) } else { Step::default() }
    }

    /// The controlling node cannot see that the client has a new address, so it is asked to repeat
    /// the state of the floor. The answer to a Connect asks for that anyway.
    pub fn client_moved(&mut self, now: Moment) -> Step {
        let connecting = self.pending.is_some_and(|pending| pending.signal == Signal::Connect);
        if self.refused || connecting { Step::default() } else { self.start(now, Signal::Ready) }
    }

    /// With no `to`, the answer is to whichever message awaits one.
    pub fn answered(
        &mut self,
        now: Moment,
        pace: Pace,
        to: Option<Signal>,
        refusal: Option<ConnectFailure>,
    ) -> Step {
        if to != Some(Signal::Disconnect) && std::mem::take(&mut self.awaits_answer) {
            return match refusal {
                Some(cause) => self.give_up(now, pace, cause),
                None => {
                    Step { report: Some(EventKind::Connected), ..self.start(now, Signal::Ready) }
                }
            };
        }
        let has_ended = to != Some(Signal::Connect) && self.stop(Signal::Disconnect);
        Step {
            send: None,
            report: has_ended.then_some(EventKind::Disconnected { acknowledged: true }),
        }
    }

    fn give_up(&mut self, now: Moment, pace: Pace, cause: ConnectFailure) -> Step {
        (self.pending, self.refused, self.awaits_answer) = (None, true, false);
        let step =
            if pace.releases_call { self.start(now, Signal::Disconnect) } else { Step::default() };
        Step { report: Some(EventKind::ConnectFailed { cause }), ..step }
    }

    pub fn controlling_node_spoke(&mut self) {
        self.stop(Signal::Ready);
    }

    pub fn deadline(&self, pace: Pace) -> Option<Moment> {
        Some(self.last_sent + millis(pace.for_signal(self.pending?.signal).0))
    }

    /// Call this once the deadline has come.
    pub fn expire(&mut self, now: Moment, pace: Pace) -> Step {
        let Some(Pending { signal, sends, .. }) = self.pending.take() else {
            return Step::default();
        };
        if sends < pace.for_signal(signal).1 {
            (self.pending, self.last_sent) = (Some(Pending { signal, sends: sends + 1 }), now);
            return Step { send: Some(signal), report: None };
        }
        if signal == Signal::Connect && pace.releases_call {
            return self.give_up(now, pace, ConnectFailure::NoAnswer);
        }
        // Relaying goes on: if only the Acks were lost, the client is in the call.
        let report = match signal {
            Signal::Connect => Some(EventKind::ConnectFailed { cause: ConnectFailure::NoAnswer }),
            Signal::Disconnect => Some(EventKind::Disconnected { acknowledged: false }),
            Signal::Ready => None,
        };
        Step { send: None, report }
    }

    fn start(&mut self, now: Moment, signal: Signal) -> Step {
        (self.pending, self.last_sent) = (Some(Pending { signal, sends: 1 }), now);
        Step { send: Some(signal), report: None }
    }

    fn stop(&mut self, signal: Signal) -> bool {
        self.pending.take_if(|pending| pending.signal == signal).is_some()
    }
}
