//! Reads a file that a person wrote, however an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_BYTES: u64 = 16 << 20;

/// Takes UTF-8, or UTF-16 behind a byte-order mark. Any kind of line end becomes a line feed.
/// An error is a sentence that starts with the file's name.
pub fn read(path: &Path) -> Result<String, String> {
    let name = path.display();
    let mut bytes = Vec::new();
    let length = File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
    if length.map_err(|error| format!("{name} cannot be read: {error}"))? as u64 == MAX_BYTES {
        return Err(format!("{name} is too long"));
    }
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, []) = bytes.as_chunks() else { return None };
        char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok()
    };
    let text = match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok(),
    };
    match text.filter(|text| !text.contains('\0')) {
        Some(text) => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
        None => Err(format!("{name} is not UTF-8 text; save it as UTF-8")),
    }
}
