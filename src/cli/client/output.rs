//! Prints events, as text or as JSON, above the prompt if there is one.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::time::{Instant, SystemTime};

use crossterm::queue;
use crossterm::style::Print;
use crossterm::terminal::{Clear, ClearType, DisableLineWrap, EnableLineWrap};

use crate::cli::handset::Report;
use crate::cli::safe_text;

pub struct Output {
    stream: Box<dyn Write>,
    is_terminal: bool,
    json: bool,
    began: Instant,
    /// The terminal while it is in raw mode, and the text on its last line.
    prompt: Option<(File, String)>,
}

impl Output {
    pub fn new(json: bool, stdout_is_audio: bool) -> Self {
        let (is_terminal, stream): (_, Box<dyn Write>) = match stdout_is_audio {
            true => (io::stderr().is_terminal(), Box::new(io::stderr())),
            false => (io::stdout().is_terminal(), Box::new(io::stdout())),
        };
        Self { stream, is_terminal, json, began: Instant::now(), prompt: None }
    }

    pub fn show(&mut self, report: &Report) -> io::Result<()> {
        let mut text = if self.json { json_line(report) } else { self.text_lines(report) };
        if self.is_terminal && self.prompt.is_some() {
            text = over_prompt(&text);
        }
        let written = self.stream.write_all(text.as_bytes()).and_then(|()| self.stream.flush());
        written.map_err(|error| io::Error::other(format!("cannot print events: {error}")))?;
        self.draw_prompt();
        Ok(())
    }

    pub fn open_prompt(&mut self, terminal: File) {
        self.prompt = Some((terminal, String::new()));
    }

    pub fn set_prompt(&mut self, text: String) {
        if let Some((_, shown)) = self.prompt.as_mut().filter(|(_, shown)| *shown != text) {
            *shown = text;
            self.draw_prompt();
        }
    }

    pub fn close_prompt(&mut self) {
        self.set_prompt(String::new());
        self.prompt = None;
    }

    /// For the person at the keys, and so not among the events.
    pub fn tell_user(&mut self, lines: &str) {
        if let Some((terminal, _)) = &mut self.prompt {
            let _ = terminal.write_all(over_prompt(&format!("{lines}\n")).as_bytes());
        }
        self.draw_prompt();
    }

    fn draw_prompt(&mut self) {
        // A prompt that wrapped could not be wiped as one line.
        if let Some((terminal, text)) = &mut self.prompt {
            let wipe = Clear(ClearType::CurrentLine);
            let _ =
                queue!(terminal, Print('\r'), wipe, DisableLineWrap, Print(text), EnableLineWrap);
        }
    }

    fn text_lines(&self, report: &Report) -> String {
        let seconds = self.began.elapsed().as_secs_f64();
        report.text.lines().map(|line| format!("{seconds:7.3} s  {line}\n")).collect()
    }
}

/// In raw mode, a line feed alone does not return to the margin.
fn over_prompt(lines: &str) -> String {
    format!("\r{}{}", Clear(ClearType::CurrentLine), lines.replace('\n', "\r\n"))
}

fn json_line(report: &Report) -> String {
    let (kind, time) = (<&str>::from(report.kind), SystemTime::now());
    let mut line =
        format!(r#"{{"type":"{kind}","time":"{}""#, humantime::format_rfc3339_millis(time));
    for (name, value) in report.fields.as_object().into_iter().flatten() {
        line += &format!(r#","{name}":{}"#, safe_text::json(value));
    }
    line + "}\n"
}
