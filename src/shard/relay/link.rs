//! How far a relayed client's call has come: Connect and Disconnect towards the client, and asking
//! the controlling node for the state of the floor.

use serde::{Deserialize, Serialize};

use crate::model::{ConnectFailure, EventKind, Timers, millis};
use crate::time::{Moment, Shift};
use crate::wire::poc::AckReason;

/// Sends of each message before its receiver counts as silent.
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

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pending: Option<Pending>,
    last_sent: Moment,
    /// Connect has been sent and not answered, perhaps for longer than it is repeated.
    awaits_answer: bool,
    refused: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Pending {
    signal: Signal,
    sends: u8,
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

    pub fn connect_answered(&mut self, now: Moment, answer: AckReason) -> Step {
        if !std::mem::take(&mut self.awaits_answer) {
            return Step::default();
        }
        let cause = match answer {
            AckReason::ACCEPTED => {
                return Step {
                    report: Some(EventKind::Connected),
                    ..self.start(now, Signal::Ready)
                };
            }
            AckReason::BUSY => ConnectFailure::Busy,
            _ => ConnectFailure::NotAccepted,
        };
        (self.pending, self.refused) = (None, true);
        Step { send: None, report: Some(EventKind::ConnectFailed { cause }) }
    }

    pub fn disconnect_answered(&mut self) -> Step {
        let report =
            self.stop(Signal::Disconnect).then_some(EventKind::Disconnected { acknowledged: true });
        Step { send: None, report }
    }

    pub fn controlling_node_spoke(&mut self) {
        self.stop(Signal::Ready);
    }

    /// T15 or T16.
    pub fn deadline(&self, timers: &Timers) -> Option<Moment> {
        let (signal, last_sent) = (self.pending?.signal, self.last_sent);
        Some(
            last_sent
                + millis(if signal == Signal::Disconnect { timers.t16_ms } else { timers.t15_ms }),
        )
    }

    /// Call this once the deadline has come.
    pub fn expire(&mut self, now: Moment) -> Step {
        let Some(Pending { signal, sends, .. }) = self.pending.take() else {
            return Step::default();
        };
        if sends < MAX_SENDS {
            (self.pending, self.last_sent) = (Some(Pending { signal, sends: sends + 1 }), now);
            return Step { send: Some(signal), report: None };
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
