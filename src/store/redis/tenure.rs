//! One process's hold on a slot. Whatever it changes in Redis goes through a check that it lasts.

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use redis::{FromRedisValue, Script, ToRedisArgs};
use serde_json::{Value, json};

use super::view::View;
use super::{Link, scripts};
use crate::config::MediaAddresses;
use crate::store::StoreError;

/// Longer than a creation may take, and so how long one that broke off keeps the id on this slot.
const CLAIM_MS: u32 = 10_000;

/// Who a process is in the cluster.
#[derive(Debug, Clone)]
pub struct Identity {
    pub node: String,
    pub peer_url: String,
    pub lease: Duration,
}

/// What a holder says of itself with each renewal.
#[derive(Debug, Clone, Copy)]
pub struct Vitals {
    /// If not, the lease is left to run out.
    pub is_healthy: bool,
    pub takes_sessions: bool,
    pub is_rewriting: bool,
    pub load: u64,
}

#[derive(Debug)]
pub struct Tenure {
    pub slot: String,
    pub addresses: MediaAddresses,
    identity: Identity,
    /// Tells two holders apart even if a Redis that lost data gave both the same epoch.
    token: String,
    epoch: AtomicU64,
    /// Numbers every call, so that Redis can tell a late one.
    last_serial: AtomicU64,
    /// The serial of the last write that Redis took. If it knows only an earlier one, it has lost data.
    acknowledged: AtomicU64,
    last_loss: AtomicU64,
    has_gaps: AtomicBool,
    may_reclaim: AtomicBool,
}

impl Tenure {
    /// Takes `slot` if its epoch is still `seen_epoch`, which is 0 for a new one. A lease that still
    /// runs prevents that, unless it `is_own`.
    pub fn acquire(
        link: &mut Link,
        identity: &Identity,
        (slot, seen_epoch): (&str, u64),
        addresses: MediaAddresses,
        is_own: bool,
    ) -> Result<Self, StoreError> {
        let tenure = Self {
            slot: slot.to_owned(),
            addresses,
            identity: identity.clone(),
            token: format!("{:032x}", fastrand::u128(..)),
            epoch: seen_epoch.into(),
            last_serial: 0.into(),
            acknowledged: 0.into(),
            last_loss: 0.into(),
            has_gaps: false.into(),
            may_reclaim: false.into(),
        };
        match link.run(&scripts::ACQUIRE, &tenure.caller(0, false), is_own)? {
            (0, reason) => Err(StoreError(reason)),
            (epoch, _) => Ok(Self { epoch: AtomicU64::new(epoch), ..tenure }),
        }
    }

    pub fn epoch(&self) -> u64 {
        self.epoch.load(SeqCst)
    }

    /// Lets the next call take the slot back from a successor of the same name, which has failed.
    pub fn reclaim(&self) {
        self.may_reclaim.store(true, SeqCst);
    }

    /// Whether Redis has been found to have lost data, since this was last asked.
    pub fn take_gaps(&self) -> bool {
        self.has_gaps.swap(false, SeqCst)
    }

    /// `None` if the tenure is over.
    pub fn renew(&self, link: &mut Link, vitals: Vitals) -> Result<Option<View>, StoreError> {
        let Vitals { is_healthy, takes_sessions, is_rewriting, load } = vitals;
        let arguments = (is_healthy, takes_sessions, is_rewriting, load);
        let renewed = self.try_fenced(link, &scripts::RENEW, arguments)?;
        Ok(renewed.map(|(view, _)| View::from_raw(view)))
    }

    /// A holder that `is_stopping` stays named, so that it gets the slot back when it starts again.
    pub fn release(&self, link: &mut Link, is_stopping: bool) -> Result<(), StoreError> {
        self.try_fenced::<()>(link, &scripts::RELEASE, is_stopping).map(drop)
    }

    /// Whether this slot may create the session.
    pub fn claim(&self, link: &mut Link, session: &str) -> Result<bool, StoreError> {
        self.fenced(link, &scripts::CLAIM, (session, CLAIM_MS)).map(|(is_won, _)| is_won)
    }

    pub fn unclaim(&self, link: &mut Link, session: &str) -> Result<(), StoreError> {
        self.fenced::<()>(link, &scripts::CLAIM, (session, 0)).map(drop)
    }

    pub(super) fn write(
        &self,
        link: &mut Link,
        arguments: impl ToRedisArgs,
    ) -> Result<Vec<String>, StoreError> {
        let (foreign, serial) = self.fenced(link, &scripts::WRITE, arguments)?;
        self.acknowledged.store(serial, SeqCst);
        Ok(foreign)
    }

    pub(super) fn fenced<T: FromRedisValue>(
        &self,
        link: &mut Link,
        script: &Script,
        arguments: impl ToRedisArgs,
    ) -> Result<(T, u64), StoreError> {
        self.try_fenced(link, script, arguments)?
            .ok_or_else(|| StoreError(format!("another process has taken the slot {}", self.slot)))
    }

    /// The script's result and the call's serial, or `None` if the tenure is over.
    fn try_fenced<T: FromRedisValue>(
        &self,
        link: &mut Link,
        script: &Script,
        arguments: impl ToRedisArgs,
    ) -> Result<Option<(T, u64)>, StoreError> {
        let serial = self.last_serial.fetch_add(1, SeqCst) + 1;
        let may_reclaim = self.may_reclaim.load(SeqCst);
        let reply: Option<(u64, u64, T)> =
            link.run(script, &self.caller(serial, may_reclaim), arguments)?;
        Ok(reply.map(|(epoch, loss, result)| {
            self.epoch.fetch_max(epoch, SeqCst);
            self.may_reclaim.fetch_and(!may_reclaim, SeqCst);
            if loss != 0 && self.last_loss.swap(loss, SeqCst) != loss {
                self.has_gaps.store(true, SeqCst);
            }
            (result, serial)
        }))
    }

    fn caller(&self, serial: u64, may_reclaim: bool) -> Value {
        let ports = &self.addresses.media_ports;
        json!({
            "slot": self.slot,
            "node": self.identity.node,
            "peer_url": self.identity.peer_url,
            "lease_ms": self.identity.lease.as_millis(),
            "advertise_ip": with_commas(self.addresses.advertised()),
            "media_ip": with_commas(&self.addresses.media_ip),
            "media_ports": format!("{}-{}", ports.start(), ports.end()),
            "token": self.token,
            "epoch": self.epoch(),
            "serial": serial,
            "acknowledged": self.acknowledged.load(SeqCst),
            "may_reclaim": may_reclaim,
        })
    }
}

pub fn with_commas(addresses: &[IpAddr]) -> String {
    addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}
