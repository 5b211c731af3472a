//! A codec as SDP names it, and whether two parties can share its packets untouched.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const LONGEST_NAME: usize = 32;
const LONGEST_PARAMETERS: usize = 512;

/// RFC 3551 tables 4 and 5: payload type, name, clock rate and channels.
const STATIC: [(u8, &str, u32, u8); 24] = [
    (0, "PCMU", 8000, 1),
    (3, "GSM", 8000, 1),
    (4, "G723", 8000, 1),
    (5, "DVI4", 8000, 1),
    (6, "DVI4", 16000, 1),
    (7, "LPC", 8000, 1),
    (8, "PCMA", 8000, 1),
    (9, "G722", 8000, 1),
    (10, "L16", 44100, 2),
    (11, "L16", 44100, 1),
    (12, "QCELP", 8000, 1),
    (13, "CN", 8000, 1),
    (14, "MPA", 90000, 1),
    (15, "G728", 8000, 1),
    (16, "DVI4", 11025, 1),
    (17, "DVI4", 22050, 1),
    (18, "G729", 8000, 1),
    (25, "CelB", 90000, 1),
    (26, "JPEG", 90000, 1),
    (28, "nv", 90000, 1),
    (31, "H261", 90000, 1),
    (32, "MPV", 90000, 1),
    (33, "MP2T", 90000, 1),
    (34, "H263", 90000, 1),
];

/// Names have no case. These and the static ones are put in their usual spelling.
const SPELLINGS: [&str; 12] = [
    "AMR",
    "AMR-WB",
    "EVRC",
    "EVS",
    "H264",
    "H265",
    "iLBC",
    "opus",
    "speex",
    "telephone-event",
    "VP8",
    "VP9",
];

/// Parameters that must be the same at both ends: codec, parameter, and its value when absent.
const PACKING: [(&str, &str, &str); 12] = [
    ("AV1", "profile", "0"),
    ("EVS", "evs-mode-switch", "0"),
    ("EVS", "hf-only", "0"),
    ("G7221", "bitrate", ""),
    ("H264", "packetization-mode", "0"),
    ("H265", "profile-id", "1"),
    ("iLBC", "mode", "30"),
    ("MP4A-LATM", "config", ""),
    ("MP4A-LATM", "cpresent", "1"),
    ("mpeg4-generic", "config", ""),
    ("mpeg4-generic", "mode", ""),
    ("VP9", "profile-id", "0"),
];

/// The part that an SDP body plays in the exchange (RFC 3264).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SdpType {
    Offer,
    Answer,
}

/// What `a=rtpmap` says, then what `a=fmtp` says: `AMR/8000; octet-align=1`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Codec {
    pub name: Box<str>,
    pub clock_rate: u32,
    pub channels: u8,
    /// Joined by `; `, with their names in lower case.
    pub parameters: Box<str>,
}

impl Codec {
    pub fn of_static(payload_type: u8) -> Option<Codec> {
        let &(_, name, clock_rate, channels) = STATIC.iter().find(|row| row.0 == payload_type)?;
        Some(Self { name: name.into(), clock_rate, channels, parameters: "".into() })
    }

    pub fn static_payload_type(&self) -> Option<u8> {
        let row = STATIC.iter().find(|&&(_, name, clock_rate, channels)| {
            self.is(name) && (clock_rate, channels) == (self.clock_rate, self.channels)
        });
        row.map(|row| row.0)
    }

    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn is_amr(&self) -> bool {
        self.is("AMR") || self.is("AMR-WB")
    }

    /// Whether a party that declares `other` can decode all that is sent as `self`. The order
    /// matters only where `self` uses less than `other` allows: AMR's modes and G.729's annex B.
    pub fn is_compatible(&self, other: &Codec) -> bool {
        let same = |&(codec, name, absent): &(&str, &str, &str)| {
            let [ours, theirs] = [self, other].map(|side| side.parameter(name).unwrap_or(absent));
            !self.is(codec) || ours.eq_ignore_ascii_case(theirs)
        };
        self.is(&other.name)
            && self.clock_rate == other.clock_rate
            // Any Opus decoder takes both mono and stereo (RFC 7587).
            && (self.channels == other.channels || self.is("opus"))
            && PACKING.iter().all(same)
            && (!self.is_amr() || self.amr_packing() == other.amr_packing())
            && (!self.is_amr() || self.amr_modes() & !other.amr_modes() == 0)
            && (!self.is("G729") || !self.has_annex_b() || other.has_annex_b())
            && (!self.is("H264") || self.h264_profile() == other.h264_profile())
    }

