//! What was negotiated or provisioned for a client.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Error;
use crate::wire::poc::AckReason;
use crate::wire::rtp;

/// The floor control protocol that a client speaks. It serializes as the control API spells it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Protocol {
    /// OMA PoC.
    #[default]
    Poc,
    /// 3GPP MCPTT.
    Mcptt,
}

/// The settings of a [`Client`](super::Client). A timer of [`Duration::MAX`] never fires.
///
/// ```
/// let mut config = talkburst::client::Config::new(0x1122_3344);
/// config.queuing = true;
/// config.t11 = std::time::Duration::from_millis(500);
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// Identifies the client in RTP and in floor messages.
    pub ssrc: u32,
    /// The RTP payload type: up to 127, but not 64 to 95, which can read as RTCP. Default 0.
    pub payload_type: u8,
    /// RTP timestamp units a second, for counting the pauses between bursts. Default 8000.
    pub clock_rate: u32,
    /// The first RTP sequence number. RFC 3550 asks for a random one. Default 0.
    pub first_sequence: u16,
    /// The first RTP timestamp. RFC 3550 asks for a random one. Default 0.
    pub first_timestamp: u32,
    /// Queuing was negotiated, so a request outlives another client's burst. Default false.
    pub queuing: bool,
    /// Reads a Queue Status that has a priority but position 0 as "not queued", unless it answers a
    /// Request. OMA uses that position for the head of the queue too. Default false.
    pub zero_position_is_unqueued: bool,
    /// T10: the time between sends of Release. Default 1 s.
    pub t10: Duration,
    /// How often the Release that ends a burst is sent before giving up. Default 4.
    pub release_tries: u32,
    /// T11: the time between sends of Request, and of a moderator's decision. Default 1 s.
    pub t11: Duration,
    /// How often Request is sent before giving up. Without queuing, a pre-emptive request gets no
    /// answer for as long as the server's T3, so the tries should outlast that. Default 5.
    pub request_tries: u32,
    /// The same for an implicit request, whose answer may wait for an invitee. Default 30.
    pub implicit_request_tries: u32,
    /// T13: the silence that ends a burst, heard or sent. Set it to the server's T1. Default 4 s.
    pub t13: Duration,
    /// The shorter silence after which the client gives the floor back if it did not ask for it and
    /// has not talked, or has had Idle or Taken since it last talked. Default 2 s.
    pub unused_grant: Duration,
    /// How long media is still accepted after Revoke, to flush an encoder. Default 0.
    pub revoke_grace: Duration,
    /// The time between checks that the server agrees about the queue. Default 3 s.
    pub status_interval: Duration,
    /// The answer to Connect in a pre-established session. Default: accepted.
    pub connect_answer: AckReason,
    /// As moderator, confirms each request on arrival, which lets it wait in the queue. Otherwise
    /// that is left to [`Client::confirm`](super::Client::confirm). Default true.
    pub auto_confirm: bool,
    /// The floor control protocol. Messages of the other one are ignored. In MCPTT, `t10` stands for
    /// T100, `t11` for T101 and `t13` for T103. Default: PoC.
    pub protocol: Protocol,
    /// MCPTT: Release asks for a Floor Ack, which then ends its repeats. Default false.
    pub ask_for_acks: bool,
    /// MCPTT: the SSRC that the server's `mc_floor_ssrc` wants in the header of floor messages.
    /// Default: none, so they have `ssrc`.
    pub floor_ssrc: Option<u32>,
}

impl Config {
    /// The defaults, for the client that `ssrc` identifies.
    pub fn new(ssrc: u32) -> Self {
        Self {
            ssrc,
            payload_type: 0,
            clock_rate: 8000,
            first_sequence: 0,
            first_timestamp: 0,
            queuing: false,
            zero_position_is_unqueued: false,
            t10: Duration::from_secs(1),
            release_tries: 4,
            t11: Duration::from_secs(1),
            request_tries: 5,
            implicit_request_tries: 30,
            t13: Duration::from_secs(4),
            unused_grant: Duration::from_secs(2),
            revoke_grace: Duration::ZERO,
            status_interval: Duration::from_secs(3),
            connect_answer: AckReason::ACCEPTED,
            auto_confirm: true,
            protocol: Protocol::Poc,
            ask_for_acks: false,
            floor_ssrc: None,
        }
    }

    pub(super) fn header_ssrc(&self) -> u32 {
        self.floor_ssrc.filter(|_| self.protocol == Protocol::Mcptt).unwrap_or(self.ssrc)
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let timers = [self.t10, self.t11, self.t13, self.unused_grant, self.status_interval];
        let tries = [self.release_tries, self.request_tries, self.implicit_request_tries];
        let problem = if !rtp::is_usable_payload_type(self.payload_type) {
            "payload_type must be from 0 to 63 or from 96 to 127"
        } else if timers.contains(&Duration::ZERO) {
            "t10, t11, t13, unused_grant and status_interval must be above zero"
        } else if tries.contains(&0) {
            "release_tries, request_tries and implicit_request_tries must be above zero"
        } else if self.connect_answer.0 > 0x7ff {
            "connect_answer must fit in 11 bits"
        } else {
            return Ok(());
        };
        Err(Error::Invalid(problem))
    }
}
