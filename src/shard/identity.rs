//! How a participant is named to the others.

use std::fmt::Write;

use arrayvec::ArrayString;

use super::roster::Participant;

const ANONYMOUS_NAME: &str = "Anonymous";

/// All that other participants may learn of one. Every message that names someone goes through it.
pub enum Identity<'a> {
    Public { uri: &'a str, name: &'a str },
    Private(ArrayString<48>),
}

impl<'a> Identity<'a> {
    pub fn of(participant: &'a Participant) -> Self {
        let settings = &participant.settings;
        if !settings.privacy {
            return Self::Public {
                uri: &settings.uri,
                name: settings.name.as_deref().unwrap_or(""),
            };
        }
        let mut uri = ArrayString::new();
        // Ten digits fit.
        let _ = write!(uri, "sip:anonymous-{}@anonymous.invalid", participant.alias);
        Self::Private(uri)
    }

    pub fn uri(&self) -> &[u8] {
        match self {
            Self::Public { uri, .. } => uri.as_bytes(),
            Self::Private(uri) => uri.as_bytes(),
        }
    }

    pub fn name(&self) -> &[u8] {
        match self {
            Self::Public { name, .. } => name.as_bytes(),
            Self::Private(_) => ANONYMOUS_NAME.as_bytes(),
        }
    }
}