    /// A parameter with no value is a flag that is set.
    fn parameter(&self, name: &str) -> Option<&str> {
        let pairs = self.parameters.split(';').map(str::trim);
        let mut pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "1")));
        pairs.find(|pair| pair.0.eq_ignore_ascii_case(name)).map(|pair| pair.1)
    }

    /// Each of the three options implies octet alignment (RFC 4867 section 8.1).
    fn amr_packing(&self) -> (bool, [Option<&str>; 3]) {
        let set = |name| self.parameter(name).filter(|&value| value != "0");
        let options = ["crc", "robust-sorting", "interleaving"].map(set);
        (set("octet-align").is_some() || options.iter().any(Option::is_some), options)
    }

    fn amr_modes(&self) -> u16 {
        let all = if self.is("AMR") { 0xff } else { 0x1ff };
        let modes = self.parameter("mode-set").unwrap_or("").split(',');
        let bits = modes.filter_map(|mode| 1u16.checked_shl(mode.trim().parse().ok()?));
        bits.reduce(|set, bit| set | bit).unwrap_or(all) & all
    }

    fn has_annex_b(&self) -> bool {
        !self.parameter("annexb").is_some_and(|value| value.eq_ignore_ascii_case("no"))
    }

    /// Baseline when absent (RFC 6184 section 8.1).
    fn h264_profile(&self) -> Option<u8> {
        u8::from_str_radix(self.parameter("profile-level-id").unwrap_or("42").get(..2)?, 16).ok()
    }

    /// As in `a=rtpmap`.
    pub fn encoding(&self) -> String {
        match self.channels {
            1 => format!("{}/{}", self.name, self.clock_rate),
            channels => format!("{}/{}/{channels}", self.name, self.clock_rate),
        }
    }
}

impl FromStr for Codec {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "must be like \"PCMU/8000\" or \"AMR/8000; octet-align=1\"";
        let (encoding, parameters) = text.split_once(';').unwrap_or((text, ""));
        let mut parts = encoding.splitn(3, '/').map(str::trim);
        let name = parts.next().filter(|name| is_name(name)).ok_or(FORM)?;
        let mut usual = STATIC.iter().map(|row| row.1).chain(SPELLINGS);
        let name = usual.find(|usual| usual.eq_ignore_ascii_case(name)).unwrap_or(name);
        let clock_rate = parts.next().and_then(|rate| rate.parse().ok()).filter(|&rate| rate > 0);
        let channels = parts.next().filter(|count| !count.is_empty()).unwrap_or("1");
        let channels = channels.parse().ok().filter(|&count| count > 0).ok_or(FORM)?;

        let pairs = parameters.split(';').map(str::trim).filter(|pair| !pair.is_empty());
        let pairs = pairs.map(|pair| match pair.split_once('=') {
            Some((name, value)) => format!("{}={}", name.trim().to_ascii_lowercase(), value.trim()),
            None => pair.to_ascii_lowercase(),
        });
        let parameters = pairs.collect::<Vec<_>>().join("; ");
        // They are written into SDP, where a line break would start a line of the caller's choice.
        if parameters.len() > LONGEST_PARAMETERS || parameters.contains(char::is_control) {
            return Err("must have at most 512 bytes of parameters, on one line");
        }
        let clock_rate = clock_rate.ok_or(FORM)?;
        Ok(Self { name: name.into(), clock_rate, channels, parameters: parameters.into() })
    }
}

fn is_name(name: &str) -> bool {
    (1..=LONGEST_NAME).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.+".contains(&byte))
}

impl fmt::Display for Codec {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let separator = if self.parameters.is_empty() { "" } else { "; " };
        write!(formatter, "{}{separator}{}", self.encoding(), self.parameters)
    }
}

