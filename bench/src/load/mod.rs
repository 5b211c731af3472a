//! The load generator: members with real sockets who take turns to talk, and check what they hear.

mod engine;
mod floor;
mod gaps;
mod group;
mod hearing;
mod packet;
mod protection;
mod socket;
mod tally;
mod turns;

pub use engine::play;
pub use floor::Say;
pub use gaps::Outage;
pub use group::{Group, Member};
pub use packet::{MAX_LEN, Media, Stamp};
pub use protection::{Keys, Suite};
pub use socket::{bind, enlarge_buffers};
pub use tally::{Percentiles, Tally};
pub use turns::Script;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// The generator's clock: the time since it was first read.
fn now() -> Duration {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed()
}
