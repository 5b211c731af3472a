//! Settings from a TOML file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use toml::{Spanned, Value};

use super::{Config, ConfigError};
use crate::text_file;

impl Config {
    /// Sets what the TOML file at `path` sets. On an error, nothing is set.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<&mut Self, ConfigError> {
        let name = path.as_ref().display();
        let text = text_file::read(path.as_ref()).map_err(ConfigError)?;
        let error_at = |offset: usize, cause: &str| {
            let line = text_file::line_at(text.as_bytes(), offset);
            ConfigError(format!("{name} line {line}: {cause}"))
        };
        let table: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
            error_at(error.span().map_or(0, |span| span.start), error.message())
        })?;

        let mut entries: Vec<_> = table.into_iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let (mut loaded, mut seen) = (self.clone(), BTreeSet::new());
        for (key, value) in entries {
            let (offset, key) = (key.span().start, key.get_ref());
            // TOML takes the two spellings of a key for two keys.
            if !seen.insert(key.replace('_', "-")) {
                return Err(error_at(offset, &format!("{key} is set twice")));
            }
            let no_sections = || {
                error_at(offset, &format!("{key} is a table, but settings stand at the top level"))
            };
            let value = as_text(&value).ok_or_else(no_sections)?;
            loaded.set(key, &value).map_err(|error| error_at(offset, &error.0))?;
        }
        *self = loaded;
        Ok(self)
    }
}

/// The value as it would be written after a flag.
fn as_text(value: &Value) -> Option<String> {
    match value {
        Value::Table(_) => None,
        Value::String(text) => Some(text.clone()),
        Value::Array(items) => {
            Some(items.iter().map(as_text).collect::<Option<Vec<_>>>()?.join(","))
        }
        other => Some(other.to_string()),
    }
}
