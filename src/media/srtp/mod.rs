//! SRTP and SRTCP (RFC 3711, RFC 7714), in place and without allocating.
//!
//! Only the framing is here. The ciphers are those of `ring` and RustCrypto.

mod cipher;
mod history;
mod layout;
mod receiver;
mod sender;
#[cfg(test)]
mod tests;

pub use history::History;
pub use receiver::{Receiver, Rejection};
pub use sender::Sender;

/// The most that protecting adds to a packet.
pub const MAX_OVERHEAD: usize = cipher::GCM_TAG_LEN + layout::WORD_LEN + crate::model::LONGEST_MKI;
