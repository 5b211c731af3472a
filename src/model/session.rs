//! The session document.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{CallKind, Codec, Id, McpttPolicy, Named, SessionStatus, ignored, is_default, object};

/// The floor that every session has.
pub const SPEECH_FLOOR: &str = "speech";
/// The stream that every session has, on [`SPEECH_FLOOR`].
pub const AUDIO_STREAM: &str = "audio";

/// A talk group or a call. Every field is optional.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Session {
    #[serde(deserialize_with = "ignored")]
    #[schema(read_only, value_type = String)]
    pub id: Option<Id>,
    pub protocol: Protocol,
    pub role: Role,
    /// The id of the participant who approves requests, and may join later. Absent: not moderated.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub moderator: Option<Id>,
    #[serde(deserialize_with = "object")]
    pub timers: Timers,
    /// Each floor, with the media streams that it governs. Absent: `{"speech": ["audio"]}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, Vec<String>>>)]
    pub floors: Option<BTreeMap<Id, Vec<Id>>>,
    /// The codec of each stream that SDP must agree to, such as `AMR/8000; octet-align=1`. Absent:
    /// the first negotiation decides.
    #[serde(skip_serializing_if = "Named::is_empty")]
    #[schema(value_type = BTreeMap<String, String>)]
    pub codecs: Named<Codec>,
    pub indication: Indication,
    #[serde(skip_serializing_if = "is_default")]
    pub call_kind: CallKind,
    /// The id of the one participant who may talk in a broadcast call.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub originator: Option<Id>,
    /// Every request takes the floor from a talker of its own rank or lower, with no grace time.
    #[serde(skip_serializing_if = "is_default")]
    pub audio_cut_in: bool,
    /// How many may talk at once.
    #[schema(minimum = 1, maximum = 8)]
    pub max_talkers: u8,
    /// One participant with `mcptt.overrides` may talk over them.
    #[serde(skip_serializing_if = "is_default")]
    pub dual_floor: bool,
    /// The participants encrypt their media for each other, so it is forwarded byte for byte, and a
    /// participant's `srtp` protects only its floor messages.
    #[serde(skip_serializing_if = "is_default")]
    pub end_to_end: bool,
    #[serde(deserialize_with = "object")]
    pub mcptt: McpttPolicy,
    #[serde(deserialize_with = "object")]
    pub queue: QueuePolicy,
    #[serde(deserialize_with = "object")]
    pub moderation: ModerationPolicy,
    /// Granted tells the talker to warn its user this long before T2 runs out. 0 leaves it out.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub alert_margin_ms: u32,
    /// Granted and Taken carry the number of participants.
    pub participant_count: bool,
    /// Taken asks for an Ack, and is repeated on T20 to those who send none.
    pub acknowledge_taken: bool,
    /// A participant that still sends media without permission after this many Revokes is
    /// removed. 0 never removes it.
    #[schema(maximum = 255)]
    pub max_revokes: u8,
    /// T4 deletes the session, besides raising an event.
    pub end_on_inactivity: bool,
    /// The session ends after this long with no packet from a participant and no change through the
    /// API. 0 is never. Absent: the server's `session-expiry-s`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub expiry_s: Option<u32>,
    /// The codec of each stream that some participant has negotiated.
    #[serde(deserialize_with = "ignored", skip_serializing_if = "Named::is_empty")]
    #[schema(read_only, value_type = BTreeMap<String, String>)]
    pub codecs_in_use: Named<Codec>,
    /// How many have joined.
    #[serde(deserialize_with = "ignored")]
    #[schema(read_only)]
    pub participants: usize,
    /// The worker that holds the session.
    #[serde(deserialize_with = "ignored")]
    #[schema(read_only)]
    pub worker: usize,
    /// In a cluster, the node that holds the session.
    #[serde(deserialize_with = "ignored", skip_serializing_if = "Option::is_none")]
    #[schema(read_only, value_type = String)]
    pub node: Option<Id>,
    /// Absent in a participating session.
    #[serde(deserialize_with = "ignored", skip_serializing_if = "Option::is_none")]
    #[schema(read_only, value_type = SessionStatus)]
    pub status: Option<Box<SessionStatus>>,
}

impl Default for Session {
    fn default() -> Self {
        Self {
            id: None,
            protocol: Protocol::Poc,
            role: Role::Controlling,
            moderator: None,
            timers: Timers::default(),
            floors: None,
            codecs: Named::default(),
            codecs_in_use: Named::default(),
            indication: Indication::Confirmed,
            call_kind: CallKind::Normal,
            originator: None,
            audio_cut_in: false,
            max_talkers: 1,
            dual_floor: false,
            end_to_end: false,
            mcptt: McpttPolicy::default(),
            queue: QueuePolicy::default(),
            moderation: ModerationPolicy::default(),
            alert_margin_ms: 0,
            participant_count: true,
            acknowledge_taken: false,
            max_revokes: 10,
            end_on_inactivity: false,
            expiry_s: None,
            participants: 0,
            worker: 0,
            node: None,
            status: None,
        }
    }
}

