//! A map that nearly every document leaves empty.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Id;

/// Values by the name of a stream or a floor. It takes one word while it is empty.
#[derive(Debug, Clone, PartialEq)]
#[expect(clippy::box_collection, reason = "a node keeps millions of empty ones")]
pub struct Named<T>(Option<Box<BTreeMap<Id, T>>>);

impl<T> Named<T> {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn get(&self, name: &str) -> Option<&T> {
        self.0.as_ref()?.get(name)
    }

    pub fn insert(&mut self, name: Id, value: T) {
        self.0.get_or_insert_default().insert(name, value);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Id, &T)> {
        self.0.iter().flat_map(|map| map.iter())
    }

    pub fn names(&self) -> impl Iterator<Item = &Id> {
        self.iter().map(|(name, _)| name)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.iter().map(|(_, value)| value)
    }
}

impl<T> Default for Named<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> FromIterator<(Id, T)> for Named<T> {
    fn from_iter<I: IntoIterator<Item = (Id, T)>>(entries: I) -> Self {
        let map = BTreeMap::from_iter(entries);
        Self((!map.is_empty()).then(|| Box::new(map)))
    }
}

impl<T: Serialize> Serialize for Named<T> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_map(self.iter())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        BTreeMap::deserialize(input).map(Self::from_iter)
    }
}
