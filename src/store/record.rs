//! A record's bytes: a CRC-32 of the rest in hexadecimal, a space, the format version, a space, JSON.

use super::{Entry, StoreError};
use crate::model::Id;
use crate::shard::{Part, Record, SavedSession};

/// The version that this release writes, and the newest that it reads.
pub const FORMAT: u32 = 1;

const CHECKSUM_LEN: usize = "01234567 ".len();

enum Unreadable {
    Damaged(String),
    Newer(u32),
}

/// A record that cannot be used.
#[derive(Debug)]
pub struct Damage {
    pub session: Id,
    pub name: String,
    pub cause: String,
}

pub fn name_of(part: &Part) -> String {
    match part {
        Part::Head => "session".to_owned(),
        Part::Floors => "floors".to_owned(),
        Part::Participant(id) => format!("participant/{id}"),
    }
}

pub fn encode(record: &Record) -> Vec<u8> {
    let json = serde_json::to_string(record).expect("records have only strings as keys");
    let checked = format!("{FORMAT} {json}");
    format!("{:08x} {checked}", crc32fast::hash(checked.as_bytes())).into_bytes()
}

fn decode(bytes: &[u8]) -> Result<Record, Unreadable> {
    let parts = str::from_utf8(bytes).ok().and_then(|text| text.split_at_checked(CHECKSUM_LEN));
    let is_whole = |(sum, checked): &(&str, &str)| {
        u32::from_str_radix(sum.trim_end(), 16) == Ok(crc32fast::hash(checked.as_bytes()))
    };
    let parts = parts.filter(is_whole).and_then(|(_, checked)| checked.split_once(' '));
    let parts = parts.and_then(|(version, json)| Some((version.parse().ok()?, json)));
    match parts.ok_or_else(|| Unreadable::Damaged("its checksum is wrong".to_owned()))? {
        // The parser's own words could quote a key.
        (..=FORMAT, json) => serde_json::from_str(json).map_err(|error| {
            Unreadable::Damaged(format!("it cannot be read at column {}", error.column()))
        }),
        (version, _) => Err(Unreadable::Newer(version)),
    }
}

/// Fails only for records of a later release, which are not damaged and must not be treated so.
pub fn decode_all(
    stored: Vec<(Id, Vec<Entry>)>,
) -> Result<(Vec<SavedSession>, Vec<Damage>), StoreError> {
    let (mut sessions, mut damage) = (Vec::with_capacity(stored.len()), Vec::new());
    for (id, entries) in stored {
        let (mut head, mut floors, mut participants) = (None, None, Vec::new());
        let mut whole = Vec::new();
        let mut damaged = |name, cause| damage.push(Damage { session: id.clone(), name, cause });
        for (name, bytes) in entries {
            match decode(&bytes) {
                Ok(Record::Head(record)) => head = Some(record),
                Ok(Record::Floors(record)) => floors = Some(record),
                Ok(Record::Participant(record)) => participants.push(*record),
                Err(Unreadable::Damaged(cause)) => {
                    damaged(name, cause);
                    continue;
                }
                Err(Unreadable::Newer(version)) => {
                    return Err(StoreError(format!(
                        "it has records of format {version}, from a later release; this one reads up to {FORMAT}"
                    )));
                }
            }
            whole.push(name);
        }
        match head {
            Some(head) => sessions.push(SavedSession { id, head, participants, floors }),
            // Left in place, they would become part of the next session of this id.
            None => {
                whole.into_iter().for_each(|name| damaged(name, "its session is lost".to_owned()))
            }
        }
    }
    Ok((sessions, damage))
}
