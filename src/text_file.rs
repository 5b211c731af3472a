//! Reads text that a person wrote, however an editor saved it.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_BYTES: u64 = 16 << 20;

/// For text that was pasted from a page along with the marks round it.
pub const FENCE: &str = "``` is a Markdown fence; remove that line";

/// [Decodes](decode) a file. An error is a sentence that starts with the file's name.
pub fn read(path: &Path) -> Result<String, String> {
    let name = path.display();
    read_from(&name, File::open(path).map_err(|error| format!("{name} cannot be read: {error}"))?)
}

/// Like [`read`], from any source.
pub fn read_from(name: impl Display, source: impl Read) -> Result<String, String> {
    let mut bytes = Vec::new();
    let length = source.take(MAX_BYTES).read_to_end(&mut bytes);
    if length.map_err(|error| format!("{name} cannot be read: {error}"))? as u64 == MAX_BYTES {
        return Err(format!("{name} is too long"));
    }
    decode(&bytes).map_err(|cause| format!("{name} {cause}; save it as UTF-8"))
}

/// Takes UTF-8, or UTF-16 behind a byte-order mark. Any kind of line end becomes a line feed.
/// An error continues a sentence that starts with what the text is.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err("it is in UTF-32".to_owned()),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7f, 0, 1..=0x7f, 0, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => {
            Err("it looks like UTF-16 with no byte-order mark".to_owned())
        }
        [0x1f, 0x8b, ..] => Err("it is compressed with gzip".to_owned()),
        _ => utf8(bytes),
    };
    let text = text.and_then(|text| match text.find('\0') {
        Some(offset) => Err(format!("line {} has a zero byte", line_at(text.as_bytes(), offset))),
        None => Ok(text),
    });
    let text = text.map_err(|cause| format!("is not UTF-8 text: {cause}"))?;
    // A tool that converts a file can leave one mark behind another.
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    str::from_utf8(bytes).map(Cow::from).map_err(|error| {
        let (line, byte) = (line_at(bytes, error.valid_up_to()), bytes[error.valid_up_to()]);
        format!("line {line} has the byte {byte:#04x}, as in Latin-1 or a Windows code page")
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, String> {
    let (units, rest) = bytes.as_chunks();
    let text = char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>();
    let text = text.ok().filter(|_| rest.is_empty());
    text.map(Cow::from).ok_or_else(|| "it is UTF-16 that is damaged or cut short".to_owned())
}

/// From 1.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// The line and the column, from 1. An editor counts characters, where a parser counts bytes.
pub fn position(text: &str, offset: usize) -> (usize, usize) {
    let before = &text[..text.floor_char_boundary(offset)];
    let column = 1 + before.chars().rev().take_while(|&character| character != '\n').count();
    (line_at(text.as_bytes(), offset), column)
}

/// Names a character that a word processor or a web page has put in the place of a plain one.
pub fn look_alike(character: char) -> Option<String> {
    let advice = match character {
        '\u{2018}'..='\u{201f}' => "a curly quote; use a straight one",
        '\u{2010}'..='\u{2015}' | '\u{2212}' => "a long dash; use a hyphen",
        '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => "an invisible character; remove it",
        _ if character.is_whitespace() && !character.is_ascii() => {
            "a special space; use a plain one"
        }
        _ => return None,
    };
    Some(format!("U+{:04X} is {advice}", u32::from(character)))
}
