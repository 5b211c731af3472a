//! A controller that keeps making and deleting sessions, and remembers what was acknowledged.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

use serde_json::{Value, json};

use super::site::HANDSETS;
use super::{call, wait_for};

const PACE: Duration = Duration::from_millis(100);
const MOST_ROUNDS: usize = 5000;
/// A session lives for this many rounds before its turn comes, so that deletions span failovers.
const AGE: usize = 20;

#[derive(Default)]
struct Progress {
    stop: AtomicBool,
    rounds: AtomicUsize,
    failures: AtomicUsize,
    deletions: AtomicUsize,
}

pub struct Controller {
    progress: Arc<Progress>,
    thread: JoinHandle<Ledger>,
}

impl Controller {
    pub fn start() -> Self {
        let progress = Arc::<Progress>::default();
        let shared = progress.clone();
        let thread = std::thread::spawn(move || {
            let mut ledger = Ledger::default();
            for round in (0..MOST_ROUNDS).take_while(|_| !shared.stop.load(Relaxed)) {
                let acknowledged = ledger.create(round).and_then(|()| ledger.retire(round));
                acknowledged.map_or(&shared.failures, |()| &shared.rounds).fetch_add(1, Relaxed);
                shared.deletions.store(ledger.deleted.len(), Relaxed);
                std::thread::sleep(PACE);
            }
            ledger
        });
        Self { progress, thread }
    }

    /// Rounds in which a call failed.
    pub fn failures(&self) -> usize {
        self.progress.failures.load(Relaxed)
    }

    #[track_caller]
    pub fn wait_for_progress(&self) {
        let goal = self.progress.rounds.load(Relaxed) + 5;
        wait_for("changes are acknowledged", || self.progress.rounds.load(Relaxed) >= goal);
    }

    pub fn stop(self) -> Ledger {
        wait_for("a session is deleted", || self.progress.deletions.load(Relaxed) > 0);
        self.progress.stop.store(true, Relaxed);
        self.thread.join().unwrap()
    }
}

/// A call that failed may or may not have taken effect, so its path is in neither list.
#[derive(Default)]
pub struct Ledger {
    pub present: BTreeSet<String>,
    pub deleted: BTreeSet<String>,
    doomed: VecDeque<String>,
    /// Were not found at some time, though they may have come back.
    missed: Vec<String>,
}

impl Ledger {
    fn create(&mut self, round: usize) -> Option<()> {
        let session = format!("/v1/sessions/ledger-{round}");
        self.put(session.clone(), json!({}))?;
        if round.is_multiple_of(2) {
            self.doomed.push_back(session.clone());
        }
        // Below the ports of the load's members.
        let address = format!("{HANDSETS}:{}", 2000 + round);
        let member = json!({"uri": "sip:unit@example.org", "rtp": address, "floor": address});
        self.put(format!("{session}/participants/unit"), member)
    }

    fn put(&mut self, path: String, document: Value) -> Option<()> {
        let status = call("PUT", &path, &document).status;
        if status == 404 {
            self.missed.push(path.clone());
        }
        matches!(status, 200 | 201).then(|| _ = self.present.insert(path))
    }

    fn retire(&mut self, round: usize) -> Option<()> {
        if round < AGE || round.is_multiple_of(2) {
            return Some(());
        }
        let Some(session) = self.doomed.pop_front() else { return Some(()) };
        if call("GET", &session, &Value::Null).status == 404 {
            self.missed.push(session.clone());
        }
        self.present.remove(&session);
        self.present.remove(&format!("{session}/participants/unit"));
        let status = call("DELETE", &session, &Value::Null).status;
        (status == 204).then(|| _ = self.deleted.insert(session))
    }

    /// Each broken promise, in words.
    pub fn audit(&self) -> Vec<String> {
        let exists = |path: &&String| {
            let mut status = 0;
            wait_for(&format!("{path} can be read"), || {
                status = call("GET", path, &Value::Null).status;
                status < 500
            });
            status != 404
        };
        let lost = self.present.iter().filter(|path| !exists(path)).chain(&self.missed);
        let back = self.deleted.iter().filter(exists).map(|path| format!("{path} is back"));
        lost.map(|path| format!("{path} was lost")).chain(back).collect()
    }
}
