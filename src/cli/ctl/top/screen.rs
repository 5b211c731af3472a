//! The reports on a whole terminal, which is put back as it was however `top` ends.

use std::io::{self, Write};

use crossbeam::channel::{Sender, bounded};
use crossterm::cursor::{Hide, MoveTo, Show};
use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use crossterm::style::Print;
use crossterm::terminal::{
    self, Clear, ClearType, DisableLineWrap, EnableLineWrap, EnterAlternateScreen,
    LeaveAlternateScreen,
};
use crossterm::{execute, queue};
use serde_json::Value;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::Signals;

use super::sampler::Sampler;
use super::view;
use crate::cli::exit::Failure;
use crate::cli::safe_text::escape;
use crate::cli::terminal::RawMode;

const FOOTER: &str = "q quits";

enum Input {
    Report(Result<Value, Failure>),
    Redraw,
    Quit,
}

/// Each source has a thread, so that a server that hangs cannot keep the user from leaving.
pub fn run(mut sampler: Sampler) -> Result<(), Failure> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT])?;
    let _screen = Screen::enter()?;
    let (mut report, mut footer) = (sampler.first(), FOOTER.to_owned());
    let (sender, inputs) = bounded(1);
    forward(&sender, move || Input::Report(sampler.next()))?;
    forward(&sender, read_key)?;
    forward(&sender, move || signals.forever().next().map_or(Input::Redraw, |_| Input::Quit))?;
    loop {
        draw(&report, &footer).map_err(Failure::output)?;
        match inputs.recv() {
            Ok(Input::Report(Ok(latest))) => (report, footer) = (latest, FOOTER.to_owned()),
            Ok(Input::Report(Err(failure))) => footer = escape(&format!("STALE: {failure}")),
            Ok(Input::Redraw) => {}
            Ok(Input::Quit) | Err(_) => return Ok(()),
        }
    }
}

fn forward(to: &Sender<Input>, mut next: impl FnMut() -> Input + Send + 'static) -> io::Result<()> {
    let to = to.clone();
    std::thread::Builder::new().spawn(move || while to.send(next()).is_ok() {}).map(drop)
}

fn read_key() -> Input {
    match event::read() {
        Ok(Event::Key(key)) => match (key.code, key.modifiers == KeyModifiers::CONTROL) {
            (KeyCode::Char('q' | 'Q') | KeyCode::Esc, _) | (KeyCode::Char('c' | 'd'), true) => {
                Input::Quit
            }
            _ => Input::Redraw,
        },
        Ok(_) => Input::Redraw,
        Err(_) => Input::Quit,
    }
}

fn draw(report: &Value, footer: &str) -> io::Result<()> {
    // A serial line has no size.
    let rows = terminal::size().ok().map(|(_, rows)| rows).filter(|&rows| rows > 0).unwrap_or(24);
    let body = view::render(report, usize::from(rows - 1));
    let lines = body.lines().chain(std::iter::repeat("")).take(usize::from(rows - 1));
    let mut frame = Vec::new();
    for (row, line) in (0..).zip(lines.chain([footer])) {
        queue!(frame, MoveTo(0, row), Clear(ClearType::CurrentLine), Print(line))?;
    }
    let mut stdout = io::stdout().lock();
    stdout.write_all(&frame).and_then(|()| stdout.flush())
}

struct Screen {
    _raw_mode: RawMode,
}

impl Screen {
    fn enter() -> io::Result<Self> {
        let screen = Self { _raw_mode: RawMode::enter()? };
        execute!(io::stdout(), EnterAlternateScreen, DisableLineWrap, Hide).map(|()| screen)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = execute!(io::stdout(), Show, EnableLineWrap, LeaveAlternateScreen);
    }
}
