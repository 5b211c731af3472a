//! The answers that are about the whole cluster.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::try_join_all;
use http_body_util::{BodyExt, Limited};
use hyper::{Method, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Admin;
use super::forward::{Call, check_whole, detail_of, failed_at};
use super::paging::{Paging, with_cursor};
use super::reply::{self, Outcome, Problem, Response};
use crate::model::{Page, Refusal};
use crate::store::redis::{Slot, View};

const BODY_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_PAGE_BYTES: usize = 1 << 27;

/// One slot's page. The documents stay as they are, since their node may be of another release.
#[derive(Debug, Deserialize)]
struct Share {
    items: Vec<Value>,
    next: Option<String>,
}

/// Read the cluster's slots and standbys
///
/// 404 on a node whose store is not Redis.
#[utoipa::path(get, path = "/v1/cluster", operation_id = "getCluster",
    responses((status = OK, description = "The cluster", body = View)))]
pub async fn get(admin: &Admin) -> Outcome {
    let alone = || Problem::new(StatusCode::NOT_FOUND, "this node is not in a cluster");
    Ok(reply::json(&admin.host.cluster().ok_or_else(alone)?.view().await?))
}

impl Call<'_> {
    /// One page of the sessions of all slots. A list with some left out would mislead, so it fails.
    pub async fn gather_sessions(mut self) -> Outcome {
        let (Paging { limit, .. }, _) = Paging::with_filter(&self.request)?;
        *self.request.method_mut() = Method::GET;
        let view = self.cluster.view().await?;
        check_whole(&view)?;
        let slots = view.slots.iter().filter(|slot| slot.sessions > 0);
        let shares = try_join_all(slots.map(|slot| self.share_of(slot))).await?;
        Ok(reply::json(&with_cursor(merge(shares, limit))))
    }

    async fn share_of(&self, slot: &Slot) -> Result<Share, Refusal> {
        let response = self.send_to(slot).await.map_err(failed_at(slot))?;
        if response.status() != StatusCode::OK {
            return Err(Refusal::unavailable(detail_of(response).await));
        }
        read_json(response, MAX_PAGE_BYTES).await.ok_or_else(|| {
            Refusal::unavailable(format_args!("the page of the slot {} broke off", slot.name))
        })
    }
}

pub async fn read_json<T: DeserializeOwned>(response: Response, limit: usize) -> Option<T> {
    let body = Limited::new(response.into_body(), limit).collect();
    let body = tokio::time::timeout(BODY_TIMEOUT, body).await.ok()?.ok()?;
    serde_json::from_slice(&body.to_bytes()).ok()
}

fn merge(shares: Vec<Share>, limit: usize) -> Page<Value> {
    // Beyond the first place at which a slot has more, nothing is known to be complete.
    let last_id = |share: &Share| String::from_utf8(hex::decode(share.next.as_ref()?).ok()?).ok();
    let horizon = shares.iter().filter_map(last_id).min();
    let items = shares.into_iter().flat_map(|share| share.items);
    let mut by_id: BTreeMap<_, _> =
        items.filter_map(|item| Some((item["id"].as_str()?.to_owned(), item))).collect();
    by_id.retain(|id, _| horizon.as_ref().is_none_or(|horizon| id <= horizon));
    let next = match by_id.len() > limit {
        true => by_id.keys().nth(limit - 1).cloned(),
        false => horizon,
    };
    Page { items: by_id.into_values().take(limit).collect(), next }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn share(ids: &[&str], next: Option<&str>) -> Share {
        Share {
            items: ids.iter().map(|id| json!({"id": id})).collect(),
            next: next.map(hex::encode),
        }
    }

    #[test]
    fn a_page_that_came_short_holds_back_what_lies_beyond_it() {
        // "b" ended while the first slot made its page, and that slot may also have "c".
        let page = merge(vec![share(&["a"], Some("b")), share(&["d"], None)], 2);
        assert_eq!((page.items, page.next.as_deref()), (vec![json!({"id": "a"})], Some("b")));
    }
}
