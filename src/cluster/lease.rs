//! The thread that renews this node's lease, or watches the others' for one that has lapsed. It has
//! a connection of its own, so that no write can hold it up.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::{Cluster, lock};
use crate::node::{Host, Phase, Pulse, StartError};
use crate::store::StoreError;
use crate::store::redis::{Link, Slot, Tenure, View, Vitals};

const RENEWALS_PER_LEASE: u32 = 5;

/// A takeover that keeps failing for the same reason is logged this often.
const REMINDER: Duration = Duration::from_secs(60);

struct Watch {
    cluster: Arc<Cluster>,
    link: Link,
    pulse: Pulse,
    /// Since when Redis has answered without a break, and when it last did.
    contact: Option<(Instant, Instant)>,
    /// A takeover or a stand-down, which may take longer than a lease.
    errand: Option<JoinHandle<Option<(String, StartError)>>>,
    /// By slot.
    setbacks: HashMap<String, Setback>,
}

struct Setback {
    cause: String,
    logged_at: Instant,
    retry_at: Instant,
}

impl Cluster {
    /// The thread ends with the host, or once a successor has its node.
    pub fn keep_watch(self: &Arc<Self>, host: Weak<Host>) -> Result<(), StartError> {
        let mut watch = Watch {
            cluster: Arc::clone(self),
            link: self.endpoint.link(self.identity.lease / 2),
            pulse: Pulse::default(),
            contact: None,
            errand: None,
            setbacks: HashMap::new(),
        };
        let spawned = thread::Builder::new().name("lease".to_owned()).spawn(move || {
            let is_needed = |host: &Arc<Host>| !host.has_gone();
            while let Some(next) = host.upgrade().filter(is_needed).map(|host| watch.turn(&host)) {
                thread::sleep(next.saturating_duration_since(Instant::now()));
            }
        });
        spawned.map(drop).map_err(StartError::because("cannot start"))
    }
}

impl Watch {
    fn lease(&self) -> Duration {
        self.cluster.identity.lease
    }

    /// Returns when the next turn is due.
    fn turn(&mut self, host: &Arc<Host>) -> Instant {
        let next = Instant::now() + self.lease() / RENEWALS_PER_LEASE;
        self.collect_errand();
        match self.cluster.tenure() {
            Some(tenure) => self.renew(host, &tenure),
            None if host.is_started() => {
                return self.stand_by(host).map_or(next, |lapse| lapse.min(next));
            }
            None => {}
        }
        next
    }

    fn renew(&mut self, host: &Arc<Host>, tenure: &Arc<Tenure>) {
        // A node that is being restored or handed over is in other hands, and may be slow to answer.
        let is_settled = host.is_started() && host.membership.try_read().is_ok();
        let (node, lease) = (host.node().ok(), self.lease());
        let is_healthy = node.as_ref().is_none_or(|node| self.pulse.is_steady(node, lease));
        let vitals = Vitals {
            is_healthy: is_healthy || !is_settled,
            takes_sessions: is_willing(host)
                && node.as_ref().is_none_or(|node| node.check_room().is_ok()),
            is_rewriting: node.as_ref().is_some_and(|node| node.is_rewriting()),
            load: node.as_ref().map_or(0, |node| node.load_score()),
        };
        match tenure.renew(&mut self.link, vitals).transpose() {
            Some(outcome) => self.note_contact(host, outcome),
            None if is_settled && self.errand.is_none() => self.stand_down(host, tenure, vitals),
            None => {}
        }
        if let Some(node) = node.filter(|_| tenure.take_gaps()) {
            node.rewrite_store();
        }
    }

    fn stand_down(&mut self, host: &Arc<Host>, tenure: &Arc<Tenure>, vitals: Vitals) {
        let (host, tenure) = (Arc::clone(host), Arc::clone(tenure));
        self.run_errand(move |cluster| {
            let _no_hand_over = host.membership.try_read().ok()?;
            // Asked again, since the answer may be from a hand-over that has failed meanwhile.
            let is_over = host.node().is_ok()
                && !matches!(tenure.renew(&mut cluster.new_link(), vitals), Ok(Some(_)));
            is_over.then(|| cluster.stand_down(&host, &tenure));
            None
        });
    }

