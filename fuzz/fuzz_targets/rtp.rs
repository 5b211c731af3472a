//! An RTP packet that parses is exactly its parts, and its header and payload survive encoding.

#![no_main]

use talkburst::wire::rtp::{HEADER_LEN, Packet};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(packet) = Packet::parse(bytes) else { return };
    let extension = packet.extension.map_or(0, |(_, data)| 4 + data.len());
    let padding = if bytes[0] & 0x20 != 0 { usize::from(bytes[bytes.len() - 1]) } else { 0 };
    let parts = HEADER_LEN + packet.csrcs.len() + extension + packet.payload.len() + padding;
    assert_eq!(parts, bytes.len());

    let encoded = packet.header.to_vec(packet.payload).unwrap();
    let again = Packet::parse(&encoded).unwrap();
    assert_eq!((again.header, again.payload), (packet.header, packet.payload));
});
