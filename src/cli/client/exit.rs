//! Why the client stops early, and the exit code for each cause.

use std::fmt::Display;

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

    /// A flag, a script or audio is bad. clap exits with the same code.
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

    /// The code that a shell gives a program that the signal killed.
    pub fn interrupted(signal: u8) -> Self {
        Self { code: signal.saturating_add(128), ..Self::other("interrupted") }
    }

    /// Names the line of the script.
    pub fn at(self, place: &str) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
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
