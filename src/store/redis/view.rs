//! What Redis says of the cluster.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{Link, scripts};
use crate::store::StoreError;

type Fields = HashMap<String, String>;
pub(super) type RawView = (Vec<Fields>, Vec<String>, bool);

/// A set of sessions, with the addresses that their participants know them by.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Slot {
    /// That of the node that founded it.
    pub name: String,
    /// The node that has it, or had it last. Null after a takeover that failed.
    #[schema(required)]
    pub holder: Option<String>,
    /// One more each time that a process takes the slot.
    pub epoch: u64,
    /// What is left of the holder's lease. 0 means that nobody holds the slot.
    pub lease_ms: u64,
    pub sessions: u64,
    /// Its participants, plus a fifth of its packets a second.
    pub load: u64,
    /// False while its holder is draining, full or stopping.
    pub takes_sessions: bool,
    pub peer_url: String,
    #[schema(value_type = Vec<String>)]
    pub advertise_ip: Vec<IpAddr>,
    /// Where the holder binds.
    #[schema(value_type = Vec<String>)]
    pub media_ip: Vec<IpAddr>,
    pub media_ports: String,
}

impl Slot {
    pub fn is_held(&self) -> bool {
        self.lease_ms > 0
    }

    fn from_fields(fields: Fields) -> Self {
        let text = |name: &str| fields.get(name).cloned().unwrap_or_default();
        let number = |name| text(name).parse().unwrap_or(0);
        let addresses = |name| text(name).split(',').filter_map(|ip| ip.parse().ok()).collect();
        Self {
            name: text("name"),
            holder: Some(text("holder")).filter(|holder| !holder.is_empty()),
            epoch: number("epoch"),
            lease_ms: number("lease_ms"),
            sessions: number("sessions"),
            load: number("load"),
            takes_sessions: text("is_open") != "0",
            peer_url: text("peer_url"),
            advertise_ip: addresses("advertise_ip"),
            media_ip: addresses("media_ip"),
            media_ports: text("media_ports"),
        }
    }
}

/// The cluster, as Redis has it.
#[derive(Debug, Clone, Default, Serialize, ToSchema)]
#[schema(as = Cluster)]
pub struct View {
    /// In the order of their names.
    pub slots: Vec<Slot>,
    /// The nodes that are ready to take a slot over.
    pub standbys: Vec<String>,
    /// Redis has lost data, and the nodes are writing their sessions again.
    pub mending: bool,
}

impl View {
    pub(super) fn from_raw((slots, mut standbys, mending): RawView) -> Self {
        let mut slots: Vec<_> = slots.into_iter().map(Slot::from_fields).collect();
        slots.sort_by(|a, b| a.name.cmp(&b.name));
        standbys.sort();
        Self { slots, standbys, mending }
    }
}

#[derive(Debug)]
pub enum Whereabouts {
    In(Slot),
    Nowhere(View),
}

impl Link {
    pub fn view(&mut self) -> Result<View, StoreError> {
        let (_, view): ((), _) = self.run(&scripts::LOCATE, &json!({}), "")?;
        Ok(View::from_raw(view))
    }

    pub fn locate(&mut self, session: &str) -> Result<Whereabouts, StoreError> {
        let (slot, view): (Option<Fields>, Option<RawView>) =
            self.run(&scripts::LOCATE, &json!({}), session)?;
        Ok(match slot {
            Some(slot) => Whereabouts::In(Slot::from_fields(slot)),
            None => Whereabouts::Nowhere(view.map(View::from_raw).unwrap_or_default()),
        })
    }

    /// Counts `node` among the standbys for one lease, if it `is_willing`.
    pub fn stand_by(
        &mut self,
        node: &str,
        lease: Duration,
        is_willing: bool,
    ) -> Result<View, StoreError> {
        let caller = json!({"node": node, "lease_ms": lease.as_millis()});
        self.run(&scripts::STAND_BY, &caller, is_willing).map(View::from_raw)
    }
}
