//! Reads WAV as one channel of samples from -1 to 1.
//!
//! hound writes our recordings, but its reader refuses a stream of unknown length, and the G.711
//! files that telephony is full of.

use std::io::{self, ErrorKind, Read, Take};
use std::ops::RangeInclusive;

use audio_codec_algorithms::{decode_alaw, decode_ulaw};

const RATES: RangeInclusive<u32> = 4000..=384_000;
/// A writer that cannot seek back puts 0 for the length, or a number that is about 2^31 or 2^32.
const UNKNOWN_LENGTH: u32 = 0x7fff_0000;
/// The real format tag is further on, at the start of a GUID.
const EXTENSIBLE: u16 = 0xfffe;
/// The size of the extensible `fmt ` chunk.
const FORMAT_LEN: usize = 40;

pub struct Reader<R> {
    input: Take<R>,
    format: Format,
    /// One sample of each channel.
    block: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Format {
    rate: u32,
    channels: usize,
    sample_bytes: usize,
    decode: fn(&[u8]) -> f32,
}

/// The text continues a sentence that starts with the file's name.
fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.into())
}

fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

impl<R: Read> Reader<R> {
    /// Reads up to the first sample. An error continues a sentence that starts with the file's name.
    pub fn new(input: R) -> Result<Self, String> {
        Self::read_header(input).map_err(|error| match error.kind() {
            ErrorKind::InvalidData => error.to_string(),
            ErrorKind::UnexpectedEof => "is not WAV audio: it ends before any sound".to_owned(),
            _ => format!("cannot be read: {error}"),
        })
    }

    fn read_header(mut input: R) -> io::Result<Self> {
        let start: [u8; 12] = read_array(&mut input)?;
        if !matches!((&start[..4], &start[8..]), (b"RIFF" | b"RF64", b"WAVE")) {
            return Err(invalid("is not WAV audio: it has no RIFF WAVE header"));
        }
        let mut format = None;
        loop {
            let name: [u8; 4] = read_array(&mut input)?;
            let length = u32::from_le_bytes(read_array(&mut input)?);
            if &name == b"data" {
                let format: Format = format.ok_or_else(|| invalid("has no format chunk"))?;
                let is_known = (1..UNKNOWN_LENGTH).contains(&length);
                let input = input.take(if is_known { length.into() } else { u64::MAX });
                let block = vec![0; format.channels * format.sample_bytes];
                return Ok(Self { input, format, block });
            }
            let mut chunk = input.by_ref().take(u64::from(length).next_multiple_of(2));
            if &name == b"fmt " {
                let mut fields = [0; FORMAT_LEN];
                chunk.read_exact(&mut fields[..FORMAT_LEN.min(length as usize)])?;
                format = Some(Format::new(&fields)?);
            }
            io::copy(&mut chunk, &mut io::sink())?;
        }
    }

    pub fn rate(&self) -> u32 {
        self.format.rate
    }

    /// The mean of the channels, or `None` at the end.
    pub fn next_sample(&mut self) -> io::Result<Option<f32>> {
        match self.input.read_exact(&mut self.block) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(None),
            other => other?,
        }
        let Format { channels, sample_bytes, decode, .. } = self.format;
        Ok(Some(self.block.chunks_exact(sample_bytes).map(decode).sum::<f32>() / channels as f32))
    }
}

