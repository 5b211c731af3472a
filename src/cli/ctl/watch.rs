//! `ctl watch`.

use std::time::{Duration, Instant};

use clap::builder::PossibleValuesParser;
use crossbeam::channel::RecvTimeoutError;
use serde_json::Value;
use strum::VariantNames;
use unicode_width::UnicodeWidthStr;

use super::cells::{details, text, time};
use super::feed::{self, News};
use super::{Ctl, check_reader, note};
use crate::cli::api;
use crate::cli::exit::Failure;
use crate::cli::safe_text::escape;
use crate::model::EventKind;

/// How often a quiet stream looks at the clock and at its reader.
const GLANCE: Duration = Duration::from_millis(100);

#[derive(Debug, clap::Args)]
pub struct Watch {
    /// Only this session, which need not exist yet
    #[arg(value_parser = api::id)]
    session: Option<String>,
    /// Only this participant
    #[arg(value_parser = api::id)]
    participant: Option<String>,
    /// Only these types of event, such as granted,denied
    #[arg(long = "type", value_name = "TYPES", value_delimiter = ',', hide_possible_values = true)]
    #[arg(value_parser = PossibleValuesParser::new(EventKind::VARIANTS))]
    types: Vec<String>,
    /// Stop after this many events
    #[arg(long, value_name = "N", value_parser = super::count)]
    count: Option<usize>,
    /// Stop after this long, such as 30s. That is a failure if --count is not reached
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
}

impl Watch {
    fn wants(&self, event: &Value) -> bool {
        self.participant.as_deref().is_none_or(|id| event["participant"] == id)
            && (self.types.is_empty() || self.types.iter().any(|kind| event["type"] == **kind))
    }
}

pub fn run(ctl: &Ctl, watch: &Watch) -> Result<(), Failure> {
    let (news, began) = (feed::follow(&ctl.api, watch.session.as_deref())?, Instant::now());
    let (mut seen, mut is_connected, mut widths) = (0, false, [8, 15, 11]);
    while watch.timeout.is_none_or(|timeout| began.elapsed() < timeout) {
        match news.recv_timeout(GLANCE) {
            // What was missed may have been wanted.
            Ok(News::Event(event)) if watch.wants(&event) || event["type"] == "missed" => {
                ctl.print(&event, || line(&event, &mut widths))?;
                seen += usize::from(watch.wants(&event));
                if watch.count == Some(seen) {
                    return Ok(());
                }
            }
            Ok(News::Event(_)) | Err(RecvTimeoutError::Timeout) => check_reader()?,
            Ok(News::Connected) => {
                is_connected = true;
                note("watching");
            }
            Ok(News::Lost) => {
                is_connected = false;
                note("the stream broke off; trying again");
            }
            Ok(News::Failed(error)) => return Err(error.into()),
            Err(RecvTimeoutError::Disconnected) => return Err(Failure::other("the stream ended")),
        }
    }
    match watch.count {
        Some(count) => Err(Failure::timeout(format_args!("{seen} of {count} events came in time"))),
        None if is_connected => Ok(()),
        None => Err(Failure::other("the time ran out with no connection to the server")),
    }
}

/// A stream cannot be measured first, so its columns grow as they need to.
fn line(event: &Value, widths: &mut [usize; 3]) -> String {
    let mut line = time(event);
    for (field, width) in ["session", "type", "participant"].into_iter().zip(widths) {
        let cell = escape(&text(&event[field]));
        if cell.width() <= super::table::WIDEST_COLUMN {
            *width = cell.width().max(*width);
        }
        line += &format!("  {cell}{}", " ".repeat(width.saturating_sub(cell.width())));
    }
    format!("{line}  {}", escape(&details(event))).trim_end().to_owned()
}
