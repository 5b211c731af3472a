//! The participating node passes a packet on unchanged, once, for the same person and channel.

use crate::sim::address::Host;
use crate::sim::coverage::{Coverage, Rare};
use crate::sim::network::Packet;
use crate::wire::poc::{Ack, Message, subtype};

#[derive(Default)]
pub struct RelayCheck {
    received: Vec<Packet>,
}

impl RelayCheck {
    pub fn received(&mut self, packet: Packet) {
        self.received.push(packet);
    }

    pub fn sent(&mut self, packet: &Packet, coverage: &mut Coverage) {
        match (packet.to.host, packet.poc()) {
            _ if packet.to.is_for_media() => coverage.note(Rare::MediaRelayed),
            // The node's own messages.
            _ if packet.call_control().is_some() => return coverage.note(Rare::McpttCallSignalled),
            (Host::Handset, Some(Message::Connect(_) | Message::Disconnect))
            | (Host::Controlling, Some(Message::Ack(Ack { subtype: subtype::CONNECT, .. }))) => {
                return;
            }
            _ => {}
        }
        let source = self.received.iter().position(|Packet { from, bytes, .. }| {
            (from.person, from.is_for_media()) == (packet.to.person, packet.to.is_for_media())
                && from.host != packet.to.host
                && *bytes == packet.bytes
        });
        self.received.remove(source.unwrap_or_else(|| panic!("relayed from nowhere: {packet:?}")));
    }

    pub fn all_sent(&mut self) {
        self.received.clear();
    }
}