impl Format {
    fn new(fields: &[u8; FORMAT_LEN]) -> io::Result<Self> {
        let short = |at: usize| u16::from_le_bytes([fields[at], fields[at + 1]]);
        let tag = if short(0) == EXTENSIBLE { short(24) } else { short(0) };
        let (channels, bits) = (usize::from(short(2)), short(14));
        let rate = u32::from(short(4)) | u32::from(short(6)) << 16;
        let sample_bytes = usize::from(bits.div_ceil(8));
        let decode: fn(&[u8]) -> f32 = match (tag, sample_bytes) {
            (1, 1) => |bytes| f32::from(bytes[0]) / 128.0 - 1.0,
            (1, 2..=4) => integer,
            (3, 4) => |bytes| bytes.try_into().map_or(0.0, f32::from_le_bytes),
            (3, 8) => |bytes| bytes.try_into().map_or(0.0, f64::from_le_bytes) as f32,
            (6, 1) => |bytes| f32::from(decode_alaw(bytes[0])) / 32768.0,
            (7, 1) => |bytes| f32::from(decode_ulaw(bytes[0])) / 32768.0,
            _ => {
                return Err(invalid(format!(
                    "has WAV format {tag:#x} with {bits} bits; convert it to PCM, float or G.711"
                )));
            }
        };
        if channels == 0 || usize::from(short(12)) != channels * sample_bytes {
            return Err(invalid("has a block size that does not fit its channels and bits"));
        }
        if !RATES.contains(&rate) {
            let (least, most) = RATES.into_inner();
            return Err(invalid(format!("has a rate of {rate} Hz, outside {least} to {most}")));
        }
        Ok(Self { rate, channels, sample_bytes, decode })
    }
}

/// Signed and little-endian, of up to four bytes.
fn integer(bytes: &[u8]) -> f32 {
    let mut widened = [0; 4];
    widened[4 - bytes.len()..].copy_from_slice(bytes);
    i32::from_le_bytes(widened) as f32 / -(i32::MIN as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wav(tag: u16, channels: u16, bits: u16, length: u32, data: &[u8]) -> Vec<u8> {
        let format = [tag, channels, 8000, 0, 0, 0, channels * bits / 8, bits];
        let format = format.map(u16::to_le_bytes).concat();
        let start = b"RIFF\xff\xff\xff\xffWAVEodd \x01\0\0\0x\0fmt \x10\0\0\0";
        [&start[..], &format, b"data", &length.to_le_bytes(), data].concat()
    }

    fn samples(bytes: &[u8]) -> Result<Vec<f32>, String> {
        let mut reader = Reader::new(bytes)?;
        Ok(std::iter::from_fn(|| reader.next_sample().unwrap()).collect())
    }

    #[test]
    fn each_encoding_gives_the_same_level() {
        let encodings: [(u16, &[u8]); 8] = [
            (1, &[0x40]),
            (1, &[0, 0xc0]),
            (1, &[0, 0, 0xc0]),
            (1, &[0, 0, 0, 0xc0]),
            (3, &(-0.5f32).to_le_bytes()),
            (3, &(-0.5f64).to_le_bytes()),
            (6, &[0x25]),
            (7, &[0x0f]),
        ];
        for (tag, data) in encodings {
            let read = samples(&wav(tag, 1, 8 * data.len() as u16, data.len() as u32, data));
            assert!(
                matches!(read.as_deref(), Ok([x]) if (x + 0.5).abs() < 0.02),
                "{tag}: {read:?}"
            );
        }
    }

    #[test]
    fn a_known_length_is_obeyed_and_any_other_runs_to_the_end() {
        let stereo = [0, 0x40, 0, 0, 0, 0xc0, 0, 0xc0, 7];
        assert_eq!(samples(&wav(1, 2, 16, 4, &stereo)).unwrap(), [0.25]);
        for length in [0, 100, 0x7fff_f000, u32::MAX] {
            assert_eq!(samples(&wav(1, 2, 16, length, &stereo)).unwrap(), [0.25, -0.5]);
        }
    }

    #[test]
    fn a_bad_header_is_refused() {
        assert!(samples(&wav(0x55, 1, 16, 0, &[])).unwrap_err().contains("format 0x55"));
        assert!(samples(&wav(1, 0, 16, 0, &[])).unwrap_err().contains("channels"));
        let whole = wav(1, 1, 16, 0, &[]);
        assert!((0..whole.len()).all(|length| samples(&whole[..length]).is_err()));
    }
}
