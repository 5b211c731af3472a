//! The server's log, on standard error. Whatever a message quotes, it stays one line of text.

use std::fmt::{self, Debug};
use std::io::IsTerminal;
use std::time::SystemTime;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use super::safe_text::{self, escape};
use crate::config::{Config, LogFormat};

pub fn start(config: &Config) {
    let log = tracing_subscriber::fmt().with_max_level(config.log_level);
    let log = log.with_writer(std::io::stderr).log_internal_errors(false);
    if config.log_format == LogFormat::Json {
        return log.event_format(JsonLine).init();
    }
    let wants_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    log.with_target(false)
        .with_ansi(wants_colour && std::io::stderr().is_terminal())
        .fmt_fields(debug_fn(write_field).delimited(" "))
        .init();
}

fn write_field(line: &mut Writer, field: &Field, value: &dyn Debug) -> fmt::Result {
    let value = escape(&format!("{value:?}"));
    match field.name() {
        "message" => line.write_str(&value),
        name => write!(line, "{name}={value}"),
    }
}

struct JsonLine;

impl<S, N> FormatEvent<S, N> for JsonLine
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<S, N>, mut line: Writer, event: &Event) -> fmt::Result {
        let time = humantime::format_rfc3339_micros(SystemTime::now());
        let level = event.metadata().level().as_str().to_ascii_lowercase();
        let mut members = Members(String::new());
        event.record(&mut members);
        writeln!(line, r#"{{"time":"{time}","level":"{level}"{}}}"#, members.0)
    }
}

/// An event's fields, each behind a comma.
struct Members(String);

impl Members {
    fn add(&mut self, field: &Field, value: impl Into<Value>) {
        self.0 += &format!(r#","{}":{}"#, field.name(), safe_text::json(&value.into()));
    }
}

impl Visit for Members {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add(field, format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.add(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field, value);
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.add(field, u64::try_from(value).unwrap_or(u64::MAX));
    }
}
