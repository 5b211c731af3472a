//! The settings that MCPTT brings, and how its priorities relate to PoC's.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Protocol, Session};

/// The most that a multi-talker group may allow at once.
pub const MAX_TALKERS: u8 = 8;

/// How a session speaks to its MCPTT participants.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct McpttPolicy {
    /// A request of at least this priority pre-empts a talker of a lower one.
    #[schema(minimum = 3, maximum = 255)]
    pub pre_emption_priority: u8,
    /// Granted, Taken, Deny, Idle and Queue Position Info ask for a Floor Ack.
    pub ask_for_acks: bool,
    /// The most sends of one Idle.
    #[schema(minimum = 1, maximum = 10)]
    pub c7: u8,
    /// The most sends of a Granted that answers no Request.
    #[schema(minimum = 1, maximum = 255)]
    pub c20: u8,
    /// The most sends of Connect.
    #[schema(minimum = 1, maximum = 255)]
    pub c55: u8,
    /// The most sends of Disconnect.
    #[schema(minimum = 1, maximum = 255)]
    pub c56: u8,
}

impl Default for McpttPolicy {
    fn default() -> Self {
        Self { pre_emption_priority: 255, ask_for_acks: false, c7: 10, c20: 3, c55: 3, c56: 3 }
    }
}

/// What call control says the call is. Floor messages pass it on to MCPTT participants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CallKind {
    #[default]
    Normal,
    /// Only the `originator` may talk.
    Broadcast,
    ImminentPeril,
    Emergency,
}

/// What call control says a participant is in. A higher rank pre-empts and passes a lower one,
/// whatever their priorities.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Rank {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

/// A participant's part in a dual floor, and what its MCPTT client can take.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct McpttOptions {
    /// In a session with `dual_floor`, it talks over whoever has the floor.
    pub overrides: bool,
    pub hears: Hearing,
    /// Its client reads what later releases added: the Floor Indicator in Deny and Revoke, and
    /// lists of talkers. Absent: only in a multi-talker group.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extended: Option<bool>,
    /// The SSRC in the header of floor messages to it, unless they are encrypted.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295u32)]
    pub floor_ssrc: Option<u32>,
}

/// Whom a participant hears while one talker overrides another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Hearing {
    /// One that takes a single stream at a time hears the overriding talker.
    #[default]
    Both,
    Overriding,
    Overridden,
}

/// A floor counts priorities as its session's protocol does.
impl Session {
    /// The normal, high and pre-emptive priorities of `protocol`.
    fn levels(&self, protocol: Protocol) -> [u8; 3] {
        protocol.levels(self.mcptt.pre_emption_priority)
    }

    pub fn pre_emptive_priority(&self) -> u8 {
        self.levels(self.protocol)[2]
    }

    /// The floor's priority for one of `protocol`.
    pub fn priority_from(&self, protocol: Protocol, priority: u8) -> u8 {
        self.convert(priority, protocol, self.protocol)
    }

    /// The priority of `protocol` for one of the floor's.
    pub fn priority_for(&self, protocol: Protocol, priority: u8) -> u8 {
        self.convert(priority, self.protocol, protocol)
    }

    fn convert(&self, priority: u8, from: Protocol, to: Protocol) -> u8 {
        if from == to {
            return priority;
        }
        let reached = self.levels(from).iter().rposition(|&level| level <= priority);
        self.levels(to)[reached.unwrap_or(0)]
    }
}

impl Protocol {
    /// Its normal, high and pre-emptive priorities, where MCPTT's pre-empt from `threshold`.
    pub(crate) fn levels(self, threshold: u8) -> [u8; 3] {
        match self {
            Self::Poc => [1, 2, 3],
            Self::Mcptt => [1, threshold.div_ceil(2), threshold],
        }
    }

    pub(crate) fn highest_priority(self) -> u8 {
        match self {
            Self::Poc => 3,
            Self::Mcptt => u8::MAX,
        }
    }
}

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
