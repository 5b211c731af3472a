//! Taking a slot and giving it up: at start-up, in a hand-over, in a takeover, and at the end.
//! These calls block.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::{Cluster, hook, lock};
use crate::config::{Config, MediaAddresses};
use crate::node::{Host, Node, StartError};
use crate::store::redis::{Slot, SlotStore, Tenure, View};
use crate::store::{Store, StoreError};

impl Cluster {
    /// Starts with no predecessor: on the slot that this node had, on a new one, or as a standby.
    pub fn start(self: &Arc<Self>, host: &Host) -> Result<(), StartError> {
        let view = self.new_link().view()?;
        let Some((slot, epoch)) = self.own_slot(&view, !host.config.standby) else {
            tracing::info!(node = self.node_name(), "standing by");
            return Ok(());
        };
        let config = match view.slots.iter().find(|it| it.name == slot && slot != self.node_name())
        {
            Some(borrowed) => config_for(&host.config, borrowed)?,
            None => host.config.clone(),
        };
        let tenure = self.acquire((slot, epoch), &config, true)?;
        self.occupy(host, &config, &tenure)?;
        tracing::info!(node = self.node_name(), slot, epoch = tenure.epoch(), "holding a slot");
        Ok(())
    }

    /// The store for a node that has come from a predecessor, or back from a successor that failed.
    pub fn resume(&self, host: &Host, node: &Node) -> Result<Box<dyn Store>, StartError> {
        if let Some(tenure) = self.tenure() {
            tenure.reclaim();
            return Ok(self.store(tenure));
        }
        let view = self.new_link().view()?;
        let are_own = node.config().media_addresses() == host.config.media_addresses();
        let slot = self.own_slot(&view, are_own).ok_or_else(|| {
            StartError::new(format_args!("the node {} holds no slot", self.node_name()))
        })?;
        Ok(self.store(self.acquire(slot, node.config(), true)?))
    }

    /// The name and epoch of the slot that is this node's without waiting for any lease.
    fn own_slot<'a>(&'a self, view: &'a View, may_found: bool) -> Option<(&'a str, u64)> {
        let name = self.node_name();
        let held = view.slots.iter().find(|slot| slot.holder.as_deref() == Some(name));
        match (held, view.slots.iter().find(|slot| slot.name == name)) {
            (Some(slot), _) => Some((&slot.name, slot.epoch)),
            (None, Some(slot)) if slot.holder.is_none() && may_found => Some((name, slot.epoch)),
            (None, None) if may_found => Some((name, 0)),
            _ => None,
        }
    }

    pub(super) fn take_over(&self, host: &Host, slot: &Slot) -> Result<(), StartError> {
        let (began, config) = (Instant::now(), config_for(&host.config, slot)?);
        let tenure = match self.acquire((&slot.name, slot.epoch), &config, false) {
            Ok(tenure) => tenure,
            Err(_) if self.has_lost_race(slot) => return Ok(()),
            Err(error) => return Err(error),
        };
        self.occupy(host, &config, &tenure)?;
        self.takeovers.fetch_add(1, Relaxed);
        let (from, ms) = (slot.holder.as_deref(), began.elapsed().as_millis());
        tracing::warn!(slot = slot.name, from, epoch = tenure.epoch(), ms, "took over");
        Ok(())
    }

    /// Another standby was quicker, or the holder is back. Neither is worth a line in the log.
    fn has_lost_race(&self, slot: &Slot) -> bool {
        let view = self.new_link().view().unwrap_or_default();
        view.slots.iter().any(|now| now.name == slot.name && now.is_held())
    }

    /// From here on the lease is renewed, so a long restore does not lose it.
    fn acquire(
        &self,
        slot: (&str, u64),
        config: &Config,
        is_own: bool,
    ) -> Result<Arc<Tenure>, StartError> {
        let (mut link, addresses) = (self.new_link(), config.media_addresses());
        let refused =
            |error| StartError::new(format_args!("cannot take the slot {}: {error}", slot.0));
        let tenure = Tenure::acquire(&mut link, &self.identity, slot, addresses, is_own);
        let tenure = Arc::new(tenure.map_err(refused)?);
        *lock(&self.tenure) = Some(Arc::clone(&tenure));
        Ok(tenure)
    }

    /// Starts the slot's workers, or gives it up again.
    fn occupy(&self, host: &Host, config: &Config, tenure: &Arc<Tenure>) -> Result<(), StartError> {
        let restore = |()| Node::restore(config, self.store(Arc::clone(tenure)));
        match hook::bring_up(config, tenure).and_then(restore) {
            Ok(node) => drop(host.node.send_replace(Some(Arc::new(node)))),
            Err(error) => {
                let _ = hook::take_down(config, tenure);
                // Failing that, the lease runs out.
                let _ = self.release(tenure, false);
                return Err(error);
            }
        }
        Ok(())
    }

    /// Another process has the slot.
    pub(super) fn stand_down(&self, host: &Host, tenure: &Tenure) {
        self.vacate(host, tenure, || {
            *lock(&self.tenure) = None;
            self.stand_downs.fetch_add(1, Relaxed);
            let (slot, epoch) = (&tenure.slot, tenure.epoch());
            tracing::error!(slot, epoch, "standing down, since another process has the slot");
        });
    }

    /// The process is ending, and a standby need not wait for the lease to run out.
    pub fn leave(&self, host: &Host) {
        let Some(tenure) = self.tenure() else { return };
        self.vacate(host, &tenure, || ());
        if let Err(error) = self.release(&tenure, true) {
            tracing::warn!("the lease is left to run out: {error}");
        }
    }

    fn vacate(&self, host: &Host, tenure: &Tenure, once_silent: impl FnOnce()) {
        // Calls under way still hold the node, so dropping it would not be soon enough.
        host.node.send_replace(None).iter().for_each(|node| node.halt());
        once_silent();
        if let Err(error) = hook::take_down(&host.config, tenure) {
            tracing::error!("{error}");
        }
    }

    fn release(&self, tenure: &Tenure, is_stopping: bool) -> Result<(), StoreError> {
        *lock(&self.tenure) = None;
        tenure.release(&mut self.new_link(), is_stopping)
    }

    fn store(&self, tenure: Arc<Tenure>) -> Box<dyn Store> {
        Box::new(SlotStore { link: self.new_link(), tenure })
    }
}

/// The settings with which this process can serve `slot`.
fn config_for(own: &Config, slot: &Slot) -> Result<Config, StartError> {
    let media_ports = crate::config::port_range(&slot.media_ports).map_err(StartError::new)?;
    let is_balanced = slot.advertise_ip != slot.media_ip;
    let addresses = match is_balanced {
        true => MediaAddresses {
            media_ip: own.media_ip.clone(),
            advertise_ip: slot.advertise_ip.clone(),
            media_ports,
        },
        false => MediaAddresses {
            media_ip: slot.media_ip.clone(),
            advertise_ip: Vec::new(),
            media_ports,
        },
    };
    Ok(own.with_media_addresses(addresses)?)
}
