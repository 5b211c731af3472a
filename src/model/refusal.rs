//! Why a call changed nothing.

use std::fmt::Display;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    pub kind: RefusalKind,
    /// The part of the request that is at fault, as a dotted path.
    pub field: Option<String>,
    pub cause: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RefusalKind {
    /// The request is wrong whatever the state of the node.
    Invalid,
    NotFound,
    /// The request does not fit the state of the session.
    Conflict,
    /// The request was only to create, and there is one already.
    Exists,
    /// The node is at a limit; the same request may succeed later.
    Unavailable,
}

impl Refusal {
    pub fn invalid(field: impl Display, cause: impl Display) -> Self {
        Self::new(RefusalKind::Invalid, cause).in_field(field)
    }

    pub fn not_found(what: &str, id: &str) -> Self {
        Self::new(RefusalKind::NotFound, format_args!("there is no {what} {id:?}"))
    }

    pub fn conflict(cause: impl Display) -> Self {
        Self::new(RefusalKind::Conflict, cause)
    }

    pub fn exists(what: &str, id: &str) -> Self {
        Self::new(RefusalKind::Exists, format_args!("there is a {what} {id:?} already"))
    }

    pub fn unavailable(cause: impl Display) -> Self {
        Self::new(RefusalKind::Unavailable, cause)
    }

    pub fn in_field(self, field: impl Display) -> Self {
        Self { field: Some(field.to_string()), ..self }
    }

    fn new(kind: RefusalKind, cause: impl Display) -> Self {
        Self { kind, field: None, cause: cause.to_string() }
    }
}
