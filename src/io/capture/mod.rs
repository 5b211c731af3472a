//! A worker's side of a capture: it copies what a session receives and sends, as on the wire.
//!
//! This lies between the shard and the back end, so it is the same on all of them.

mod ring;

use std::net::SocketAddr;
use std::time::SystemTime;

pub use ring::{CaptureReader, CaptureWriter, Captured, Passage, Sighting, capture_ring};

use super::batch::Batch;
use super::buffers::{Buffers, PAYLOAD_AT, Received};
use super::sockets::Sockets;
use crate::model::Refusal;
use crate::shard::{DropReason, Kinship, Shard, TapId};

#[derive(Default)]
pub struct Captures {
    /// Those of one session have the same tap.
    running: Vec<(TapId, CaptureWriter)>,
    /// The datagram being handled, from before it was decrypted in place.
    original: Vec<u8>,
}

impl Captures {
    pub fn is_on(&self) -> bool {
        !self.running.is_empty()
    }

    pub fn start(
        &mut self,
        (shard, sockets): (&mut Shard, &Sockets),
        session: &str,
        writer: CaptureWriter,
        buffers: &Buffers,
    ) -> Result<(), Refusal> {
        let tap = shard.open_tap(session)?;
        if !self.is_on() {
            self.original = Vec::with_capacity(buffers.max_payload());
            sockets.iter().for_each(|pair| pair.stamp_media(true));
        }
        self.running.push((tap, writer));
        Ok(())
    }

    /// Ends the captures whose reader or session has gone.
    pub fn sweep(&mut self, shard: &mut Shard, sockets: &Sockets) {
        while let Some(index) =
            self.running.iter().position(|(tap, it)| !it.has_reader() || shard.has_run_dry(*tap))
        {
            let (tap, _) = self.running.swap_remove(index);
            if self.running.iter().all(|&(other, _)| other != tap) {
                shard.close_tap(tap);
            }
            if !self.is_on() {
                sockets.iter().for_each(|pair| pair.stamp_media(false));
            }
        }
    }

    /// Comes before the shard sees a datagram. Whose it is shows only afterwards.
    pub fn keep_original(&mut self, received: &Received, buffers: &Buffers) {
        let payload = &buffers.get(received.buffer)[PAYLOAD_AT..];
        self.original.clear();
        self.original.extend_from_slice(&payload[..received.len.min(payload.len())]);
    }

    pub fn copy_received(
        &mut self,
        (shard, sockets): (&Shard, &Sockets),
        received: &Received,
        buffers: &Buffers,
        dropped: Option<DropReason>,
    ) {
        let Received { port, len, .. } = *received;
        let Some(remote) = buffers.source(received) else { return };
        for (tap, writer) in &mut self.running {
            let Some(kinship) = shard.kinship(*tap, port, remote) else { continue };
            let Some(local) = local_address(shard, sockets, port) else { continue };
            let time = buffers.timestamp(received).unwrap_or_else(SystemTime::now);
            let passage = dropped.map_or(Passage::Received, Passage::Dropped);
            let bytes = if kinship == Kinship::Own { &self.original[..] } else { &[] };
            writer.write(Sighting { time, passage, local, remote, len }, bytes);
        }
    }

    /// Comes just before the batch is sent.
    pub fn copy_sent(
        &mut self,
        (shard, sockets): (&Shard, &Sockets),
        batch: &Batch,
        buffers: &Buffers,
    ) {
        for (tap, writer) in &mut self.running {
            for send in batch.sends_of(*tap) {
                let Some(local) = local_address(shard, sockets, send.leg.port) else { continue };
                let (time, remote, len) = (SystemTime::now(), send.leg.remote, send.len());
                let sighting = Sighting { time, passage: Passage::Sent, local, remote, len };
                writer.write(sighting, batch.payload(send, buffers));
            }
        }
    }
}

fn local_address(shard: &Shard, sockets: &Sockets, port: u16) -> Option<SocketAddr> {
    Some(SocketAddr::new(shard.ip_of(sockets.interface_of(port)?), port))
}