    /// Returns when the first lease will lapse, unless it is renewed.
    fn stand_by(&mut self, host: &Arc<Host>) -> Option<Instant> {
        let (lease, is_willing) = (self.lease(), is_willing(host));
        let outcome = self.link.stand_by(self.cluster.node_name(), lease, is_willing);
        self.note_contact(host, outcome.clone());
        let (slots, now) = (outcome.ok()?.slots, Instant::now());
        self.setbacks.retain(|name, _| slots.iter().any(|slot| slot.name == *name));

        // Until then a lapsed lease says nothing: its holder may not have reached Redis either.
        let has_waited = self.contact.is_some_and(|(since, _)| now >= since + lease);
        let retry_at = |slot: &Slot| self.setbacks.get(&slot.name).map(|it| it.retry_at);
        let lapsed = slots.iter().filter(|slot| !slot.is_held() && retry_at(slot) <= Some(now));
        let choice = lapsed.min_by_key(|slot| (retry_at(slot), std::cmp::Reverse(slot.sessions)));
        if let Some(slot) = choice.filter(|_| has_waited && is_willing && self.errand.is_none()) {
            let (host, slot) = (Arc::clone(host), slot.clone());
            self.run_errand(move |cluster| {
                let _no_hand_over = host.membership.try_read().ok()?;
                let outcome = self::is_willing(&host).then(|| cluster.take_over(&host, &slot))?;
                outcome.err().map(|error| (slot.name, error))
            });
        }
        let left = slots.iter().filter(|slot| slot.is_held()).map(|slot| slot.lease_ms).min()?;
        now.checked_add(Duration::from_millis(left.saturating_add(1)))
    }

    fn note_contact(&mut self, host: &Host, outcome: Result<View, StoreError>) {
        let now = Instant::now();
        // After a long silence, it may have been Redis that stood still.
        let unbroken = self.contact.filter(|&(since, last)| {
            now - last < self.lease() / 2 && self.link.connected_at().is_some_and(|at| at <= since)
        });
        self.contact = outcome.is_ok().then(|| (unbroken.map_or(now, |(since, _)| since), now));

        let failure = outcome.as_ref().err().cloned();
        host.node().iter().for_each(|node| node.set_lease_failure(failure.clone()));
        let mut contact = lock(&self.cluster.contact);
        let had_failed = std::mem::replace(&mut contact.failure, failure).is_some();
        match outcome {
            Ok(view) => {
                contact.view = view;
                had_failed.then(|| tracing::info!("in contact with Redis again"));
            }
            Err(error) if !had_failed => tracing::error!("out of contact with {error}"),
            Err(_) => {}
        }
    }

    fn run_errand(
        &mut self,
        errand: impl FnOnce(&Cluster) -> Option<(String, StartError)> + Send + 'static,
    ) {
        let cluster = Arc::clone(&self.cluster);
        let builder = thread::Builder::new().name("takeover".to_owned());
        self.errand = builder.spawn(move || errand(&cluster)).ok();
    }

    fn collect_errand(&mut self) {
        let finished = self.errand.take_if(|errand| errand.is_finished());
        let Some((slot, error)) = finished.and_then(|it| it.join().ok().flatten()) else { return };
        let (now, cause) = (Instant::now(), error.to_string());
        let known = self.setbacks.get(&slot).filter(|it| it.cause == cause);
        let logged_at = known.map(|it| it.logged_at).filter(|&at| now - at < REMINDER);
        let logged_at = logged_at.unwrap_or_else(|| {
            tracing::error!("cannot take over the slot {slot}, and will keep trying: {cause}");
            now
        });
        // Another standby, which may do better, gets its turn meanwhile.
        self.setbacks.insert(slot, Setback { cause, logged_at, retry_at: now + self.lease() / 2 });
    }
}

fn is_willing(host: &Host) -> bool {
    !host.is_draining.load(Relaxed) && *host.phase.borrow() == Phase::Serving
}
