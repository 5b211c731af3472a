//! Bounds-checked big-endian reading and writing.

use super::{EncodeError, ParseError};

#[derive(Debug, Clone, Copy)]
pub(super) struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn peek(&self) -> Option<u8> {
        self.rest.first().copied()
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8], ParseError> {
        self.rest.split_off(..len).ok_or(ParseError::Truncated)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], ParseError> {
        let (head, rest) = self.rest.split_first_chunk().ok_or(ParseError::Truncated)?;
        self.rest = rest;
        Ok(*head)
    }

    pub fn u8(&mut self) -> Result<u8, ParseError> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, ParseError> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, ParseError> {
        self.array().map(u32::from_be_bytes)
    }

    /// A length byte and that many bytes.
    pub fn text(&mut self) -> Result<&'a [u8], ParseError> {
        let len = self.u8()?;
        self.take(len.into())
    }
}

/// The (id, value) fields that fill the rest of a message. Zero bytes between them are fill.
pub(super) struct Fields<'a> {
    body: Reader<'a>,
    inclusive: &'static [u8],
}

impl<'a> Fields<'a> {
    pub fn new(body: Reader<'a>) -> Self {
        Self { body, inclusive: &[] }
    }

    /// Names the ids whose length byte counts the id and itself too.
    pub fn with_inclusive_length(self, inclusive: &'static [u8]) -> Self {
        Self { inclusive, ..self }
    }

    /// Whether so little is left that it may be the final fill, whose value is to be ignored
    /// (User Plane 6.5.2).
    pub fn may_be_fill(&mut self) -> bool {
        while self.body.peek() == Some(0) {
            self.body.rest = &self.body.rest[1..];
        }
        self.body.rest().len() < 4
    }

    fn read(&mut self) -> Result<(u8, &'a [u8]), ParseError> {
        let [id, len] = self.body.array()?;
        let header_len = if self.inclusive.contains(&id) { 2 } else { 0 };
        let len = len.checked_sub(header_len).ok_or(ParseError::Field)?;
        Ok((id, self.body.take(len.into())?))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<(u8, &'a [u8]), ParseError>;

    fn next(&mut self) -> Option<Self::Item> {
        let may_be_fill = self.may_be_fill();
        let field = self.read();
        if field.is_err() {
            self.body = Reader::new(&[]);
        }
        (field.is_ok() || !may_be_fill).then_some(field)
    }
}

/// The value of a field whose size is fixed.
pub(super) fn exactly<const N: usize>(value: &[u8]) -> Result<[u8; N], ParseError> {
    value.try_into().map_err(|_| ParseError::Field)
}

pub(super) struct Writer<'a> {
    out: &'a mut [u8],
    len: usize,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut [u8]) -> Self {
        Self { out, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn put(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        let end = self.len + bytes.len();
        self.out.get_mut(self.len..end).ok_or(EncodeError::NoRoom)?.copy_from_slice(bytes);
        self.len = end;
        Ok(())
    }

    /// A length byte and the bytes.
    pub fn text(&mut self, text: &[u8]) -> Result<(), EncodeError> {
        let len = u8::try_from(text.len()).map_err(|_| EncodeError::TextTooLong)?;
        self.put(&[len])?;
        self.put(text)
    }

    /// An id byte, a length byte and the value; nothing when there is no value.
    pub fn field(&mut self, id: u8, value: Option<impl AsRef<[u8]>>) -> Result<(), EncodeError> {
        let Some(value) = value else { return Ok(()) };
        self.put(&[id])?;
        self.text(value.as_ref())
    }

    /// Zeros up to the next multiple of four bytes.
    pub fn align(&mut self) -> Result<(), EncodeError> {
        self.put(&[0; 3][..self.len.next_multiple_of(4) - self.len])
    }
}

/// Runs an encoder, which may write up to `room` bytes, into a new vector.
pub(super) fn collect(
    room: usize,
    encode: impl FnOnce(&mut [u8]) -> Result<usize, EncodeError>,
) -> Result<Vec<u8>, EncodeError> {
    let mut out = vec![0; room];
    let len = encode(&mut out)?;
    out.truncate(len);
    out.shrink_to_fit();
    Ok(out)
}
