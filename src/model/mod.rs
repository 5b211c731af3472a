//! The documents of the control API, as plain data. Workers keep their settings in these same
//! types, and the OpenAPI schemas are derived from them, doc comments included.

mod call;
mod codec;
mod event;
mod floor;
mod mcptt;
mod named;
mod needle;
mod participant;
mod refusal;
mod session;
mod srtp;
mod status;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use serde::de::value::MapAccessDeserializer;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

pub use call::*;
pub use codec::*;
pub use event::*;
pub use floor::*;
pub use mcptt::*;
pub use named::*;
pub use needle::*;
pub use participant::*;
pub use refusal::*;
pub use session::*;
pub use srtp::*;
pub use status::*;

/// A name chosen by the caller. Cloning one allocates nothing, so events can carry them.
pub type Id = Arc<str>;

/// One page of a list, in the order of the ids.
#[derive(Debug, Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page, or null on the last.
    #[schema(required)]
    pub next: Option<String>,
}

/// What a PUT did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Created,
    Updated,
}

/// For a field that the server fills in, so that what GET returns can be PUT back.
fn ignored<'de, D: Deserializer<'de>, T: Default>(input: D) -> Result<T, D::Error> {
    IgnoredAny::deserialize(input).map(|_| T::default())
}

/// Like [`object`], or null.
fn optional_object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(transparent, bound = "T: Deserialize<'de>")]
    struct Object<T>(#[serde(deserialize_with = "object")] T);

    Ok(Option::<Object<T>>::deserialize(input)?.map(|object| object.0))
}

/// Reads a struct from an object only. Serde would also take an array, by position.
pub fn object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    struct ObjectOnly<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for ObjectOnly<T> {
        type Value = T;

        fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            formatter.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
            T::deserialize(MapAccessDeserializer::new(map))
        }
    }

    input.deserialize_map(ObjectOnly(PhantomData))
}
