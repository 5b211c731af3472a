//! Starting from what a store holds.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::directory::Placement;
use super::keeper::SERIAL_RESERVE;
use super::{Node, StartError};
use crate::config::Config;
use crate::floor::Freshness;
use crate::model::Id;
use crate::shard::{Part, SavedSession, Unfit};
use crate::store::{self, Batch, Store, StoreError};

/// A store may be put back to an earlier state, even twice to the same one. So each start also
/// leaves out a random number of serial numbers, up to this.
const LONGEST_LEAP: u32 = 1 << 26;

/// Sessions that share ports, and so must share a worker.
#[derive(Default)]
struct Neighbours {
    sessions: Vec<SavedSession>,
    /// Each pair with its interface.
    pairs: BTreeMap<u16, usize>,
    weight: usize,
}

impl From<StoreError> for StartError {
    fn from(error: StoreError) -> Self {
        Self::new(format_args!("cannot use the store: {error}"))
    }
}

impl Node {
    /// Starts with the sessions in `store`, on the ports that they had, and keeps them there.
    pub fn restore(config: &Config, mut store: Box<dyn Store>) -> Result<Self, StartError> {
        let began = Instant::now();
        let contents = store.load()?;
        let (sessions, damage) = store::decode_all(contents.sessions)?;
        let leap = |unused: u32| unused.wrapping_add(fastrand::u32(..LONGEST_LEAP));
        let serial = contents.unused_serial.map_or_else(|| fastrand::u32(..), leap);
        let node = Self::launch(config, serial)?;

        let (count, mut set_aside) = (sessions.len(), Vec::new());
        let mut give_up = |session: Id, name: String, cause: &str| {
            tracing::error!("the record {name:?} of the session {session:?} is set aside: {cause}");
            set_aside.push((session, name));
        };
        damage.into_iter().for_each(|it| give_up(it.session, it.name, &it.cause));
        let mut shares = Vec::new();
        for (worker, share) in divide(sessions, node.workers.len()).into_iter().enumerate() {
            let known = share.pairs.into_iter().filter(|(_, it)| *it < config.media_ip.len());
            let pairs = node.ports.bind_these(&known.collect()).map_err(StartError::new)?;
            let ids: Vec<Id> = share.sessions.iter().map(|session| session.id.clone()).collect();
            for unfit in node.take_in(worker, share.sessions, Freshness::Stale)? {
                give_up(
                    unfit.session,
                    store::name_of(&Part::Participant(unfit.participant)),
                    &unfit.cause,
                );
            }
            shares.push((pairs, ids));
        }

        // Before anything is sent: the SSRCs are now spoken for.
        let unused_serial = node.ssrcs.serial().wrapping_add(SERIAL_RESERVE);
        let total_set_aside = contents.set_aside + set_aside.len() as u64;
        store.write(&Batch { set_aside, unused_serial, ..Batch::default() })?;
        for (worker, (pairs, ids)) in shares.into_iter().enumerate() {
            node.go_live(worker, pairs, ids)?;
        }
        node.open_first_pairs()?;
        if let Some(keeper) = &node.keeper {
            keeper.set_aside.store(total_set_aside, Relaxed);
            keeper.replace_store(Some(store));
        }
        let participants: usize = node.loads().map(|load| load.participants).sum();
        tracing::info!(
            sessions = count,
            participants,
            ms = began.elapsed().as_millis(),
            "restored"
        );
        Ok(node)
    }

    /// Puts sessions on a worker, where they wait until it goes live with them.
    pub fn take_in(
        &self,
        worker: usize,
        sessions: Vec<SavedSession>,
        freshness: Freshness,
    ) -> Result<Vec<Unfit>, StartError> {
        let mut directory = self.directory();
        let revision = directory.next_revision();
        sessions
            .iter()
            .for_each(|it| directory.insert(it.id.clone(), Placement { worker, revision }));
        drop(directory);
        self.wait_for(worker, move |worker| {
            let now = worker.now();
            let restore = |saved| worker.shard.restore(now, saved, revision, freshness);
            sessions.into_iter().flat_map(restore).collect()
        })
    }
}

/// Gives each worker about as much as any other, as far as shared ports allow.
fn divide(sessions: Vec<SavedSession>, workers: usize) -> Vec<Neighbours> {
    // Each pair leads, through others, to the one that stands for all that it is linked with.
    let mut leads: Vec<u16> = (0..=u16::MAX).collect();
    let root = |leads: &mut [u16], mut pair: u16| {
        while leads[usize::from(pair)] != pair {
            leads[usize::from(pair)] = leads[usize::from(leads[usize::from(pair)])];
            pair = leads[usize::from(pair)];
        }
        pair
    };
    for two in sessions.iter().flat_map(|session| session.participants.windows(2)) {
        let (one, other) = (root(&mut leads, two[0].pair), root(&mut leads, two[1].pair));
        leads[usize::from(one)] = other;
    }

    let mut groups = BTreeMap::<Result<u16, usize>, Neighbours>::new();
    for (index, session) in sessions.into_iter().enumerate() {
        let linked = session.participants.first().map(|first| root(&mut leads, first.pair));
        let group = groups.entry(linked.ok_or(index)).or_default();
        group.pairs.extend(session.participants.iter().map(|it| (it.pair, it.interface.into())));
        group.weight += 1 + session.participants.len();
        group.sessions.push(session);
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|group| std::cmp::Reverse(group.weight));
    let mut shares: Vec<_> = (0..workers).map(|_| Neighbours::default()).collect();
    for group in groups {
        if let Some(lightest) = shares.iter_mut().min_by_key(|share| share.weight) {
            lightest.weight += group.weight;
            lightest.pairs.extend(group.pairs);
            lightest.sessions.extend(group.sessions);
        }
    }
    shares
}
