//! SDP as text: bringing what devices write into one form.

/// The attributes that negotiation reads. No other can cause a refusal.
const ATTRIBUTES: [&str; 16] = [
    "crypto",
    "fingerprint",
    "floorid",
    "fmtp",
    "inactive",
    "label",
    "maxptime",
    "mid",
    "ptime",
    "recvonly",
    "rtcp",
    "rtcp-mux",
    "rtpmap",
    "sendonly",
    "sendrecv",
    "ssrc",
];

pub const LINE_ENDS: [char; 2] = ['\r', '\n'];

fn is_blank(letter: char) -> bool {
    letter.is_whitespace() || letter.is_control() || letter == '\u{feff}'
}

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_blank).filter(|word| !word.is_empty())
}

/// The type of a line, in lower case, and its value.
pub fn field(line: &str) -> Option<(u8, &str)> {
    let (kind, value) = line.split_once('=')?;
    match kind.trim_matches(is_blank).as_bytes() {
        [kind] => Some((kind.to_ascii_lowercase(), value.trim_matches(is_blank))),
        _ => None,
    }
}

/// The name of an attribute, in lower case, and its value.
pub fn attribute(text: &str) -> (String, &str) {
    let separates = |letter| letter == ':' || letter == '=' || is_blank(letter);
    let (name, value) = text.split_once(separates).unwrap_or((text, ""));
    (name.to_ascii_lowercase(), value.trim_start_matches(separates))
}

/// The first part of a multipart body that has a media line, without its headers. Bare SDP is its
/// own only part.
pub fn media_part(text: &str) -> Option<String> {
    let lines: Vec<_> = text.split_inclusive(LINE_ENDS).collect();
    let mut parts = lines.split(|line| line.trim_start_matches(is_blank).starts_with("--"));
    let is_media =
        |line: &&str| matches!(field(line), Some((b'm', value)) if words(value).count() > 1);
    let part = parts.find(|part| part.iter().any(is_media))?;
    Some(part.iter().copied().skip_while(|line| field(line).is_none()).collect())
}

/// The lines that matter, each in one spelling and ended by LF.
pub fn tidy(text: &str) -> String {
    let part = media_part(text).unwrap_or_default();
    let mut tidied = String::new();
    let mut has_address = false;
    for (kind, value) in part.split(LINE_ENDS).filter_map(field) {
        let line = match kind {
            // Only to tell a new offer from a repeated one.
            b'o' => Some(format!("o={}", joined(value))),
            b'c' if !has_address => connection(value).inspect(|_| has_address = true),
            b'm' => {
                has_address = false;
                Some(media(value))
            }
            b'a' => known_attribute(value),
            _ => None,
        };
        tidied.extend(line.map(|line| line + "\n"));
    }
    tidied
}

fn joined(text: &str) -> String {
    words(text).collect::<Vec<_>>().join(" ")
}

/// The address shows its own family, which devices sometimes state wrongly.
fn connection(value: &str) -> Option<String> {
    let address = words(value).take(3).last()?.replace(['[', ']'], "");
    let family = if address.contains(':') { "IP6" } else { "IP4" };
    (!address.is_empty()).then(|| format!("c=IN {family} {address}"))
}

fn media(value: &str) -> String {
    let mut words = words(value);
    let [kind, port, transport] = [(); 3].map(|()| words.next().unwrap_or("").to_ascii_lowercase());
    let transport = if transport == "udp" { transport } else { transport.to_ascii_uppercase() };
    // A declined line often comes with no format.
    let formats = words.collect::<Vec<_>>().join(" ");
    let formats = if formats.is_empty() && port == "0" { "0" } else { &formats };
    format!("m={kind} {port} {transport} {formats}")
}

fn known_attribute(text: &str) -> Option<String> {
    let (name, value) = attribute(text);
    ATTRIBUTES.contains(&&*name).then(|| format!("a={name}:{}", joined(value)))
}

/// FNV-1a, which unlike the standard hashers is the same in every release.
pub fn fingerprint(text: &str) -> u64 {
    let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    text.bytes().fold(0xcbf2_9ce4_8422_2325, mix)
}
