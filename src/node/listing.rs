//! Lists and searches the sessions of all workers.

use futures_util::future::try_join_all;

use super::Node;
use crate::io::Worker;
use crate::model::{Id, Needle, Page, Refusal, Session};
use crate::shard::Search;

/// What a session must have to be listed.
#[derive(Debug, Default)]
pub struct Filter {
    pub id: Option<Needle>,
    /// In the id, the URI or the name of any of its participants.
    pub participant: Option<Needle>,
}

impl Node {
    pub async fn sessions(
        &self,
        filter: Filter,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Page<Session>, Refusal> {
        let mut wanted = match filter.participant {
            Some(needle) => self.search(&Search::new(needle, filter.id, after, limit + 1)).await?,
            None => {
                let is_wanted = |id: &str| filter.id.as_ref().is_none_or(|it| it.is_in(id));
                let directory = self.directory();
                let matches = directory.after(after).filter(|(id, _)| is_wanted(id));
                matches.take(limit + 1).map(|(id, worker)| (id.clone(), worker)).collect()
            }
        };
        let more = wanted.len() > limit;
        wanted.truncate(limit);
        let fetch_from = |index| {
            let ids = wanted.iter().filter(|(_, worker)| *worker == index);
            let ids: Vec<Id> = ids.map(|(id, _)| id.clone()).collect();
            move |worker: &mut Worker| -> Vec<Session> {
                ids.iter().filter_map(|id| worker.shard.session(id).ok()).collect()
            }
        };
        let mut items = self.ask_all(fetch_from).await?.concat();
        items.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        Ok(Page { items, next: wanted.last().filter(|_| more).map(|(id, _)| id.to_string()) })
    }

    /// What each worker finds, with that worker, in the order of the ids.
    async fn search(&self, search: &Search) -> Result<Vec<(Id, usize)>, Refusal> {
        let on_worker = async |index| {
            let mut search = search.clone();
            while !search.is_done {
                let step = move |worker: &mut Worker| {
                    worker.shard.search_further(&mut search);
                    search
                };
                search = self.ask(index, step).await?;
            }
            Ok::<Vec<_>, Refusal>(search.found.into_iter().map(|id| (id, index)).collect())
        };
        let mut found = try_join_all((0..self.workers.len()).map(on_worker)).await?.concat();
        found.sort_unstable();
        Ok(found)
    }
}
