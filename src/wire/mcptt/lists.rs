//! The fields that hold a list, as views of their bytes.

use crate::wire::cursor::{Reader, Writer};
use crate::wire::{EncodeError, MAX_TEXT_LEN};

/// MCPTT IDs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Users<'a>(pub(super) &'a [u8]);

impl<'a> Users<'a> {
    /// Lays the list out in `room`. All of it must fit one field, or the error is
    /// [`EncodeError::TextTooLong`].
    pub fn new<'b>(
        users: impl IntoIterator<Item = &'b [u8]>,
        room: &'a mut [u8; MAX_TEXT_LEN],
    ) -> Result<Self, EncodeError> {
        let (mut writer, mut count) = (Writer::new(room), 0);
        writer.put(&[0])?;
        for user in users {
            writer.text(user).map_err(|_| EncodeError::TextTooLong)?;
            count += 1;
        }
        let len = writer.len();
        room[0] = count;
        Ok(Self(&room[..len]))
    }

    pub(super) fn parse(value: &'a [u8]) -> Option<Self> {
        let count = usize::from(*value.first()?);
        Some(Self(value)).filter(|users| users.iter().count() == count)
    }

    /// Each user's URI.
    pub fn iter(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut reader = Reader::new(self.0);
        (0..reader.u8().unwrap_or(0)).map_while(move |_| reader.text().ok())
    }
}

/// The SSRCs of several talkers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ssrcs<'a>(pub(super) &'a [u8]);

impl<'a> Ssrcs<'a> {
    /// From each SSRC's bytes in network order.
    pub fn new(ssrcs: &'a [[u8; 4]]) -> Self {
        Self(ssrcs.as_flattened())
    }

    /// Implementations differ on whether one or two spare bytes follow the count.
    pub(super) fn parse(value: &'a [u8]) -> Option<Self> {
        let start = value.len().checked_sub(4 * usize::from(*value.first()?))?;
        matches!(start, 2 | 3).then(|| Self(&value[start..]))
    }

    /// Each SSRC.
    pub fn iter(&self) -> impl Iterator<Item = u32> + use<'a> {
        self.0.as_chunks().0.iter().copied().map(u32::from_be_bytes)
    }
}
