//! Where sessions are kept so that they outlast the process. Every call here may block, so none is
//! made on a worker or on the thread that serves the API.

mod disk;
mod record;
pub mod redis;

pub use disk::Disk;
pub use record::{FORMAT, decode_all, encode, name_of};

use crate::model::{Id, Refusal};

/// A record's name within its session, and its bytes.
pub type Entry = (String, Vec<u8>);

/// All that a store holds for one node.
#[derive(Debug, Default)]
pub struct Contents {
    pub sessions: Vec<(Id, Vec<Entry>)>,
    /// From the last batch, if there has been one.
    pub unused_serial: Option<u32>,
    /// How many records have been set aside, ever.
    pub set_aside: u64,
}

/// Changes that are stored all together or not at all, in the order of these fields. Writing one
/// twice is the same as writing it once.
#[derive(Debug, Default)]
pub struct Batch {
    /// Records that cannot be used. They move to where nothing reads or overwrites them.
    pub set_aside: Vec<(Id, String)>,
    /// Sessions whose records all go.
    pub ended: Vec<Id>,
    /// Each record with its session and name. `None` deletes it.
    pub records: Vec<(Id, String, Option<Vec<u8>>)>,
    /// The node makes no SSRC from this serial number or beyond before it has stored a later one.
    pub unused_serial: u32,
}

/// What a store has to say of a batch that it took.
#[derive(Debug, Default)]
pub struct Receipt {
    /// Sessions that are another node's. Their records were not written, and this node must drop them.
    pub foreign: Vec<Id>,
    /// It has lost some earlier batch, and needs every session written again.
    pub has_gaps: bool,
}

/// The cause, with no password in it.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct StoreError(pub String);

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Self::unavailable(format_args!("the store fails: {error}"))
    }
}

/// After an error, the next call tries again from the start.
pub trait Store: Send {
    fn load(&mut self) -> Result<Contents, StoreError>;

    fn session_ids(&mut self) -> Result<Vec<Id>, StoreError>;

    /// Returns once the batch would survive a crash.
    fn write(&mut self, batch: &Batch) -> Result<Receipt, StoreError>;
}