impl TryFrom<String> for Codec {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Codec> for String {
    fn from(codec: Codec) -> Self {
        codec.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn codec(text: &str) -> Codec {
        text.parse().unwrap()
    }

    #[test]
    fn a_codec_has_one_spelling() {
        for (written, usual) in [
            ("amr/8000/1;Octet-Align = 1;;crc=0; ", "AMR/8000; octet-align=1; crc=0"),
            (" OPUS/48000/2", "opus/48000/2"),
            ("Codec2/8000/", "Codec2/8000"),
        ] {
            let read: Codec = serde_json::from_value(written.into()).unwrap();
            assert_eq!(read, codec(usual));
            assert_eq!(serde_json::to_value(read).unwrap(), usual);
        }
    }

    #[test]
    fn what_is_no_codec_is_refused() {
        let long = format!("A/1; {}", "x".repeat(513));
        for text in ["", "AMR", "/8000", "A/0", "A/1/0", "A/1/1/1", "A B/1", "A/1;a\r\nb", &long] {
            assert!(text.parse::<Codec>().is_err(), "{text}");
        }
    }

    #[test]
    fn static_payload_types_map_both_ways() {
        assert_eq!(Codec::of_static(8), Some(codec("PCMA/8000")));
        assert_eq!(Codec::of_static(96), None);
        for (number, ..) in STATIC {
            assert_eq!(Codec::of_static(number).unwrap().static_payload_type(), Some(number));
        }
    }

    #[test]
    fn compatible_codecs_are_packed_alike() {
        // Whether the second decodes the first, and whether the first decodes the second.
        for (first, second, expected) in [
            ("PCMU/8000", "pcmu/8000/1", [true; 2]),
            ("PCMU/8000", "PCMA/8000", [false; 2]),
            ("L16/8000", "L16/16000", [false; 2]),
            ("AMR/8000", "AMR/8000/2", [false; 2]),
            ("AMR/8000", "AMR/8000; octet-align=0; max-red=0", [true; 2]),
            ("AMR/8000", "AMR/8000; octet-align=1", [false; 2]),
            ("AMR-WB/16000", "AMR-WB/16000; octet-align", [false; 2]),
            ("AMR/8000; octet-align=1", "AMR/8000; octet-align=1; crc=1", [false; 2]),
            ("AMR/8000; crc=1", "AMR/8000; octet-align=1; crc=1", [true; 2]),
            ("AMR/8000; octet-align=1", "AMR/8000; robust-sorting=1", [false; 2]),
            ("AMR/8000; interleaving=4", "AMR/8000; interleaving=8", [false; 2]),
            ("AMR/8000; mode-set=0,2", "AMR/8000", [true, false]),
            ("AMR/8000; mode-set=0,2", "AMR/8000; mode-set=2, 1, 0", [true, false]),
            ("AMR/8000; mode-set=0,1,2,3,4,5,6,7", "AMR/8000", [true; 2]),
            ("AMR-WB/16000; mode-set=0,1,2,3,4,5,6,7", "AMR-WB/16000", [true, false]),
            ("G729/8000; annexb=no", "G729/8000", [true, false]),
            ("iLBC/8000", "iLBC/8000; mode=30", [true; 2]),
            ("iLBC/8000", "iLBC/8000; mode=20", [false; 2]),
            ("G7221/16000; bitrate=24000", "G7221/16000; bitrate=32000", [false; 2]),
            ("opus/48000/2; stereo=1", "opus/48000", [true; 2]),
            ("H264/90000", "H264/90000; packetization-mode=1", [false; 2]),
            ("H264/90000", "H264/90000; profile-level-id=42E01F", [true; 2]),
            ("H264/90000", "H264/90000; profile-level-id=640028", [false; 2]),
            ("VP9/90000", "VP9/90000; profile-id=2", [false; 2]),
        ] {
            let (first, second) = (codec(first), codec(second));
            let found = [first.is_compatible(&second), second.is_compatible(&first)];
            assert_eq!(found, expected, "{first} and {second}");
        }
    }
}
