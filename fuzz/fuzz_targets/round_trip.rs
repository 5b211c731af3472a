//! What the floor control targets share.

/// Frames the input as one APP packet, so that the fuzzer's effort goes into the body. The first
/// byte gives the subtype and the P bit.
pub fn app_packet(name: [u8; 4], input: &[u8]) -> Option<Vec<u8>> {
    let (first, body) = input.split_first()?;
    let words = u16::try_from(body.len().div_ceil(4) + 2).ok()?.to_be_bytes();
    let mut packet = [&[0x80 | first & 0x3f, 204][..], &words, &[1, 2, 3, 4], &name, body].concat();
    packet.resize(packet.len().next_multiple_of(4), 0);
    Some(packet)
}

/// A fuzz target: whatever `codec` parses, it can encode, and that parses to the same message.
#[macro_export]
macro_rules! round_trip_target {
    ($codec:ident $(in $parent:ident)?) => {
        use talkburst::wire::{rtcp::Compound, $($parent::)?$codec};

        fn parse(bytes: &[u8]) -> Option<$codec::Message<'_>> {
            $codec::Message::parse(&Compound::parse(bytes).ok()?.apps().next()?).ok()?
        }

        libfuzzer_sys::fuzz_target!(|input: &[u8]| {
            let Some(packet) = round_trip::app_packet($codec::NAME, input) else { return };
            let Some(message) = parse(&packet) else { return };
            assert_eq!(parse(&message.to_vec(7).unwrap()), Some(message));
        });
    };
}
