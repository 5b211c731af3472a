//! What each listener receives: who the listeners of a stream are, and speech that is kept for
//! listeners who have yet to join.

mod delay;
mod listeners;
mod packet_queue;
pub mod srtp;

pub use delay::DelayLine;
pub use listeners::{Leg, Listeners};
pub use packet_queue::PacketQueue;
