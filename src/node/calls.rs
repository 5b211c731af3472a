//! The API's calls, each run on the worker that has the session.

use super::Node;
use super::directory::{Directory, Placement};
use crate::io::{Load, SocketPair};
use crate::model::{Change, Floor, Id, Needle, Page, Participant, Refusal, RefusalKind, Session};
use crate::shard::{FloorCall, JoinError, Shard, Supply};
use crate::time::Moment;

/// What a PUT of a session may do.
#[derive(Debug, Clone, Copy)]
pub struct Allowed {
    /// Not while the node drains.
    pub to_create: bool,
    /// Not with `If-None-Match: *`.
    pub to_replace: bool,
}

impl Node {
    pub async fn put_session(
        &self,
        id: Id,
        settings: Session,
        allowed: Allowed,
    ) -> Result<(Change, Session), Refusal> {
        let put = self.durably(self.set_session(id.clone(), settings, allowed)).await?;
        // The store may have said that another node has it.
        let is_here = self.keeper.is_none() || self.directory().worker_of(&id).is_some();
        is_here
            .then_some(put)
            .ok_or_else(|| Refusal::unavailable("the session has just ended or moved"))
    }

    pub async fn delete_session(&self, id: Id) -> Result<(), Refusal> {
        self.durably(self.end_session(id)).await
    }

    pub async fn put_participant(
        &self,
        session: Id,
        id: Id,
        settings: Participant,
    ) -> Result<(Change, Participant), Refusal> {
        self.durably(self.seat_participant(session, id, settings)).await
    }

    /// Makes a change only if the store works, and answers only once the store has it. That goes
    /// for "not found" and "exists" too, since an earlier call that failed may have made it so.
    async fn durably<T>(
        &self,
        change: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        self.check_store()?;
        let outcome = change.await;
        let kind = outcome.as_ref().err().map(|refusal| refusal.kind);
        if matches!(kind, None | Some(RefusalKind::NotFound | RefusalKind::Exists)) {
            self.save().await?;
        }
        outcome
    }

    async fn set_session(
        &self,
        id: Id,
        settings: Session,
        allowed: Allowed,
    ) -> Result<(Change, Session), Refusal> {
        let pending = {
            let mut directory = self.directory();
            let worker = match directory.worker_of(&id) {
                Some(worker) if allowed.to_replace => worker,
                Some(_) => return Err(Refusal::exists("session", &id)),
                None if allowed.to_create => self.place(&directory)?,
                None => return Err(Refusal::unavailable("this node is draining")),
            };
            let (revision, own_id) = (directory.next_revision(), id.clone());
            let pending = self.post(worker, move |worker| {
                worker.shard.put_session(worker.now(), own_id, revision, settings)
            })?;
            directory.insert(id, Placement { worker, revision });
            pending
        };
        pending.reply().await?
    }

    pub async fn session(&self, id: Id) -> Result<Session, Refusal> {
        self.on_shard(id, |shard, _, id| shard.session(id)).await
    }

    pub(super) async fn end_session(&self, id: Id) -> Result<(), Refusal> {
        let pending = {
            let mut directory = self.directory();
            let (worker, own_id) = (worker_of(&directory, &id)?, id.clone());
            let pending = self.post(worker, move |w| w.shard.delete_session(w.now(), &own_id))?;
            directory.remove(&id);
            pending
        };
        pending.reply().await?
    }

