//! `talkburst ctl`, against a real server.

mod access;
mod floors;
mod live;
mod sessions;

use std::io::Read;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{Api, Process, talkburst};

/// Clears the screen, in seven bits and in eight, reverses what follows, and breaks the line.
const HOSTILE: &str = "\u{1b}[2J\u{9b}2J\u{202e}\u{2028}";

/// `line` is split as a shell would.
pub fn ctl(api: &Api, line: &str) -> Command {
    let mut command = talkburst();
    command.env("TALKBURST_SERVER", api.address.to_string()).stdin(Stdio::null());
    command.arg("ctl").args(shlex::split(line).unwrap());
    command
}

/// How a command ends.
pub trait Ending {
    /// Its standard output and its standard error, in neither of which a terminal finds an order.
    fn exits_with(&mut self, code: i32) -> (String, String);

    #[track_caller]
    fn prints(&mut self) -> String {
        self.exits_with(0).0
    }

    /// One document a line.
    #[track_caller]
    fn documents(&mut self) -> Vec<Value> {
        self.prints().lines().map(|line| line.parse().unwrap()).collect()
    }

    #[track_caller]
    fn fails(&mut self, code: i32, cause: &str) {
        let (output, errors) = self.exits_with(code);
        assert!(errors.contains(cause) && output.is_empty(), "{output}{errors}");
    }
}

impl Ending for Command {
    #[track_caller]
    fn exits_with(&mut self, code: i32) -> (String, String) {
        Process::spawn(self.stdout(Stdio::piped())).exits_with(code)
    }
}

impl Ending for Process {
    #[track_caller]
    fn exits_with(&mut self, code: i32) -> (String, String) {
        let stdout = self.child.stdout.take();
        let reader = std::thread::spawn(|| {
            let mut text = String::new();
            stdout.map(|mut stdout| stdout.read_to_string(&mut text).unwrap());
            text
        });
        let status = self.wait();
        let (output, errors) = (reader.join().unwrap(), self.log.join("\n"));
        assert_eq!(status.code(), Some(code), "{output}{errors}");
        let is_order =
            |character: char| !character.is_ascii_graphic() && HOSTILE.contains(character);
        assert!(!output.contains(is_order) && !errors.contains(is_order), "{output:?} {errors:?}");
        (output, errors)
    }
}

/// The cells of the row of a table that has `cell`.
#[track_caller]
fn row<'a>(text: &'a str, cell: &str) -> Vec<&'a str> {
    let cells = |line: &'a str| line.split("  ").map(str::trim).filter(|cell| !cell.is_empty());
    let row = text.lines().map(|line| Vec::from_iter(cells(line))).find(|row| row.contains(&cell));
    row.unwrap_or_else(|| panic!("no row has {cell}:\n{text}"))
}
