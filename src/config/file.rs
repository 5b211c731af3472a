//! Settings from a TOML file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use toml::{Spanned, Value};

use super::{Config, ConfigError, SETTINGS};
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
        let table: BTreeMap<Spanned<String>, Spanned<Value>> =
            toml::from_str(&text).map_err(|error| {
                let offset = error.span().map_or(0, |span| span.start);
                error_at(offset, &bad_syntax(&text, offset, error.message()))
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
            let value = as_text(key, value.get_ref(), text.get(value.span()).unwrap_or_default())
                .map_err(|cause| error_at(offset, &format!("{key} {cause}")))?;
            loaded.set(key, &value).map_err(|error| error_at(offset, &error.0))?;
        }
        *self = loaded;
        Ok(self)
    }
}

/// The parser's message, unless the line shows a likelier cause. The line may hold a secret, so
/// it is not quoted.
fn bad_syntax(text: &str, offset: usize, message: &str) -> String {
    let (line, column) = text_file::position(text, offset);
    let line = text.split('\n').nth(line - 1).unwrap_or_default().trim_start_matches([' ', '\t']);
    let (key, value) = line.split_once('=').unwrap_or((line, ""));
    let before_comment = line.split('#').next().unwrap_or_default();
    let look_alike = before_comment.chars().find_map(text_file::look_alike);
    let cause = if let Some(look_alike) = &look_alike {
        look_alike
    } else if line.starts_with("```") {
        text_file::FENCE
    } else if line.starts_with("//") || line.starts_with(';') {
        "a comment starts with #"
    } else if key.contains(':') && !line.starts_with(['"', '\'', '#']) || line.starts_with('{') {
        "this file is TOML, where a setting is written key = value"
    } else if value.contains('\\') && message.contains("escape") {
        "a backslash needs 'single quotes'"
    } else if value.trim_start().starts_with(|first: char| !"\"'[{#".contains(first))
        && !message.contains("duplicate")
    {
        "a value needs quotes, unless it is a whole number, true or false"
    } else {
        message
    };
    format!("{cause} (column {column})")
}

/// The value as it would be written after a flag. `written` is how the file has it.
fn as_text(key: &str, value: &Value, written: &str) -> Result<String, &'static str> {
    let setting = SETTINGS.iter().find(|setting| setting.key() == key.replace('_', "-"));
    let form = setting.map(|setting| setting.value_name);
    match (value, form) {
        (Value::Table(_), _) => Err("is a table, but settings stand at the top level"),
        (Value::String(text), _) => Ok(text.clone()),
        (Value::Array(items), Some("IP" | "NAMES" | "NETWORKS")) => Ok(words(items)?.join(",")),
        (Value::Array(items), Some("COMMAND")) => {
            shlex::try_join(words(items)?).map_err(|_| "cannot hold a zero byte")
        }
        (Value::Array(_), Some(_)) => Err("takes one value, not a list"),
        (
            Value::Integer(number),
            Some("N" | "MS" | "MICROSECONDS" | "SECONDS" | "BYTES" | "DSCP"),
        ) => Ok(number.to_string()),
        // A token or a name that TOML takes for a number, such as 12e45 or 1.10, must not change.
        _ => Ok(written.to_owned()),
    }
}

fn words(items: &[Value]) -> Result<Vec<&str>, &'static str> {
    items.iter().map(|item| item.as_str().ok_or("must have each of its items in quotes")).collect()
}
