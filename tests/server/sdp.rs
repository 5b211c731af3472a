//! Participants that join by SDP, as an application server would put them. Packets go only where
//! our SDP says, and must come from there.

mod codecs;
mod documents;
mod exchange;
mod floors;
mod mcptt;
pub mod phone;
mod raw;
mod transport;
