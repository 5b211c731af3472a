//! The query of a list: its page, and what to search for.

use utoipa::IntoParams;

use super::request::{Request, parameters, unknown_parameter};
use crate::model::{Needle, Page, Refusal};
use crate::node::Filter;

const DEFAULT_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

#[derive(Debug, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The most items to return.
    #[param(required = false, minimum = 1, maximum = 1000, default = 100)]
    pub limit: usize,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

impl Paging {
    /// For the list of participants.
    pub fn with_search(request: &Request) -> Result<(Self, Option<Needle>), Refusal> {
        let mut needle = None;
        let paging = Self::beside(request, |name, value| {
            if name != "search" {
                return Err(unknown_parameter(name, "`limit`, `cursor` or `search`"));
            }
            needle = (!value.is_empty()).then(|| Needle::new(value));
            Ok(())
        })?;
        Ok((paging, needle))
    }

    /// For the list of sessions.
    pub fn with_filter(request: &Request) -> Result<(Self, Filter), Refusal> {
        let mut filter = Filter::default();
        let paging = Self::beside(request, |name, value| {
            let needle = match name {
                "search" => &mut filter.id,
                "participant" => &mut filter.participant,
                _ => {
                    return Err(unknown_parameter(
                        name,
                        "`limit`, `cursor`, `search` or `participant`",
                    ));
                }
            };
            *needle = (!value.is_empty()).then(|| Needle::new(value));
            Ok(())
        })?;
        Ok((paging, filter))
    }

    /// A cursor is the last id in hexadecimal, which needs no escaping. Here it is decoded.
    fn beside(
        request: &Request,
        mut other: impl FnMut(&str, &str) -> Result<(), Refusal>,
    ) -> Result<Self, Refusal> {
        let mut paging = Self { limit: DEFAULT_PAGE, cursor: None };
        for (name, value) in parameters(request) {
            match &*name {
                "limit" => {
                    let limit = value.parse().ok().filter(|n| (1..=LARGEST_PAGE).contains(n));
                    let cause = format!("must be a whole number from 1 to {LARGEST_PAGE}");
                    paging.limit = limit.ok_or_else(|| Refusal::invalid(name, cause))?;
                }
                "cursor" => {
                    let id = hex::decode(&*value).ok().and_then(|id| String::from_utf8(id).ok());
                    let cause = "must be the `next` of an earlier page";
                    paging.cursor = Some(id.ok_or_else(|| Refusal::invalid(name, cause))?);
                }
                _ => other(&name, &value)?,
            }
        }
        Ok(paging)
    }
}

/// Turns the id in `next` into a cursor.
pub fn with_cursor<T>(page: Page<T>) -> Page<T> {
    Page { next: page.next.map(hex::encode), ..page }
}
