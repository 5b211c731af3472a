//! The groups that talk throughout, and whose every packet is accounted for.

use anyhow::Result;
use serde_json::json;
use talkburst::client::Protocol::{self, Mcptt, Poc};

use crate::api::Api;
use crate::compare::lab::MEMBER_IP;
use crate::load::{self, Group, Media, Member, Script, Suite};

const MEMBERS: usize = 10;
const SCRIPT: Script = Script { burst: 50, contention: 0.3, pre_emption: 0.1 };

#[derive(Clone, Copy)]
enum Members {
    /// They take these protocols in turn.
    Plain([Protocol; 2]),
    Protected(Suite),
}

/// The groups take these in turn.
const KINDS: [(Protocol, Members, Media); 5] = [
    (Poc, Members::Plain([Poc, Poc]), Media::AMR),
    (Mcptt, Members::Protected(Suite::Gcm), Media::AMR),
    (Poc, Members::Protected(Suite::CounterMode), Media::G711),
    (Mcptt, Members::Plain([Mcptt, Mcptt]), Media::AMR),
    (Mcptt, Members::Plain([Poc, Mcptt]), Media::G711),
];

pub fn create(api: &Api, session: &str, id: usize) -> Result<Group> {
    let (protocol, kind, media) = KINDS[id % KINDS.len()];
    let settings = json!({"protocol": protocol, "timers": {"t2_ms": 0}, "max_revokes": 0});
    api.create_session(session, &settings)?;
    let (mut members, mut all_keys) = (Vec::new(), Vec::new());
    for seat in 0..MEMBERS {
        let socket = load::bind(MEMBER_IP)?;
        load::enlarge_buffers(&socket, 1 << 20)?;
        let address = socket.local_addr()?;
        let (ports, protocol) = match kind {
            Members::Plain(protocols) => {
                let protocol = protocols[seat % protocols.len()];
                (api.join_speaking(session, seat, address, protocol)?, protocol)
            }
            Members::Protected(suite) => {
                let (ports, keys) = api.join_protected(session, seat, address, suite)?;
                all_keys.push(keys);
                (ports, protocol)
            }
        };
        members.push(Member::new(socket, ports).speaking(protocol));
    }
    Group::new(id, media, members, Some(SCRIPT)).with_keys(&all_keys)
}
