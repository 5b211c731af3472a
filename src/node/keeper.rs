//! Takes the workers' changes to the store, and tells a call when its own has arrived there.
//!
//! While the store fails, the one batch that it refused is tried again, and later changes stay
//! noted on the workers, where they take no more room however often they recur.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::Node;
use crate::floor::Freshness;
use crate::io::Worker;
use crate::model::{Id, Refusal};
use crate::shard::{Changes, SavedSession};
use crate::store::{self, Batch, Store, StoreError};

/// Between two writes that no call waits for. With two writes' time, it is how stale a floor can be.
const INTERVAL: Duration = Duration::from_millis(20);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
const SAVE_TIMEOUT: Duration = Duration::from_secs(3);

/// More SSRCs than a node, and its successor, can make between two writes.
pub const SERIAL_RESERVE: u32 = 1 << 23;

#[derive(Default)]
pub struct Keeper {
    store: Arc<Mutex<Option<Box<dyn Store>>>>,
    /// Counts the calls that have asked for a write.
    asked: AtomicU64,
    progress: watch::Sender<Progress>,
    pub(super) has_work: Notify,
    is_awaited: Notify,
    needs_rewrite: AtomicBool,
    is_rewriting: AtomicBool,
    /// Why the node's lease cannot be renewed, which shows a failing store when nothing is written.
    lease_failure: watch::Sender<Option<StoreError>>,
    pub(super) set_aside: AtomicU64,
    writes: AtomicU64,
    failures: AtomicU64,
}

#[derive(Debug, Clone, Default)]
struct Progress {
    /// The changes of this many of the calls are stored.
    served: u64,
    failure: Option<StoreError>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct StoreFigures {
    pub writes: u64,
    pub failures: u64,
    pub set_aside: u64,
}

/// How far writing every session again has come.
struct Rewrite {
    worker: usize,
    after: Option<Id>,
}

impl Keeper {
    pub(super) fn replace_store(&self, store: Option<Box<dyn Store>>) {
        *self.store.lock().unwrap_or_else(PoisonError::into_inner) = store;
    }

    /// Runs `call` until it succeeds.
    async fn insist<T: Send + 'static>(
        &self,
        call: impl Fn(&mut dyn Store) -> Result<T, StoreError> + Send + Sync + 'static,
    ) -> T {
        let (call, mut has_heard_of_work) = (Arc::new(call), false);
        loop {
            let (store, call) = (Arc::clone(&self.store), Arc::clone(&call));
            let attempt = tokio::task::spawn_blocking(move || {
                let mut store = store.lock().unwrap_or_else(PoisonError::into_inner);
                store.as_deref_mut().map(|store| call(store))
            });
            match attempt.await.unwrap_or_else(|error| Some(Err(StoreError(error.to_string())))) {
                Some(Ok(result)) => {
                    // A worker tells of its changes only once, and the wait below has used that up.
                    if has_heard_of_work {
                        self.has_work.notify_one();
                    }
                    return result;
                }
                Some(Err(error)) => self.fail(error),
                // It is on its way from one process to another.
                None => {}
            }
            has_heard_of_work |= timeout(RETRY_PAUSE, self.has_work.notified()).await.is_ok();
        }
    }

    fn failure(&self) -> Option<StoreError> {
        self.progress.borrow().failure.clone().or_else(|| self.lease_failure.borrow().clone())
    }

    fn fail(&self, error: StoreError) {
        self.failures.fetch_add(1, Relaxed);
        if self.progress.borrow().failure.is_none() {
            tracing::error!("the store fails, so calls go on but cannot be changed: {error}");
        }
        self.progress.send_modify(|progress| progress.failure = Some(error));
    }

    fn succeed(&self, served: u64) {
        if self.progress.send_replace(Progress { served, failure: None }).failure.is_some() {
            tracing::info!("the store works again");
        }
    }
}

impl Node {
    /// Fails while the store does, so that a change can be refused before it is made.
    pub fn check_store(&self) -> Result<(), Refusal> {
        self.keeper.as_ref().and_then(Keeper::failure).map_or(Ok(()), |error| Err(error.into()))
    }

    pub fn set_lease_failure(&self, failure: Option<StoreError>) {
        if let Some(keeper) = &self.keeper {
            keeper.lease_failure.send_replace(failure);
        }
    }

    pub fn is_rewriting(&self) -> bool {
        let is_busy = |it: &Keeper| it.needs_rewrite.load(Relaxed) || it.is_rewriting.load(Relaxed);
        self.keeper.as_ref().is_some_and(is_busy)
    }

    /// Returns once every change so far is stored.
    pub async fn save(&self) -> Result<(), Refusal> {
        let Some(keeper) = &self.keeper else { return Ok(()) };
        let turn = keeper.asked.fetch_add(1, Relaxed) + 1;
        keeper.is_awaited.notify_one();
        let mut progress = keeper.progress.subscribe();
        let settled = progress.wait_for(|it| it.served >= turn || it.failure.is_some());
        let cause = match timeout(SAVE_TIMEOUT, settled).await {
            Ok(Ok(progress)) if progress.served >= turn => return Ok(()),
            Ok(Ok(progress)) => {
                progress.failure.as_ref().map_or(String::new(), ToString::to_string)
            }
            _ => format!("it has not answered within {SAVE_TIMEOUT:?}"),
        };
        Err(Refusal::unavailable(format_args!(
            "the call is in effect, but the store fails, so a crash would undo it: {cause}"
        )))
    }

