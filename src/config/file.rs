//! Settings from a TOML file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use toml::{Spanned, Value};

use super::{Config, ConfigError};

impl Config {
    /// Sets what the TOML file at `path` sets. On an error, nothing is set.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<&mut Self, ConfigError> {
        let name = path.as_ref().display();
        let text =
            read_text(path.as_ref()).map_err(|cause| ConfigError(format!("{name} {cause}")))?;
        let error_at = |offset: usize, cause: &str| {
            let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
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

/// Reads UTF-8, or the UTF-16 with a byte-order mark that Windows tools write. An error continues
/// a sentence that starts with the file's name.
pub(super) fn read_text(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot be read: {error}"))?;
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, []) = bytes.as_chunks() else { return None };
        char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok()
    };
    let text = match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok(),
    };
    let text = text.filter(|text| !text.contains('\0'));
    text.ok_or_else(|| "is not UTF-8 text; save it as UTF-8".to_owned())
}