    async fn seat_participant(
        &self,
        session: Id,
        id: Id,
        settings: Participant,
    ) -> Result<(Change, Participant), Refusal> {
        // Ports are bound here and not on the worker. With a pair of its own, a second try succeeds.
        let (mut new_ports, mut supply): (Option<SocketPair>, _) = (None, Supply::More);
        loop {
            let worker = worker_of(&self.directory(), &session)?;
            let (session, id, settings) = (session.clone(), id.clone(), settings.clone());
            let room = self.capacity.admit_participant(self.loads());
            let ports = new_ports.take();
            let pending = self.post(worker, move |worker| {
                // A full node still takes an update.
                room.or_else(|full| {
                    worker.shard.participant(worker.now(), &session, &id).map(drop).or(Err(full))
                })?;
                if let Some(pair) = ports {
                    worker.adopt(pair).map_err(cannot_open_ports)?;
                }
                worker.shard.put_participant(worker.now(), &session, id, settings, supply)
            })?;
            match pending.reply().await? {
                Ok(done) => return Ok(done),
                Err(JoinError::Refused(refusal)) => return Err(refusal),
                Err(JoinError::NeedsPorts { interface }) => {
                    new_ports = self.ports.bind(interface).map_err(cannot_open_ports)?;
                    if new_ports.is_none() && supply == Supply::NoMore {
                        return Err(Refusal::unavailable(
                            "no pair in media-ports is free, and this participant cannot be told \
                             apart on those in use",
                        ));
                    }
                    supply = Supply::NoMore;
                }
            }
        }
    }

    pub async fn participant(&self, session: Id, id: Id) -> Result<Participant, Refusal> {
        self.on_shard(session, move |shard, now, session| shard.participant(now, session, &id))
            .await
    }

    pub async fn participants(
        &self,
        session: Id,
        after: Option<String>,
        limit: usize,
    ) -> Result<Page<Participant>, Refusal> {
        self.on_shard(session, move |shard, now, id| {
            shard.participants(now, id, after.as_deref(), limit)
        })
        .await
    }

    /// Those whose id, URI or name contains `needle`.
    pub async fn find_participants(
        &self,
        session: Id,
        needle: Needle,
        mut after: Option<String>,
        limit: usize,
    ) -> Result<Page<Participant>, Refusal> {
        let mut items = Vec::new();
        loop {
            let (needle, wanted) = (needle.clone(), limit - items.len());
            let step = self.on_shard(session.clone(), move |shard, now, id| {
                shard.find_participants(now, id, &needle, after.as_deref(), wanted)
            });
            let Page { items: found, next } = step.await?;
            items.extend(found);
            if next.is_none() || items.len() == limit {
                return Ok(Page { items, next });
            }
            after = next;
        }
    }

    pub async fn delete_participant(&self, session: Id, id: Id) -> Result<(), Refusal> {
        let leave = self.on_shard(session, move |shard, now, session| {
            shard.delete_participant(now, session, &id)
        });
        self.durably(leave).await
    }

    pub async fn call_floor(
        &self,
        session: Id,
        floor: Id,
        call: FloorCall,
    ) -> Result<Floor, Refusal> {
        let changes = !matches!(call, FloorCall::Inspect);
        let floor = self
            .on_shard(session, move |shard, now, id| shard.call_floor(now, id, &floor, &call))
            .await?;
        // An operator must be able to take the floor away even while the store fails.
        if changes {
            self.save().await?;
        }
        Ok(floor)
    }

    async fn on_shard<T: Send + 'static>(
        &self,
        session: Id,
        call: impl FnOnce(&mut Shard, Moment, &str) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let worker = worker_of(&self.directory(), &session)?;
        self.ask(worker, move |worker| {
            let now = worker.now();
            call(&mut worker.shard, now, &session)
        })
        .await?
    }

    pub(super) fn place(&self, directory: &Directory) -> Result<usize, Refusal> {
        let sessions = (0..self.workers.len()).map(|worker| directory.sessions_on(worker));
        self.capacity.place(&sessions.zip(self.loads()).collect::<Vec<_>>())
    }

    pub fn loads(&self) -> impl Iterator<Item = Load> {
        self.workers.iter().map(|worker| worker.mailbox.load())
    }
}

pub(super) fn worker_of(directory: &Directory, session: &str) -> Result<usize, Refusal> {
    directory.worker_of(session).ok_or_else(|| Refusal::not_found("session", session))
}

fn cannot_open_ports(error: std::io::Error) -> Refusal {
    Refusal::unavailable(format_args!("cannot open another pair of ports: {error}"))
}
