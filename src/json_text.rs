//! Reads a JSON document that a person may have written, and says in plain words what is wrong.

use serde::de::{DeserializeOwned, IgnoredAny};

use crate::{model, spelling, text_file};

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("not valid JSON: {0}")]
    Syntax(String),
    #[error("{field}: is required")]
    Missing { field: String },
    /// `field` is empty if the whole document is of the wrong kind.
    #[error("{field}{}{cause} (line {line})", if field.is_empty() { "" } else { ": " })]
    Wrong { field: String, cause: String, line: usize },
}

const UNKNOWN_FIELD: &str = "unknown field";

impl Fault {
    /// The name is at fault, whatever its value.
    pub fn is_unknown_field(&self) -> bool {
        matches!(self, Self::Wrong { cause, .. } if cause.starts_with(UNKNOWN_FIELD))
    }
}

/// The text must be one object.
pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    let mut input = serde_json::Deserializer::from_str(text);
    let mut track = serde_path_to_error::Track::new();
    let parsed = model::object(serde_path_to_error::Deserializer::new(&mut input, &mut track));
    let error = match parsed.and_then(|value| input.end().map(|()| value)) {
        Ok(value) => return Ok(value),
        Err(error) => error,
    };
    // The kind of `error` cannot say which it is: a number in place of an enum counts as bad syntax.
    if let Err(error) = serde_json::from_str::<IgnoredAny>(text) {
        return Err(Fault::Syntax(bad_syntax(text, &error)));
    }

    let (cause, path) = (cause_of(&error), track.path());
    // Serde reports a field that is missing or doubled at the object round it.
    let [missing, doubled] = ["missing field `", "duplicate field `"]
        .map(|lead| cause.strip_prefix(lead).map(|name| name.trim_end_matches('`').to_owned()));
    let parts = path.iter().map(ToString::to_string).filter(|part| part != "?");
    let field = Vec::from_iter(parts.chain(missing.clone()).chain(doubled)).join(".");
    Err(match missing {
        Some(_) => Fault::Missing { field },
        None => Fault::Wrong { field, cause: in_plain_words(&cause), line: line_of(text, &error) },
    })
}

fn cause_of(error: &serde_json::Error) -> String {
    let position = format!(" at line {} column {}", error.line(), error.column());
    let text = error.to_string();
    text.strip_suffix(&position).unwrap_or(&text).to_owned()
}

/// The parser may have looked past the white space behind what it complains of.
fn line_of(text: &str, error: &serde_json::Error) -> usize {
    let read = text.as_bytes()[..offset_of(text, error)].trim_ascii_end();
    let read = read.strip_suffix(b"}").unwrap_or(read).trim_ascii_end();
    text_file::line_at(read, read.len())
}

/// Just behind the last byte that the parser looked at.
fn offset_of(text: &str, error: &serde_json::Error) -> usize {
    let lines_before = text.split_inclusive('\n').take(error.line().saturating_sub(1));
    (lines_before.map(str::len).sum::<usize>() + error.column()).min(text.len())
}

fn bad_syntax(text: &str, error: &serde_json::Error) -> String {
    let offset = text.floor_char_boundary(offset_of(text, error).saturating_sub(1));
    let (before, rest) = (text[..offset].trim_end(), &text[offset..]);
    let (mut offset, cause) = (offset, cause_of(error));
    let look_alike = rest.chars().next().and_then(text_file::look_alike);
    let cause = match rest.chars().next() {
        _ if error.is_eof() => "it ends too soon",
        _ if cause == "invalid escape" => "a backslash in a string must be doubled",
        Some('}' | ']') if before.ends_with(',') => {
            offset = before.len() - 1;
            "trailing comma"
        }
        Some('/' | '#') => "JSON has no comments",
        Some('\'') => "strings take double quotes",
        Some('`') => text_file::FENCE,
        Some(letter)
            if letter.is_alphabetic()
                && ["expected value", "expected ident"].contains(&&*cause) =>
        {
            "a word needs double quotes, unless it is true, false or null"
        }
        _ => look_alike.as_deref().unwrap_or(&cause),
    };
    let (line, column) = text_file::position(text, offset);
    format!("{cause} (line {line}, column {column})")
}

/// Some of serde's causes name Rust's types, or do not say what would have been right.
fn in_plain_words(cause: &str) -> String {
    if let Some((given, names)) = unknown("field", cause) {
        let all = || format!(", expected one of {}", names.join(", "));
        return format!(
            "{UNKNOWN_FIELD}{}",
            spelling::suggestion(given, &names).unwrap_or_else(all)
        );
    } else if let Some((given, names)) = unknown("variant", cause) {
        let hint = spelling::suggestion(given, &names).unwrap_or_default();
        return format!("must be one of {}, not {given:?}{hint}", names.join(", "));
    }
    let expected = cause.rsplit_once(", expected ").map_or(cause, |(_, expected)| expected);
    let plain = match expected {
        _ if cause.starts_with("duplicate field `") => "is given twice",
        "expected value" => "must be a string",
        "a string" => "must be a string, in double quotes",
        "a boolean" => "must be true or false, with no quotes",
        "u8" => "must be a whole number, not negative, that fits 8 bits",
        "u16" => "must be a whole number, not negative, that fits 16 bits",
        "u32" => "must be a whole number, not negative, that fits 32 bits",
        "socket address" | "invalid socket address syntax" => {
            "must be an IP address and a port, such as 127.0.0.1:5004 or [::1]:5004"
        }
        "invalid IP address syntax" => "must be a network, such as 127.0.0.1/32",
        _ => cause,
    };
    let given =
        cause.strip_prefix("invalid type: ").filter(|_| plain.starts_with("must be a whole"));
    match given.and_then(|given| given.split(' ').next()) {
        Some("string") => format!("{plain}, with no quotes"),
        Some("floating") => format!("{plain}, with no point or exponent"),
        _ => plain.to_owned(),
    }
}

/// The name that was given, and those that serde knows. The first may hold any text.
fn unknown<'a>(what: &str, cause: &'a str) -> Option<(&'a str, Vec<&'a str>)> {
    let rest = cause.strip_prefix("unknown ")?.strip_prefix(what)?.strip_prefix(" `")?;
    let (given, known) = rest.rsplit_once("`, expected ")?;
    Some((given, known.split('`').skip(1).step_by(2).collect()))
}
