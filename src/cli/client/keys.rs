//! Runs the client from the keyboard.

use std::fs::File;
use std::io;
use std::ops::ControlFlow;
use std::time::Instant;

use crossbeam::channel::{Receiver, unbounded};
use crossterm::event::{self, KeyCode, KeyEvent, KeyModifiers};

use super::command::{Ask, Command};
use super::station::Station;
use crate::cli::exit::Failure;
use crate::cli::safe_text::escape;
use crate::cli::terminal::RawMode;
use crate::client::State;
use crate::client::udp::Waker;
use crate::wire::poc::priority;

const HELP: &str = "\
space  talk; press it again to stop, or to leave the queue
1 2 3  the priority of your requests: normal, high, pre-emptive
s      ask for your place in the queue
l a r  as moderator: list the requests, approve the oldest, reject the oldest
:      type a command, such as
         talk other.wav --reason \"road blocked\"
         request --for SSRC
         cancel URI, mute, unmute (MCPTT)
         approve TICKET --max-duration 10s
         reject TICKET --reason \"not now\"
q      quit";

/// How much of a long command stays in view while it is typed.
const TYPED_WIDTH: usize = 76;

/// With `pressed`, the client starts as if space had been pressed.
pub fn run(station: &mut Station, terminal: File, pressed: bool) -> Result<(), Failure> {
    let _raw_mode = RawMode::enter()?;
    let keys = read_keys(station.handset.waker())?;
    station.output.open_prompt(terminal);
    let mut keypad = Keypad { priority: priority::NORMAL, typed: None };
    if pressed {
        execute(&Command::Talk { file: None, ask: Ask::default() }, station);
    }
    let outcome = keypad.serve(station, &keys);
    station.output.close_prompt();
    outcome
}

/// A command that fails does not end the client, as it would in a script.
fn execute(command: &Command, station: &mut Station) {
    if let Err(failure) = station.execute(command) {
        station.output.tell_user(&escape(&failure.to_string()));
    }
}

/// crossterm reads `/dev/tty` when standard input is not the terminal.
fn read_keys(waker: Waker) -> io::Result<Receiver<io::Result<KeyEvent>>> {
    let (sender, keys) = unbounded();
    std::thread::Builder::new().name("keys".to_owned()).spawn(move || {
        loop {
            let Some(key) = event::read().map(|event| event.as_key_press_event()).transpose()
            else {
                continue;
            };
            let is_last = key.is_err() | sender.send(key).is_err();
            waker.wake();
            if is_last {
                return;
            }
        }
    })?;
    Ok(keys)
}

struct Keypad {
    priority: u8,
    /// The command that is being typed after `:`.
    typed: Option<String>,
}

impl Keypad {
    fn serve(
        &mut self,
        station: &mut Station,
        keys: &Receiver<io::Result<KeyEvent>>,
    ) -> Result<(), Failure> {
        while station.signal().is_none() {
            if let Ok(key) = keys.try_recv()
                && self.press(key?, station).is_break()
            {
                break;
            }
            station.output.set_prompt(self.prompt(station.handset.state()));
            station.step((!keys.is_empty()).then(Instant::now))?;
        }
        Ok(())
    }

    fn prompt(&self, state: State) -> String {
        if let Some(typed) = &self.typed {
            let hidden = typed.chars().count().saturating_sub(TYPED_WIDTH);
            return format!(":{}", escape(&String::from_iter(typed.chars().skip(hidden))));
        }
        let doing = match state {
            State::HasPermission | State::PendingRevoke => "YOUR TURN",
            State::PendingRequest | State::LimitedSegment => "asking",
            State::Queued => "queued",
            State::Start | State::NoPermission | State::PendingRelease => "listening",
        };
        format!("[{doing}] priority {} | space: talk or stop, ?: help, q: quit ", self.priority)
    }

    fn press(&mut self, key: KeyEvent, station: &mut Station) -> ControlFlow<()> {
        let command = match key.code {
            KeyCode::Char('c' | 'd') if key.modifiers == KeyModifiers::CONTROL => {
                Ok(Some(Command::Quit))
            }
            KeyCode::Char(_) if key.modifiers.contains(KeyModifiers::CONTROL) => Ok(None),
            code if self.typed.is_some() => self.edit(code),
            KeyCode::Char(character) => Ok(self.shortcut(character, station)),
            _ => Ok(None),
        };
        match command {
            Ok(Some(Command::Quit)) => return ControlFlow::Break(()),
            Ok(Some(Command::Wait { .. } | Command::Sleep { .. })) => {
                station.output.tell_user("wait and sleep are only for scripts");
            }
            Ok(Some(command)) => execute(&self.with_priority(command), station),
            Ok(None) => {}
            Err(cause) => station.output.tell_user(&escape(&cause)),
        }
        ControlFlow::Continue(())
    }

    fn shortcut(&mut self, key: char, station: &mut Station) -> Option<Command> {
        let handset = &station.handset;
        match key.to_ascii_lowercase() {
            ' ' if handset.is_pressed() || handset.is_waiting() => return Some(Command::Release),
            ' ' => return Some(Command::Talk { file: None, ask: Ask::default() }),
            's' => return Some(Command::Status),
            'l' => return Some(Command::List),
            'a' => return Some(Command::Approve { who: None, max_duration: None, priority: None }),
            'r' => return Some(Command::Reject { who: None, reason: None }),
            'q' => return Some(Command::Quit),
            level @ '1'..='3' => {
                self.priority = handset.priorities()[usize::from(level as u8 - b'1')];
                let again = Command::Request { ask: Ask::default(), other: None };
                return handset.is_waiting().then_some(again);
            }
            ':' => self.typed = Some(String::new()),
            '?' | 'h' => station.output.tell_user(HELP),
            _ => {}
        }
        None
    }

    fn edit(&mut self, key: KeyCode) -> Result<Option<Command>, String> {
        let mut typed = self.typed.take().unwrap_or_default();
        match key {
            KeyCode::Enter => return Command::from_line(&typed),
            KeyCode::Esc => return Ok(None),
            KeyCode::Backspace if typed.pop().is_none() => return Ok(None),
            KeyCode::Char(character) => typed.push(character),
            _ => {}
        }
        self.typed = Some(typed);
        Ok(None)
    }

    fn with_priority(&self, mut command: Command) -> Command {
        if let Command::Talk { ask, .. } | Command::Request { ask, .. } = &mut command {
            ask.priority = ask.priority.or(Some(self.priority).filter(|&p| p != priority::NORMAL));
        }
        command
    }
}
