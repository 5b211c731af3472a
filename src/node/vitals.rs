//! What the cluster needs to know of a node, and its way to silence one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Node;
use super::placement::score;
use crate::model::Refusal;

/// Finds a stuck worker without ever waiting for one.
#[derive(Debug, Default)]
pub struct Pulse {
    /// Each worker that has yet to answer holds a clone.
    question: Option<(Arc<()>, Instant)>,
}

impl Pulse {
    /// False once a worker has left a question unanswered for `patience`.
    pub fn is_steady(&mut self, node: &Node, patience: Duration) -> bool {
        if let Some((token, asked_at)) = &self.question
            && Arc::strong_count(token) > 1
        {
            return asked_at.elapsed() < patience;
        }
        let token = Arc::new(());
        let mut were_all_asked = true;
        for worker in &node.workers {
            let token = Arc::clone(&token);
            were_all_asked &= worker.mailbox.post(move |_| drop(token));
            worker.mailbox.wake();
        }
        self.question = Some((token, Instant::now()));
        were_all_asked
    }
}

impl Node {
    pub fn has_session(&self, id: &str) -> bool {
        self.directory().worker_of(id).is_some()
    }

    /// Succeeds if it would take a new session.
    pub fn check_room(&self) -> Result<(), Refusal> {
        self.place(&self.directory()).map(drop)
    }

    /// What its participants and their packets weigh, when a session is to be placed.
    pub fn load_score(&self) -> u64 {
        self.loads().map(|load| score(0, &load)).sum()
    }

    /// Ends the workers and closes their ports, whoever still holds the node.
    pub fn halt(&self) {
        self.workers.iter().for_each(|worker| worker.stop());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn a_stuck_worker_has_no_pulse_until_it_moves_again() {
        let mut config = Config::default();
        config.set("workers", "2").unwrap().set("io", "mmsg").unwrap();
        let (node, mut pulse) = (Node::launch(&config, 0).unwrap(), Pulse::default());
        let (release, stuck) = std::sync::mpsc::channel::<()>();
        node.workers[1].mailbox.post(move |_| stuck.iter().for_each(drop));

        assert!(pulse.is_steady(&node, Duration::ZERO));
        assert!(pulse.is_steady(&node, Duration::MAX));
        assert!(!pulse.is_steady(&node, Duration::ZERO));
        drop(release);
        (0..2).for_each(|worker| node.wait_for(worker, |_| ()).unwrap());
        assert!(pulse.is_steady(&node, Duration::ZERO));
    }
}
