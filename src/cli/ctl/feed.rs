//! Follows the event stream on a thread, and takes it up again where it broke off.

use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use crossbeam::channel::{Receiver, SendError, Sender, bounded};
use serde_json::Value;

use crate::cli::api::{Api, ApiError, encoded};

/// Three of the server's heartbeats.
const SILENCE: Duration = Duration::from_secs(45);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const MAX_LINE_BYTES: u64 = 1 << 20;
/// Beyond this many the server keeps the events, and says so if it cannot.
const BACKLOG: usize = 4096;

pub enum News {
    /// Every event from now on will come.
    Connected,
    Event(Value),
    /// It is trying again.
    Lost,
    /// Trying again would not help. This is the last.
    Failed(ApiError),
}

/// A server that cannot be reached at the start is a failure: the address is likely wrong.
pub fn follow(api: &Api, session: Option<&str>) -> std::io::Result<Receiver<News>> {
    let query = session.map(|id| format!("?session={}", encoded(id))).unwrap_or_default();
    let (news, receiver) = bounded(BACKLOG);
    let mut feed =
        Feed { api: api.clone(), path: format!("/v1/events{query}"), news, last_id: None };
    std::thread::Builder::new().name("events".to_owned()).spawn(move || drop(feed.run()))?;
    Ok(receiver)
}

struct Feed {
    api: Api,
    path: String,
    news: Sender<News>,
    last_id: Option<String>,
}

impl Feed {
    fn run(&mut self) -> Result<(), SendError<News>> {
        let mut pause = None;
        loop {
            let resume = self.last_id.as_deref().map(|id| ("Last-Event-ID", id));
            let wait = match (self.api.stream(&self.path, resume.as_slice(), Some(SILENCE)), pause)
            {
                (Ok(stream), _) => {
                    self.news.send(News::Connected)?;
                    self.read(stream)?;
                    self.news.send(News::Lost)?;
                    FIRST_PAUSE
                }
                (Err(error), Some(pause)) if error.may_pass() => LONGEST_PAUSE.min(pause * 2),
                (Err(error), _) => return self.news.send(News::Failed(error)),
            };
            std::thread::sleep(wait);
            pause = Some(wait);
        }
    }

    /// An event counts only once its blank line has come, so one that was cut off is sent again.
    fn read(&mut self, stream: impl Read) -> Result<(), SendError<News>> {
        let mut stream = BufReader::new(stream);
        let (mut line, mut id, mut data) = (String::new(), None, None);
        while stream.by_ref().take(MAX_LINE_BYTES).read_line(&mut line).is_ok()
            && line.ends_with('\n')
        {
            match line.trim_end().split_once(':') {
                Some(("id", value)) => id = Some(value.trim_start().to_owned()),
                Some(("data", value)) => data = value.parse().ok(),
                None if line.trim_end().is_empty() => {
                    self.last_id = id.take().or(self.last_id.take());
                    data.take().map_or(Ok(()), |event| self.news.send(News::Event(event)))?;
                }
                _ => {}
            }
            line.clear();
        }
        Ok(())
    }
}
