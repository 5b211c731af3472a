//! Why a command stops early, and the exit code for each cause.

use std::fmt::Display;
use std::io::{self, ErrorKind};

use super::api::ApiError;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub code: u8,
    message: String,
}

impl Failure {
    pub fn other(cause: impl Display) -> Self {
        Self { code: 1, message: cause.to_string() }
    }

    /// A flag or a file is bad. clap exits with the same code.
    pub fn input(cause: impl Display) -> Self {
        Self { code: 2, ..Self::other(cause) }
    }

    /// The floor was refused, or lost before all was said.
    pub fn floor(cause: impl Display) -> Self {
        Self { code: 3, ..Self::other(cause) }
    }

    pub fn timeout(cause: impl Display) -> Self {
        Self { code: 4, ..Self::other(cause) }
    }

    /// There is no such session, participant, floor or request.
    pub fn missing(cause: impl Display) -> Self {
        Self { code: 5, ..Self::other(cause) }
    }

    /// The command does not fit what is there, as when a session exists already.
    pub fn conflict(cause: impl Display) -> Self {
        Self { code: 6, ..Self::other(cause) }
    }

    /// Standard output cannot be written. A reader that has had enough, like `head`, is no fault.
    pub fn output(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::BrokenPipe => Self { code: 0, message: String::new() },
            _ => Self::other(format_args!("cannot write the output: {error}")),
        }
    }

    /// The code that a shell gives a program that the signal killed.
    pub fn interrupted(signal: u8) -> Self {
        Self { code: signal.saturating_add(128), ..Self::other("interrupted") }
    }

    /// Names the line of the script.
    pub fn at(self, place: &str) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl From<ApiError> for Failure {
    fn from(error: ApiError) -> Self {
        let ApiError::Refused { status, detail } = &error else { return Self::other(error) };
        match status.as_u16() {
            400 | 413 | 422 => Self::input(detail),
            404 => Self::missing(detail),
            409 | 412 => Self::conflict(detail),
            _ => Self::other(error),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::other(error)
    }
}

impl From<crate::client::Error> for Failure {
    fn from(error: crate::client::Error) -> Self {
        match error {
            crate::client::Error::RetryAfter(_) => Self::floor(error),
            _ => Self::other(error),
        }
    }
}
