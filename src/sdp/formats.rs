//! Payload types and their codecs: reading the participant's, and choosing ours.

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::{Numbers, StreamTerms, refusal};
use crate::model::{Codec, Refusal};
use crate::wire::rtp;

/// How many of the participant's codecs a refusal lists.
const MAX_NAMED: usize = 16;
const EVENTS: &str = "telephone-event";
/// Formats that only go with a codec.
const AUXILIARY: [&str; 9] =
    [EVENTS, "CN", "tone", "red", "rtx", "ulpfec", "parityfec", "flexfec", "flexfec-03"];

/// What we offer for a stream whose codec is not decided, best first.
const AUDIO: [&str; 6] = [
    "AMR/8000; octet-align=1",
    "AMR-WB/16000; octet-align=1",
    "PCMA/8000",
    "PCMU/8000",
    "G722/8000",
    "opus/48000/2",
];
const VIDEO: [&str; 2] = ["H264/90000; profile-level-id=42e01f; packetization-mode=1", "VP8/90000"];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Format {
    pub number: u8,
    pub codec: Codec,
}

impl Format {
    pub fn is_codec(&self) -> bool {
        !AUXILIARY.iter().any(|name| self.codec.is(name))
    }
}

pub fn media_type(codec: &Codec) -> &'static str {
    match codec.clock_rate {
        _ if codec.is("t140") => "text",
        90000 if !codec.is("MPA") => "video",
        _ => "audio",
    }
}

/// The formats that we can make out, in the line's order. A number that an answer does not explain
/// means what it meant in `offered`.
pub fn read(section: &Section, offered: &[Format]) -> Vec<Format> {
    let format = |text: &str| {
        let number = text.parse().ok().filter(|&number| rtp::is_usable_payload_type(number))?;
        let mapped = section.about("rtpmap", text).find_map(|it| it.parse::<Codec>().ok());
        let parameters = section.about("fmtp", text).next();
        let ours = offered.iter().find(|format| format.number == number);
        let codec = match (mapped, Codec::of_static(number)) {
            // The table knows better: G722/16000 is a common slip.
            (Some(mapped), Some(fixed)) if mapped.is(&fixed.name) => fixed,
            (Some(codec), _) | (None, Some(codec)) => codec,
            (None, None) => ours?.codec.clone(),
        };
        let Some(parameters) = parameters else { return Some(Format { number, codec }) };
        // These describe one sender's stream, and would be false of the others'.
        let shared = |pair: &&str| !pair.trim().to_ascii_lowercase().starts_with("sprop-");
        let parameters = parameters.split(';').filter(shared).collect::<Vec<_>>().join(";");
        Some(Format { number, codec: format!("{};{parameters}", codec.encoding()).parse().ok()? })
    };
    section.formats().filter_map(format).collect()
}

/// The telephone events (RFC 4733) that share the codec's clock.
pub fn events<'a>(formats: &'a [Format], codec: &Codec) -> Option<&'a Format> {
    formats.iter().find(|it| it.codec.is(EVENTS) && it.codec.clock_rate == codec.clock_rate)
}

/// Says what would do, and what the participant had.
pub fn mismatch(wanted: &str, theirs: &[Format]) -> Refusal {
    let names: Vec<_> =
        theirs.iter().filter(|it| it.is_codec()).take(MAX_NAMED).map(quoted).collect();
    let found = if names.is_empty() { "none".into() } else { names.join(", ") };
    refusal(format_args!("has no usable codec: {wanted}, and the SDP has {found}"))
}

pub fn quoted(format: &Format) -> String {
    format!("\"{}\"", format.codec)
}

pub fn in_use(stream: &StreamTerms, codec: &Codec) -> String {
    format!("the session uses \"{codec}\" for {}, without transcoding", stream.name)
}

impl Numbers {
    /// Whether `format` has the number that everyone uses for its kind.
    pub fn admit(self, format: &Format) -> bool {
        Some(format.number) == if format.is_codec() { Some(self.codec) } else { self.event }
    }

    /// Gives these numbers to an offer of one codec.
    pub fn impose(self, formats: Vec<Format>) -> Vec<Format> {
        let renumbered = |format: Format| {
            let number = if format.is_codec() { self.codec } else { self.event? };
            Some(Format { number, ..format })
        };
        formats.into_iter().filter_map(renumbered).collect()
    }
}

pub fn unmappable(theirs: &Format, wanted: u8) -> Refusal {
    refusal(format_args!(
        "has payload type {} for the codec {}, which must have {wanted}: media that is encrypted \
         end to end cannot be renumbered",
        theirs.number,
        quoted(theirs)
    ))
}

/// Our offer. A number in `former` keeps its meaning (RFC 3264 section 8.3.2).
pub fn offer(media_type: &str, decided: Option<&Codec>, former: &[Format]) -> Vec<Format> {
    let usual = if media_type == "audio" { &AUDIO[..] } else { &VIDEO[..] };
    let mut codecs: Vec<Codec> = match decided {
        Some(codec) => vec![codec.clone()],
        None => usual.iter().filter_map(|text| text.parse().ok()).collect(),
    };
    if media_type == "audio" {
        let mut rates: Vec<_> = codecs.iter().map(|codec| codec.clock_rate).collect();
        rates.sort_unstable();
        rates.dedup();
        codecs.extend(rates.into_iter().map(|clock_rate| Codec {
            name: EVENTS.into(),
            clock_rate,
            channels: 1,
            parameters: "0-15".into(),
        }));
    }
    let mut formats = Vec::with_capacity(codecs.len());
    for codec in codecs {
        let is_free = |number: &u8| former.iter().chain(&formats).all(|it| it.number != *number);
        let kept = former.iter().find(|it| codec.is_compatible(&it.codec)).map(|it| it.number);
        let first = if codec.is(EVENTS) { 101 } else { 96 };
        let new = codec.static_payload_type().into_iter().chain(first..128).find(is_free);
        formats.extend(kept.or(new).map(|number| Format { number, codec }));
    }
    formats
}
