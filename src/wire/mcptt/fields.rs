//! The framing of fields, which `MCPT` and `MCPC` share (TS 24.380 clause 8.1.3).

use crate::wire::cursor::{Reader, Writer};
use crate::wire::{EncodeError, MAX_MESSAGE_LEN, ParseError};

/// From this id on, the length takes two bytes.
const FIRST_LONG: u8 = 192;

/// Room for any message without a long field. All the fields of one can outgrow a datagram.
pub const ROOM: usize = 2 * MAX_MESSAGE_LEN;

/// Passes each field's id and value to `take`.
pub fn read<'a>(data: &'a [u8], mut take: impl FnMut(u8, &'a [u8])) -> Result<(), ParseError> {
    let mut reader = Reader::new(data);
    // RTCP padding may have taken some of the last field's own.
    while reader.rest().len() >= 2 {
        let id = reader.u8()?;
        let (header_len, len) = match id {
            FIRST_LONG.. => (3, usize::from(reader.u16()?)),
            _ => (2, usize::from(reader.u8()?)),
        };
        take(id, reader.take(len)?);
        let padding = (header_len + len).next_multiple_of(4) - header_len - len;
        reader.take(padding.min(reader.rest().len()))?;
    }
    Ok(())
}

/// Writes a field whose value is `head` and then `tail`.
pub fn write(writer: &mut Writer, id: u8, head: &[u8], tail: &[u8]) -> Result<(), EncodeError> {
    let (len, too_long) = (head.len() + tail.len(), |_| EncodeError::TextTooLong);
    writer.put(&[id])?;
    match id {
        FIRST_LONG.. => writer.put(&u16::try_from(len).map_err(too_long)?.to_be_bytes())?,
        _ => writer.put(&[u8::try_from(len).map_err(too_long)?])?,
    }
    writer.put(head)?;
    writer.put(tail)?;
    writer.align()
}

pub fn two_bytes(value: &[u8]) -> Option<[u8; 2]> {
    value.try_into().ok()
}

pub fn number(value: &[u8]) -> Option<u16> {
    two_bytes(value).map(u16::from_be_bytes)
}

/// The first field of an id counts, unless it is malformed.
pub fn keep<T>(slot: &mut Option<T>, value: Option<T>) {
    *slot = slot.take().or(value);
}