impl Session {
    /// Each floor with its streams. `speech` is the first floor, and `audio` its first stream.
    pub fn layout(&self) -> Vec<(Id, Vec<Id>)> {
        // Shared, because a node has very many sessions with just these two names.
        static NAMES: LazyLock<[Id; 2]> =
            LazyLock::new(|| [SPEECH_FLOOR, AUDIO_STREAM].map(Id::from));
        if self.role == Role::Participating {
            return Vec::new();
        }
        let Some(floors) = &self.floors else {
            return vec![(NAMES[0].clone(), vec![NAMES[1].clone()])];
        };
        let mut layout: Vec<_> = floors.clone().into_iter().collect();
        layout.sort_by_key(|(name, _)| &**name != SPEECH_FLOOR);
        for (_, streams) in &mut layout {
            streams.sort_by_key(|name| &**name != AUDIO_STREAM);
        }
        layout
    }
}

/// The floor control protocol: OMA PoC, or 3GPP MCPTT.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    /// OMA PoC.
    #[default]
    Poc,
    /// 3GPP MCPTT.
    Mcptt,
}

/// `controlling` decides who talks. `participating` has no floor, and relays each participant to and
/// from the node in its `controlling`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Controlling,
    Participating,
}

/// What an implicit request gets while its sender is alone. `confirmed`: the grant waits for a
/// second participant. `unconfirmed`: the grant comes at once, and the speech is kept for them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Indication {
    Confirmed,
    Unconfirmed,
}

/// In milliseconds, from 10. T2, T4, T7, T9, T12 and T20 are turned off by 0.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Timers {
    /// End of media: the silence that ends a burst.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t1_ms: u32,
    /// Stop talking: the longest burst, from its first packet.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub t2_ms: u32,
    /// Grace: how long media is still forwarded after Revoke.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t3_ms: u32,
    /// Inactivity: how long the floor is idle before an event says so.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub t4_ms: u32,
    /// The first interval at which Idle is repeated: a Fibonacci back-off of at most ten sends.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub t7_ms: u32,
    /// The interval at which Revoke is repeated.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t8_ms: u32,
    /// Retry-after: how long a participant who talked too long may not ask again.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub t9_ms: u32,
    /// T1 for the overriding talker of a dual floor.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t11_ms: u32,
    /// T2 for that talker.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub t12_ms: u32,
    /// The interval at which a participating node repeats Connect.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t15_ms: u32,
    /// The interval at which a participating node repeats Disconnect.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t16_ms: u32,
    /// The interval at which a Granted that answers no Request is repeated, until RTP starts.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub t20_ms: u32,
    /// T15 for MCPTT.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t55_ms: u32,
    /// T16 for MCPTT.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub t56_ms: u32,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            t1_ms: 4000,
            t2_ms: 30_000,
            t3_ms: 3000,
            t4_ms: 30_000,
            t7_ms: 1000,
            t8_ms: 1000,
            t9_ms: 5000,
            t11_ms: 4000,
            t12_ms: 30_000,
            t15_ms: 1000,
            t16_ms: 1000,
            t20_ms: 1000,
            t55_ms: 2000,
            t56_ms: 2000,
        }
    }
}

pub fn millis(ms: u32) -> Duration {
    Duration::from_millis(ms.into())
}

/// A timer that 0 turns off.
pub fn optional_millis(ms: u32) -> Option<Duration> {
    (ms > 0).then(|| millis(ms))
}

/// How the queue is ordered and reported.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct QueuePolicy {
    pub updates: QueueUpdates,
    pub positions: QueuePositions,
    /// A request's timestamp counts as at most this far from its arrival.
    #[schema(maximum = 86_400_000)]
    pub timestamp_window_ms: u32,
    /// A request that finds this many waiting is denied, unless it pre-empts. Absent: no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 65_535)]
    pub limit: Option<u16>,
}

impl Default for QueuePolicy {
    fn default() -> Self {
        Self {
            updates: QueueUpdates::OnRequest,
            positions: QueuePositions::FromOne,
            timestamp_window_ms: 30_000,
            limit: None,
        }
    }
}

/// Who is told when their place changes: those who sent a Queue Status Request, or all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum QueueUpdates {
    OnRequest,
    All,
}

/// What Queue Status tells the head of the queue: 1, the literal 0, or 65535 like everyone else.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum QueuePositions {
    FromOne,
    Literal,
    Withheld,
}

/// How long a moderated session waits for its moderator.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ModerationPolicy {
    /// The interval at which an unanswered message to the moderator is repeated.
    #[schema(format = Int64, minimum = 10, maximum = 4_294_967_295u32)]
    pub repeat_ms: u32,
    /// How long a request may wait for a decision. 0 is for ever.
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub timeout_ms: u32,
    pub on_timeout: TimeoutAction,
}

impl Default for ModerationPolicy {
    fn default() -> Self {
        Self { repeat_ms: 500, timeout_ms: 60_000, on_timeout: TimeoutAction::Reject }
    }
}

/// What becomes of a request that nobody decides on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TimeoutAction {
    Reject,
    Approve,
}
