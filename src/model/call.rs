//! The parts of a participant document that only a participating session has.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Where a participant's packets are relayed to and from.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Controlling {
    #[schema(value_type = String, example = "127.0.0.1:21000")]
    pub rtp: SocketAddr,
    #[schema(value_type = String, example = "127.0.0.1:21001")]
    pub floor: SocketAddr,
}

/// A call in a pre-established session. Every field is optional.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Call {
    #[serde(rename = "type")]
    pub kind: Option<CallType>,
    /// The client is to answer without asking its user.
    pub manual_answer_override: bool,
    pub inviter_uri: Option<String>,
    pub inviter_name: Option<String>,
    pub session_uri: Option<String>,
    pub group_name: Option<String>,
    pub group_uri: Option<String>,
}

impl Call {
    /// Each text with the name of its field, in the order of the wire.
    pub fn texts(&self) -> [(&'static str, Option<&str>); 5] {
        [
            ("inviter_uri", self.inviter_uri.as_deref()),
            ("inviter_name", self.inviter_name.as_deref()),
            ("session_uri", self.session_uri.as_deref()),
            ("group_name", self.group_name.as_deref()),
            ("group_uri", self.group_uri.as_deref()),
        ]
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CallType {
    OneToOne,
    AdHoc,
    PreArranged,
    Chat,
}