    /// Lets go of the store once any write under way is done. Changes stay noted meanwhile.
    pub fn close_store(&self) {
        self.keeper.iter().for_each(|keeper| keeper.replace_store(None));
    }

    /// Carries on with `store`, whatever that holds.
    pub fn use_store(&self, store: Box<dyn Store>) {
        if let Some(keeper) = &self.keeper {
            keeper.replace_store(Some(store));
        }
        self.rewrite_store();
    }

    /// Makes the store hold this node's sessions and no others, a page at a time.
    pub fn rewrite_store(&self) {
        if let Some(keeper) = &self.keeper {
            keeper.needs_rewrite.store(true, Relaxed);
            keeper.has_work.notify_one();
        }
    }

    pub fn store_figures(&self) -> StoreFigures {
        self.keeper.as_ref().map_or_else(StoreFigures::default, |keeper| StoreFigures {
            writes: keeper.writes.load(Relaxed),
            failures: keeper.failures.load(Relaxed),
            set_aside: keeper.set_aside.load(Relaxed),
        })
    }

    pub(super) async fn keep_store(&self, keeper: &Keeper) -> std::io::Error {
        let mut rewrite = None;
        loop {
            let asked = keeper.asked.load(Relaxed);
            match self.write_changes(keeper).await {
                Ok(()) => keeper.succeed(asked),
                Err(_) => {
                    sleep(INTERVAL).await;
                    continue;
                }
            }
            if keeper.needs_rewrite.swap(false, Relaxed) {
                keeper.is_rewriting.store(true, Relaxed);
                self.clear_strays(keeper).await;
                rewrite = Some(Rewrite { worker: 0, after: None });
            }
            if let Some(position) = rewrite.take() {
                rewrite = self.rewrite_page(keeper, position).await;
                continue;
            }
            keeper.is_rewriting.store(false, Relaxed);
            let unasked = async {
                sleep(INTERVAL).await;
                keeper.has_work.notified().await;
            };
            tokio::select! {
                () = keeper.is_awaited.notified() => {}
                () = unasked => {}
            }
        }
    }

    /// Every worker is asked in one go, and by the thread that posts the API's calls. So a session
    /// that ends on one worker and begins again on another is never seen to begin before it ends.
    async fn write_changes(&self, keeper: &Keeper) -> Result<(), Refusal> {
        if self.workers.iter().any(|worker| worker.mailbox.is_full()) {
            return Err(Refusal::unavailable("a worker has too many calls waiting"));
        }
        let take = |index| self.post(index, Worker::take_changes);
        let mut all = Changes::default();
        for pending in (0..self.workers.len()).map(take).collect::<Vec<_>>() {
            // What a worker gives cannot be asked for again, so there is no giving up on it.
            match async { pending.ok()?.0.await.ok() }.await {
                Some(changes) => {
                    all.ended.extend(changes.ended);
                    all.records.extend(changes.records);
                }
                None => keeper.needs_rewrite.store(true, Relaxed),
            }
        }
        let was_failing = keeper.progress.borrow().failure.is_some();
        if was_failing || !(all.ended.is_empty() && all.records.is_empty()) {
            self.write(keeper, all).await;
        }
        Ok(())
    }

    async fn write(&self, keeper: &Keeper, changes: Changes) {
        let unused_serial = self.ssrcs.serial().wrapping_add(SERIAL_RESERVE);
        let batch = std::sync::LazyLock::new(move || {
            let records = changes.records.iter().map(|(session, part, record)| {
                (session.clone(), store::name_of(part), record.as_ref().map(store::encode))
            });
            Batch {
                records: records.collect(),
                ended: changes.ended,
                unused_serial,
                ..Batch::default()
            }
        });
        let receipt = keeper.insist(move |store| store.write(&batch)).await;
        keeper.writes.fetch_add(1, Relaxed);
        keeper.needs_rewrite.fetch_or(receipt.has_gaps, Relaxed);
        for id in receipt.foreign {
            tracing::warn!("dropping the session {id:?}, which another node has");
            let _ = self.end_session(id).await;
        }
    }

    async fn clear_strays(&self, keeper: &Keeper) {
        let mut ended = keeper.insist(|store| store.session_ids()).await;
        {
            let directory = self.directory();
            ended.retain(|id| directory.worker_of(id).is_none());
        }
        self.write(keeper, Changes { ended, records: Vec::new() }).await;
    }

    /// Each session is replaced in one batch, so a crash in the midst of it all loses nothing.
    async fn rewrite_page(&self, keeper: &Keeper, position: Rewrite) -> Option<Rewrite> {
        let after = position.after.clone();
        let page = self.ask(position.worker, move |worker| {
            worker.shard.save_page(worker.now(), after.as_deref(), Freshness::Stale)
        });
        let Ok(page) = page.await else { return Some(position) };
        let Some(last) = page.last().map(|session| session.id.clone()) else {
            let worker = position.worker + 1;
            return (worker < self.workers.len()).then_some(Rewrite { worker, after: None });
        };
        let ended = page.iter().map(|session| session.id.clone()).collect();
        let records = page.into_iter().flat_map(|session: SavedSession| {
            let id = session.id.clone();
            session.into_records().map(move |(part, record)| (id.clone(), part, Some(record)))
        });
        self.write(keeper, Changes { ended, records: records.collect() }).await;
        Some(Rewrite { after: Some(last), ..position })
    }
}
