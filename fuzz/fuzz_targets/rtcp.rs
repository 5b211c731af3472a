//! Any datagram can be classified, and a compound packet that parses is exactly its packets.

#![no_main]

use talkburst::wire::{Datagram, rtcp};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(Datagram::Rtcp(compound)) = Datagram::parse(bytes) else { return };
    let packets: Vec<_> = compound.packets().collect();
    assert_eq!(packets.iter().flat_map(|packet| packet.bytes).copied().collect::<Vec<_>>(), bytes);
    let apps = packets.iter().filter(|packet| packet.packet_type == rtcp::APP);
    assert_eq!(apps.count(), compound.apps().count());
});
