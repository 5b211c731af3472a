//! Values from the API's documents, in words for a table. A newer or older server may lack any.

use serde_json::Value;

pub const NOTHING: &str = "-";

pub fn text(value: &Value) -> String {
    match value {
        Value::Null => NOTHING.to_owned(),
        Value::String(text) => text.clone(),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.to_owned(),
        Value::Array(items) if items.is_empty() => NOTHING.to_owned(),
        Value::Array(items) => Vec::from_iter(items.iter().map(text)).join(", "),
        other => other.to_string(),
    }
}

/// The items of what should be an array.
pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn duration(milliseconds: &Value) -> String {
    let Some(ms) = milliseconds.as_f64() else { return text(milliseconds) };
    match (ms / 1000.0) as u64 {
        0 => format!("{ms:.0} ms"),
        1..60 => format!("{:.1} s", ms / 1000.0),
        seconds @ 60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds @ 3600..86_400 => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{} d {} h", seconds / 86_400, seconds / 3600 % 24),
    }
}

pub fn ago(milliseconds: &Value) -> String {
    if milliseconds.is_null() { NOTHING.to_owned() } else { duration(milliseconds) + " ago" }
}

pub fn percent(value: Option<f64>) -> String {
    value.map_or(NOTHING.to_owned(), |value| format!("{value:.1}%"))
}

/// An event's time, to the millisecond.
pub fn time(event: &Value) -> String {
    let time = event["time"].as_str().and_then(|time| humantime::parse_rfc3339(time).ok());
    time.map_or(NOTHING.to_owned(), |time| humantime::format_rfc3339_millis(time).to_string())
}

/// The fields that are particular to an event's type, known to us or not.
pub fn details(event: &Value) -> String {
    let fields = event.as_object().into_iter().flatten();
    let words = fields.filter_map(|(name, value)| match name.as_str() {
        "type" | "time" | "session" | "participant" => None,
        "floor" if value == "speech" => None,
        _ => Some(match name.strip_suffix("_ms") {
            Some(name) => format!("{name} {}", duration(value)),
            None => format!("{name} {}", text(value)),
        }),
    });
    Vec::from_iter(words).join(", ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_duration_is_in_the_units_that_suit_it() {
        let shown = [999, 1500, 61_000, 3_720_000, 90_000_000].map(|ms| duration(&json!(ms)));
        assert_eq!(shown, ["999 ms", "1.5 s", "1 min 1 s", "1 h 2 min", "1 d 1 h"]);
    }
}
