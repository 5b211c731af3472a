//! What each listener receives: who the listeners of a stream are, their payload types, numbering
//! and encryption, and speech that is kept for listeners who have yet to join.

mod delay;
mod format;
mod line;
mod listeners;
mod packet_queue;
mod splicer;
pub mod srtp;

pub use delay::{DelayLine, DelayedPacket};
pub use format::{COMFORT_NOISE, Format, PayloadTypes, is_silent};
pub use line::{Adapted, Keying, Line, Reports, SavedLine, Terms};
pub use listeners::{Leg, Listener, Listeners};
pub use packet_queue::PacketQueue;
pub use splicer::{Ssrcs, Timing, VIDEO_CLOCK_RATE};
