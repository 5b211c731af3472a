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
            merge(&mut base, known_removals::<Model>(read_json::<Model>(path)?)?);
        }
        flags.as_object_mut().into_iter().for_each(|flags| flags.retain(|_, flag| !flag.is_null()));
        merge(&mut base, flags);
        for (field, value) in &self.set {
            let change = field.rsplit('.').fold(value.clone(), |inner, name| json!({name: inner}));
            merge(&mut base, known_removals::<Model>(change)?);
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

/// The server never sees a field that is removed, so only here can a misspelt one be refused.
fn known_removals<Model: DeserializeOwned>(change: Value) -> Result<Value, Failure> {
    for removal in removals(&change) {
        if let Err(fault) = json_text::parse::<Model>(&removal.to_string())
            && fault.is_unknown_field()
            && let Fault::Wrong { field, cause, .. } = fault
        {
            return Err(Failure::input(format_args!("{field}: {cause}")));
        }
    }
    Ok(change)
}

/// Each null in `change`, as a document that has nothing else.
fn removals(change: &Value) -> Vec<Value> {
    match change {
        Value::Null => vec![Value::Null],
        Value::Object(fields) => fields
            .iter()
            .flat_map(|(name, inner)| removals(inner).into_iter().map(move |it| json!({name: it})))
            .collect(),
        _ => Vec::new(),
    }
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
    let refuse = |fault| Failure::input(format_args!("{name}: {fault}"));
    let change: Value = json_text::parse(&text).map_err(refuse)?;
    let is_null = |field: &str| {
        field
            .split('.')
            .try_fold(&change, |outer, name| outer.get(name))
            .is_some_and(Value::is_null)
    };
    match json_text::parse::<Model>(&text) {
        Err(fault) if fault.is_unknown_field() => Err(refuse(fault)),
        // Null is no value of the field, but its removal.
        Err(Fault::Wrong { field, .. }) if is_null(&field) => Ok(change),
        Ok(_) | Err(Fault::Missing { .. }) => Ok(change),
        Err(fault) => Err(refuse(fault)),
    }
}

fn assignment(text: &str) -> Result<(String, Value), &'static str> {
    let parts = text.split_once('=').map(|(field, value)| (field.trim(), value));
    let parts = parts.filter(|(field, _)| field.split('.').all(|name| !name.is_empty()));
    let (field, value) = parts.ok_or("must be like timers.t2_ms=60000")?;
    Ok((field.to_owned(), value.parse().unwrap_or_else(|_| value.into())))
}
