//! The body of a PUT, put together from a file and flags.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::cli::exit::Failure;
use crate::json_text::{self, Fault};
use crate::text_file;

#[derive(Debug, clap::Args)]
pub struct Fields {
    /// A JSON file with the settings, as the API takes them; - is standard input. Flags beat it
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// Any field of the API, such as timers.t2_ms=60000. A value that is not JSON is text
    #[arg(long, value_name = "FIELD=VALUE", value_parser = assignment)]
    set: Vec<(String, Value)>,
}

impl Fields {
    /// `base`, then the file, then those `flags` that are not null, then `--set`. The file must be
    /// part of a `Model`.
    pub fn on_top_of<Model: DeserializeOwned>(
        &self,
        mut base: Value,
        mut flags: Value,
    ) -> Result<Value, Failure> {
        if let Some(path) = &self.file {
            merge(&mut base, read_json::<Model>(path)?);
        }
        flags.as_object_mut().into_iter().for_each(|flags| flags.retain(|_, flag| !flag.is_null()));
        merge(&mut base, flags);
        for (field, value) in &self.set {
            merge(
                &mut base,
                field.rsplit('.').fold(value.clone(), |inner, name| json!({name: inner})),
            );
        }
        Ok(base)
    }
}

/// Null removes a field, which returns it to its default.
fn merge(document: &mut Value, change: Value) {
    let Value::Object(changes) = change else { return *document = change };
    let mut fields = match document.take() {
        Value::Object(fields) => fields,
        _ => Map::new(),
    };
    for (name, change) in changes {
        match change {
            Value::Null => drop(fields.remove(&name)),
            change => merge(fields.entry(name).or_insert(Value::Null), change),
        }
    }
    *document = fields.into();
}

/// The name to call it by, and its text.
pub fn read(path: &Path) -> Result<(String, String), Failure> {
    let (name, text) = match path == Path::new("-") {
        true => ("standard input".into(), text_file::read_from("standard input", std::io::stdin())),
        false => (path.display().to_string(), text_file::read(path)),
    };
    match text.map_err(Failure::input)? {
        text if text.trim().is_empty() => Err(Failure::input(format_args!("{name} is empty"))),
        text => Ok((name, text)),
    }
}

/// The server gets the merged document, so only here can a fault be given its line in the file.
fn read_json<Model: DeserializeOwned>(path: &Path) -> Result<Value, Failure> {
    let (name, text) = read(path)?;
    let checked = match json_text::parse::<Model>(&text) {
        Ok(_) | Err(Fault::Missing { .. }) => json_text::parse(&text),
        Err(fault) => Err(fault),
    };
    checked.map_err(|fault| Failure::input(format_args!("{name}: {fault}")))
}

fn assignment(text: &str) -> Result<(String, Value), &'static str> {
    let parts = text.split_once('=').map(|(field, value)| (field.trim(), value));
    let parts = parts.filter(|(field, _)| field.split('.').all(|name| !name.is_empty()));
    let (field, value) = parts.ok_or("must be like timers.t2_ms=60000")?;
    Ok((field.to_owned(), value.parse().unwrap_or_else(|_| value.into())))
}
