//! SDP as it may be shown: without its keys and passwords.

use super::text::{LINE_ENDS, attribute, field, words};

/// Stands for a key. It is not base64, so it is never taken for one.
pub const HIDDEN: &str = "(hidden)";

/// The same text with a placeholder for every key and password.
pub fn without_keys(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for whole in text.split_inclusive(LINE_ENDS) {
        let line = whole.trim_end_matches(LINE_ENDS);
        shown += hide_key(line).as_deref().unwrap_or(line);
        shown += &whole[line.len()..];
    }
    shown
}

fn hide_key(line: &str) -> Option<String> {
    match field(line) {
        Some((b'k', _)) => return Some(format!("k={HIDDEN}")),
        Some((b'a', text)) => {
            let (name, value) = attribute(text);
            if name == "crypto" {
                return Some(format!("a=crypto:{}inline:{HIDDEN}", tag_and_suite(value)));
            }
            let secret = ["crypto", "key-mgmt", "ice-pwd"];
            // A capability (RFC 5939) wraps another attribute.
            let names = if name == "acap" { text.to_ascii_lowercase() } else { name.clone() };
            if secret.iter().any(|secret| names.contains(secret)) {
                return Some(format!("a={name}:{HIDDEN}"));
            }
        }
        _ => {}
    }
    let start = line.to_ascii_lowercase().find("inline:")?;
    Some(format!("{}inline:{HIDDEN}", &line[..start]))
}

/// Each with a space after it, and only if it cannot be a misplaced key.
fn tag_and_suite(value: &str) -> String {
    let is_tag = |word: &str| word.len() <= 9 && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_suite = |word: &str| {
        ["_128_", "_192_", "_256_"].iter().any(|size| word.contains(size))
            && word.len() <= 32
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    let public = words(value).take(2).take_while(|word| is_tag(word) || is_suite(word));
    public.flat_map(|word| [word, " "]).collect()
}
